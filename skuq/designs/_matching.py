"""Which node each row is, when the runs were made elsewhere and came back shuffled and rounded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skuq._utils._typing import Array
from skuq._utils._validation import blocks, listing
from skuq._utils._warnings import DataWarning, warn

# Half a unit in the sixth significant digit, and in the sixth decimal, with a little to spare.
_SIXTH_DIGIT = 5.1e-6
_SIXTH_DECIMAL = 5.1e-7
_NOISE = 1e-9  # of the nodes' range: more than two computations of one node differ by
_SEARCH_DIMENSIONS = 24  # a tree slows down with more; this many random directions still tell nodes apart
_SEARCH_MARGIN = 1e-7  # of the nodes' range, so that the search also reaches as far as the noise in every input
_NOTABLE_SHIFT = 0.02  # of the nodes' range; a smaller shift changes a smooth response too little to warn of
_POINTS_SHOWN = 4  # in a message
_COORDINATES_SHOWN = 12
_DECIMALS = 6  # what the format "%f" writes


def rounding_error(X: Array, decimals: Array | bool = True) -> Array:
    """Return how far rounding to six significant digits, or where `decimals` to six decimals, may move each entry."""
    return _SIXTH_DIGIT * np.abs(X) + np.where(decimals, _SIXTH_DECIMAL, 0.0)


def _tolerance(X: Array, spread: Array) -> Array:
    """Return how far each entry of X (n, d) may lie from its node, given the nodes' range (d,)."""
    is_cut_to_decimals = (X.round(_DECIMALS) == X).all(axis=0)
    return rounding_error(X, is_cut_to_decimals) + _NOISE * spread


def nearest_nodes(nodes: Array, X: Array) -> Array:
    """Return for each row of X the node of which it is a rounded copy, or -1."""
    if np.array_equal(nodes, X):
        return np.arange(len(X))
    spread = np.ptp(nodes, axis=0)
    found = _nearest(nodes, X, spread)
    tolerance = _tolerance(X, spread)
    for block in blocks(*X.shape):
        is_too_far = (np.abs(X[block] - nodes[found[block]]) > tolerance[block]).any(axis=1)
        found[block] = np.where(is_too_far, -1, found[block])
    return found


def _nearest(targets: Array, queries: Array, spread: Array) -> Array:
    """Find each query's nearest target, in units of `spread` (d,). One that is far from all of them may get any."""
    d = len(spread)
    scales = np.divide(1, spread, out=np.zeros(d), where=spread > 0)
    # A tree cannot separate points that share coordinates, as nodes do; after a random rotation none are shared.
    directions = np.random.default_rng(0).standard_normal((d, min(d, _SEARCH_DIMENSIONS)))
    rotation, _ = np.linalg.qr(directions)

    def rotated(points: Array) -> Array:
        return ((points - targets[0]) * scales) @ rotation

    tree = KDTree(rotated(targets), balanced_tree=False, compact_nodes=False)  # quick to build, for one query
    largest_error = rounding_error(np.abs(targets).max(axis=0))
    radius = np.linalg.norm(largest_error * scales) + _SEARCH_MARGIN
    _, found = tree.query(rotated(queries), distance_upper_bound=2 * radius)
    return np.minimum(found, len(targets) - 1)  # the tree answers len(targets) where it finds none


