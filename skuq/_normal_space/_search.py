"""Design points: where a failure set in standard normal space comes locally nearest to the origin.

A margin is a function of normal points that is negative at the origin and positive in the failure set. It may be NaN
where the model is undefined. All lengths are in standard deviations.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from skuq._normal_space._sampling import Function, normal_blocks
from skuq._utils._typing import Array

Gradient = Callable[[Array], Array]  # one normal point (d,) to a gradient (d,)

# One search.
_REACH = 37.0  # normal tail probabilities underflow beyond this
_TOLERANCE = 1e-4  # on the step; at a distance of 5, it is 0.05% of the probability
_STALLED_TOLERANCE = 100 * _TOLERANCE  # a step this short that gains nothing is lost in the error of the gradient
_MAX_ITERATIONS = 60  # several times what a smooth margin takes
_FLAT = 1e-12  # a slope below this share of the margin points nowhere
_LONGEST_STEP = 3.0  # or the distance from the origin, if that is more; a tangent says little about what is farther
_PENALTY_MARGIN = 2  # the merit has its minimum at the design point only if its penalty exceeds the multiplier
_MAX_BACKTRACKS = 10  # the step is then 1e-4 of what it was
_BACKTRACK = 0.4  # a little under a half, as each trial costs a run
_ARMIJO = 0.05  # the share of the promised fall in merit that a step must deliver
_DAMPING = 0.2  # Powell's value
_MAX_CONDITION = 1e8  # a Hessian beyond this magnifies the error of differenced gradients into the whole step

# Several searches.
_SAME = 0.1  # design points nearer to each other than this are one
_NEGLIGIBLE = 1e-4  # a design point with less than this share of the first's probability is dropped
_PATIENCE = 6  # fruitless searches in a row; each costs runs, and the likeliest directions come first
_MAX_STARTS = 50  # ends the search where the design points form a continuum, as on a sphere
_N_DIRECTIONS = 256  # to choose the starts from; several times _MAX_STARTS
_SAME_DIRECTION = 1 - 1e-9  # a cosine of 1, but for rounding
_BLIND_RADIUS = 2.0  # of the starts while no design point is known: out of a flat centre, but where models still work
_LEAST_RADIUS = 1.0  # starts nearer to the origin would repeat the first search
_TINY = 1e-300  # a divisor that leaves a zero vector zero


def descend(margin: Function, gradient: Gradient, start: Array, known: Sequence[Array] = ()) -> Array | None:
    """Solve the Lagrange conditions u = multiplier * gradient(u), margin(u) = 0, by a safeguarded SQP.

    Return the point (d,), or None if the search fails or is about to arrive at one of the `known` points.
    """
    u = start
    value = margin(u[None])[0]
    if not np.isfinite(value):
        return None
    slope = gradient(u)
    identity = np.eye(len(u))
    hessian = identity  # of the Lagrangian; with the identity, a step is that of Hasofer, Lind, Rackwitz and Fiessler
    for _ in range(_MAX_ITERATIONS):
        steepness = float(np.linalg.norm(slope))
        radius = float(np.linalg.norm(u))
        if not _FLAT * abs(value) < steepness < np.inf or radius > _REACH:
            return None
        # Dividing by the steepness makes the search blind to the margin's units.
        normal = slope / steepness
        overshoot = value / steepness
        step, multiplier = _newton_step(hessian, u, normal, overshoot)
        if any(np.linalg.norm(u + step - point) < _SAME for point in known):
            return None
        is_near_side = normal @ (u + step) > -_TOLERANCE  # on the far side of a failure set, the margin falls outward
        length = float(np.linalg.norm(step))
        if length < _TOLERANCE:
            return u + step if is_near_side else None

        longest = max(_LONGEST_STEP, radius)
        # At the design point the multiplier equals the radius, which thus stands in for a poor early estimate.
        penalty = _PENALTY_MARGIN * max(abs(multiplier), radius) / steepness
        found = _line_search(margin, u, value, slope, step, min(1, longest / length), penalty)
        if found is None:
            if length < _STALLED_TOLERANCE:
                return u - overshoot * normal if is_near_side else None
            if np.array_equal(hessian, identity):
                return None
            hessian = identity  # the learnt curvature may be what misled the step
            continue

        new_u, value = found
        new_slope = gradient(new_u)
        # A step that had to be capped, or a multiplier of the wrong sign, would teach a false curvature.
        if length < longest and multiplier > 0 and np.isfinite(new_slope).all():
            moved = new_u - u
            hessian = _bfgs(hessian, moved, moved - multiplier * (new_slope - slope) / steepness)
        u = new_u
        slope = new_slope
    return None


def _newton_step(hessian: Array, u: Array, normal: Array, overshoot: float) -> tuple[Array, float]:
    """Return the step (d,) to the best point of the margin's tangent plane, and the Lagrange multiplier.

    They solve hessian @ step + u = multiplier * normal, and normal @ step = -overshoot.
    """
    solved_normal, solved_u = np.linalg.solve(hessian, np.stack([normal, u], axis=1)).T
    multiplier = (normal @ solved_u - overshoot) / (normal @ solved_normal)
    return multiplier * solved_normal - solved_u, multiplier


def _line_search(
    margin: Function, u: Array, value: float, slope: Array, step: Array, fraction: float, penalty: float
) -> tuple[Array, float] | None:
    """Shorten a step, from `fraction` of it, until it lowers the merit; return the point and its margin, or None.

    A point at which the margin is undefined never lowers the merit, so the search retreats from it.
    """

    def merit(point: Array, its_margin: float) -> float:
        return point @ point / 2 + penalty * abs(its_margin)

    merit_slope = u @ step - penalty * abs(value)
    for _ in range(_MAX_BACKTRACKS):
        target = merit(u, value) + _ARMIJO * fraction * merit_slope
        trial = u + fraction * step
        reached = margin(trial[None])[0]
        if merit(trial, reached) < target:
            return trial, reached
        # A good step along a curved surface leaves it (the Maratos effect), so try once to come back.
        expected = (1 - fraction) * value
        correction = (reached - expected) * slope / (slope @ slope)
        if np.linalg.norm(correction) < 0.5 * fraction * np.linalg.norm(step):
            trial = trial - correction
            reached = margin(trial[None])[0]
            if merit(trial, reached) < target:
                return trial, reached
        fraction *= _BACKTRACK
    return None


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Update a Hessian (d, d) by the `change` of the Lagrangian's gradient over a step; start afresh if that fails."""
    expected = hessian @ step
    curvature = step @ expected
    measured = step @ change
    # With too little curvature, the update would not stay positive definite.
    if measured < _DAMPING * curvature:
        share = (1 - _DAMPING) * curvature / (curvature - measured)
        change = share * change + (1 - share) * expected
    updated = hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
    is_usable = np.isfinite(updated).all() and np.linalg.cond(updated) < _MAX_CONDITION
    return updated if is_usable else np.eye(len(step))


