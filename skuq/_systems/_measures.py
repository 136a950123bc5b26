"""The measures of a response, each with its derivatives in the parameters."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from skuq._systems._algebra import Measure
from skuq._systems._system import Output
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, tail_sign

if TYPE_CHECKING:
    from skuq._systems._analysis import AnalysisPoint


@dataclass(frozen=True, repr=False)
class OfOutput(Measure):
    """A measure of one output, which is given by name or by position."""

    output: Output
    _needs_expansion: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.output, bool) or not isinstance(self.output, str | Integral):
            raise TypeError(f"output must be the name or the position of an output; got {self.output!r}.")
        for field in fields(self)[1:]:
            value = getattr(self, field.name)
            if field.name == "tail":
                tail_sign(value)
            else:
                check_between(field.name, value, *((1e-12, 1 - 1e-12) if field.name == "q" else ()))

    def __repr__(self) -> str:
        arguments = [(field, getattr(self, field.name)) for field in fields(self)]
        shown = [
            (f"{field.name}=" if field.kw_only else "") + (repr(value) if isinstance(value, str) else f"{value:.10g}")
            for field, value in arguments
            if not (field.kw_only and value == field.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


class Mean(OfOutput):
    """The mean of an output.

    Parameters
    ----------
    output : str or int
        The output's name or position.

    Examples
    --------
    >>> from skuq.ouu import Mean, Variance
    >>> Mean("cost") + Variance("cost")
    Mean('cost') + Variance('cost')
    """

    def _jet(self, site: "AnalysisPoint") -> Array:
        return site.moments(self.output)[0]


class Variance(OfOutput):
    """The variance of an output.

    Parameters
    ----------
    output : str or int
        The output's name or position.

    Examples
    --------
    >>> from skuq.ouu import Variance
    >>> Variance("gap") <= 0.01
    Variance('gap') <= 0.01
    """

    def _jet(self, site: "AnalysisPoint") -> Array:
        return site.moments(self.output)[1]


class Std(OfOutput):
    """The standard deviation of an output.

    Parameters
    ----------
    output : str or int
        The output's name or position.

    Examples
    --------
    >>> from skuq.ouu import Mean, Std
    >>> Std("gap") <= 0.1 * Mean("gap")
    Std('gap') - 0.1 * Mean('gap') <= 0
    """

    def _jet(self, site: "AnalysisPoint") -> Array:
        return _root(site.moments(self.output)[1])


@dataclass(frozen=True, repr=False)
class Quantile(OfOutput):
    """The value that an output stays at or below with probability `q`.

    Parameters
    ----------
    output : str or int
        The output's name or position.
    q : float
        The level, between 1e-12 and 1 - 1e-12.

    Examples
    --------
    >>> from skuq.ouu import Quantile
    >>> Quantile("stress", 0.99) <= 250
    Quantile('stress', 0.99) <= 250
    """

    q: float

    def _jet(self, site: "AnalysisPoint") -> Array:
        if not site.system.input_names:
            return site.nominal(self.output)
        jet = site.lines(self.output).quantile(self.q)
        site.check_sampling(self, jet[0])
        return jet


@dataclass(frozen=True, repr=False)
class Probability(OfOutput):
    """The probability of failure, by line sampling of the surrogate, which makes it smooth in the parameters.

    Parameters
    ----------
    output : str or int
        The output's name or position.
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

    def _jet(self, site: "AnalysisPoint") -> Array:
        if not site.system.input_names:
            jet = site.nominal(self.output)
            return np.r_[float((jet[0] > self.threshold) == (self.tail == "upper")), np.zeros(len(jet) - 1)]
        site.check_sampling(self, self.threshold)
        return site.lines(self.output).probability(self.threshold, tail_sign(self.tail))


@dataclass(frozen=True, repr=False)
class ReliabilityIndex(OfOutput):
    """How many standard deviations the mean lies on the safe side of a threshold; infinite for a constant output.

    This ratio of moments is not FORM's index, and gives the probability of failure only for a normal response.

    Parameters
    ----------
    output : str or int
        The output's name or position.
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

    def _jet(self, site: "AnalysisPoint") -> Array:
        mean, variance = site.moments(self.output)
        margin, std = tail_sign(self.tail) * np.r_[self.threshold - mean[0], -mean[1:]], _root(variance)
        if std[0] == 0:
            return np.r_[np.copysign(np.inf, margin[0]) if margin[0] else 0.0, np.zeros(len(std) - 1)]
        beta = margin[0] / std[0]
        return np.r_[beta, (margin[1:] - beta * std[1:]) / std[0]]


@dataclass(frozen=True, repr=False)
class ResponseLevel(OfOutput):
    """The threshold that has a given reliability index: the inverse of :class:`ReliabilityIndex`.

    Parameters
    ----------
    output : str or int
        The output's name or position.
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

    def _jet(self, site: "AnalysisPoint") -> Array:
        mean, variance = site.moments(self.output)
        return mean + tail_sign(self.tail) * self.beta * _root(variance)


class Nominal(OfOutput):
    """An output with each input at its mean, which takes one run and no expansion.

    The median stands in for an input that is discrete, has no mean, or is given by Rosenblatt maps.

    Parameters
    ----------
    output : str or int
        The output's name or position.

    Examples
    --------
    >>> from skuq.ouu import Nominal
    >>> Nominal("mass") / 1000
    0.001 * Nominal('mass')
    """

    _needs_expansion = False

    def _jet(self, site: "AnalysisPoint") -> Array:
        return site.nominal(self.output)


@dataclass(frozen=True, repr=False)
class FeasibilityRobustness(OfOutput):
    """The nominal output, moved towards failure by the length of its gradient in the standard normal variables.

    For normal inputs, this is the worst value of the linearised output within `radius` standard deviations. It
    takes the model's gradient at one point, and no expansion.

    Parameters
    ----------
    output : str or int
        The output's name or position.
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

    def _jet(self, site: "AnalysisPoint") -> Array:
        slopes = site.slopes(self.output)
        square = slopes[:, 0] @ slopes
        square[1:] *= 2
        return site.nominal(self.output) + tail_sign(self.tail) * self.radius * _root(square)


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

    def _jet(self, site: "AnalysisPoint") -> Array:
        def value(s: Array) -> float:
            named = site.system._named(s)
            result: Any = np.asarray(self.func(named))[()]
            if not isinstance(result, Real) or not np.isfinite(float(result)):
                raise ValueError(f"{self!r} must return a finite number; got {result!r} at {named}.")
            return float(result)

        return np.r_[value(site.s), site.system._differentiate(value, site.s) if site.derivatives else []]

    def __repr__(self) -> str:
        return f"Deterministic({getattr(self.func, '__name__', type(self.func).__name__)})"


def _root(jet: Array) -> Array:
    """Take the square root of a jet. At zero, where the root has a kink, its least slope is used."""
    root = np.sqrt(max(jet[0], 0.0))
    return np.r_[root, jet[1:] / (2 * root) if root else np.zeros(len(jet) - 1)]
