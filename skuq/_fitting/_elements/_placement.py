"""Where the elements should go: their design points, their boxes, and the points most worth running."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._elements._box import WHOLE, Box, frame
from skuq._fitting._elements._piecewise import Piece, Piecewise, owners
from skuq._fitting._elements._space import Space
from skuq._normal_space import Function, Levels, descend, screen, squared_distances
from skuq._polynomials import MultiIndices
from skuq._utils._typing import Array

POPULATION = 1024
MAX_ELEMENTS = 8
_APART = 1.2  # design points nearer to each other than this share an element
_BORROWED = 0.8  # how far outside its box an element with few runs looks for more
_MARGIN = 0.15  # the share of a box's length that is added at each end


@dataclass(frozen=True, eq=False)
class Placement:
    """The plan for an element. Its fit is to be most accurate for values within `width` of `level`."""

    box: Box
    anchor: Array
    level: float
    width: float
    near: Array  # candidate points (n, d), distributed as the inputs are around the level
    far: Array  # and those that fill the rest of the box
    share: float  # of the tail's probability
    promising: bool = True  # whether it may reach the quantile, within its error
    terms: MultiIndices | None = None  # those of a grid; by default, validation chooses

    def typicality(self, U: Array) -> Array:
        """Return 1 for points as probable as most of those near the level, and less for those farther out."""
        excess = np.square(U).sum(axis=1) - np.quantile(np.square(self.near).sum(axis=1), 0.8)
        return np.exp(-np.clip(excess, 0, 100) / 2)

    def importance(self, U: Array, values: Array) -> Array:
        """Return weights that add up to 1, and favour the runs whose errors would move the quantile."""
        gaps = np.abs(values - self.level)
        width = max(self.width, np.quantile(gaps, 0.25)) or gaps.max() or 1.0
        weights = self.typicality(U) / np.square(1 + np.square(gaps / width))
        return weights / weights.sum()


def layout(sites: list[Placement]) -> tuple[list[Box], list[Array]]:
    """Return the sites' boxes and design points, which decide what belongs to each."""
    return [site.box for site in sites], [site.anchor for site in sites]


def members(space: Space, sites: list[Placement], U: Array) -> list[Array]:
    """Return the runs to fit at each site: those in its box, and if they are few, the next nearest."""
    owner, result = owners(*layout(sites), U, stretch=1.1), []
    for i, site in enumerate(sites):
        outside = np.linalg.norm(np.maximum(np.abs(site.box.to_local(U)) - 1, 0) * site.box.half_widths, axis=1)
        spare = np.flatnonzero((owner < 0) & (outside < _BORROWED))
        own, needed = np.flatnonzero(owner == i), 8 * space.n_random + 4
        result.append(np.r_[own, spare[np.argsort(outside[spare])][: max(needed - len(own), 0)]])
    return result


def spread_out(points: Array, k: int) -> Array:
    """Choose the most probable of some points, and then k - 1 times the one farthest from those chosen."""
    rows = [int(np.linalg.norm(points, axis=1).argmin())]
    for _ in range(min(k, len(points)) - 1):
        rows.append(int(squared_distances(points, points[rows]).min(axis=1).argmax()))
    return points[rows]


def design_points(space: Space, piece: Piece, level: float, starts: Array) -> Array:
    """Solve the Lagrange conditions on one polynomial from each start. Discrete variables keep their start's values."""
    found, free = [np.empty((0, space.n_dims))], space.continuous
    for fixed in np.unique(starts[:, ~free], axis=0):

        def full(points: Array, fixed: Array = fixed) -> Array:
            U = np.empty((len(points), space.n_dims))
            U[:, free], U[:, ~free] = points, fixed
            return U

        def margin(points: Array) -> Array:
            return piece.values(full(points)) - level

        points: list[Array] = []
        for start in starts[(starts[:, ~free] == fixed).all(axis=1)]:
            point = descend(margin, lambda u: piece.gradients(full(u[None]))[0, free], start[free], points)
            points += [] if point is None else [point]
        found.append(full(screen(margin, np.reshape(points, (-1, space.n_continuous)))))
    return by_distance(np.vstack(found))


def by_distance(points: Array) -> Array:
    """Order points from the most probable to the least."""
    return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]


def apart(space: Space, points: Array, distance: float) -> Array:
    """Return the rows that lie at least `distance` from every row kept before them."""
    gaps = squared_distances(points[:, space.continuous], points[:, space.continuous])
    kept: list[int] = []
    for row in range(len(points)):
        kept += [row] if (gaps[row][kept] > distance**2).all() else []
    return np.array(kept, dtype=int)


