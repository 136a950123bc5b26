"""A sum of regression trees, held as plain arrays so that it can be saved.

It is evaluated without walking the trees: C. Lucchese and others, "QuickScorer" (2015). Each tree's leaves are the bits
of one integer, from left to right. A split that sends a point to the right rules out the leaves on its left, and the
point ends in the first leaf that no split rules out. Sorted by threshold, an input's splits collapse into one table.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import blocks

MAX_LEAVES = 16  # the bits of the integer
_ALL_LEAVES = 2**MAX_LEAVES - 1
_CACHED_ELEMENTS = 2**16  # points times trees in a block, which then stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Trees:
    """A `Representation` made of t trees with s splits in all. It has no gradient, and its statistics are sampled."""

    columns: Array  # (s,), the variable that each split tests
    thresholds: Array  # (s,), above which a point goes to the right
    owners: Array  # (s,), the tree of each split
    survivors: Array  # (s,), the bits of the leaves that a point may still reach if it does
    leaves: Array  # (t * MAX_LEAVES, m), what each leaf adds to each output

    @classmethod
    def from_booster(cls, booster: Any, offset: float, unit: float) -> "Trees":
        """Copy the function `offset + unit * booster`, for a GradientBoostingRegressor with init="zero"."""
        splits: list[tuple[int, float, int, int]] = []
        leaves = np.zeros((len(booster.estimators_), MAX_LEAVES))
        for owner, (estimator,) in enumerate(booster.estimators_):
            tree = estimator.tree_
            nodes = _leaves_under(tree, 0, 0, owner, splits)
            leaves[owner, : len(nodes)] = unit * booster.learning_rate * tree.value[nodes, 0, 0]
        leaves[0] += offset
        columns, thresholds, owners, survivors = np.reshape(splits, (-1, 4)).T
        leaves = leaves.reshape(-1, 1)
        return cls(columns.astype(int), thresholds, owners.astype(int), survivors.astype(np.uint16), leaves)

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.leaves.shape[1]

    def select(self, outputs: slice) -> "Trees":
        """Keep some of the outputs."""
        return replace(self, leaves=self.leaves[:, outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m)."""
        return self._evaluate

    def _evaluate(self, points: Array) -> Array:
        first_leaves = np.arange(0, len(self.leaves), MAX_LEAVES)
        with np.errstate(over="ignore"):
            rounded = points.astype(np.float32).astype(float)  # as scikit-learn saw them when it chose the thresholds
        lookups = [(table, np.searchsorted(cuts, rounded[:, i])) for i, (cuts, table) in self._tables.items()]
        values = np.empty((len(points), self.n_outputs))
        for block in blocks(len(points), len(first_leaves), _CACHED_ELEMENTS):
            alive = np.full((block.stop - block.start, len(first_leaves)), _ALL_LEAVES, dtype=np.uint16)
            for table, n_passed in lookups:
                alive &= table[n_passed[block]]
            reached = first_leaves + np.bitwise_count(~alive & (alive - 1))  # counts the zeros below the lowest bit
            for j, leaves in enumerate(self.leaves.T):
                values[block, j] = leaves.take(reached).sum(axis=1)
        return values

    @cached_property
    def _tables(self) -> dict[int, tuple[Array, Array]]:
        """Each variable's k distinct thresholds, and the leaves (k + 1, t) that survive passing none to all of them."""
        tables = {}
        for i in np.unique(self.columns).tolist():
            is_own = self.columns == i
            cuts, ranks = np.unique(self.thresholds[is_own], return_inverse=True)
            table = np.full((len(cuts) + 1, len(self.leaves) // MAX_LEAVES), _ALL_LEAVES, dtype=np.uint16)
            np.bitwise_and.at(table, (ranks + 1, self.owners[is_own]), self.survivors[is_own])
            tables[i] = cuts, np.bitwise_and.accumulate(table)
        return tables


def _leaves_under(tree: Any, node: int, first: int, owner: int, splits: list[tuple[int, float, int, int]]) -> list[int]:
    """List the leaves under a node of scikit-learn's tree, which have the bits from `first` on, and add its splits."""
    if tree.children_left[node] < 0:
        return [node]
    left = _leaves_under(tree, tree.children_left[node], first, owner, splits)
    left_bits = (2 ** len(left) - 1) << first
    splits.append((tree.feature[node], tree.threshold[node], owner, _ALL_LEAVES - left_bits))
    return left + _leaves_under(tree, tree.children_right[node], first + len(left), owner, splits)
