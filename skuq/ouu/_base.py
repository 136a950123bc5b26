"""What all the optimisers share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from scipy.optimize import OptimizeResult
from sklearn.base import BaseEstimator

from skuq._systems import Constraint, Measure, System, UncertainAnalysis
from skuq._utils._validation import check_between, check_integer
from skuq.ouu._gradient_check import check_convergence
from skuq.ouu._outcome import Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._report import report

_TIGHTEST_TOL = 1e-10  # the searches work to a ten-thousandth of `tol`, which must stay above rounding
_LOOSEST_TOL = 0.1  # a step of more than a tenth of the range is not negligible


class Optimizer(BaseEstimator, ABC):
    """A strategy for minimising a measure. It keeps nothing from one problem to the next."""

    surrogate: Any
    tol: float
    max_iter: int

    def minimize(
        self, system: System, objective: Measure, constraints: Sequence[Constraint] | Constraint = (), x0: Any = None
    ) -> OptimizeResult:
        """Find a local minimum of a measure, within the parameters' bounds.

        Parameters
        ----------
        system : System
        objective : measure
            What to minimise. Negate it to maximise.
        constraints : constraint or list of c constraints, default=()
            Such as ``Std("gap") <= 0.1`` and ``Mean("gap").equals(2)``.
        x0 : array-like of shape (k,), or dict, optional
            The start, which need not be feasible; by default the middle of the bounds.

        Returns
        -------
        scipy.optimize.OptimizeResult
            - ``x``, of shape (k,), and ``parameters``, the same by name.
            - ``fun`` and ``constraints``, of shape (c,): the measures at `x`, under the full analysis.
            - ``success``, true only if the search converged and the constraints hold. Otherwise there is a warning.
            - ``message`` and ``status``: 0 converged, 1 out of iterations, 2 infeasible, 3 the search's expansion is
              inaccurate, 4 stalled.
            - ``n_evaluations`` and ``n_gradient_evaluations``: the runs made. Those already stored are free.
            - ``history``, a DataFrame of the start and the ``nit`` iterations.
        """
        check_integer("max_iter", self.max_iter, 1)
        tol = check_between("tol", self.tol, _TIGHTEST_TOL, _LOOSEST_TOL)
        problem = ScaledProblem(system, objective, constraints, x0, tol, self._make_analysis)
        outcome = check_convergence(problem, self._solve(problem))
        return report(problem, outcome)

    def _make_analysis(self, system: System, measures: Sequence[Measure]) -> UncertainAnalysis:
        """Return the full analysis, which judges the steps of the search."""
        return UncertainAnalysis(system, measures, self.surrogate)

    @abstractmethod
    def _solve(self, problem: ScaledProblem) -> Outcome:
        """Check the strategy's own options, and then search."""
