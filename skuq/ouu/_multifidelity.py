"""Optimisation on a cheap analysis, which the full one corrects."""

from typing import Any

import numpy as np

from skuq._systems import Analysis, CombinedAnalysis, MeanValueAnalysis
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.ouu._base import LocalOptimizer
from skuq.ouu._corrected import CorrectedModel, LowFidelity
from skuq.ouu._outcome import CONVERGED, NoProgress, Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._search import search_cube
from skuq.ouu._trust_region import check_radius, trust_region

# The mean-value optimum is only a start, and its search costs runs too, so that is loose and short.
_WARM_START_TOLERANCES = 10
_WARM_START_ITERATIONS = 30

_OVERSIZED_BOX = 8  # an expansion whose box is this many times as wide as the region is worth fitting again


class Multifidelity(LocalOptimizer):
    """A trust-region search on a cheap analysis, corrected to agree with the full one at the region's centre.

    Parameters
    ----------
    surrogate : skuq surrogate
        An unfitted estimator. It takes its inputs from the system.
    low_fidelity : {"mean_value", "combined"}, default="mean_value"
        "mean_value" linearises the model in the random inputs, which takes few runs if it has a gradient; the full
        analyses begin at that version's optimum. "combined" fits the surrogate over the parameters in the region
        and the random inputs together.
    hessian : {"sr1", None}, default="sr1"
        Whether the additive correction gathers curvature by symmetric rank-one updates, or stays linear.
    radius : float, default=0.5
        The first region's half-width, relative to each parameter's range.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most steps to try.
    n_starts : int, default=1
        How many searches to make: one from `x0`, and the others from points spread over the bounds. They share their
        runs, and one that comes to a known optimum ends there.
    verify : bool or int, default=True
        Whether to check the design on new runs of the model, and to correct it if it fails. A number is the most
        runs for one check.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.B.3.

    Examples
    --------
    >>> from skuq import SparseGrid, StochasticCollocation, problems
    >>> from skuq.ouu import Mean, Multifidelity, ReliabilityIndex
    >>> optimizer = Multifidelity(StochasticCollocation(design=SparseGrid(level=2)))
    >>> safe = [ReliabilityIndex(output, 0, tail="upper") >= 3 for output in ("stress", "displacement")]
    >>> result = optimizer.minimize(problems.cantilever_system(), Mean("area"), safe)
    >>> result.x.round(2), round(result.fun, 2)
    (array([2.43, 3.87]), 9.41)
    """

    def __init__(
        self,
        surrogate: Any,
        *,
        low_fidelity: str = "mean_value",
        hessian: str | None = "sr1",
        radius: float = 0.5,
        tol: float = 1e-4,
        max_iter: int = 100,
        n_starts: int = 1,
        verify: bool | int = True,
    ) -> None:
        self.surrogate = surrogate
        self.low_fidelity = low_fidelity
        self.hessian = hessian
        self.radius = radius
        self.tol = tol
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.verify = verify

    def _solve(self, problem: ScaledProblem) -> Outcome:
        check_option("low_fidelity", self.low_fidelity, ("mean_value", "combined"))
        check_option("hessian", self.hessian, ("sr1", None))
        radius = check_radius(self.radius, self.tol)
        low_fidelity, warm_start = self._prepare_low_fidelity(problem)
        model = CorrectedModel(problem, low_fidelity, curved=self.hessian is not None)
        return trust_region(problem, model, radius, self.max_iter, warm_start)

    def _prepare_low_fidelity(self, problem: ScaledProblem) -> tuple[LowFidelity | None, Array | None]:
        """Return the source of cheap analyses, and a better start than the user's. Either may be None."""
        if not problem.analysis.needs_expansion:  # nothing is cheaper than the full analysis
            return None, None
        if self.low_fidelity == "combined":
            return _RegionalExpansions(problem, self.surrogate), None
        self._check_surrogate(problem)
        mean_value = MeanValueAnalysis(problem.system, problem.measures)
        # After a check, the start is already better than the cheap optimum.
        warm_start = None if problem.offsets.any() else _cheap_optimum(problem, mean_value)
        return (lambda center, radius: mean_value), warm_start


class _RegionalExpansions:
    """Combined expansions as a `LowFidelity`. Each serves until the region leaves its box or is lost in it."""

    def __init__(self, problem: ScaledProblem, surrogate: Any) -> None:
        self._problem = problem
        self._surrogate = surrogate
        # This one is never fitted. It refuses, before any run, what a combined expansion cannot do.
        self._analysis = CombinedAnalysis(problem.system, problem.measures, surrogate)
        self._box: Array | None = None  # (2, k), on the unit cube

    def __call__(self, center: Array, radius: float) -> Analysis:
        problem = self._problem
        region = problem.region(center, radius)
        if not self._serves(region):
            self._box = region
            bounds = np.column_stack([problem.parameters(corner) for corner in region])
            self._analysis = CombinedAnalysis(problem.system, problem.measures, self._surrogate, bounds)
        return self._analysis

    def _serves(self, region: Array) -> bool:
        if self._box is None:
            return False
        is_inside = np.all(region[0] >= self._box[0]) and np.all(region[1] <= self._box[1])
        is_lost = np.all(_OVERSIZED_BOX * np.ptp(region, axis=0) < np.ptp(self._box, axis=0))
        return bool(is_inside and not is_lost)


def _cheap_optimum(problem: ScaledProblem, analysis: Analysis) -> Array | None:
    """Return the optimum of a cheap analysis, if one is found at which both it and the full analysis are finite."""
    if not np.isfinite(problem.scaled(analysis).values(problem.start)).all():
        return None
    rehearsal = problem.rehearsal(problem.start, analysis)
    cheap = rehearsal.truth
    try:
        outcome = search_cube(rehearsal, cheap, _WARM_START_TOLERANCES * problem.tol, max_iter=_WARM_START_ITERATIONS)
    except NoProgress:
        return None
    if outcome.status != CONVERGED:
        return None
    is_finite = np.isfinite([cheap.values(outcome.t), problem.truth.values(outcome.t)]).all()
    return outcome.t if is_finite else None
