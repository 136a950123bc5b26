"""What all the optimisers share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from scipy.optimize import OptimizeResult
from sklearn.base import BaseEstimator

from skuq._systems import Analysis, Constraint, Measure, System, UncertainAnalysis, check_problem
from skuq._utils._validation import check_between, check_integer
from skuq.ouu._campaign import DesignCampaign, SearchStrategy
from skuq.ouu._gradient_check import check_convergence
from skuq.ouu._journal import Journal
from skuq.ouu._outcome import Outcome
from skuq.ouu._problem import ScaledProblem, check_constraints
from skuq.ouu._report import report
from skuq.ouu._verification import Checker

_TIGHTEST_TOL = 1e-10  # the searches work to a ten-thousandth of `tol`, which must stay above rounding
_LOOSEST_TOL = 0.1  # a step of more than a tenth of the range is not negligible


class Optimizer(BaseEstimator, ABC):
    """A strategy for minimising a measure. It keeps nothing from one problem to the next."""

    verify: bool | int

    def minimize(
        self, system: System, objective: Measure, constraints: Sequence[Constraint] | Constraint = (), x0: Any = None
    ) -> OptimizeResult:
        """Find a minimum of a measure, within the parameters' bounds. Ctrl-C gives the best design so far.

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
            - ``fun`` and ``constraints``, of shape (c,): the measures at `x`. They are the search's own where the
              check agrees, and otherwise the check's.
            - ``fun_interval`` and ``constraint_intervals``, of shapes (2,) and (c, 2): the check's 95% intervals, or
              NaN if there was none.
            - ``verified``, true if the check found that the constraints hold.
            - ``success``, true only if the search converged and the design is verified; with ``verify=False``, if the
              constraints hold under the search's own analysis. Otherwise there is a warning.
            - ``message`` and ``status``: 0 converged, 1 out of iterations or runs, 2 infeasible, 3 the search's
              expansion is inaccurate, 4 stalled, 5 not verified, 6 interrupted.
            - ``n_evaluations`` and ``n_gradient_evaluations``: the search's runs. ``n_check_evaluations``: the
              checks'. Those already stored are free.
            - ``history``, a DataFrame of the start and the ``nit`` iterations, whose last row is `x`.
        """
        check_problem(system, [])
        if not isinstance(objective, Measure):
            raise TypeError(f"objective must be a measure, such as Mean('y'); got {objective!r}.")
        constraints = check_constraints(constraints)
        measures = [objective, *(constraint.measure for constraint in constraints)]
        strategy = self._strategy(system, measures)
        with closing(Journal(system)) as journal:
            problem = ScaledProblem(system, objective, constraints, x0, strategy.tol, strategy.make_analysis, journal)
            campaign = DesignCampaign(problem, strategy, Checker.for_option(self.verify, system, measures, journal))
            try:
                finding = campaign.run()
            except KeyboardInterrupt:
                if (best := campaign.so_far()) is None:
                    raise
                finding = best
            return report(finding)

    @abstractmethod
    def _strategy(self, system: System, measures: Sequence[Measure]) -> SearchStrategy:
        """Check the options, and prepare for problems that involve no other outputs than these measures do."""


class LocalOptimizer(Optimizer):
    """An optimiser that descends from a start, with a full analysis to judge each step."""

    surrogate: Any
    tol: float
    max_iter: int
    n_starts: int

    def _strategy(self, system: System, measures: Sequence[Measure]) -> SearchStrategy:
        check_integer("max_iter", self.max_iter, 1)
        return SearchStrategy(
            self._make_analysis,
            lambda problem: check_convergence(problem, self._solve(problem)),
            check_between("tol", self.tol, _TIGHTEST_TOL, _LOOSEST_TOL),
            check_integer("n_starts", self.n_starts, 1),
        )

    def _make_analysis(self, system: System, measures: Sequence[Measure]) -> Analysis:
        """Return the full analysis."""
        return UncertainAnalysis(system, measures, self.surrogate)

    def _check_surrogate(self, problem: ScaledProblem) -> None:
        """Raise now any error in the full analysis' options, for a strategy that makes other runs first."""
        assert isinstance(problem.analysis, UncertainAnalysis)
        problem.analysis.check_surrogate()

    @abstractmethod
    def _solve(self, problem: ScaledProblem) -> Outcome:
        """Check the strategy's own options, and then search."""