def explore(margin: Function, gradient: Gradient, n_dims: int, n_starts: int | None) -> Array:
    """Find design points (k, d): search from the origin, then from the directions farthest from all that were tried.

    Without `n_starts`, go on until several searches in a row have found nothing new.
    """
    candidates = unit_rows(next(normal_blocks(_N_DIRECTIONS, n_dims, seed=0)))
    tried = np.empty((0, n_dims))
    points: list[Array] = []
    start = np.zeros(n_dims)
    n_fruitless = 0
    for _ in range(n_starts or _MAX_STARTS):
        point = descend(margin, gradient, start, points)
        if point is None:
            n_fruitless += 1
        else:
            n_fruitless = 0
            points.append(point)
            direction = unit_rows(point[None])
            tried = np.vstack([tried, direction])
            candidates = np.vstack([candidates, -direction])  # a symmetric model fails on the opposite side too
        cosines = (candidates @ tried.T).max(axis=1, initial=-1)  # of each candidate with the nearest tried direction
        if cosines.min() > _SAME_DIRECTION or (n_starts is None and n_fruitless == _PATIENCE):
            break
        direction = candidates[cosines.argmin()]
        tried = np.vstack([tried, direction])
        # Another design point matters only if it is about as near as the nearest.
        radius = min(map(np.linalg.norm, points), default=_BLIND_RADIUS)
        start = direction * max(radius, _LEAST_RADIUS)
    return screen(margin, np.reshape(points, (-1, n_dims)))


def screen(margin: Function, points: Array) -> Array:
    """Order stationary points (k, d) by distance, dropping those that are negligible or are not local minima."""
    kept: list[Array] = []
    for point in points[np.argsort(np.linalg.norm(points, axis=1))]:
        radius = np.linalg.norm(point)
        if kept:
            log_leading = special.log_ndtr(-np.linalg.norm(kept[0]))
            if special.log_ndtr(-radius) < log_leading + np.log(_NEGLIGIBLE):
                break
            # From a saddle, a small turn toward a nearer design point leads into the failure set.
            turned = point + _SAME * unit_rows(np.array(kept) - point)
            just_nearer = radius * (1 - _TOLERANCE) * unit_rows(turned)
            if (margin(just_nearer) > 0).any():
                continue
        kept.append(point)
    return np.reshape(kept, (-1, points.shape[1]))


def unit_rows(rows: Array) -> Array:
    """Scale each row to length 1; a row of zeros stays so."""
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), _TINY)
