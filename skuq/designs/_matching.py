"""Which node each row is, when the runs were made elsewhere and came back shuffled and rounded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skuq._utils._typing import Array
from skuq._utils._validation import blocks, listing
from skuq._utils._warnings import DataWarning, warn

_SEARCH_DIMENSIONS = 24
_NOTABLE_SHIFT = 0.02  # of the nodes' range


def rounding(X: Array, spread: Array) -> Array:
    """Return how far each entry may lie from its node: six significant digits or, in a column cut so, six decimals."""
    return sixth_digit(X, decimals=(X.round(6) == X).all(axis=0)) + 1e-9 * spread


def sixth_digit(X: Array, decimals: Array | bool = True) -> Array:
    """Return how far rounding to six significant digits, or perhaps to six decimals, may move each entry."""
    return 5.1e-6 * np.abs(X) + 5.1e-7 * decimals


def nearest_nodes(nodes: Array, X: Array) -> Array:
    """Return for each row of X the node of which it is a rounded copy, or -1."""
    if np.array_equal(nodes, X):
        return np.arange(len(X))
    spread = np.ptp(nodes, axis=0)
    found, slack = _nearest(nodes, X, spread), rounding(X, spread)
    for block in blocks(*X.shape):
        found[block][(np.abs(X[block] - nodes[found[block]]) > slack[block]).any(axis=1)] = -1
    return found


def _nearest(targets: Array, queries: Array, spread: Array) -> Array:
    """Find each query's nearest target. One that is far from all of them may get any."""
    # A tree cannot separate points that share coordinates, as nodes do; after a random rotation none are shared.
    d = len(spread)
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((d, min(d, _SEARCH_DIMENSIONS))))[0]
    scales = np.divide(1, spread, out=np.zeros(d), where=spread > 0)
    tree = KDTree(((targets - targets[0]) * scales) @ rotation, balanced_tree=False, compact_nodes=False)
    reach = np.linalg.norm(sixth_digit(np.abs(targets).max(axis=0)) * scales) + 1e-7
    found = tree.query(((queries - targets[0]) * scales) @ rotation, distance_upper_bound=2 * reach)[1]
    return np.minimum(found, len(targets) - 1)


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
        return np.bincount(self.found + 1, minlength=len(self.nodes) + 1)[1:]

    @property
    def is_complete(self) -> bool:
        """Whether rows and nodes pair off."""
        return len(self.X) == len(self.nodes) and bool(self.counts.all())

    def rows(self, names: Sequence[str], advice: str) -> Array:
        """Return the row of each node; or, unless they pair off, raise an error that names every fault."""
        if not self.is_complete:
            faults = self.ambiguity(names) or f"{self.faults()} {advice}"
            raise ValueError(f"The {len(self.X):,} rows of X are not the design's {len(self.nodes):,} nodes. {faults}")
        rows, spread = np.argsort(self.found), np.ptp(self.nodes, axis=0)
        if np.any(sixth_digit(self.nodes[0]) > _NOTABLE_SHIFT * spread):
            shifts = np.abs(self.X[rows] - self.nodes).max(axis=0) / np.where(spread > 0, spread, np.inf)
            if shifts.max() > _NOTABLE_SHIFT:
                warn(
                    f"Rounding has moved input {names[int(shifts.argmax())]!r} by {shifts.max():.0%} of its nodes' "
                    "range. If the model ran at the rounded values, the fit is off by as much. Write more digits.",
                    DataWarning,
                )
        return rows

    def faults(self) -> str:
        """Describe the missing nodes, and the repeated and unknown rows."""
        counts, faults = self.counts, []
        if len(missing := np.flatnonzero(counts == 0)):
            faults.append(
                f"Missing: {len(missing):,} of the nodes, numbers {listing(missing)} of design_points(), at "
                f"{_spelled(self.nodes[missing[:4]], len(missing))}."
            )
        if len(repeated := np.flatnonzero(counts > 1)):
            groups = "; ".join(f"rows {listing(np.flatnonzero(self.found == node))}" for node in repeated[:4])
            faults.append(f"Repeated: {len(repeated):,} of the nodes, in {groups}{'; ...' * (len(repeated) > 4)}.")
        if len(unknown := np.flatnonzero(self.found < 0)):
            faults.append(
                f"Unknown: rows {listing(unknown)} match no node to six digits, at "
                f"{_spelled(self.X[unknown[:4]], len(unknown))}."
            )
        return " ".join(faults)

    def ambiguity(self, names: Sequence[str]) -> str:
        """Say so if a node lacks a row only because rounding has made its row look like another node's."""
        counts, spread = self.counts, np.ptp(self.nodes, axis=0)
        missing, rows = self.nodes[counts == 0], np.flatnonzero((self.found >= 0) & (counts[self.found] > 1))
        if not (len(missing) and len(rows)):
            return ""
        X, taken = self.X[rows], self.nodes[self.found[rows]]
        other = missing[_nearest(missing, X, spread)]
        rounded = (np.abs(X - taken) > 1e-9 * spread).any()
        doubtful = rounded & (np.abs(X - other) <= rounding(self.X, spread)[rows]).all(axis=1)
        if not doubtful.any():
            return ""
        columns = np.flatnonzero((other != taken)[doubtful].any(axis=0)).tolist()
        return (
            f"Rounding has made the nodes ambiguous: in {listing([names[j] for j in columns])}, rows "
            f"{listing(rows[doubtful])} could each be more than one node. Write the points with more digits, or "
            "pass design_points() as X, with y in the same order."
        )


def _spelled(points: Array, count: int) -> str:
    rows = [", ".join(f"{x:.6g}" for x in point[:12]) + ", ..." * (len(point) > 12) for point in points]
    return ", ".join(f"({row})" for row in rows) + ", ..." * (count > len(points))
