"""Where to run the model, as normal points: to begin with, to narrow the interval, and to test it."""

import numpy as np
from scipy import special

from skuq._normal_space import normal_sample, squared_distances, unit_rows
from skuq._utils._typing import Array
from skuq.reliability._assessment import DoubtfulPoints

_REACH = 3.0  # the first runs lie as far out as the failures of a half-space at this distance, a chance of 1e-3
_NOTABLE = 0.1  # a half-space with less than this share of the probability is not looked for
_OVERSHOOT = 1.2  # a probe lies this much beyond such a half-space, and so tests those within 34 degrees of it too
_N_DIRECTIONS = 256  # to choose the probes from, besides the axes
_MAX_PROBES = 8  # they close the circle in two dimensions; in many, no affordable number would
_N_NEIGHBORS = 3  # runs that say whether the model works at a point; a lone failure may be an accident
_SPENT = 1e-9  # of a point's variance: what is left after a run there is rounding


def scattered(n: int, is_random: Array, seed: int) -> Array:
    """Return the origin and n - 1 more points (n, d), spread wider than the inputs. `is_random` (d,) is a mask."""
    stretch = np.sqrt(1 + _REACH**2 / is_random.sum())
    U = stretch * normal_sample(n, len(is_random), seed)[:-1]
    return np.vstack([np.zeros(len(is_random)), U * is_random])


def most_instructive(doubts: DoubtfulPoints, chances: Array, n: int) -> Array:
    """Return up to n of the doubtful points, each of which removes most of what those before it leave at stake.

    `chances` are those of each point's run giving a result. The stake at a point is in proportion to the standard
    deviation there, and a run lowers that whatever its result. So a batch can be chosen without running it.
    """
    stakes = doubts.stakes.copy()
    covariances = doubts.covariances.copy()
    floors = _SPENT * covariances.diagonal(axis1=1, axis2=2) + np.finfo(float).tiny
    chances = chances.copy()
    rows: list[int] = []
    while len(rows) < n and len(chances):
        variances = np.maximum(covariances.diagonal(axis1=1, axis2=2), floors)
        of_runs = variances + doubts.noise[:, None]
        # (k, point, run): the share of the point's standard deviation that the run would leave.
        explained = (covariances / variances[:, :, None]) * (covariances / of_runs[:, None, :])
        left = np.sqrt(1 - np.minimum(explained, 1))
        gains = chances * np.einsum("kp,kpr->r", stakes, 1 - left)
        row = int(gains.argmax())
        if not gains[row] > 0:
            break
        rows.append(row)
        chances[row] = 0
        stakes *= left[:, :, row]
        column = covariances[:, :, row]
        covariances = covariances - column[:, :, None] * (column / of_runs[:, [row]])[:, None, :]
    return doubts.points[rows]


def farthest(candidates: Array, tried: Array, n: int) -> Array:
    """Return up to n candidates, each the farthest from the points `tried` and from those before it."""
    gaps = squared_distances(candidates, tried).min(axis=1)
    rows = []
    for _ in range(min(n, len(candidates))):
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, squared_distances(candidates, candidates[rows[-1:]])[:, 0])
    return candidates[rows]


def probes(tried: Array, probability: float, is_random: Array, seed: int) -> Array:
    """Return points (n, d) in the half-spaces that hold a notable share of a probability, and no run as yet.

    A response may give no sign of a way to fail until it is near, and no surrogate can foresee that.
    """
    distance = -special.ndtri(_NOTABLE * probability)
    axes = np.eye(len(is_random))[is_random]
    directions = np.vstack([axes, -axes, unit_rows(normal_sample(_N_DIRECTIONS, len(is_random), seed) * is_random)])
    reached = (directions @ tried.T).max(axis=1)
    chosen: list[Array] = []
    while len(chosen) < _MAX_PROBES and reached.min() < distance:
        chosen.append(_OVERSHOOT * distance * directions[reached.argmin()])
        reached = np.maximum(reached, directions @ chosen[-1])
    return np.reshape(chosen, (-1, len(is_random)))


def chances_of_result(U: Array, tried: Array, has_result: Array) -> Array:
    """Guess the chance (n,) that the model works at points (n, d), from the nearest of those `tried`."""
    if has_result.all():
        return np.ones(len(U))
    squares = np.abs(squared_distances(U, tried)) + np.finfo(float).eps
    nearest = np.argsort(squares, axis=1)[:, :_N_NEIGHBORS]
    return np.average(has_result[nearest], axis=1, weights=1 / np.take_along_axis(squares, nearest, axis=1))
