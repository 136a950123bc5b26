"""Optimisation with a whole uncertainty analysis inside each step."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skuq._typing import Array
from skuq._validation import check_option
from skuq.ouu._base import Optimizer
from skuq.ouu._combined import CombinedAnalysis
from skuq.ouu._program import CONVERGED, INACCURATE, Program
from skuq.ouu._search import search_cube
from skuq.ouu._trust_region import Corrected, trust_region

_AGREEMENT = 10  # tolerances by which a combined expansion may misplace the optimum's measures


class BiLevel(Optimizer):
    """One of SciPy's optimisers, applied to the measures and their sensitivities.

    Parameters
    ----------
    surrogate : skuq surrogate
        An unfitted estimator. It takes its inputs from the system.
    expansion : {"uncertain", "combined"}, default="uncertain"
        "uncertain" fits the surrogate in the random inputs at each step. "combined" fits it once, in the parameters
        too, and checks the optimum by one analysis of the first kind; if the two disagree, `success` is false.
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

    def _solve(self, program: Program) -> OptimizeResult:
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
        t, status, scales = search_cube(program, program.truth, program.tol / 10, **options)
        visit(t)
        return program.result(t, status, scales)

    def _solve_combined(self, program: Program) -> OptimizeResult:
        model = program.on_cube(CombinedAnalysis(program.system, program.measures, self.surrogate))
        program.analysis.rehearse()
        program.check_start(model, program.start)
        t, status, scales = search_cube(program, model, program.tol / 100, max_iter=self.max_iter, method=self.method)
        expected, values = model.values(t), program.truth.values(t)

        # An error in a constraint that is slack by both accounts does not move the optimum.
        matters = np.r_[True, program.is_equality | (np.maximum(expected, values)[1:] > -program.tol * scales[1:])]
        error = np.abs((values - expected) / scales)[matters].max()
        agrees = error <= _AGREEMENT * program.tol
        if agrees and status == CONVERGED and not program.is_feasible(values, scales):
            # A constraint is missed by a hair: shift the expansion by its error here, and step to meet it.
            shifted = Corrected(program, lambda centre, radius: model.analysis, curved=False, sloped=False)
            return trust_region(program, shifted, 10 * _AGREEMENT * program.tol, self.max_iter, warm_start=t)
        program.record(t)
        if agrees:
            return program.result(t, status, scales)
        message = (
            f"The combined expansion is not accurate enough: at its optimum, it differs from the full analysis by as "
            f"much as a step of {error:.1g} of the parameters' ranges would make. Raise its degree or level, narrow "
            "the bounds, or use Multifidelity(low_fidelity='combined')."
        )
        return program.result(t, INACCURATE, scales, message)
