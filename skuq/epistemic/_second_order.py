"""Second-order probability: distributions on the parameters, outside those of the random inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, clone

from skuq._normal_space import normal_blocks
from skuq._systems import (
    Analysis,
    Mean,
    Measure,
    Output,
    Probability,
    Std,
    SurrogateTemplate,
    System,
    Variance,
    check_point,
    make_analysis,
    named_parameters,
    output_terms,
)
from skuq._utils._columns import match_names
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_integer, check_size, listing
from skuq._utils._warnings import warn
from skuq.epistemic._accuracy import warn_of_doubts
from skuq.epistemic._bounding import as_measures
from skuq.epistemic._second_order_result import SecondOrderResult
from skuq.inputs import Inputs, Nataf, as_inputs
from skuq.statistics import widened_normals

_LEVELS = special.ndtr(np.linspace(-4, 4, 81))
_N_INNER = 2**15  # the points of the inner surrogate behind each member's quantiles
_POOR_FIT = 0.1  # the outer surrogate's error at an extreme draw, in deviations, that gets a warning
_OUTSIDE = 1e-6  # the probability that a parameter may have beyond each of its bounds


class SecondOrderProbability(BaseEstimator):
    """The distribution of a measure, and an ensemble of distributions of an output, for random parameters.

    The parameters' uncertainty is kept apart from that of the random inputs: each draw of the parameters gives
    one value of the measure and one distribution of the output.

    Parameters
    ----------
    surrogate : skuq surrogate, optional
        An unfitted estimator for the inner loop, which takes its inputs from the system. None will do if there
        are no random inputs.
    outer : skuq surrogate, optional
        An unfitted estimator that expands the measure, and the output's quantiles, in the parameters. The inner
        loop then runs only at its points, and at the two extreme draws to check it. By default each draw is analysed.
    n_samples : int, optional
        The size of the ensemble, a scrambled Sobol sample: by default 128, or 4096 with `outer`.
    expansion : {"uncertain", "combined"}, default="uncertain"
        Whether `surrogate` is fitted to the random inputs at each point, or once, to them and the whole box of
        parameters. A combined expansion is checked against 8 new runs at each extreme of the measure.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the draws. A fixed one lets a stored study resume.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.C.1.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import StochasticCollocation, TensorGrid
    >>> from skuq.epistemic import SecondOrderProbability
    >>> from skuq.ouu import System, Variance
    >>> system = System(lambda X: X[:, 0] * X[:, 1], {"x": stats.norm()}, {"a": (0, 3)})
    >>> uq = StochasticCollocation(design=TensorGrid(n_nodes=3))
    >>> result = SecondOrderProbability(uq, outer=uq).analyze(system, Variance("y"), {"a": stats.uniform(0, 3)})
    >>> round(result.mean, 6), round(result.cdf(4), 3), result.n_evaluations
    (3.0, 0.667, 15)
    """

    def __init__(
        self,
        surrogate: Any = None,
        *,
        outer: Any = None,
        n_samples: int | None = None,
        expansion: str = "uncertain",
        random_state: Seed = 0,
    ) -> None:
        self.surrogate = surrogate
        self.outer = outer
        self.n_samples = n_samples
        self.expansion = expansion
        self.random_state = random_state

    def analyze(
        self, system: System, measure: Measure, distributions: Any, *, output: Output | None = None
    ) -> SecondOrderResult:
        """Propagate distributions of the parameters.

        Parameters
        ----------
        system : System
        measure : measure
        distributions : dict, list or Inputs
            A distribution, or a number, for every parameter. Each must keep within the parameter's bounds, but for
            a probability of 1e-6. An `Inputs` can make them dependent.
        output : str or int, optional
            The output whose distributions make the ensemble; by default the first that the measure names.

        Returns
        -------
        SecondOrderResult
        """
        if as_measures(system, measure)[1]:
            raise TypeError(f"analyze takes one measure; got {measure!r}. A further call reuses the runs of the first.")
        named = [term.output for term in output_terms(measure)]
        if output is None and not named:
            raise ValueError(f"{measure!r} names no output for the ensemble; give one as output=.")
        output = named[0] if output is None else output
        inputs, order = _check_distributions(system, distributions)
        default = 128 if self.outer is None else 4096
        n = default if self.n_samples is None else check_integer("n_samples", self.n_samples, 2)
        check_size("The ensemble", n, len(_LEVELS), "Lower n_samples.")
        members = _Members(make_analysis(system, [measure, Mean(output)], self.surrogate, self.expansion), output)
        draws = inputs.from_normal(np.vstack(list(normal_blocks(n, len(inputs), as_seed(self.random_state)))))
        points, fit = np.clip(draws[:, order], *system.bounds.T), None

        if self.outer is None:
            table = members.table(points)
            values, quantiles = table[:, 0], table[:, 1:]
            with np.errstate(invalid="ignore"):  # an infinite index has no deviation
                mean, std = values.mean(), values.std()
        else:
            fit, ensemble = (self._expand(members, inputs, order, part) for part in (slice(0, 1), slice(1, None)))
            values, mean, std = fit.predict(draws), fit.mean(), fit.std()
            _check_outer(members, points, values, std)
            if isinstance(measure, Probability | Std | Variance):
                values = np.clip(values, 0, 1 if isinstance(measure, Probability) else np.inf)
            quantiles = np.sort(ensemble.predict(draws), axis=1)  # separate expansions may cross
        warn_of_doubts(members.analysis, [(s, measure) for s in members.extremes()])
        return SecondOrderResult(
            points=points,
            values=values,
            mean=float(mean),
            std=float(std),
            levels=_LEVELS.copy(),
            quantiles=quantiles,
            label=repr(measure),
            output=_output_label(system, output),
            parameter_names=system.parameter_names,
            surrogate=fit,
            n_evaluations=members.analysis.n_evaluations,
        )

    def _expand(self, members: "_Members", inputs: Inputs, order: Sequence[int], part: slice) -> Any:
        """Fit the outer surrogate to some columns of the members' table."""
        system = members.analysis.system
        if isinstance(self.outer, type) or not hasattr(self.outer, "fit_model"):
            raise TypeError(f"outer must be a skuq surrogate, or None to sample; got {self.outer!r}.")

        def run(X: Array, gradients: bool) -> tuple[Array, None]:
            S = np.clip(X[:, order], *system.bounds.T)
            for s in X[(np.abs(S - X[:, order]) > 1e-9 * np.ptp(system.bounds, axis=1)).any(axis=1)]:
                check_point(system, s[order], "A point of the outer surrogate")
            table = members.table(S)
            for s in S[np.isinf(table[:, 0])]:
                measure = members.analysis.measures[0]
                raise ValueError(
                    f"{measure!r} is infinite at {named_parameters(system, s)}, so outer cannot expand it."
                )
            return table[:, part], None

        stated = {key: item for key, item in self.outer.get_params().items() if key.rpartition("__")[2] == "inputs"}
        if any(item is not None and as_inputs(item) != inputs for item in stated.values()):
            raise ValueError("outer has inputs that are not the parameters' distributions. Leave them out.")
        return SurrogateTemplate(clone(self.outer).set_params(**dict.fromkeys(stated)), system).fit(
            inputs, run, gradients=False
        )


