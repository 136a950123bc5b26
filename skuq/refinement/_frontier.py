"""The indices that a downward-closed set of levels may take next, and what each is likely to bring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._polynomials import MultiIndices
from skuq._utils._typing import Array

_NOTHING = 1e-16  # the least size, so that sizes can be divided
_FIRST_DECAY = 0.3  # assumed from an input's first level to its second
_FASTEST_DECAY = 0.03  # that is believed from one level to the next
_DROP_OUT = 0.03  # a size is suspect below this share of its neighbour's


@dataclass(frozen=True, eq=False)
class Frontier:
    """The forward neighbours of `levels`, whose first index is zero, that have all their backward neighbours there.

    `new_nodes[i, l]` is how many nodes level l adds in variable i, and 0 if there is no such level.
    """

    levels: MultiIndices
    new_nodes: Array

    @cached_property
    def below(self) -> Array:
        """The row of each index with one of its non-zero entries lowered, like `levels.codes`; -1 in the padding."""
        levels = self.levels
        lowered = MultiIndices.concatenate([levels.lowered(j) for j in range(levels.codes.shape[1])])
        return np.where(levels.codes > 0, levels.locate(lowered).reshape(-1, len(levels)).T, -1)

    @cached_property
    def above(self) -> Array:
        """The row of each index with each variable raised, or -1; then a row of zeros, for the padding of `below`."""
        above = np.full((len(self.levels) + 1, self.levels.n_dims), -1, dtype=np.int32)
        rows, entries = np.nonzero(self.below >= 0)
        above[self.below[rows, entries], self.levels.dims[rows, entries]], above[-1] = rows, 0
        return above

    @cached_property
    def _candidates(self) -> tuple[Array, Array, Array]:
        """For each candidate: the index that it extends, the variable that it raises, and its level in that."""
        levels, present = self.levels, self.above >= 0
        last = levels[np.arange(len(levels))[:, None], levels.codes.argmax(axis=1)[:, None]]
        admissible = ~present[:-1] & (np.arange(levels.n_dims) >= last.dims)  # raising the last lists each just once
        for rows in self.below.T:
            admissible &= present[rows]
        parents, dims = np.nonzero(admissible)
        reached = 1 + np.where(dims == last.dims[parents, 0], last.degrees[parents, 0], 0)
        exists = self.new_nodes[dims, reached] > 0
        return parents[exists], dims[exists], reached[exists]

    def __len__(self) -> int:
        return len(self._candidates[0])

    def __getitem__(self, chosen: Array) -> MultiIndices:
        parents, dims, _ = self._candidates
        return self.levels[parents[chosen]].raised(dims[chosen])

    @property
    def costs(self) -> Array:
        """The number of new nodes of each candidate."""
        parents, dims, reached = self._candidates
        own = self.new_nodes[self.levels.dims, self.levels.degrees].prod(axis=1)
        return own[parents] * self.new_nodes[dims, reached] / self.new_nodes[dims, reached - 1]

    @property
    def depths(self) -> Array:
        """The sum of each candidate's levels."""
        return self.levels.total_degrees[self._candidates[0]] + 1

    def forecast(self, sizes: Array) -> Array:
        """Estimate the size of each candidate's difference, from those of the indices in the set.

        The differences of a product of functions of one variable multiply: s(k + i) = s(k) s(k - j + i) / s(k - j).
        That is averaged over the other variables j of k. Along an axis, the latest rate of decay goes on.
        """
        (parents, dims, reached), sizes = self._candidates, self._guarded(sizes)
        logs, below = np.log(sizes), self.below[parents]
        others = (below >= 0) & (self.levels.dims[parents] != dims[:, None])
        beside = np.where(others, self.above[below, dims[:, None]], 0)
        n_others = others.sum(axis=1)
        rates = np.exp(((logs[beside] - logs[below]) * others).sum(axis=1) / np.maximum(n_others, 1))
        own_rates = np.where(reached > 2, np.clip(sizes[parents] / sizes[below[:, 0]], _FASTEST_DECAY, 1), _FIRST_DECAY)
        return sizes[parents] * np.where(n_others > 0, np.minimum(rates, 1), own_rates)

    def _guarded(self, sizes: Array) -> Array:
        """Raise the sizes that are small by accident, and give index zero the one that explains the pairs so far."""
        levels, below = self.levels, self.below
        sizes, depths = np.r_[np.maximum(sizes, _NOTHING), 0.0], levels.total_degrees
        pairs = np.flatnonzero((depths == 2) & (levels.orders == 2))
        own, seen = sizes.copy(), sizes[pairs].sum()
        for depth in range(depths.max(), 1, -1):  # an index matters as much as any that it leads to
            rows = np.flatnonzero(depths == depth)
            np.maximum.at(sizes, below[rows], sizes[rows, None])
        expected = sizes[below[pairs, :2]].prod(axis=1).sum()
        # Interactions are presumed as strong as the outputs' spread allows, less so with each pair that is tried.
        sizes[0] = 1 / max(seen / max(expected, _NOTHING**2) + 0.5 ** min(len(pairs), 1000), _NOTHING)
        # A zero proves little if the level below, or every index below, was far smaller than what it led to; or if it
        # comes from one more node, which adds nothing to a function of the other parity.
        single = self.new_nodes[levels.dims, levels.degrees] == 1
        hollow = (own < _DROP_OUT * sizes)[below]
        shares = np.where(hollow, _FIRST_DECAY, _DROP_OUT * single) * (levels.degrees > 1)
        shares[(hollow | (below < 0)).all(axis=1) & (depths > 1)] = _FIRST_DECAY
        return np.maximum(sizes[:-1], (shares * sizes[below]).max(axis=1))
