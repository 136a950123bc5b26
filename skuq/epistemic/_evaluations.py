"""Every value of the measures that any search has seen, so that all searches share them.

A cell is a box (k, 2) of parameters, and may have no width in some. A goal is the position of a measure and a sign:
+1 to seek its least value, and -1 its greatest.
"""

from itertools import product

import numpy as np

from skuq._systems import Analysis, CombinedAnalysis, has_gradient, named_parameters
from skuq._utils._typing import Array

Goal = tuple[int, int]

_SNAP = 1e-12  # optimisers miss a face by rounding, which would cost a second analysis there


class OutOfRuns(Exception):
    """One more analysis would exceed the budget."""


class Landscape:
    """The n points (n, k) analysed so far, with the q measures there (n, q)."""

    def __init__(self, analysis: Analysis, max_evaluations: int | None) -> None:
        self.analysis = analysis
        self.goals: list[Goal] = list(product(range(len(analysis.measures)), (1, -1)))
        self._budget = np.inf if max_evaluations is None else max_evaluations
        self._k = len(analysis.system.bounds)
        self._table = np.empty((64, self._k + len(analysis.measures)), order="F")
        self._rows: dict[bytes, int] = {}
        self._slopes: dict[bytes, Array] = {}
        self.price = 0  # the most runs that one analysis has taken

    @property
    def points(self) -> Array:
        return self._table[: len(self._rows), : self._k]

    @property
    def values(self) -> Array:
        return self._table[: len(self._rows), self._k :]

    def at(self, s: Array) -> Array:
        """Return the measures at a point, (q,)."""
        if (key := s.tobytes()) not in self._rows:
            spent = self.afford(self.price)
            values = self.analysis.values(s)
            if not isinstance(self.analysis, CombinedAnalysis):  # which makes all its runs for the first point
                self.price = max(self.price, self.analysis.n_evaluations - spent)
            if np.isnan(values).any():
                measure = self.analysis.measures[np.isnan(values).argmax()]
                raise ValueError(f"{measure!r} is undefined at {named_parameters(self.analysis.system, s)}.")
            if len(self._rows) == len(self._table):
                self._table = np.asfortranarray(np.vstack([self._table, self._table]))
            self._table[len(self._rows)] = np.r_[s, values]
            self._rows[key] = len(self._rows)
        return self.values[self._rows[key]]

    def slopes(self, s: Array) -> Array:
        """Return the measures' derivatives, (q, k)."""
        if (key := s.tobytes()) not in self._slopes:
            is_free = has_gradient(self.analysis.system) and not self.analysis.differences_analyses
            self.afford(0 if is_free else self._k * self.price)
            self._slopes[key] = self.analysis.gradients(s)
        return self._slopes[key]

    def inside(self, cell: Array) -> Array:
        """Return the rows of the points in a cell."""
        return np.flatnonzero(((cell[:, 0] <= self.points) & (self.points <= cell[:, 1])).all(axis=1))

    def best(self, rows: Array, goal: Goal) -> int:
        """Return the row, of those given, that comes closest to a goal."""
        return int(rows[np.argmin(goal[1] * self.values[rows, goal[0]])])

    def leaders(self, cell: Array) -> Array:
        """Return the cell's best point for each goal, in its unit cube, (2 q, k)."""
        rows = self.inside(cell)
        return locate(self.points[[self.best(rows, goal) for goal in self.goals]], cell)

    def looks_monotonic(self, cell: Array) -> bool:
        """Whether every goal is best met at a corner of the cell."""
        return bool(np.isin(self.leaders(cell), (0, 1)).all())

    def spread(self, j: int) -> float:
        """Return the range of the finite values of a measure."""
        finite = self.values[np.isfinite(self.values[:, j]), j]
        return float(np.ptp(finite)) if len(finite) else 0.0

    def afford(self, n_runs: int) -> int:
        """Return the runs made so far, if there is room for some more."""
        spent = self.analysis.n_evaluations
        if n_runs and spent + n_runs > self._budget:
            raise OutOfRuns
        return spent


def place(U: Array, cell: Array) -> Array:
    """Map points of the unit cube into a cell, meeting its faces exactly."""
    low, high = cell.T
    return np.where(U > 1 - _SNAP, high, np.where(U < _SNAP, low, np.minimum(low + U * (high - low), high))) + 0.0


def locate(S: Array, cell: Array) -> Array:
    """Map points of a cell to the unit cube."""
    width = cell[:, 1] - cell[:, 0]
    return (S - cell[:, 0]) / np.where(width > 0, width, 1)


def hull(cells: Array) -> Array:
    """Return the least box (k, 2) that holds all cells (c, k, 2)."""
    return np.column_stack([cells[..., 0].min(axis=0), cells[..., 1].max(axis=0)])


def corners(k: int, most: int) -> Array:
    """Return the corners of the unit cube, or none if they are too many."""
    return np.array(list(product((0.0, 1.0), repeat=k))) if 2**k <= most else np.empty((0, k))
