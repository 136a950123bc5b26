"""One-dimensional probes of the true model, which place and size a new element."""

import numpy as np
from scipy import special

from skuq._fitting._elements._box import WHOLE, Box, box_axes
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._runs import ElementRuns
from skuq._utils._typing import Array

# Where to run, in standard deviations from the start. Along the ray they reach farther out, since the tail lies there.
_ALONG = np.array([-1.0, -0.5, 0.0, 0.5, 1.0, 1.75])
_ACROSS = np.array([-2.0, -0.8, 0.0, 0.8, 2.0])
# Where a box ends if the response does not fall away: just past the probe along the ray, and across it so far out that
# next to no probability is lost.
_OPEN_ALONG = (-1.5, 2.0)
_OPEN_ACROSS = (-4.0, 4.0)
_WIDENING = 1.15  # a margin for the error of interpolating between so few runs
_LEAST_EXTENT = 0.3  # a narrower box would catch too few of the later runs
_ROUNDING = 1e-9  # in a radius; lets the start itself count as within reach

_N_CANDIDATES = 1024  # far more than a round can run
_SPREADS_IN_HALF_WIDTH = 2.5  # so that nearly all candidates fall inside the box
_MAX_SPREAD_ALONG = 0.6  # the tail's probability lies in a thin layer behind the design point
_UNKNOWN_SHARE = 0.5  # of the tail; a new element has no fit yet to measure it by


def probe_cost(n_continuous: int) -> int:
    """Return the number of runs that one probe takes. The value at the offset 0 is always known."""
    return len(_ALONG) - 1 + (len(_ACROSS) - 1) * (n_continuous - 1)


def probe(
    runs: ElementRuns, start: Array, value: float, median: float, p: float, rng: np.random.Generator
) -> Placement:
    """Plan an element near a run, at `start` (d,) with the result `value`, for a tail of probability p.

    The model is run along the ray from the origin through the start, and then across it at the highest point within
    reach of the tail. The box ends where the response has fallen from there half of the way to its median.
    """
    space = runs.space
    axes = box_axes(start, np.zeros((1, space.n_dims)), space.continuous)
    ray = axes[:, 0]
    radius = start @ ray
    along = _profiles(runs, start, value, axes[:, :1], _ALONG)[0]

    # A half-space at this distance has the probability p, so a design point is seldom farther out.
    reach = max(-special.ndtri(p), radius) + _ROUNDING
    radii = radius + _ALONG
    is_eligible = (radii >= 0) & (radii <= reach) & ~np.isnan(along)
    best = int(np.where(is_eligible, along, -np.inf).argmax())
    anchor = start + _ALONG[best] * ray
    level = along[best]
    height = abs(level - median)
    floor = level - height / 2
    across = _profiles(runs, anchor, level, axes[:, 1 : space.n_continuous], _ACROSS)

    ends = np.tile([-WHOLE, WHOLE], (space.n_dims, 1))
    ends[0] = radii[best] + _extent(_ALONG - _ALONG[best], along, floor, _OPEN_ALONG)
    for axis, profile in enumerate(across, 1):
        ends[axis] = _extent(_ACROSS, profile, floor, _OPEN_ACROSS)
    box = Box(axes, ends[:, 0], ends[:, 1])
    candidates = _scatter(box, anchor, space.n_continuous, rng)
    return Placement(box, anchor, level, height, near=candidates, far=candidates, share=_UNKNOWN_SHARE)


def _profiles(runs: ElementRuns, point: Array, value: float, directions: Array, offsets: Array) -> Array:
    """Return the response at offsets from a point along each column of `directions`, (n_directions, n_offsets)."""
    profiles = np.full((directions.shape[1], len(offsets)), value)
    moved = offsets != 0
    U = point + offsets[moved, None] * directions.T[:, None]
    profiles[:, moved] = runs.run(U.reshape(-1, len(point))).reshape(U.shape[:2])
    return profiles


def _extent(offsets: Array, profile: Array, floor: float, default: tuple[float, float]) -> Array:
    """Return the offsets (2,) on each side of 0 at which a profile first falls below `floor`, or else the default."""
    ends = np.array(default)
    for side, sign in enumerate((-1, 1)):
        outward = np.flatnonzero((sign * offsets >= 0) & ~np.isnan(profile))[::sign]
        below = np.flatnonzero(profile[outward] < floor)
        if len(below):
            bracket = outward[[below[0], below[0] - 1]]  # by rising value, as `interp` needs
            crossing = np.interp(floor, profile[bracket], offsets[bracket])
            ends[side] = sign * max(_WIDENING * abs(crossing), _LEAST_EXTENT)
    return ends


def _scatter(box: Box, anchor: Array, n_continuous: int, rng: np.random.Generator) -> Array:
    """Return candidate points (n, d) in a box, normally distributed about its design point."""
    n_dims = len(anchor)
    spreads = np.minimum(box.half_widths / _SPREADS_IN_HALF_WIDTH, 1.0)
    spreads[0] = min(spreads[0], _MAX_SPREAD_ALONG)
    # Discrete variables stay centred on 0, so that all their values are tried.
    centre = np.r_[anchor @ box.axes[:, :n_continuous], np.zeros(n_dims - n_continuous)]
    U = (centre + spreads * rng.standard_normal((_N_CANDIDATES, n_dims))) @ box.axes.T
    return U[box.contains(U)]
