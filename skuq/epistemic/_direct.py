"""A global search that needs no model of the measures: Jones's dividing rectangles, DIRECT."""

import numpy as np
from scipy import optimize

from skuq._utils._typing import Array
from skuq.epistemic._boxes import from_unit, has_width
from skuq.epistemic._descent import SHORT_STEP, Descent
from skuq.epistemic._evaluations import BoundGoal, Evaluations

# DIRECT never reaches the faces of its own box. Its first points, at 1/6 and 5/6 of this one, lie on the cell's.
_WIDENED = (-0.25, 1.25)
_DECIMALS = 13  # one point can be reached by different sums of thirds, and rounding makes them agree
_LEAST_GAIN = 1e-2  # Jones's epsilon; large, to keep the search global, as the descent finds the last digits
_SMALLEST_RECTANGLE = 1e-3  # anything finer is also left to the descent
_HUGE = 1e100  # stands in for an infinite measure, and leaves room for DIRECT's differences and slopes


def direct_search(descent: Descent, cell: Array, n_points: int) -> bool:
    """Divide a cell (k, 2) at about `n_points` points for each goal, and descend. Say whether that converged.

    The goals trisect alike, and so meet many of the same points.
    """
    evaluations = descent.evaluations
    at_middle = evaluations.at(from_unit(np.full(len(cell), 0.5), cell))
    # The least gain is relative to the objective, so that is measured from the middle, whatever the measure's offset.
    offsets = np.nan_to_num(at_middle, posinf=0, neginf=0)
    if has_width(cell).any():
        for goal in evaluations.goals:
            _divide(evaluations, cell, goal, offsets[goal.measure], n_points)
    descent.descend_all(cell, SHORT_STEP)
    descent.try_opposite_faces(cell)
    return descent.descend_all(cell, SHORT_STEP)


def _divide(evaluations: Evaluations, cell: Array, goal: BoundGoal, offset: float, n_points: int) -> None:
    """Run DIRECT for one goal, in the parameters that can vary. What it finds is kept in `evaluations`."""
    is_free = has_width(cell)
    # SciPy 1.15 turns an error that crosses its compiled code into a SystemError, so one is held until it returns.
    errors: list[BaseException] = []

    def objective(free_values: Array) -> float:
        if errors:
            return 0.0
        unit_point = np.zeros(len(cell))
        unit_point[is_free] = free_values.round(_DECIMALS)
        try:
            value = evaluations.at(from_unit(unit_point, cell))[goal.measure]
        except BaseException as error:
            errors.append(error)
            return 0.0
        return np.clip(goal.sign * (value - offset), -_HUGE, _HUGE)

    box = [_WIDENED] * is_free.sum()
    optimize.direct(objective, box, maxfun=n_points, eps=_LEAST_GAIN, locally_biased=False, len_tol=_SMALLEST_RECTANGLE)
    if errors:
        raise errors[0]
