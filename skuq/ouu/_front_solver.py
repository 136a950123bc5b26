"""The many problems behind one front, solved with runs that carry over from each to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skuq._systems import Constraint, Measure, MeasureEstimate, Recorded, System, outputs_of
from skuq._utils._typing import Array
from skuq.ouu._base import Optimizer
from skuq.ouu._campaign import DesignCampaign, SearchStrategy
from skuq.ouu._efficient_global import EfficientGlobal, as_strategy
from skuq.ouu._finding import Finding
from skuq.ouu._global_search import EmulatorSearch
from skuq.ouu._journal import Journal
from skuq.ouu._outcome import EXHAUSTED
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._sharpening import Sharpening
from skuq.ouu._verification import Checker

_FRONT_BATCH = 2  # runs in a round between the ends, where a design seldom lacks more
_NEED = 0.5  # tolerances in half an objective's interval: 5% of a probability, and 0.5% of a deviation
_LEAST_NEED = 1e-3  # of an objective's value, for one whose output hardly scatters


class FrontPoint(NamedTuple):
    """A design, with its q objectives and their intervals (q, 2)."""

    s: Array
    values: Array
    intervals: Array


class FrontSolver:
    """Minimises any of some objectives under the user's constraints and further ones.

    A local optimiser would pay in full for every problem. So it solves the first, and its runs start an emulator that
    solves the rest. It takes over again if the emulator finds a problem no cheaper.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        system: System,
        objectives: Sequence[Measure],
        constraints: list[Constraint],
        journal: Journal,
    ) -> None:
        self._system = system
        self._objectives = list(objectives)
        self._constraints = constraints
        self._journal = journal
        measures = [*objectives, *(constraint.measure for constraint in constraints)]
        self._checker = Checker.for_option(optimizer.verify, system, measures, journal)
        self._local: SearchStrategy | None = None
        self._search: EmulatorSearch | None = None
        if isinstance(optimizer, EfficientGlobal):
            self._search = optimizer._search(system, measures)
        else:
            self._local = optimizer._strategy(system, measures)
            self._local.make_analysis(system, measures)  # which refuses what it cannot analyse, before any run
            if outputs_of(measures):
                self._search = EfficientGlobal(batch_size=_FRONT_BATCH)._search(system, measures)
        self._budget = 0 if self._search is None else self._search.emulator.budget  # for each problem
        self._is_first = True

    @property
    def checks(self) -> bool:
        """Whether designs are checked."""
        return self._checker is not None

    def solve(self, objective: Measure, bounds: list[Constraint], x0: Array | None, checks: bool = True) -> Finding:
        """Minimise an objective with further constraints."""
        checker = self._checker if checks else None

        def run(strategy: SearchStrategy, system: System) -> Finding:
            constraints = self._constraints + bounds
            problem = ScaledProblem(
                system, objective, constraints, x0, strategy.tol, strategy.make_analysis, self._journal
            )
            return DesignCampaign(problem, strategy, checker).run()

        if self._search is None:
            assert self._local is not None
            return run(self._local, self._system)
        emulator = self._search.emulator
        if self._local is not None and self._is_first:
            self._is_first = False
            recorded = Recorded(self._system, emulator.outputs)
            finding = run(self._local, recorded)
            for Z, y in recorded.batches:
                emulator.add(Z, y)
            emulator.thin(self._search.n_first_runs)
            return finding
        emulator.budget = emulator.n_evaluations + self._budget
        finding = run(as_strategy(self._search), self._system)
        if self._local is None or finding.status != EXHAUSTED:
            return finding
        self._search = None
        return self.solve(objective, bounds, finding.iterate.s, checks)

    def point(self, finding: Finding) -> FrontPoint:
        """Return a design with all its objectives, of which its search may have needed only some."""
        s = finding.iterate.s
        unknown = np.full((len(self._objectives), 2), np.nan)
        if self._checker is not None:
            estimates = self._checker.estimate(s, self._objectives, _needs)
            values = np.array([np.nan if own.is_blind else own.value for own in estimates])
            return FrontPoint(s, values, np.array([[own.low, own.high] for own in estimates]))
        if self._search is None or not self._search.has_begun:
            assert self._local is not None
            return FrontPoint(s, self._local.make_analysis(self._system, self._objectives).values(s), unknown)
        emulator = self._search.emulator
        sharpening = Sharpening(emulator, s, self._objectives, _needs, self._journal, runs_nominal=True, is_wary=False)
        return FrontPoint(s, np.array([estimate.value for estimate in sharpening.run(self._budget)]), unknown)


def _needs(estimates: list[MeasureEstimate]) -> Array:
    return np.array([max(_NEED * own.tolerance, _LEAST_NEED * abs(own.value)) for own in estimates])
