"""Design points: where a failure set in standard normal space comes locally nearest to the origin.

A margin is a function of normal points that is negative at the origin and positive in the failure set. It may be NaN
where the model is undefined.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from skuq._normal_space._sampling import normal_blocks
from skuq._normal_space._tails import Function
from skuq._utils._typing import Array

Gradient = Callable[[Array], Array]  # one normal point (d,) to a gradient (d,)

_REACH = 37.0  # normal tail probabilities underflow beyond this
_SAME = 0.1  # design points nearer to each other than this are one
_NEGLIGIBLE = 1e-4  # a design point with less than this share of the first's probability is dropped
_TOLERANCE = 1e-4
_MAX_ITERATIONS = 60
_PATIENCE = 6
_MAX_STARTS = 50


def descend(margin: Function, gradient: Gradient, start: Array, known: Sequence[Array] = ()) -> Array | None:
    """Solve the Lagrange conditions u = multiplier * gradient(u), margin(u) = 0, by a safeguarded SQP.

    Return None if the search fails, or is about to arrive at one of the `known` points.
    """
    u, value = start, margin(start[None])[0]
    if not np.isfinite(value):
        return None
    slope, hessian = gradient(u), np.eye(len(u))
    for _ in range(_MAX_ITERATIONS):
        size, radius = float(np.linalg.norm(slope)), float(np.linalg.norm(u))
        if not 1e-12 * abs(value) < size < np.inf or radius > _REACH:
            return None
        normal = slope / size
        toward, away = np.linalg.solve(hessian, np.stack([normal, u], axis=1)).T
        multiplier = (normal @ away - value / size) / (normal @ toward)
        step = multiplier * toward - away
        length, longest = float(np.linalg.norm(step)), max(3.0, radius)
        if any(np.linalg.norm(u + step - point) < _SAME for point in known):
            return None
        outward = normal @ (u + step) > -_TOLERANCE  # otherwise this is the far side of the failure set
        if length < _TOLERANCE:
            return u + step if outward else None
        penalty = 2 * max(abs(multiplier), radius) / size
        found = _line_search(margin, u, value, slope, step, min(1, longest / length), penalty)
        if found is None:
            if length < 100 * _TOLERANCE:  # as near as the error of the gradient allows
                return u - value / size * normal if outward else None
            if np.array_equal(hessian, np.eye(len(u))):
                return None
            hessian = np.eye(len(u))
            continue
        moved, new_slope = found[0] - u, gradient(found[0])
        if length < longest and multiplier > 0 and np.isfinite(new_slope).all():
            hessian = _bfgs(hessian, moved, moved - multiplier * (new_slope - slope) / size)
        (u, value), slope = found, new_slope
    return None


def _line_search(
    margin: Function, u: Array, value: float, slope: Array, step: Array, fraction: float, penalty: float
) -> tuple[Array, float] | None:
    """Shorten a step until it lowers |u|^2 / 2 + penalty * |margin|; undefined points never do."""
    merit, descent = u @ u / 2 + penalty * abs(value), u @ step - penalty * abs(value)
    for _ in range(10):
        trial = u + fraction * step
        for may_correct in (True, False):
            reached = margin(trial[None])[0]
            if trial @ trial / 2 + penalty * abs(reached) < merit + 0.05 * fraction * descent:
                return trial, reached
            # A good step along a curved surface leaves it; try once to come back before giving the step up.
            correction = (reached - (1 - fraction) * value) * slope / (slope @ slope)
            if not (may_correct and np.linalg.norm(correction) < 0.5 * fraction * np.linalg.norm(step)):
                break
            trial = trial - correction
        fraction *= 0.4
    return None


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Update a Hessian, with Powell's damping to keep it positive definite."""
    expected = hessian @ step
    curvature = step @ expected
    if step @ change < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - step @ change)
        change = share * change + (1 - share) * expected
    updated = hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
    return updated if np.isfinite(updated).all() and np.linalg.cond(updated) < 1e8 else np.eye(len(step))


def explore(margin: Function, gradient: Gradient, n_dims: int, n_starts: int | None) -> Array:
    """Search from the origin, then from the directions farthest from all that were tried, giving (k, d).

    Without `n_starts`, go on until several searches in a row have found nothing new.
    """
    directions = _unit(next(normal_blocks(256, n_dims, 0)))
    points: list[Array] = []
    tried, start, fruitless = np.empty((0, n_dims)), np.zeros(n_dims), 0
    for _ in range(n_starts or _MAX_STARTS):
        fruitless += 1
        if (point := descend(margin, gradient, start, points)) is not None:
            points, fruitless = [*points, point], 0
            tried = np.vstack([tried, _unit(point[None])])
            directions = np.vstack([directions, -tried[-1]])
        nearness = (directions @ tried.T).max(axis=1, initial=-1)
        if nearness.min() > 1 - 1e-9 or (n_starts is None and fruitless == _PATIENCE):
            break
        tried = np.vstack([tried, directions[nearness.argmin()]])
        start = tried[-1] * max(min(map(np.linalg.norm, points), default=2.0), 1.0)
    return screen(margin, np.reshape(points, (-1, n_dims)))


def screen(margin: Function, points: Array) -> Array:
    """Order stationary points by distance, dropping those that are negligible or are not local minima."""
    kept: list[Array] = []
    for point in points[np.argsort(np.linalg.norm(points, axis=1))]:
        radius = np.linalg.norm(point)
        if kept:
            if special.log_ndtr(-radius) < special.log_ndtr(-np.linalg.norm(kept[0])) + np.log(_NEGLIGIBLE):
                break
            # From a saddle, a small turn toward a nearer design point leads into the failure set.
            turned = point + _SAME * _unit(np.array(kept) - point)
            if (margin(radius * (1 - _TOLERANCE) * _unit(turned)) > 0).any():
                continue
        kept.append(point)
    return np.reshape(kept, (-1, points.shape[1]))


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