class _Members:
    """The measure and the output's quantiles at any parameters. One inner sample serves all, so both are smooth."""

    def __init__(self, analysis: Analysis, output: Output) -> None:
        self.analysis, self.output = analysis, output
        analysis.is_quiet = True
        self._rows: dict[bytes, Array] = {}
        self._U, self._weights = widened_normals(_N_INNER, len(analysis.system.input_names), widening=1.0)

    def table(self, S: Array) -> Array:
        """Return a row for each point (n, k): the measure, and then the quantiles."""
        for s in S:
            if s.tobytes() not in self._rows:
                value, mean = self.analysis.values(s)
                quantiles = self._quantiles(s) if self.analysis.system.input_names else np.full(len(_LEVELS), mean)
                self._rows[s.tobytes()] = np.r_[value, quantiles]
        return np.array([self._rows[s.tobytes()] for s in S])

    def extremes(self) -> list[Array]:
        """Return the points, of those analysed, with the least and the greatest measure."""
        return [np.frombuffer(pick(self._rows, key=lambda key: self._rows[key][0])) for pick in (min, max)]

    def _quantiles(self, s: Array) -> Array:
        y = self.analysis.response(s, self.output).function(_N_INNER)(self._U)[:, 0]
        order = np.argsort(y)
        return np.interp(_LEVELS, np.cumsum(self._weights[order]) - self._weights[order] / 2, y[order])


def _output_label(system: System, output: Output) -> str:
    if isinstance(output, str):
        return output
    return system.outputs[output] if system.outputs else f"output {output}"


def _check_outer(members: _Members, points: Array, values: Array, std: float) -> None:
    """Compare the outer surrogate's least and greatest draws with analyses of their own."""
    rows = [values.argmin(), values.argmax()]
    exact = members.table(points[rows])[:, 0]
    errors = np.abs(values[rows] - exact)
    if errors.max() > _POOR_FIT * std + 1e-10 * np.abs(values).max():
        i, analysis = errors.argmax(), members.analysis
        warn(
            f"The outer surrogate gives {analysis.measures[0]!r} = {values[rows[i]]:.4g} at "
            f"{named_parameters(analysis.system, points[rows[i]])}, where it is {exact[i]:.4g}, so the tails of "
            "the result are doubtful. Use a finer one, or outer=None to sample."
        )


def _check_distributions(system: System, distributions: Any) -> tuple[Inputs, list[int]]:
    """Return the parameters' distribution, and the column in it of each of the system's parameters."""
    names = system.parameter_names
    if distributions is None:
        raise ValueError(f"distributions must give one for each of the parameters {listing(names)}; got None.")
    inputs = as_inputs(distributions)
    if not inputs._named and len(inputs) != len(names):
        raise ValueError(f"distributions must give one for each of the parameters {listing(names)}; got {len(inputs)}.")
    if inputs._named and set(inputs.names) != set(names):
        raise ValueError(f"distributions names {listing(inputs.names)}, but the parameters are {listing(names)}.")
    order = match_names(inputs.names, names) if inputs._named else list(range(len(names)))
    joint, ends = inputs._joint, special.ndtri([_OUTSIDE, 1 - _OUTSIDE])
    if isinstance(joint, Nataf):
        reaches = np.array([marginal.from_normal(ends) for marginal in joint.marginals])
    else:
        sample = inputs.sample(2**14, random_state=0)
        reaches = np.column_stack([sample.min(axis=0), sample.max(axis=0)])
    for name, (least, most), (low, high) in zip(names, reaches[order], system.bounds, strict=True):
        if max(low - least, most - high) > 1e-9 * (high - low):
            raise ValueError(
                f"The distribution of {name!r} reaches from {least:g} to {most:g}, beyond its bounds ({low:g}, "
                f"{high:g}). Truncate it, or widen the bounds."
            )
    return inputs, order
