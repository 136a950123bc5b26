"""The probabilities of many rare events from one importance sample, as for the outputs of a field.

Neighbouring outputs fail in much the same place, so a few dozen shifted normals serve them all. Some sit where each
event is first met along its steepest direction, which suits many inputs. Others come from the cross-entropy method,
which follows curved and many-branched events. A part of every sample is widened, so that a missed branch shows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skuq._normal_space._mixture import clusters, squared_distances
from skuq._normal_space._sampling import normal_sample
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

Excess = Callable[[Array], Array]  # normal points (n, d) to values (n, k), positive where each event happens

LEAST_SHARED = 1e-9  # the floor: rarer events would draw the sample away from those that can matter
_FLOOR_MARGIN = 30  # a rough estimate may be this much too low
_RADII = np.arange(2.5, 7.6, 0.625)  # along a line: from the plain sample's reach to well below the floor
_SCALES = np.array([1.5, 2.2, 3.2])  # of the widened part; the last puts 3% of its points beyond a plane at the floor
_WIDE_SHARE = 1 / 8
_SPACING = 1.0  # between centres, in standard deviations; nearer ones would cover the same ground
_MAX_CENTRES = 64  # with more, the weights would cost more than the outputs
_LOG_RANGE = 300  # exp of this, squared, is still a float

# The first weights are so uneven that one point would stand for a whole event, so they are flattened by a power.
_POWERS = (0.4, 1.0)  # one for each round of the cross-entropy method
_N_SCOUTS = 2**10  # points in such a round
_N_FITTED = 2**8  # of them, that clusters are fitted to
_N_CLUSTERS = 8

_BATCH = 2**13
_CACHED_ELEMENTS = 2**16  # Booleans become floats in blocks that stay in the cache
_MAX_BATCHES = 5  # each twice the last
_FLOOR_ERRORS = 6  # standard errors by which an estimate must be below the floor; its scatter is far from normal
_TOLERANCE = 0.12  # the largest standard error of a settled probability, over itself


def shared_tails(excess: Excess, n_events: int, n_dims: int, seed: int) -> tuple[Array, Array]:
    """Return the probabilities (k,) of events, and which of them are settled: precise, or well below the floor."""

    def happen(U: Array) -> Array:
        return np.vstack([excess(U[rows]) > 0 for rows in blocks(len(U), n_events)])

    normals = normal_sample(_BATCH, n_dims, seed)
    scouts = normals[:_N_SCOUTS]
    crossings, has_crossing = _first_crossings(excess, happen, scouts)
    density = _Density.around(crossings[has_crossing])
    for power in _POWERS:
        U, weights = density.sample(scouts)
        density = _Density.around(crossings[has_crossing], _cluster_centres(U, weights, happen(U), power))

    estimates = np.zeros(n_events)
    is_settled = np.zeros(n_events, dtype=bool)
    for batch in range(1, _MAX_BATCHES + 1):
        U, weights = density.sample(normals)
        happens = happen(U)[:, ~is_settled]
        powers = np.array([weights, weights**2])
        parts = blocks(len(U), n_events, _CACHED_ELEMENTS)
        totals, squares = np.sum([powers[:, rows] @ happens[rows] for rows in parts], axis=0)
        errors = np.sqrt(squares)
        settles = (errors <= _TOLERANCE * totals) | (totals + _FLOOR_ERRORS * errors < LEAST_SHARED * len(U))
        estimates[~is_settled] = totals / len(U)
        is_settled[~is_settled] = settles
        if is_settled.all():
            break
        # The next batch is for the events that are left.
        centres = _cluster_centres(U, weights, happens[:, ~settles], power=1)
        density = _Density.around(crossings[~is_settled & has_crossing], centres)
        normals = normal_sample(2 * len(U), n_dims, seed + batch)
    return np.minimum(estimates, 1), is_settled


@dataclass(frozen=True, eq=False)
class _Density:
    """A mixture of round normals, with centres (c, d), standard deviations (c,) and shares (c,)."""

    centres: Array
    scales: Array
    shares: Array

    @classmethod
    def around(cls, *groups: Array) -> "_Density":
        """Give each group of centres (c, d) an equal share, and add the widened normals."""
        used = [_spaced(group, _SPACING) for group in groups if len(group)]
        centres = np.vstack([*used, np.zeros((len(_SCALES), groups[0].shape[1]))])
        scales = np.r_[np.ones(len(centres) - len(_SCALES)), _SCALES]
        parts = [np.full(len(group), (1 - _WIDE_SHARE) / len(used) / len(group)) for group in used]
        shares = np.concatenate([*parts, np.full(len(_SCALES), _WIDE_SHARE / len(_SCALES))])
        return cls(centres, scales, shares / shares.sum())

    def sample(self, normals: Array) -> tuple[Array, Array]:
        """Turn standard normals (n, d) into a stratified sample, and return it with its importance weights (n,)."""
        n, d = normals.shape
        counts = np.diff(np.round(np.cumsum(self.shares) * n).astype(int), prepend=0)
        labels = np.repeat(np.arange(len(counts)), counts)
        U = self.centres[labels] + self.scales[labels, None] * normals
        # Each component's density over the standard normal one. The clip leaves a weight of nothing, without overflow.
        log_ratios = (np.square(U).sum(axis=1)[:, None] - squared_distances(U, self.centres) / self.scales**2) / 2
        log_ratios -= d * np.log(self.scales)
        return U, 1 / (np.exp(np.clip(log_ratios, -_LOG_RANGE, _LOG_RANGE)) @ (counts / n))


def _first_crossings(excess: Excess, happen: Excess, normals: Array) -> tuple[Array, Array]:
    """Return where each event begins (k, d), along the slope of a plane fitted to its excess, and whether it does."""
    n_dims = normals.shape[1]
    values = excess(normals)
    slopes = (np.linalg.pinv(normals) @ (values - values.mean(axis=0))).T
    directions = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), np.finfo(float).tiny)
    lines = _spaced(directions, _SPACING / _RADII.mean())
    points = _RADII[:, None, None] * lines
    happens = happen(points.reshape(-1, n_dims)).reshape(len(_RADII), len(lines), -1)
    own_line = squared_distances(directions, lines).argmin(axis=1)
    on_own_line = happens[:, own_line, np.arange(len(own_line))]
    crossings = points[on_own_line.argmax(axis=0), own_line]
    return crossings, np.asarray(on_own_line.any(axis=0))


def _spaced(points: Array, spacing: float) -> Array:
    """Pick points until all the others are within `spacing` of one, or there are as many as a density should have."""
    chosen: list[int] = []
    distances = np.full(len(points), np.inf)
    while len(chosen) < _MAX_CENTRES and distances.max(initial=0) > spacing:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return points[chosen]


def _cluster_centres(U: Array, weights: Array, happens: Array, power: float) -> Array:
    """Return centres (c, d) of a sample in which each event that may be above the floor has an equal share."""
    flattened = weights**power
    totals, masses = np.array([flattened, weights / len(U)]) @ happens
    # While the weights need flattening, so does the test: an estimate from them is mostly far too low.
    is_wanted = masses > (LEAST_SHARED / _FLOOR_MARGIN) ** (1 / power)
    if not is_wanted.any():
        return U[:0]
    reached = np.cumsum(flattened * (happens[:, is_wanted] @ (1 / totals[is_wanted])))
    points = U[np.searchsorted(reached, (np.arange(_N_FITTED) + 0.5) / _N_FITTED * reached[-1])]
    labels = clusters(points, _N_CLUSTERS)
    return np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
