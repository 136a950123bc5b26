"""The measures of a response, each with its derivatives in the parameters."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from skuq._systems._algebra import Measure, as_sum
from skuq._systems._jets import JetSource, square_root
from skuq._systems._model import Output
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, tail_sign

LEAST_PROBABILITY = 1e-12  # seven deviations out; the sampled lines reach eight
_LEAST_STD = 1e-100  # stands for none, and leaves a ratio finite


@dataclass(frozen=True, repr=False)
class OfOutput(Measure):
    """A measure of one output, which is given by name or by position."""

    output: Output
    _needs_expansion: ClassVar[bool] = True  # false if runs at the nominal inputs are enough

    def __post_init__(self) -> None:
        """Check the output, and the fields that a subclass adds after it."""
        if isinstance(self.output, bool) or not isinstance(self.output, str | Integral):
            raise TypeError(f"output must be the name or the position of an output; got {self.output!r}.")
        for field in fields(self)[1:]:
            value = getattr(self, field.name)
            if field.name == "tail":
                tail_sign(value)
            elif field.name == "q":
                check_between("q", value, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
            else:
                check_between(field.name, value)

    @abstractmethod
    def _if_normal(self, mean: Array, std: Array) -> Array:
        """Return the measure of normal outputs with these moments, which for some measures is that of any output."""

    def __repr__(self) -> str:
        arguments = []
        for field in fields(self):
            value = getattr(self, field.name)
            text = repr(value) if isinstance(value, str) else f"{value:.10g}"
            if not field.kw_only:
                arguments.append(text)
            elif value != field.default:
                arguments.append(f"{field.name}={text}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class Mean(OfOutput):
    """The mean of an output.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.

    Examples
    --------
    >>> from skuq.ouu import Mean, Variance
    >>> Mean("cost") + Variance("cost")
    Mean('cost') + Variance('cost')
    """

    def _jet(self, point: JetSource) -> Array:
        mean, _ = point.moments(self.output)
        return mean

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return mean


class Variance(OfOutput):
    """The variance of an output.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.

    Examples
    --------
    >>> from skuq.ouu import Variance
    >>> Variance("gap") <= 0.01
    Variance('gap') <= 0.01
    """

    def _jet(self, point: JetSource) -> Array:
        _, variance = point.moments(self.output)
        return variance

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return std**2


class Std(OfOutput):
    """The standard deviation of an output.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.

    Examples
    --------
    >>> from skuq.ouu import Mean, Std
    >>> Std("gap") <= 0.1 * Mean("gap")
    Std('gap') - 0.1 * Mean('gap') <= 0
    """

    def _jet(self, point: JetSource) -> Array:
        _, variance = point.moments(self.output)
        return square_root(variance)

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return std


@dataclass(frozen=True, repr=False)
class Quantile(OfOutput):
    """The value that an output stays at or below with probability `q`.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.
    q : float
        The level, between 1e-12 and 1 - 1e-12.

    Examples
    --------
    >>> from skuq.ouu import Quantile
    >>> Quantile("stress", 0.99) <= 250
    Quantile('stress', 0.99) <= 250
    """

    q: float

    def _jet(self, point: JetSource) -> Array:
        if not point.is_random:
            return point.nominal(self.output)
        jet = point.lines(self.output).quantile(self.q)
        point.check_sampling(self, self.output, jet[0])
        return jet

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return mean + special.ndtri(self.q) * std


@dataclass(frozen=True, repr=False)
class Probability(OfOutput):
    """The probability of failure, by line sampling of the surrogate, which makes it smooth in the parameters.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.
    threshold : float
        Where failure begins.
    tail : {"lower", "upper"}, default="lower"
        Whether failure is a response at or below the threshold, or above it.

    References
    ----------
    S. Zein, "A polynomial chaos expansion trust region method for robust optimization" (2012), section 1.

    Examples
    --------
    >>> from skuq.ouu import Probability
    >>> Probability("stress", 250, tail="upper") <= 0.01
    Probability('stress', 250, tail='upper') <= 0.01
    """

    threshold: float
    _: KW_ONLY
    tail: str = "lower"

    def _jet(self, point: JetSource) -> Array:
        if not point.is_random:
            is_above = point.nominal(self.output)[0] > self.threshold
            fails = is_above if self.tail == "upper" else not is_above
            return point.constant(float(fails))
        point.check_sampling(self, self.output, self.threshold)
        return point.lines(self.output).probability(self.threshold, tail_sign(self.tail))

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return special.ndtr(-_index(self.threshold, self.tail, mean, std))


@dataclass(frozen=True, repr=False)
class ReliabilityIndex(OfOutput):
    """How many standard deviations the mean lies on the safe side of a threshold; infinite for a constant output.

    This ratio of moments is not FORM's index. As a statement of safety it assumes a normal response, which
    :class:`Probability` does not.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.
    threshold : float
        Where failure begins.
    tail : {"lower", "upper"}, default="lower"
        Whether failure is a response below the threshold, or above.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), equations 48 and 49.

    Examples
    --------
    >>> from skuq.ouu import ReliabilityIndex
    >>> ReliabilityIndex("margin", 0) >= 2.5
    ReliabilityIndex('margin', 0) >= 2.5
    """

    threshold: float
    _: KW_ONLY
    tail: str = "lower"

    def _jet(self, point: JetSource) -> Array:
        mean, variance = point.moments(self.output)
        std = square_root(variance)
        margin = tail_sign(self.tail) * (point.constant(self.threshold) - mean)
        if std[0] == 0:
            return point.constant(np.copysign(np.inf, margin[0]) if margin[0] else 0.0)
        beta = margin[0] / std[0]  # Eldred's eqs. 48 and 49
        derivatives = (margin[1:] - beta * std[1:]) / std[0]  # the quotient rule
        return np.r_[beta, derivatives]

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return _index(self.threshold, self.tail, mean, std)


@dataclass(frozen=True, repr=False)
class ResponseLevel(OfOutput):
    """The threshold that has a given reliability index: the inverse of :class:`ReliabilityIndex`.

    It is a quantile only of a normal response. :class:`Quantile` makes no such assumption.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.
    beta : float
        The reliability index.
    tail : {"lower", "upper"}, default="lower"
        Whether the level is `beta` standard deviations below the mean, or above.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), equations 50 and 51.

    Examples
    --------
    >>> from skuq.ouu import ResponseLevel
    >>> ResponseLevel("stress", 3, tail="upper") <= 250
    ResponseLevel('stress', 3, tail='upper') <= 250
    """

    beta: float
    _: KW_ONLY
    tail: str = "lower"

    def _jet(self, point: JetSource) -> Array:
        mean, variance = point.moments(self.output)
        return mean + tail_sign(self.tail) * self.beta * square_root(variance)  # Eldred's eqs. 50 and 51

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return mean + tail_sign(self.tail) * self.beta * std


class Nominal(OfOutput):
    """An output with each input at its mean, which takes one run and no expansion.

    The median stands in for an input that is discrete, has no mean, or is given by Rosenblatt maps.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.

    Examples
    --------
    >>> from skuq.ouu import Nominal
    >>> Nominal("mass") / 1000
    0.001 * Nominal('mass')
    """

    _needs_expansion = False

    def _jet(self, point: JetSource) -> Array:
        return point.nominal(self.output)

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return mean


@dataclass(frozen=True, repr=False)
class FeasibilityRobustness(OfOutput):
    """The nominal output, moved towards failure by the length of its gradient in the standard normal variables.

    For normal inputs, this is the worst value of the linearised output within `radius` standard deviations. It
    takes the model's gradient at one point, and no expansion.

    Parameters
    ----------
    output : str or int
        The output's name or position; -1 is the last.
    radius : float, default=1.0
        The multiple of the gradient's length.
    tail : {"upper", "lower"}, default="upper"
        Whether the length is added, to suit a constraint g <= 0, or subtracted.

    References
    ----------
    S. Zein, "A polynomial chaos expansion trust region method for robust optimization" (2012), section 1.

    Examples
    --------
    >>> from skuq.ouu import FeasibilityRobustness
    >>> FeasibilityRobustness("g", radius=3) <= 0
    FeasibilityRobustness('g', radius=3) <= 0
    """

    _: KW_ONLY
    radius: float = 1.0
    tail: str = "upper"
    _needs_expansion = False

    def _jet(self, point: JetSource) -> Array:
        slopes = point.input_slopes(self.output)
        # The jet of |g|^2 is g . g, followed by 2 g . dg/ds.
        squared_length = slopes[:, 0] @ slopes
        squared_length[1:] *= 2
        return point.nominal(self.output) + tail_sign(self.tail) * self.radius * square_root(squared_length)

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return mean + tail_sign(self.tail) * self.radius * std


@dataclass(frozen=True, eq=False, repr=False)  # a callable need not be hashable
class Deterministic(Measure):
    """A function of the parameters alone. It costs no runs, and the optimisers never approximate it.

    Parameters
    ----------
    func : callable
        From a dict of the parameters' values to a number.

    Examples
    --------
    >>> from skuq.ouu import Deterministic
    >>> def area(p):
    ...     return p["b"] * p["h"]
    >>> Deterministic(area) <= 200
    Deterministic(area) <= 200
    """

    func: Callable[[dict[str, float]], float]

    def __post_init__(self) -> None:
        if not callable(self.func):
            raise TypeError(f"func must be a function of a dict of the parameters; got {self.func!r}.")

    def _jet(self, point: JetSource) -> Array:
        return point.deterministic(self._checked_value)

    def _checked_value(self, parameters: dict[str, float]) -> float:
        result: Any = np.asarray(self.func(parameters))[()]  # which unwraps an array of no dimensions
        if not isinstance(result, Real) or not np.isfinite(float(result)):
            raise ValueError(f"{self!r} must return a finite number; got {result!r} at {parameters}.")
        return float(result)

    def __repr__(self) -> str:
        return f"Deterministic({getattr(self.func, '__name__', type(self.func).__name__)})"


@dataclass(frozen=True, repr=False)
class ProbabilityScore(Probability):
    """A probability as a normal score, which has the same minimum and does not flatten on the way to it."""

    def _jet(self, point: JetSource) -> Array:
        stated = Probability(self.output, self.threshold, tail=self.tail)
        point.check_sampling(stated, self.output, self.threshold)
        lines = point.lines(self.output)
        sign = tail_sign(self.tail)
        failure = lines.probability(self.threshold, sign)
        survival = lines.probability(self.threshold, -sign)
        largest_score = -special.ndtri(LEAST_PROBABILITY)
        if failure[0] < LEAST_PROBABILITY:
            return point.constant(-largest_score)
        if survival[0] < LEAST_PROBABILITY:  # failure is certain, and only the moments show the way out
            return (largest_score - ReliabilityIndex(self.output, self.threshold, tail=self.tail))._jet(point)
        # The smaller of the two probabilities has more correct digits.
        score = special.ndtri(failure[0]) if failure[0] < 0.5 else -special.ndtri(survival[0])
        derivatives = failure[1:] * np.sqrt(2 * np.pi) * np.exp(score**2 / 2)  # over the normal density
        return np.r_[score, derivatives]

    def _if_normal(self, mean: Array, std: Array) -> Array:
        return -_index(self.threshold, self.tail, mean, std)


def output_terms(measure: Measure) -> list[OfOutput]:
    """Return the terms of a measure that need the model."""
    return [term for _, term in as_sum(measure).terms if isinstance(term, OfOutput)]


def outputs_of(measures: Sequence[Measure]) -> list[Output]:
    """Return the outputs that some measures name, each once."""
    return list(dict.fromkeys(term.output for measure in measures for term in output_terms(measure)))


def is_tail(term: Measure) -> bool:
    """Say whether a term rests on an output's whole distribution, and not on two moments or a few runs."""
    return isinstance(term, Probability | Quantile)


def if_normal(term: OfOutput, mean: Array, std: Array) -> Array:
    """Return a term for normal outputs with arrays of moments. For a term of two moments, that is exact."""
    return term._if_normal(mean, std)


def _index(threshold: float, tail: str, mean: Array, std: Array) -> Array:
    """Return how many deviations the means lie on the safe side of a threshold."""
    return tail_sign(tail) * (threshold - mean) / np.maximum(std, _LEAST_STD)