def hills(space: Space, function: Function, points: Array, level: float, median: float) -> Array:
    """Return for each point the first that it is near, or joined to by a line that stays close to `level`."""
    firsts = np.arange(len(points))
    for j, point in enumerate(points):
        for i in np.unique(firsts[:j]):
            line = point + np.linspace(0.1, 0.9, 9)[:, None] * (points[i] - point)
            near = np.linalg.norm((points[i] - point)[space.continuous]) < _APART
            if near or function(space.snap(line)).min() > level - abs(level - median) / 10:
                firsts[j] = i
                break
    return firsts


class LocalTail:
    """The upper tail of a surrogate within one element."""

    def __init__(self, space: Space, surrogate: Piecewise, i: int, seed: int) -> None:
        self._space, self._element = space, surrogate.elements[i]
        self._piece = surrogate.piece(i)
        self._owns = lambda U: surrogate.owners(U) == i
        self._box_mass = self._element.box.mass

        def masked(Z: Array) -> Array:
            U = self._points(Z)
            return np.where(self._owns(U), self._piece.values(U), -np.inf)

        self._levels = Levels(masked, space.n_dims, seed, POPULATION)

    def top(self, mass: float) -> tuple[Array, float]:
        """Return a sample of the highest part of the element that has about this probability, and its least value."""
        Z, least = self._levels.top(mass / self._box_mass)
        return self._points(Z), least

    def mass(self, level: float, least: float) -> float:
        """Return the rough probability that the element exceeds a level."""
        return self._box_mass * self._levels.mass(level, least / self._box_mass)

    def design_points(self, level: float, mass: float) -> Array:
        """Return the element's design points (k, d) at a level that it exceeds with about the given probability."""
        starts = self.top(mass)[0]
        if len(starts):
            starts = design_points(self._space, self._piece, level, spread_out(starts, 4))
        return starts[self._owns(starts)]

    def sites(self, quantile: float, median: float, p: float, most: int) -> list[Placement]:
        """Plan the element's successors, one for each of its design points that stands on a hill of its own.

        An element that falls short of the quantile is refined around its own highest values instead.
        """
        share = self.mass(quantile, p / 100) / p
        mass = p * np.clip(share, 0.1, 1)
        core, level = self.top(mass)
        if not len(core):
            return []
        loose, near, deep = (self.top(m)[0] for m in (mass / p**0.5, 5 * mass, mass / 30))
        width = (self.top(mass / 4)[1] - self.top(4 * mass)[1]) / 2
        promising = share > 0.003 or self.top(p / 30)[1] + 3 * self._element.error > quantile
        anchors = self.design_points(level, mass)
        anchors = (
            anchors[np.unique(hills(self._space, self._piece.values, anchors, level, median))][:most]
            if len(anchors)
            else by_distance(core)[:1]
        )
        sites = []
        for j, anchor in enumerate(anchors):
            own = [U[squared_distances(U, anchors).argmin(axis=1) == j] for U in (near, loose, deep, core)]
            if min(len(own[0]), len(own[1])) > 10:
                axes = frame(anchor, self._piece.gradients(own[0][:: len(own[0]) // 64 + 1]), self._space.continuous)
                box, part = self._enclose(np.vstack(own), axes), len(own[3]) / len(core)
                sites.append(Placement(box, anchor, level, width, own[0], own[1], share * part, promising))
        return sites

    def _points(self, Z: Array) -> Array:
        return self._space.snap(self._element.box.squeeze(Z))

    def _enclose(self, U: Array, axes: Array) -> Box:
        low, high = (U @ axes).min(axis=0), (U @ axes).max(axis=0)
        # Points that press on a face of the old box lie in a thin sheet, so the margin has a least size.
        margin = np.maximum(_MARGIN * (high - low), max(self._element.half_widths.min() / 4, 1e-3))
        low, high, k = low - margin, high + margin, self._space.n_continuous
        low[k:], high[k:] = -WHOLE, WHOLE
        return Box(axes, low, high)


def merged(space: Space, surrogate: Piecewise, sites: list[Placement], median: float) -> list[Placement]:
    """Of sites that have arrived on one hill, keep the most important, with a box that holds them all."""
    sites, function, result = sorted(sites, key=lambda site: -site.share), surrogate.function(), []
    if len(sites) < 2:
        return sites
    firsts = hills(
        space,
        lambda U: np.where(surrogate.owners(U) < 0, -np.inf, function(U)),
        np.array([site.anchor for site in sites]),
        min(site.level for site in sites),
        median,
    )
    for first in np.unique(firsts):
        group, box = [sites[i] for i in np.flatnonzero(firsts == first)], sites[first].box
        covered = np.vstack([site.far for site in group]) @ box.axes
        box = Box(box.axes, np.minimum(box.low, covered.min(axis=0)), np.maximum(box.high, covered.max(axis=0)))
        near = np.vstack(
            [site.near[: int(len(site.near) * site.share / (group[0].share or 1))] for site in group[1:]]
            + [group[0].near]
        )
        result.append(replace(group[0], box=box, near=near, share=sum(site.share for site in group)))
    return result
