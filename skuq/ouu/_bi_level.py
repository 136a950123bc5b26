"""Optimisation with a whole uncertainty analysis inside each step."""

from typing import Any

import numpy as np

from skuq._systems import CombinedAnalysis
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.ouu._base import Optimizer
from skuq.ouu._program import EXHAUSTED, INACCURATE, Outcome, ScaledProblem
from skuq.ouu._search import Search, search_cube
from skuq.ouu._trust_region import Corrected, trust_region

_NEAR = 0.05  # how far a combined expansion may misplace the optimum, for full analyses to finish from there


class BiLevel(Optimizer):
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
        COBYQA steps without sensitivities, which suits measures that are slightly rough.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most iterations of one search.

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
    ) -> None:
        self.surrogate = surrogate
        self.expansion = expansion
        self.method = method
        self.tol = tol
        self.max_iter = max_iter

    def _solve(self, program: ScaledProblem) -> Outcome:
        check_option("expansion", self.expansion, ("uncertain", "combined"))
        check_option("method", self.method, ("SLSQP", "COBYQA"))
        if self.expansion == "combined" and program.analysis.outputs:
            return self._solve_combined(program)
        visited: list[Array] = []

        def visit(t: Array) -> None:
            if not visited or not np.array_equal(t, visited[-1]):
                visited.append(t)
                program.record(t)

        program.check_start(program.truth, program.start)
        visit(program.start)
        options = {"max_iter": self.max_iter, "method": self.method, "visit": visit}
        outcome = search_cube(program, program.truth, program.tol / 10, **options)
        visit(outcome.t)
        return outcome

    def _solve_combined(self, program: ScaledProblem) -> Outcome:
        model = program.on_cube(CombinedAnalysis(program.system, program.measures, self.surrogate))
        program.analysis.check_surrogate()
        program.check_start(model, program.start)
        outcome = search_cube(program, model, program.tol / 100, max_iter=self.max_iter, method=self.method)
        if outcome.status != EXHAUSTED:
            t = outcome.t
            program.check_start(program.truth, t)
            corrected = Corrected(program, lambda centre, radius: model.analysis, curved=True)
            corrected.move(t, _NEAR)
            scales, region = program.scales(corrected, t), program.region(t, 2 * _NEAR)
            moved, _ = Search(program, corrected, t, region, 2 * _NEAR, scales, program.tol / 10).run(t)
            if np.abs((moved - t) / program.shape(t)).max() <= _NEAR:
                return trust_region(program, corrected, _NEAR, self.max_iter, warm_start=t)
            message = (
                "The combined expansion is not accurate enough: the full analysis moves its optimum by over "
                f"{_NEAR:.0%} of a parameter's range. Raise its degree or level, narrow the bounds, or use "
                "Multifidelity(low_fidelity='combined')."
            )
            outcome = Outcome(t, INACCURATE, scales, message)
        program.record(outcome.t)
        return outcome
