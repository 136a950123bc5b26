"""Descent along the measures' sensitivities, with which every search ends."""

import numpy as np
from scipy import optimize

from skuq._utils._typing import Array
from skuq.epistemic._boxes import from_unit, to_unit
from skuq.epistemic._evaluations import BoundGoal, Evaluations

SHORT_STEP = 0.05  # of the cell's width; after a global search, a longer first step would leave the basin it found

_MAX_STEPS = 200  # of one descent; a smooth measure takes a few dozen at most
_MAX_SWEEPS = 4  # over all goals; one goal's descent seldom helps another more than once
_SAFETY = 0.1  # SLSQP stops on the gain of its last step, which understates the error that is left
_NEGLIGIBLE = 1e-6  # the part of a measure's range below which a bound counts as zero, and has no digits to find
_ROUNDING = 1e-14  # relative differences below this are rounding errors
_SHRUNK = 0.01  # a value that falls to this part of its start was sought with too coarse a tolerance
_HUGE = 1e30  # stands in for an infinite measure, which SLSQP's line search cannot take
_GOLDEN = 0.618034  # the fractional parts of its multiples are all different
_OFF_MIDDLE = 0.52  # a local search starts between here and `_OFF_MIDDLE_RANGE` further, in the unit cube
_OFF_MIDDLE_RANGE = 0.05


class Descent:
    """Takes the best known points of a cell (k, 2) to local extremes, to the relative tolerance `tol`."""

    def __init__(self, evaluations: Evaluations, tol: float) -> None:
        self.evaluations = evaluations
        self.tol = tol
        self._finished: set[tuple[bytes, BoundGoal, int]] = set()  # cells, goals and rows that need no further descent

    def descend_all(self, cell: Array, first_step: float) -> bool:
        """Pursue every goal, until none gains from the points of another. Say whether all descents converged.

        `first_step` is a part of the cell's width.
        """
        evaluations = self.evaluations
        converged = True
        for _ in range(_MAX_SWEEPS):
            n_before = len(evaluations)
            for goal in evaluations.goals:
                row = evaluations.best(evaluations.rows_in(cell), goal)
                converged &= self._descend(cell, goal, row, first_step)
            if len(evaluations) == n_before:
                break
        return converged

    def try_opposite_faces(self, cell: Array) -> None:
        """Try the opposite of each face that a best point lies on: a bowl has a local maximum at every corner."""
        evaluations = self.evaluations
        if evaluations.looks_monotonic(cell):
            return
        for goal in evaluations.goals:
            for i, (low, high) in enumerate(cell):
                row = evaluations.best(evaluations.rows_in(cell), goal)
                point = evaluations.points[row].copy()
                if point[i] in (low, high):
                    point[i] = high if point[i] == low else low
                    evaluations.at(point)

    def _descend(self, cell: Array, goal: BoundGoal, row: int, first_step: float) -> bool:
        """Pursue one goal from the known point in a row. Say whether the descent converged."""
        evaluations = self.evaluations
        width = cell[:, 1] - cell[:, 0]
        start = evaluations.points[row].copy()
        start_value = evaluations.values[row, goal.measure]
        if (cell.tobytes(), goal, row) in self._finished or np.isinf(start_value) or not width.any():
            return True
        self._finished.add((cell.tobytes(), goal, row))

        unit_start = to_unit(start, cell)
        downhill = -goal.sign * evaluations.gradients(start)[goal.measure] * width
        can_move = np.where(downhill > 0, unit_start < 1, unit_start > 0)
        steepness = np.abs(downhill[can_move]).max(initial=0)
        spread = evaluations.spread(goal.measure) or steepness
        size = abs(start_value)
        accuracy = _SAFETY * self.tol * np.clip(size, _NEGLIGIBLE * spread, spread) + _ROUNDING * size
        if not accuracy < steepness < np.inf:
            return True
        # SLSQP's first step is the negative gradient, so the scale of the objective sets its length.
        scale = steepness / first_step

        def in_cell(unit_point: Array) -> Array:
            # The way to the unit cube and back may round, which would cost a second analysis of the start.
            is_start = np.abs(unit_point - unit_start).max() < _ROUNDING
            return start if is_start else from_unit(unit_point, cell)

        def objective(unit_point: Array) -> float:
            change = evaluations.at(in_cell(unit_point))[goal.measure] - start_value
            return np.clip(goal.sign * change / scale, -_HUGE, _HUGE)

        def gradient(unit_point: Array) -> Array:
            return goal.sign * evaluations.gradients(in_cell(unit_point))[goal.measure] * width / scale

        n_before = len(evaluations)
        result = optimize.minimize(
            objective,
            unit_start,
            jac=gradient,
            method="SLSQP",
            bounds=[(0, 1)] * len(cell),
            options={"ftol": accuracy / scale, "maxiter": _MAX_STEPS},
        )
        end = evaluations.best(np.r_[row, n_before : len(evaluations)], goal)
        # A value that has shrunk has more digits to find, so it is left open to another descent.
        if abs(evaluations.values[end, goal.measure]) > _SHRUNK * size or size < _NEGLIGIBLE * spread:
            self._finished.add((cell.tobytes(), goal, end))
        return result.nit < _MAX_STEPS


def local_search(descent: Descent, cell: Array) -> bool:
    """Descend from the best points that the cell has, or from near its middle. Say whether that converged."""
    if not len(descent.evaluations.rows_in(cell)):
        # The middle itself is stationary for every symmetric measure, at its least value or at its greatest.
        # So is a diagonal, across it, which is why each parameter has its own offset.
        offsets = np.arange(1, len(cell) + 1) * _GOLDEN % 1
        descent.evaluations.at(from_unit(_OFF_MIDDLE + _OFF_MIDDLE_RANGE * offsets, cell))
    return descent.descend_all(cell, first_step=1.0)
