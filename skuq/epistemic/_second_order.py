"""Second-order probability: distributions on the parameters, outside those of the random inputs."""

from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from skuq._normal_space import normal_blocks
from skuq._systems import Mean, Measure, Output, Probability, Std, System, Variance, make_analysis, output_terms
from skuq._utils._columns import match_names
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_integer, check_size, listing
from skuq._utils._warnings import silenced
from skuq.epistemic._accuracy import warn_of_doubts
from skuq.epistemic._bounding import as_measures
from skuq.epistemic._ensemble import BOUND_ROUNDING, LEVELS, Members, check_outer, fit_outer
from skuq.epistemic._second_order_result import SecondOrderResult
from skuq.inputs import Inputs, as_inputs, has_names, joint_of

# Default sizes of the ensemble; powers of two, for which a Sobol sample is balanced.
_N_ANALYSED = 128  # where each member costs an expansion
_N_PREDICTED = 4096  # where the outer surrogate gives them
_OUTSIDE = 1e-6  # the probability that a parameter may have beyond each of its bounds
_N_PROBES = 2**14  # samples that show the reach of a distribution whose marginals are not known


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
        _, several = as_measures(system, measure)
        if several:
            raise TypeError(f"analyze takes one measure; got {measure!r}. A further call reuses the runs of the first.")
        if output is None:
            output = _first_output(measure)
        inputs, order = _check_distributions(system, distributions)
        n_members = self._n_members()
        members = Members(make_analysis(system, [measure, Mean(output)], self.surrogate, self.expansion), output)
        scores = np.vstack(list(normal_blocks(n_members, len(inputs), as_seed(self.random_state))))
        draws = inputs.from_normal(scores)
        points = np.clip(draws[:, order], *system.bounds.T)

        if self.outer is None:
            of_measure = None
            table = members.table(points)
            values = table[:, 0]
            quantiles = table[:, 1:]
            with np.errstate(invalid="ignore"):  # an infinite index has no deviation
                mean = values.mean()
                std = values.std()
        else:
            # Two fits, so that the user gets one of the measure alone. They share the analyses.
            of_measure = fit_outer(self.outer, members, inputs, order, slice(0, 1))
            of_quantiles = fit_outer(self.outer, members, inputs, order, slice(1, None))
            predicted = of_measure.predict(draws)
            with silenced():  # new analyses are about to judge it better
                mean = of_measure.mean()
                std = of_measure.std()
            check_outer(members, points, predicted, std)
            values = _within_range(measure, predicted)
            quantiles = np.sort(of_quantiles.predict(draws), axis=1)  # separate expansions may cross
        warn_of_doubts(members.analysis, [(point, measure) for point in members.extremes()])
        return SecondOrderResult(
            points=points,
            values=values,
            mean=float(mean),
            std=float(std),
            levels=LEVELS.copy(),
            quantiles=quantiles,
            label=repr(measure),
            output=_output_label(system, output),
            parameter_names=system.parameter_names,
            surrogate=of_measure,
            n_evaluations=members.analysis.n_evaluations,
        )

    def _n_members(self) -> int:
        if self.n_samples is None:
            return _N_ANALYSED if self.outer is None else _N_PREDICTED
        n_members = check_integer("n_samples", self.n_samples, 2)
        check_size("The ensemble", n_members, len(LEVELS), "Lower n_samples.")
        return n_members


def _first_output(measure: Measure) -> Output:
    terms = output_terms(measure)
    if not terms:
        raise ValueError(f"{measure!r} names no output for the ensemble; give one as output=.")
    return terms[0].output


def _within_range(measure: Measure, values: Array) -> Array:
    """Clip predictions to what the measure can be, since a polynomial overshoots."""
    if isinstance(measure, Probability):
        return np.clip(values, 0, 1)
    if isinstance(measure, Std | Variance):
        return np.maximum(values, 0)
    return values


def _output_label(system: System, output: Output) -> str:
    if isinstance(output, str):
        return output
    return system.outputs[output] if system.outputs else f"output {output}"


def _check_distributions(system: System, distributions: Any) -> tuple[Inputs, list[int]]:
    """Return the parameters' distribution, and the column in it of each of the system's parameters."""
    names = system.parameter_names
    if distributions is None:
        raise ValueError(f"distributions must give one for each of the parameters {listing(names)}; got None.")
    inputs = as_inputs(distributions)
    if has_names(inputs):
        if set(inputs.names) != set(names):
            raise ValueError(f"distributions names {listing(inputs.names)}, but the parameters are {listing(names)}.")
        order = match_names(inputs.names, names)
    elif len(inputs) == len(names):
        order = list(range(len(names)))
    else:
        raise ValueError(f"distributions must give one for each of the parameters {listing(names)}; got {len(inputs)}.")
    for name, (least, most), (low, high) in zip(names, _reaches(inputs)[order], system.bounds, strict=True):
        if max(low - least, most - high) > BOUND_ROUNDING * (high - low):
            raise ValueError(
                f"The distribution of {name!r} reaches from {least:g} to {most:g}, beyond its bounds ({low:g}, "
                f"{high:g}). Truncate it, or widen the bounds."
            )
    return inputs, order


def _reaches(inputs: Inputs) -> Array:
    """Return the range (k, 2) of each variable, but for the far tails."""
    marginals = [joint_of(inputs).marginal(i) for i in range(len(inputs))]
    known = [marginal for marginal in marginals if marginal is not None]
    if len(known) == len(marginals):
        scores = special.ndtri([_OUTSIDE, 1 - _OUTSIDE])
        return np.array([marginal.from_normal(scores) for marginal in known])
    sample = inputs.sample(_N_PROBES, random_state=0)
    return np.column_stack([sample.min(axis=0), sample.max(axis=0)])
