"""Optimisation with a whole uncertainty analysis inside each step."""

from contextlib import suppress
from typing import Any

import numpy as np

from skuq._systems import CombinedAnalysis
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.ouu._base import LocalOptimizer
from skuq.ouu._corrected import CorrectedModel
from skuq.ouu._outcome import EXHAUSTED, INACCURATE, NoProgress, Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._search import INNER_TOLERANCE, search_cube, search_region
from skuq.ouu._trust_region import trust_region

_NEAR = 0.05  # how far a combined expansion may misplace the optimum, for full analyses to finish from there
_RESCUE_RADIUS = 0.5  # as for `Sequential`
_SLSQP_PATIENCE = 15  # fruitless analyses: more than one whole line search, which takes up to eleven
_FREE_TOLERANCE = 100  # steps on a combined expansion cost no runs, so they go on to this many times less than `tol`


class BiLevel(LocalOptimizer):
    """One of SciPy's optimisers, applied to the measures and their sensitivities.

    Parameters
    ----------
    surrogate : skuq surrogate
        An unfitted estimator. It takes its inputs from the system.
    expansion : {"uncertain", "combined"}, default="uncertain"
        "uncertain" fits the surrogate in the random inputs at each step. "combined" fits it once, in the parameters
        too, and checks the optimum by an analysis of the first kind, with its sensitivities. If that moves it by
        under 5% of the ranges, a few more such analyses finish the search; otherwise `success` is false.
    method : {"SLSQP", "COBYQA"}, default="SLSQP"
        If SLSQP makes no progress, the steps of `Sequential` take over.
        COBYQA steps without sensitivities, which suits measures that are slightly rough.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most iterations of one search.
    n_starts : int, default=1
        How many searches to make: one from `x0`, and the others from points spread over the bounds. They share their
        runs, and one that comes to a known optimum ends there.
    verify : bool or int, default=True
        Whether to check the design on new runs of the model, and to correct it if it fails. A number is the most
        runs for one check.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.B.1.

    Examples
    --------
    >>> from skuq import SparseGrid, StochasticCollocation, problems
    >>> from skuq.ouu import BiLevel, Mean, ReliabilityIndex
    >>> optimizer = BiLevel(StochasticCollocation(design=SparseGrid(level=2)))
    >>> safe = ReliabilityIndex("g", 0) >= 2.5
    >>> result = optimizer.minimize(problems.short_column_system(), Mean("area"), [safe], x0=[5, 15])
    >>> result.success, round(result.fun, 1)
    (True, 202.9)
    """

    def __init__(
        self,
        surrogate: Any,
        *,
        expansion: str = "uncertain",
        method: str = "SLSQP",
        tol: float = 1e-4,
        max_iter: int = 100,
        n_starts: int = 1,
        verify: bool | int = True,
    ) -> None:
        self.surrogate = surrogate
        self.expansion = expansion
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.verify = verify

    def _solve(self, problem: ScaledProblem) -> Outcome:
        check_option("expansion", self.expansion, ("uncertain", "combined"))
        check_option("method", self.method, ("SLSQP", "COBYQA"))
        if self.expansion == "combined" and problem.analysis.outputs:
            return self._solve_combined(problem)
        if self.method == "SLSQP":
            return self._solve_with_slopes(problem)
        problem.wait_for_progress(problem.patience * (len(problem.start) + 1))  # as COBYQA has to sample each slope
        return self._solve_uncertain(problem)

    def _solve_uncertain(self, problem: ScaledProblem) -> Outcome:
        """Search the full analysis itself."""
        latest: Array | None = None

        def visit(t: Array) -> None:
            nonlocal latest
            if latest is None or not np.array_equal(t, latest):
                latest = t
                problem.record(t)

        problem.check_start(problem.truth, problem.start)
        visit(problem.start)
        tol = problem.tol / INNER_TOLERANCE
        outcome = search_cube(problem, problem.truth, tol, max_iter=self.max_iter, method=self.method, visit=visit)
        visit(outcome.t)
        return outcome

    def _solve_with_slopes(self, problem: ScaledProblem) -> Outcome:
        """Search the full analysis by SLSQP, unless a trust region would do better.

        SLSQP goes round in circles where its long steps land in other valleys, or where sampled slopes are a little
        off. The latter is likeliest in the short way from a design that a check has just corrected.
        """
        t = problem.start
        if not problem.offsets.any():
            patience = problem.patience
            problem.wait_for_progress(_SLSQP_PATIENCE)
            with suppress(NoProgress):
                return self._solve_uncertain(problem)
            problem.wait_for_progress(patience)
            t = best.t if (best := problem.best_iterate()) else t
        model = CorrectedModel(problem, None, curved=True)
        problem.check_start(problem.truth, t)
        model.move_to(t, _RESCUE_RADIUS)
        return trust_region(problem, model, _RESCUE_RADIUS, self.max_iter, warm_start=t)

    def _solve_combined(self, problem: ScaledProblem) -> Outcome:
        """Search one expansion over all the parameters. Finish with full analyses, if they nearly agree with it."""
        analysis = CombinedAnalysis(problem.system, problem.measures, self.surrogate)
        expansion = problem.scaled(analysis)
        self._check_surrogate(problem)
        problem.check_start(expansion, problem.start)
        tol = problem.tol / _FREE_TOLERANCE
        outcome = search_cube(problem, expansion, tol, max_iter=self.max_iter, method=self.method)
        t = outcome.t
        if outcome.status == EXHAUSTED:
            problem.record(t)
            return outcome

        # See where the optimum goes once the expansion has the full analysis' values and slopes. The region is
        # wider than `_NEAR`, so that it can go too far.
        problem.check_start(problem.truth, t)
        corrected = CorrectedModel(problem, lambda center, radius: analysis, curved=True)
        corrected.move_to(t, _NEAR)
        moved = search_region(problem, corrected, t, 2 * _NEAR, problem.scales(corrected, t))
        if problem.reach(t, moved.t) <= _NEAR:
            return trust_region(problem, corrected, _NEAR, self.max_iter, warm_start=t)
        problem.record(t)
        message = (
            "The combined expansion is not accurate enough: the full analysis moves its optimum by over "
            f"{_NEAR:.0%} of a parameter's range. Raise its degree or level, narrow the bounds, or use "
            "Multifidelity(low_fidelity='combined')."
        )
        return Outcome(t, INACCURATE, moved.scales, message)
