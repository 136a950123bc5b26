"""The tail of the surrogate within one element, which shows where that element should go next."""

from typing import NamedTuple

import numpy as np

from skuq._fitting._elements._box import WHOLE, Box, box_axes
from skuq._fitting._elements._design_points import find_design_points, label_hills, most_probable_first, spread_out
from skuq._fitting._elements._piecewise import Piecewise
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._space import NormalSpace
from skuq._normal_space import Levels, squared_distances
from skuq._utils._typing import Array

POPULATION = 1024  # points in each level of a subset simulation that only steers the runs
NEGLIGIBLE = 0.003  # a share of the tail's probability that is below the error of sampling it

_FINEST_SHARE = 100  # an element's share of the tail is resolved down to one such part
_LEAST_SHARE = 0.1  # an element with less is planned as if it had this much, around its own highest values
_NEAR_FACTOR = 5  # candidates come from this many times the element's probability, so that they straddle the level
_DEEP_FACTOR = 30  # the box reaches out to where only one such part of that probability is left
_BAND_FACTOR = 4  # the fit aims at the values whose probabilities are within this factor of the level's
_N_ERRORS = 3  # an element that falls short of the quantile by more than this many errors is given up

_N_STARTS = 4  # of the search for design points; one element seldom holds more hills
_FEW_POINTS = 10  # too few to outline a box
_N_GRADIENTS = 64  # about; enough to find the principal directions
_MARGIN = 0.15  # the share of a box's length that is added at each end, so that it can move
_LEAST_MARGIN_SHARE = 0.25  # of the old box's least half-width
_LEAST_MARGIN = 1e-3  # keeps a box from collapsing onto a point


class _Samples(NamedTuple):
    """Samples (n, d) of the highest parts of an element, each with a different probability."""

    near: Array  # around the level
    far: Array  # down to values well below it
    deep: Array  # well above it
    core: Array  # above it

    def nearest_to(self, anchors: Array, i: int) -> "_Samples":
        """Keep the points that are nearer to anchor i than to any other."""
        return _Samples(*(U[squared_distances(U, anchors).argmin(axis=1) == i] for U in self))


class LocalTail:
    """The upper tail of a surrogate within its element i, by subset simulation in that element's box.

    Every probability (a `mass`) is one of the whole space, not conditional on the box.
    """

    def __init__(self, space: NormalSpace, surrogate: Piecewise, i: int, seed: int) -> None:
        self._space = space
        self._surrogate = surrogate
        self._index = i
        self._element = surrogate.elements[i]
        self._piece = surrogate.piece(i)
        self._box_mass = self._element.box.mass
        self._levels = Levels(self._owned_values, space.n_dims, seed, POPULATION)

    def top(self, mass: float) -> Array:
        """Return a sample (n, d) of the highest part of the element that has about this probability."""
        Z, _ = self._levels.top(mass / self._box_mass)
        return self._into_box(Z)

    def level(self, mass: float) -> float:
        """Return the value that the element exceeds with about this probability."""
        _, level = self._levels.top(mass / self._box_mass)
        return level

    def mass(self, level: float, least: float) -> float:
        """Return the rough probability that the element exceeds a level, looking no further than `least`."""
        return self._box_mass * self._levels.mass(level, least / self._box_mass)

    def share(self, level: float, p: float) -> float:
        """Return the probability that the element exceeds a level, as a share of the tail's probability p."""
        return self.mass(level, p / _FINEST_SHARE) / p

    def design_points(self, level: float, mass: float) -> Array:
        """Return the element's design points (k, d) at a level that it exceeds with about the given probability."""
        points = self.top(mass)
        if len(points):
            points = find_design_points(self._space, self._piece, level, spread_out(points, _N_STARTS))
        return points[self._owns(points)]

    def successors(self, quantile: float, median: float, p: float, most: int) -> list[Placement]:
        """Plan up to `most` elements to replace this one: one for each design point that has a hill of its own."""
        share = self.share(quantile, p)
        mass = p * np.clip(share, _LEAST_SHARE, 1)
        core = self.top(mass)
        if not len(core):
            return []
        level = self.level(mass)
        # The box reaches in to the probability sqrt(p), halfway to the bulk on a logarithmic scale.
        far = self.top(mass / p**0.5)
        samples = _Samples(self.top(_NEAR_FACTOR * mass), far, self.top(mass / _DEEP_FACTOR), core)
        width = (self.level(mass / _BAND_FACTOR) - self.level(_BAND_FACTOR * mass)) / 2
        promising = share > NEGLIGIBLE or self.level(p / _DEEP_FACTOR) + _N_ERRORS * self._element.error > quantile

        anchors = self.design_points(level, mass)
        if len(anchors):
            labels = label_hills(self._space, self._piece.values, anchors, level, median)
            anchors = anchors[np.unique(labels)][:most]
        else:  # the search failed, as it does on a plateau
            anchors = most_probable_first(core)[:1]

        placements = []
        for i, anchor in enumerate(anchors):
            own = samples.nearest_to(anchors, i)
            if min(len(own.near), len(own.far)) > _FEW_POINTS:
                own_share = share * (len(own.core) / len(core))
                box = self._enclosing_box(anchor, own)
                placements.append(Placement(box, anchor, level, width, own.near, own.far, own_share, promising))
        return placements

    def _enclosing_box(self, anchor: Array, samples: _Samples) -> Box:
        """Return a box around the samples, whose first axis points at the design point."""
        stride = len(samples.near) // _N_GRADIENTS + 1
        axes = box_axes(anchor, self._piece.gradients(samples.near[::stride]), self._space.continuous)
        coordinates = np.vstack(samples) @ axes
        low = coordinates.min(axis=0)
        high = coordinates.max(axis=0)
        # Points that press on a face of the old box lie in a thin sheet, so the margin has a least size.
        least_margin = max(_LEAST_MARGIN_SHARE * self._element.half_widths.min(), _LEAST_MARGIN)
        margin = np.maximum(_MARGIN * (high - low), least_margin)
        is_continuous = np.arange(len(axes)) < self._space.n_continuous  # a box takes every value of the others
        return Box(axes, np.where(is_continuous, low - margin, -WHOLE), np.where(is_continuous, high + margin, WHOLE))

    def _owned_values(self, Z: Array) -> Array:
        """Evaluate the element at standard normals squeezed into its box; -inf where another element wins."""
        U = self._into_box(Z)
        return np.where(self._owns(U), self._piece.values(U), -np.inf)

    def _into_box(self, Z: Array) -> Array:
        return self._space.snap(self._element.box.squeeze(Z))

    def _owns(self, U: Array) -> Array:
        return self._surrogate.owners(U) == self._index
