"""Finite differences. The caller chooses the steps, because only it knows the scales and the noise.

A function here takes all its points in one batch, (n, k), so that a model's runs can be made in parallel, and returns
(n, ...). Derivatives have the k variables on their last axis, (..., k).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skuq._utils._typing import Array

BatchFunction = Callable[[Array], Array]


def batched(function: Callable[[Array], Any]) -> BatchFunction:
    """Turn a function of one point (k,) into a function of a batch (n, k)."""
    return lambda points: np.array([function(point) for point in points])


def neighbors(point: Array, steps: Array | float, upper: Array | float = np.inf) -> Array:
    """Return k points, (k, k), each one step along one variable: forward, or backward if that would pass `upper`."""
    return point + np.diag(np.where(point + steps <= upper, steps, -steps))


def difference_quotients(changes: Array, starts: Array, ends: Array) -> Array:
    """Divide a function's changes (k, ...) by the moves from `starts`, (k,) or (k, k), to `ends`, (k, k).

    Rounding alters a small step when it is added to a point, so the divisor is the move that was really made.
    """
    return np.moveaxis(changes, 0, -1) / (ends - starts).diagonal()


def forward_differences(
    function: BatchFunction,
    point: Array,
    value: Array | float,
    steps: Array | float,
    *,
    upper: Array | float = np.inf,
    retry_backward: bool = False,
) -> Array:
    """Differentiate a costly function, whose `value` at the point is known, in k more evaluations.

    No point passes `upper`. With `retry_backward`, a variable along which the function gives NaN is tried the other
    way, whatever the bounds.
    """
    ends = neighbors(point, steps, upper)
    changes = function(ends) - value
    undefined = np.asarray(np.isnan(changes).any(axis=tuple(range(1, changes.ndim))))
    if retry_backward and undefined.any():
        opposite = point - (ends - point)
        ends = np.where(undefined[:, None], opposite, ends)
        changes[undefined] = function(opposite[undefined]) - value
    return difference_quotients(changes, point, ends)


def central_differences(
    function: BatchFunction,
    point: Array,
    steps: Array | float,
    *,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
) -> Array:
    """Differentiate a cheap function to second order, in 2 k evaluations. At a bound the difference is one-sided."""
    moves = steps * np.eye(len(point))
    ahead = np.clip(point + moves, lower, upper)
    behind = np.clip(point - moves, lower, upper)
    return difference_quotients(function(ahead) - function(behind), behind, ahead)


def central_differences_at_each(function: BatchFunction, points: Array, steps: Array | float) -> Array:
    """Differentiate a cheap function at all of n points (n, k), as (n, ..., k). Each may have its own `steps`."""
    steps = np.broadcast_to(steps, points.shape)
    slopes = []
    for j, unit in enumerate(np.eye(points.shape[1])):
        changes = function(points + steps * unit) - function(points - steps * unit)
        slopes.append((changes.T / (2 * steps[:, j])).T)
    return np.stack(slopes, axis=-1)
