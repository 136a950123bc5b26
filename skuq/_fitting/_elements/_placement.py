"""The plan for an element: its box, its design point, and the points most worth running."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._elements._box import Box
from skuq._fitting._elements._design_points import label_hills
from skuq._fitting._elements._piecewise import GLOBAL, Piecewise, owners
from skuq._fitting._elements._space import NormalSpace
from skuq._polynomials import MultiIndices
from skuq._utils._typing import Array

MAX_ELEMENTS = 8  # more would leave each too few runs of an ordinary budget

_TYPICAL_SHARE = 0.8  # of the points near the level: a run that is no farther out than these has its full weight
_MAX_EXCESS = 100  # in the squared radius; beyond it the weights would underflow
_CLOSE_SHARE = 0.25  # at least this share of the runs counts as close to the level, however narrow the band

_OVERLAP = 1.1  # an element is fitted on a slightly larger box, so that it does not extrapolate at its faces
_BORROWING_DISTANCE = 0.8  # how far outside its box an element with few runs looks for more
_ENOUGH_RUNS_PER_INPUT = 8  # with `_SPARE_RUNS`, enough to fit and validate a quadratic without products
_SPARE_RUNS = 4


@dataclass(frozen=True, eq=False)
class Placement:
    """The plan for an element. Its fit is to be most accurate for values within `width` of `level`."""

    box: Box
    anchor: Array  # the design point, (d,)
    level: float
    width: float
    near: Array  # candidate points (n, d), distributed as the inputs are around the level
    far: Array  # and those that fill the rest of the box
    share: float  # of the tail's probability
    promising: bool = True  # whether it may reach the quantile, within its error
    terms: MultiIndices | None = None  # those of a grid; by default, validation chooses

    def typicality(self, U: Array) -> Array:
        """Return 1 for points (n, d) as probable as most near the level, and the fall in density for those beyond."""
        typical = np.quantile(np.square(self.near).sum(axis=1), _TYPICAL_SHARE)
        excess = np.square(U).sum(axis=1) - typical
        return np.exp(-np.clip(excess, 0, _MAX_EXCESS) / 2)

    def importance(self, U: Array, values: Array) -> Array:
        """Return weights (n,) that add up to 1, and favour the runs whose errors would move the quantile."""
        gaps = np.abs(values - self.level)
        width = max(self.width, np.quantile(gaps, _CLOSE_SHARE))
        width = width or gaps.max() or 1.0  # on a plateau, most or all of the gaps are zero
        weights = self.typicality(U) / np.square(1 + np.square(gaps / width))
        return weights / weights.sum()


def planned_owners(placements: list[Placement], U: Array, stretch: float = 1.0) -> Array:
    """Return the placement that each point (n, d) belongs to, or `GLOBAL`."""
    boxes = [placement.box for placement in placements]
    anchors = [placement.anchor for placement in placements]
    return owners(boxes, anchors, U, stretch)


def rows_to_fit(space: NormalSpace, placements: list[Placement], U: Array) -> list[Array]:
    """Return the rows of `U` to fit for each placement: those in its box and, if they are few, the next nearest."""
    owner = planned_owners(placements, U, _OVERLAP)
    enough = _ENOUGH_RUNS_PER_INPUT * space.n_random + _SPARE_RUNS
    groups = []
    for i, placement in enumerate(placements):
        own = np.flatnonzero(owner == i)
        distances = placement.box.distance(U)
        unowned = np.flatnonzero((owner == GLOBAL) & (distances < _BORROWING_DISTANCE))
        nearest_first = unowned[np.argsort(distances[unowned])]
        groups.append(np.r_[own, nearest_first[: max(enough - len(own), 0)]])
    return groups


def one_for_each_hill(
    space: NormalSpace, surrogate: Piecewise, placements: list[Placement], median: float
) -> list[Placement]:
    """Merge the placements that have arrived on one hill of the surrogate. The most important come first."""
    placements = sorted(placements, key=lambda placement: -placement.share)
    if len(placements) < 2:
        return placements
    function = surrogate.function()

    def within_elements(U: Array) -> Array:
        # The global expansion is too rough to show that two hills are joined.
        return np.where(surrogate.owners(U) == GLOBAL, -np.inf, function(U))

    anchors = np.array([placement.anchor for placement in placements])
    level = min(placement.level for placement in placements)
    labels = label_hills(space, within_elements, anchors, level, median)
    merged = []
    for label in np.unique(labels):
        group = [placements[i] for i in np.flatnonzero(labels == label)]
        merged.append(_merged(group))
    return merged


def _merged(group: list[Placement]) -> Placement:
    """Return the first placement, with the share of them all and a box that holds them all."""
    first, *others = group
    axes = first.box.axes
    covered = np.vstack([placement.far for placement in group]) @ axes
    low = np.minimum(first.box.low, covered.min(axis=0))
    high = np.maximum(first.box.high, covered.max(axis=0))

    # Each gives candidates in proportion to its share, so that together they are still distributed as the inputs are.
    near = []
    for other in others:
        count = int(len(other.near) * other.share / (first.share or 1))
        near.append(other.near[:count])
    share = sum(placement.share for placement in group)
    return replace(first, box=Box(axes, low, high), near=np.vstack([*near, first.near]), share=share)
