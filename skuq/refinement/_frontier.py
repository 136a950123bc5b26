"""The indices that a downward-closed set of levels may take next, and what each is likely to bring.

The size of an index is the norm of the difference that it makes to the sparse grid's fit, over the output's spread.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skuq._polynomials import MultiIndices
from skuq._utils._typing import Array

_LEAST_SIZE = 1e-16  # rounding; it lets sizes be divided
# The ratio of one level's size to the last, where none has been measured. Empirical: a larger one wastes runs on
# idle inputs, and a smaller one is slow to find out that an input is rough.
_ASSUMED_DECAY = 0.3
_FASTEST_DECAY = 0.03  # a smaller measured ratio is more likely an accident of symmetry than a rate that will last
_DROP_OUT = 0.03  # for the same reason, a size is suspect below this share of its neighbor's
_MAX_HALVINGS = 1000  # 0.5 to a much higher power underflows


class _Candidates(NamedTuple):
    """Each candidate as an index of the set with one variable raised. All three are (n_candidates,)."""

    parents: Array  # the row of that index
    dims: Array  # the variable
    levels: Array  # the level that it reaches


@dataclass(frozen=True, eq=False)
class Frontier:
    """The admissible candidates: forward neighbors of `levels` that have all their backward neighbors there.

    The first index of `levels` is zero. `new_nodes[i, l]` is how many nodes level l adds in variable i, and 0 if there
    is no such level.
    """

    levels: MultiIndices
    new_nodes: Array

    @cached_property
    def below(self) -> Array:
        """The row of each index with one of its non-zero entries lowered, like `levels.codes`; -1 in the padding."""
        levels = self.levels
        lowered = MultiIndices.concatenate([levels.lowered(j) for j in range(levels.codes.shape[1])])
        rows = levels.locate(lowered).reshape(-1, len(levels)).T
        return np.where(levels.codes > 0, rows, -1)

    @cached_property
    def above(self) -> Array:
        """The row of each index with each variable raised, or -1 if the set lacks that, (n + 1, d).

        The last row is all zeros, so that the padding of `below` finds nothing lacking.
        """
        above = np.full((len(self.levels) + 1, self.levels.n_dims), -1, dtype=np.int32)
        rows, entries = np.nonzero(self.below >= 0)
        above[self.below[rows, entries], self.levels.dims[rows, entries]] = rows
        above[-1] = 0
        return above

    @cached_property
    def _candidates(self) -> _Candidates:
        levels = self.levels
        is_present = self.above >= 0
        # Raising only an index's last variable, or a later one, lists each candidate just once.
        last_entry = levels[np.arange(len(levels))[:, None], levels.codes.argmax(axis=1)[:, None]]
        is_admissible = ~is_present[:-1] & (np.arange(levels.n_dims) >= last_entry.dims)
        # The other backward neighbors of k + i are the indices k - j + i.
        for rows in self.below.T:
            is_admissible &= is_present[rows]
        parents, dims = np.nonzero(is_admissible)
        reached = 1 + np.where(dims == last_entry.dims[parents, 0], last_entry.degrees[parents, 0], 0)
        exists = self.new_nodes[dims, reached] > 0
        return _Candidates(parents[exists], dims[exists], reached[exists])

    def __len__(self) -> int:
        return len(self._candidates.parents)

    def __getitem__(self, chosen: Array) -> MultiIndices:
        parents, dims, _ = self._candidates
        return self.levels[parents[chosen]].raised(dims[chosen])

    @property
    def costs(self) -> Array:
        """The number of new nodes of each candidate: its parent's, with one factor exchanged."""
        parents, dims, reached = self._candidates
        costs = self.new_nodes[self.levels.dims, self.levels.degrees].prod(axis=1)
        return costs[parents] * self.new_nodes[dims, reached] / self.new_nodes[dims, reached - 1]

    @property
    def depths(self) -> Array:
        """The sum of each candidate's levels."""
        return self.levels.total_degrees[self._candidates.parents] + 1

    def forecast(self, sizes: Array) -> Array:
        """Estimate each candidate's size, (n_candidates,), from those of the indices in the set, (n,).

        The differences of a product of functions of one variable multiply: s(k + i) = s(k) s(k - j + i) / s(k - j).
        That ratio is averaged over the other variables j of k. Along an axis, the latest rate of decay goes on.
        """
        parents, dims, reached = self._candidates
        sizes = self._guarded(sizes)
        logs = np.log(sizes)

        below = self.below[parents]  # k - j
        is_other = (below >= 0) & (self.levels.dims[parents] != dims[:, None])
        beside = np.where(is_other, self.above[below, dims[:, None]], 0)  # k - j + i
        n_others = is_other.sum(axis=1)
        log_ratios = (logs[beside] - logs[below]) * is_other
        mixed_decay = np.minimum(np.exp(log_ratios.sum(axis=1) / np.maximum(n_others, 1)), 1)

        # Index zero is the constant, so an axis has a measured rate only once it holds two more levels.
        latest_decay = np.clip(sizes[parents] / sizes[below[:, 0]], _FASTEST_DECAY, 1)
        axial_decay = np.where(reached > 2, latest_decay, _ASSUMED_DECAY)
        return sizes[parents] * np.where(n_others > 0, mixed_decay, axial_decay)

    def _guarded(self, sizes: Array) -> Array:
        """Raise the sizes (n,) that are small by accident: they would block every index beyond them for good."""
        measured = np.r_[np.maximum(sizes, _LEAST_SIZE), 0.0]  # the last entry is for the padding of `below`
        depths = self.levels.total_degrees
        # An index matters as much as any that it leads to.
        raised = measured.copy()
        for depth in range(depths.max(), 1, -1):
            rows = np.flatnonzero(depths == depth)
            np.maximum.at(raised, self.below[rows], raised[rows, None])
        raised[0] = self._size_of_zero(measured, raised)
        return np.maximum(raised[:-1], self._floors(measured, raised))

    def _size_of_zero(self, measured: Array, raised: Array) -> float:
        """Return the s(0) that explains the pairs of inputs tried so far, by s(i + j) = s(i) s(j) / s(0)."""
        pairs = np.flatnonzero((self.levels.total_degrees == 2) & (self.levels.orders == 2))
        products = raised[self.below[pairs, :2]].prod(axis=1).sum()
        seen_strength = measured[pairs].sum() / max(products, _LEAST_SIZE**2)
        # Interactions are presumed as strong as the outputs' spread allows, less so with each pair that is tried.
        presumed_strength = 0.5 ** min(len(pairs), _MAX_HALVINGS)
        return float(1 / max(seen_strength + presumed_strength, _LEAST_SIZE))

    def _floors(self, measured: Array, raised: Array) -> Array:
        """Return the least size (n,) that each index is credited with, as a share of a backward neighbor's."""
        levels = self.levels
        below = self.below
        # A small size proves little if the index below dropped out too: it was far smaller than what it led to.
        dropped_out = (measured < _DROP_OUT * raised)[below]
        # Nor if it comes from one more node, which adds nothing to a function of the other parity.
        adds_one_node = self.new_nodes[levels.dims, levels.degrees] == 1
        shares = np.where(dropped_out, _ASSUMED_DECAY, _DROP_OUT * adds_one_node) * (levels.degrees > 1)
        # A first level in some variable is excused only if every index below dropped out.
        all_dropped_out = (dropped_out | (below < 0)).all(axis=1) & (levels.total_degrees > 1)
        shares[all_dropped_out] = _ASSUMED_DECAY
        return (shares * raised[below]).max(axis=1)
