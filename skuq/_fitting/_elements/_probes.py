"""One-dimensional probes of the true model, which place and size a new element."""

import numpy as np
from scipy import special

from skuq._fitting._elements._box import WHOLE, Box, frame
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._space import ElementRuns
from skuq._utils._typing import Array

_ALONG = np.array([-1.0, -0.5, 0.0, 0.5, 1.0, 1.75])
_ACROSS = np.array([-2.0, -0.8, 0.0, 0.8, 2.0])
_OPEN = 4.0  # the half-width across a box where the response does not fall away


def probe_cost(n_continuous: int) -> int:
    """Return the number of runs that probing one seed takes."""
    return len(_ALONG) - 1 + (len(_ACROSS) - 1) * (n_continuous - 1)


def probe(runs: ElementRuns, seed: Array, value: float, median: float, p: float, rng: np.random.Generator) -> Placement:
    """Run the model along the ray through a seed, then across it at the best point within reach of the tail.

    The box ends where the response has fallen half of the way to its median.
    """
    space, k = runs.space, runs.space.n_continuous
    axes = frame(seed, np.zeros((1, space.n_dims)), space.continuous)
    radius = seed @ axes[:, 0]
    along = _profiles(runs, seed, value, axes[:, :1], _ALONG)[0]
    allowed = (radius + _ALONG <= max(-special.ndtri(p), radius) + 1e-9) & (radius + _ALONG >= 0) & ~np.isnan(along)
    best = int(np.where(allowed, along, -np.inf).argmax())
    anchor, floor = seed + _ALONG[best] * axes[:, 0], along[best] - abs(along[best] - median) / 2
    across = _profiles(runs, anchor, along[best], axes[:, 1:k], _ACROSS)

    ends = np.tile([-WHOLE, WHOLE], (space.n_dims, 1))
    ends[0] = radius + _ALONG[best] + _extent(_ALONG - _ALONG[best], along, floor, (-1.5, 2.0))
    for i, profile in enumerate(across, 1):
        ends[i] = _extent(_ACROSS, profile, floor, (-_OPEN, _OPEN))
    box = Box(axes, *ends.T)
    spreads = np.minimum(box.half_widths / 2.5, 1.0)
    spreads[0] = min(spreads[0], 0.6)
    centre = np.r_[anchor @ axes[:, :k], np.zeros(space.n_dims - k)]
    U = (centre + spreads * rng.standard_normal((1024, space.n_dims))) @ axes.T
    U = U[box.contains(U)]
    return Placement(box, anchor, along[best], abs(along[best] - median), U, U, share=0.5)


def _profiles(runs: ElementRuns, point: Array, value: float, directions: Array, offsets: Array) -> Array:
    """Return the response at offsets from a point along each column of `directions`, (n_directions, n_offsets)."""
    profiles, moved = np.full((directions.shape[1], len(offsets)), value), offsets != 0
    U = point + offsets[moved, None] * directions.T[:, None]
    profiles[:, moved] = runs.run(U.reshape(-1, len(point))).reshape(U.shape[:2])
    return profiles


def _extent(offsets: Array, profile: Array, floor: float, default: tuple[float, float]) -> Array:
    """Return the offsets on each side at which a profile first falls below `floor`, with a margin."""
    ends = np.array(default)
    for side, sign in enumerate((-1, 1)):
        rows = np.flatnonzero((sign * offsets >= 0) & ~np.isnan(profile))[::sign]
        if len(below := np.flatnonzero(profile[rows] < floor)):
            pair = rows[[below[0], below[0] - 1]]
            ends[side] = sign * max(1.15 * abs(np.interp(floor, profile[pair], offsets[pair])), 0.3)
    return ends