@dataclass(frozen=True, eq=False)
class Match:
    """The rows X (n, d) set against a design's nodes. `found` (n,) is each row's node, or -1."""

    nodes: Array
    X: Array
    found: Array

    @classmethod
    def of(cls, nodes: Array, X: Array) -> "Match":
        """Match rows to nodes."""
        return cls(nodes, X, nearest_nodes(nodes, X))

    @property
    def counts(self) -> Array:
        """How many rows each node has."""
        return np.bincount(self.found[self.found >= 0], minlength=len(self.nodes))

    @property
    def is_complete(self) -> bool:
        """Whether rows and nodes pair off."""
        return len(self.X) == len(self.nodes) and bool(self.counts.all())

    def own_rows(self) -> Array | None:
        """Return the nearest row to each node, if the table holds every node once among other points; else None."""
        if len(self.X) <= len(self.nodes) or not self.counts.all():
            return None
        # Another rule's node can be within rounding of one of these, where an input varies little beside its size.
        rows = np.flatnonzero(self.found >= 0)
        if len(np.unique(self.X[rows], axis=0)) < len(rows):
            return None
        spread = np.ptp(self.nodes, axis=0)
        nodes = self.found[rows]
        distances = (np.abs(self.X[rows] - self.nodes[nodes]) / np.where(spread > 0, spread, 1)).max(axis=1)
        ranked = np.lexsort((distances, nodes))
        return rows[ranked[np.unique(nodes[ranked], return_index=True)[1]]]

    def rows(self, names: Sequence[str], advice: str) -> Array:
        """Return the row of each node; or, unless they pair off, raise an error that names every fault."""
        if not self.is_complete:
            faults = self.ambiguity(names) or f"{self.faults()} {advice}"
            raise ValueError(f"The {len(self.X):,} rows of X are not the design's {len(self.nodes):,} nodes. {faults}")
        rows = np.argsort(self.found)
        self._warn_of_coarse_rounding(rows, names)
        return rows

    def _warn_of_coarse_rounding(self, rows: Array, names: Sequence[str]) -> None:
        """Warn if an input varies so little beside its size that six digits have moved its nodes."""
        spread = np.ptp(self.nodes, axis=0)
        if not np.any(rounding_error(self.nodes[0]) > _NOTABLE_SHIFT * spread):
            return  # spares a pass over all the rows
        shifts = np.abs(self.X[rows] - self.nodes).max(axis=0) / np.where(spread > 0, spread, np.inf)
        if shifts.max() > _NOTABLE_SHIFT:
            warn(
                f"Rounding has moved input {names[int(shifts.argmax())]!r} by {shifts.max():.0%} of its nodes' "
                "range. If the model ran at the rounded values, the fit is off by as much. Write more digits.",
                DataWarning,
            )

    def faults(self) -> str:
        """Describe the missing nodes, and the repeated and unknown rows."""
        missing = np.flatnonzero(self.counts == 0)
        repeated = np.flatnonzero(self.counts > 1)
        unknown = np.flatnonzero(self.found < 0)
        faults = []
        if len(missing):
            faults.append(
                f"Missing: {len(missing):,} of the nodes, numbers {listing(missing)} of design_points(), at "
                f"{_format_points(self.nodes, missing)}."
            )
        if len(repeated):
            groups = [f"rows {listing(np.flatnonzero(self.found == node))}" for node in repeated[:_POINTS_SHOWN]]
            faults.append(f"Repeated: {len(repeated):,} of the nodes, in {_join(groups, len(repeated), '; ')}.")
        if len(unknown):
            faults.append(
                f"Unknown: rows {listing(unknown)} match no node to six digits, at {_format_points(self.X, unknown)}."
            )
        return " ".join(faults)

    def ambiguity(self, names: Sequence[str]) -> str:
        """Say so if a node lacks a row only because rounding has made its row look like another node's."""
        counts = self.counts
        missing_nodes = self.nodes[counts == 0]
        repeated_rows = np.flatnonzero((self.found >= 0) & (counts[self.found] > 1))
        if not (len(missing_nodes) and len(repeated_rows)):
            return ""
        spread = np.ptp(self.nodes, axis=0)
        X = self.X[repeated_rows]
        matched = self.nodes[self.found[repeated_rows]]
        if not (np.abs(X - matched) > _NOISE * spread).any():
            return ""  # nothing was rounded, so these rows truly repeat
        alternative = missing_nodes[_nearest(missing_nodes, X, spread)]
        is_ambiguous = (np.abs(X - alternative) <= _tolerance(self.X, spread)[repeated_rows]).all(axis=1)
        if not is_ambiguous.any():
            return ""
        columns = np.flatnonzero((alternative != matched)[is_ambiguous].any(axis=0)).tolist()
        return (
            f"Rounding has made the nodes ambiguous: in {listing([names[j] for j in columns])}, rows "
            f"{listing(repeated_rows[is_ambiguous])} could each be more than one node. Write the points with more "
            "digits, or pass design_points() as X, with y in the same order."
        )


def _format_points(points: Array, rows: Array) -> str:
    """Spell out the first few of some rows of `points`."""
    shown = []
    for point in points[rows[:_POINTS_SHOWN]]:
        coordinates = [f"{x:.6g}" for x in point[:_COORDINATES_SHOWN]]
        shown.append(f"({_join(coordinates, len(point))})")
    return _join(shown, len(rows))


def _join(shown: list[str], total: int, separator: str = ", ") -> str:
    """Join the first of `total` items, with dots for any that are left out."""
    return separator.join(shown if len(shown) == total else [*shown, "..."])
