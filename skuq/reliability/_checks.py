"""Cheap tests of what FORM, SORM and importance sampling assume. Each returns a doubt as a clause, or nothing.

They concern the set that lies away from the medians: the failure set on side 1, and the safe one on side -1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from skuq._normal_space import normal_sample, unit_rows
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.reliability._limit_state import LimitState

_N_LINES = 16  # gives the probability to about 20% where the surface is half wrong, and far better where it is right
_N_MORE_LINES = 48  # only for a close call
_N_DEPTHS = 4  # runs beyond the surface, which show whether the set soon ends
_CLOSE_CALL = 1.3
_TOLERATED_FACTOR = 1.7  # with the lines' own error, a factor of 2 seldom passes
_LEAST_WIDTH = 0.3  # of the lines' scatter: a kink looks like a huge curvature, and would keep them too close to see it
_SECANT = 0.3  # standard deviations: about the depth within which a tail's probability lies

_N_PROBES = 8  # in two dimensions, they cannot all miss a half-space as likely as what was found
_N_DIRECTIONS = 128  # to choose the probes from
_NOTABLE = 0.1  # a half-space with less than this share of the probability is not looked for
_ROUNDING = 1e-9  # the probes lie on the sphere within which failures count
_FAR_INSIDE = 1.0  # standard deviations short of every tangent plane; nearer, a curved surface explains a failure
_LEAST_DISTANCE = 1e-3  # a design point nearer to the origin is lost in the search's tolerance, and has no direction


@dataclass(frozen=True, eq=False)
class Paraboloid:
    """The surface that stands in for the model's at a design `point` (d,). FORM's has no curvature.

    `axes` (d - 1, d) are the directions of the `curvatures` (d - 1,). The probability beyond the surface gathers about
    the point with the standard deviations `widths` (d - 1,).
    """

    point: Array
    axes: Array
    curvatures: Array
    widths: Array

    @classmethod
    def flat(cls, point: Array) -> "Paraboloid":
        """Return the tangent plane."""
        axes = linalg.null_space(point[None]).T[: len(point) - 1]
        return cls(point, axes, np.zeros(len(axes)), np.ones(len(axes)))


def doubt_of_shape(state: LimitState, side: float, surfaces: list[Paraboloid], shares: Array) -> str:
    """Test the surfaces by line sampling. `shares` (k,) are their parts of the probability, and add up to 1."""
    points = np.array([surface.point for surface in surfaces])
    if np.linalg.norm(points[0]) < _LEAST_DISTANCE:
        return ""
    filled = _filled_share(state, side, points, shares)
    if filled * _TOLERATED_FACTOR < 1:
        return "the region that begins at the design point ends soon beyond it"
    if points.shape[1] == 1:
        return ""
    ratios = filled * _line_ratios(state, side, surfaces, shares, _N_LINES, seed=0)
    if _CLOSE_CALL < _factor(ratios) < _TOLERATED_FACTOR**2:
        ratios = np.append(ratios, filled * _line_ratios(state, side, surfaces, shares, _N_MORE_LINES, seed=1))
    if _factor(ratios) < _TOLERATED_FACTOR:
        return ""
    size = "small" if side * (ratios.mean() - 1) > 0 else "large"
    return (
        f"the failure surface is curved or kinked, or jumps: {len(ratios)} runs along it suggest that the probability "
        f"is too {size}"
    )


def doubt_of_regions(
    state: LimitState, side: float, points: Array, log_probability: float, clearance: float = 0
) -> str:
    """Look for failures that the design points (k, d) do not explain, at least `clearance` away from them all."""
    if np.linalg.norm(points[0]) < _LEAST_DISTANCE:
        return ""
    radius = _notable_radius(log_probability)
    state(radius * _untried_directions(points))
    U, excess = state.seen()
    distances = np.linalg.norm(U[:, None] - points, axis=2).min(axis=1)
    is_near = np.linalg.norm(U, axis=1) < radius * (1 + _ROUNDING)
    is_missed = is_near & (side * excess > 0) & (_shortfall(U, points) > _FAR_INSIDE) & (distances > clearance)
    if not is_missed.any():
        return ""
    nearest = U[is_missed][np.linalg.norm(U[is_missed], axis=1).argmin()]
    where = np.array2string(state.physical(nearest[None])[0], precision=4, threshold=8)
    return f"the model also {'fails' if side > 0 else 'is safe'} at {where}, far from every design point"


def warn_of_failed_runs(state: LimitState, points: Array, log_probability: float) -> None:
    """Warn if the model gave no value where that could hide as much probability as was found."""
    U, excess = state.seen()
    is_near = np.linalg.norm(U, axis=1) < _notable_radius(log_probability)
    n_failed = np.count_nonzero(np.isnan(excess) & is_near & (_shortfall(U, points) > 0))
    if n_failed:
        warn(
            f"{n_failed:,} runs failed at likely inputs, and the search turned back there, so it may have missed a "
            "design point. Repair the model, or use failure_probability.",
            DataWarning,
        )


def warn_of(method: str, doubts: list[str]) -> None:
    """Give one warning for all the doubts, if there are any."""
    if text := "; and ".join(filter(None, doubts)):
        warn(f"The result of {method} may be far off: {text}. Use failure_probability.")


def _filled_share(state: LimitState, side: float, points: Array, shares: Array) -> float:
    """Return the share of the probability straight beyond the design points (k, d) that does lie in the set."""
    chosen = points[_owners(shares, _N_DEPTHS)]
    log_tails = special.log_ndtr(-np.linalg.norm(chosen, axis=1))
    depths = -special.ndtri_exp(log_tails + np.log(_midpoints(_N_DEPTHS)))
    # A model is often undefined far beyond its limit, and that says nothing against the surface.
    is_outside = side * state(depths[:, None] * unit_rows(chosen)) < 0
    return 1 - float(is_outside.mean())


def _line_ratios(
    state: LimitState, side: float, surfaces: list[Paraboloid], shares: Array, n_lines: int, seed: int
) -> Array:
    """Return the probability that each line finds, over that which was claimed; their mean is 1 if the claim is right.

    A line runs parallel to a design point's direction. It costs one run, on the surface, whose excess over the slope at
    the design point says where the model really crosses.
    """
    points = np.array([surface.point for surface in surfaces])
    owners = _owners(shares, n_lines)
    normals = normal_sample(n_lines, points.shape[1] - 1, seed)
    ratios = []
    for owner in np.unique(owners):
        surface = surfaces[owner]
        distance = np.linalg.norm(surface.point)
        direction = surface.point / distance
        Z = normals[np.flatnonzero(owners == owner)]
        widths = np.maximum(surface.widths, _LEAST_WIDTH)
        T = Z * widths
        heights = distance + np.square(T) @ surface.curvatures / 2
        U = T @ surface.axes + np.outer(heights, direction)
        # Beyond another design point's plane, the excess is that of another branch.
        is_own = _shortfall(U, np.delete(points, owner, axis=0)) > 0
        values = side * state(np.vstack([surface.point - _SECANT * direction, U[is_own]]))
        slope = -values[0] / _SECANT
        if not slope > 0:
            continue
        crossings = heights[is_own] - values[1:] / slope
        # The lines' importance weights, over the surface's own correction to the probability of a half-space.
        log_weights = (np.square(Z) - np.square(T)).sum(axis=1)[is_own] / 2 + np.log(widths / surface.widths).sum()
        ratios.append(np.exp(special.log_ndtr(-crossings) - special.log_ndtr(-distance) + log_weights))
    joined = np.concatenate([np.empty(0), *ratios])
    return joined[~np.isnan(joined)]


def _owners(shares: Array, n_runs: int) -> Array:
    """Return the design point (n,) of each run, so that each point has its share of them."""
    return np.searchsorted(np.cumsum(shares), _midpoints(n_runs))


def _midpoints(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def _factor(ratios: Array) -> float:
    """Return by what factor the mean ratio differs from 1, either way."""
    mean = max(float(ratios.mean()), np.finfo(float).tiny) if len(ratios) else 1.0
    return max(mean, 1 / mean)


def _notable_radius(log_probability: float) -> float:
    return float(-special.ndtri_exp(min(log_probability, 0) + np.log(_NOTABLE)))


def _shortfall(U: Array, points: Array) -> Array:
    """Return how far each of U (n, d) stays short of the design points' tangent planes, (n,); negative beyond one."""
    return (np.linalg.norm(points, axis=1) - U @ unit_rows(points).T).min(axis=1, initial=np.inf)


def _untried_directions(points: Array) -> Array:
    """Return unit vectors (k, d), each the farthest from the design points and from those before it."""
    tried = unit_rows(points)
    candidates = np.vstack([-tried, unit_rows(normal_sample(_N_DIRECTIONS, points.shape[1], seed=1))])
    for _ in range(_N_PROBES if points.shape[1] > 1 else 1):
        tried = np.vstack([tried, candidates[(candidates @ tried.T).max(axis=1).argmin()]])
    return tried[len(points) :]
