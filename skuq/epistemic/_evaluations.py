"""Every value of the measures that any search has seen, so that all searches share them."""

import sys
from typing import NamedTuple

import numpy as np

from skuq._systems import Analysis, CombinedAnalysis, has_gradient, named_parameters
from skuq._utils._typing import Array
from skuq.epistemic._boxes import to_unit

_FIRST_CAPACITY = 64  # rows of the table, which doubles when it is full


class BoundGoal(NamedTuple):
    """One bound to be found: the least value of `sign` times the measure at position `measure`."""

    measure: int
    sign: int  # +1 for the lower bound, and -1 for the upper


class OutOfRuns(Exception):
    """One more analysis would exceed the budget."""


class Evaluations:
    """The n `points` (n, k) analysed so far, with the `values` (n, q) of the q measures there.

    It is the learning loop's source of runs. To the loop, a run is the analysis of one point, which may take many runs
    of the model. `max_evaluations` limits those of the model.
    """

    def __init__(self, analysis: Analysis, max_evaluations: int | None) -> None:
        n_measures = len(analysis.measures)
        self.analysis = analysis
        self.goals = [BoundGoal(measure, sign) for measure in range(n_measures) for sign in (1, -1)]
        self.runs_per_point = 0  # the most runs of the model that one analysis has taken
        self._max_evaluations = sys.maxsize if max_evaluations is None else max_evaluations
        self._n_parameters = len(analysis.system.bounds)
        # Searches scan whole columns, so those are contiguous.
        self._table = np.empty((_FIRST_CAPACITY, self._n_parameters + n_measures), order="F")
        self._rows: dict[bytes, int] = {}
        self._gradients: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, point: Array) -> bool:
        return point.tobytes() in self._rows

    @property
    def points(self) -> Array:
        return self._table[: len(self), : self._n_parameters]

    @property
    def values(self) -> Array:
        return self._table[: len(self), self._n_parameters :]

    @property
    def n_evaluations(self) -> int:
        """How many runs of the model have been made."""
        return self.analysis.n_evaluations

    @property
    def left(self) -> int:
        """How many more points the budget allows, if each is as costly as the costliest so far."""
        if not self.runs_per_point:
            return sys.maxsize
        return max(self._max_evaluations - self.n_evaluations, 0) // self.runs_per_point

    def check_budget(self, n_runs: int) -> None:
        """Raise `OutOfRuns` unless there is room for some more runs of the model."""
        if n_runs and self.n_evaluations + n_runs > self._max_evaluations:
            raise OutOfRuns

    def run(self, points: Array, /) -> None:
        """Analyse those of some points (n, k) that are new."""
        for point in points:
            self.at(point)

    def at(self, point: Array) -> Array:
        """Return the measures (q,) at a point (k,), which is analysed if it is new."""
        if point not in self:
            self._append(point, self._analyse(point))
        return self.values[self._rows[point.tobytes()]]

    def gradients(self, point: Array) -> Array:
        """Return the measures' derivatives (q, k) at a point (k,)."""
        key = point.tobytes()
        if key not in self._gradients:
            is_free = has_gradient(self.analysis.system) and not self.analysis.differences_analyses
            self.check_budget(0 if is_free else self._n_parameters * self.runs_per_point)
            self._gradients[key] = self.analysis.gradients(point)
        return self._gradients[key]

    def rows_in(self, cell: Array) -> Array:
        """Return the rows of the points in a cell (k, 2)."""
        is_within = (cell[:, 0] <= self.points) & (self.points <= cell[:, 1])
        return np.flatnonzero(is_within.all(axis=1))

    def best(self, rows: Array, goal: BoundGoal) -> int:
        """Return the row, of those given, that comes closest to a goal."""
        return int(rows[np.argmin(goal.sign * self.values[rows, goal.measure])])

    def best_rows(self, cell: Array) -> list[int]:
        """Return the row of the best point for each of the 2 q goals, in a cell that has some point."""
        rows = self.rows_in(cell)
        return [self.best(rows, goal) for goal in self.goals]

    def incumbents(self, cell: Array) -> Array:
        """Return the cell's best point for each goal, in its unit cube, (2 q, k)."""
        return to_unit(self.points[self.best_rows(cell)], cell)

    def looks_monotonic(self, cell: Array) -> bool:
        """Say whether every goal is best met at a corner of the cell."""
        return bool(np.isin(self.incumbents(cell), (0, 1)).all())

    def spread(self, measure: int) -> float:
        """Return the range of the finite values of a measure."""
        values = self.values[:, measure]
        finite = values[np.isfinite(values)]
        return float(np.ptp(finite)) if len(finite) else 0.0

    def _analyse(self, point: Array) -> Array:
        self.check_budget(self.runs_per_point)
        n_before = self.n_evaluations
        values = self.analysis.values(point)
        # A combined expansion makes all its runs for the first point, and none for the others.
        if not isinstance(self.analysis, CombinedAnalysis):
            self.runs_per_point = max(self.runs_per_point, self.n_evaluations - n_before)
        if np.isnan(values).any():
            measure = self.analysis.measures[np.isnan(values).argmax()]
            raise ValueError(f"{measure!r} is undefined at {named_parameters(self.analysis.system, point)}.")
        return values

    def _append(self, point: Array, values: Array) -> None:
        row = len(self)
        if row == len(self._table):
            self._table = np.asfortranarray(np.vstack([self._table, self._table]))
        self._table[row] = np.r_[point, values]
        self._rows[point.tobytes()] = row
