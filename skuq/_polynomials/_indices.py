"""Lists of multi-indices, stored so that cost follows the non-zero entries and not the dimension."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from skuq._utils._typing import Array

_SHIFT = 16
_NARROW = 5


def encode(dims: Array | int, degrees: Array | int) -> Array:
    """Pack a variable and its degree into one integer; degree 0 becomes 0, the padding."""
    return np.where(np.asarray(degrees) > 0, (np.asarray(dims, dtype=np.int64) << _SHIFT) + degrees, 0)


@dataclass(frozen=True, eq=False)
class MultiIndices:
    """A list of multi-indices in `n_dims` variables.

    Row t of `codes` lists the non-zero entries of index t by ascending variable, padded with zeros on the right.
    """

    codes: Array
    n_dims: int

    @classmethod
    def from_codes(cls, codes: Array, n_dims: int) -> "MultiIndices":
        """Build from rows of codes in any order, with zeros anywhere."""
        columns = np.subtract(codes.T, 1, dtype=np.int64, order="C").view(np.uint64)  # zeros wrap round to the end
        if len(columns) > _NARROW:
            columns.sort(axis=0)
        else:  # exchanging whole columns is several times faster than sorting many short rows
            for i, j in combinations(range(len(columns)), 2):
                least = np.minimum(columns[i], columns[j])
                np.maximum(columns[i], columns[j], out=columns[j])
                columns[i] = least
        columns += np.uint64(1)
        width = max(1, int(columns.any(axis=1).sum()))
        return cls(np.ascontiguousarray(columns[:width].view(np.int64).T), n_dims)

    @classmethod
    def from_dense(cls, dense: Any) -> "MultiIndices":
        """Build from an integer array (n_indices, n_dims)."""
        dense = np.asarray(dense, dtype=np.int64)
        return cls.from_codes(encode(np.arange(dense.shape[1]), dense), dense.shape[1])

    @classmethod
    def zero(cls, n_dims: int) -> "MultiIndices":
        """Return the list that holds only the index of the constant."""
        return cls(np.zeros((1, 1), dtype=np.int64), n_dims)

    @classmethod
    def concatenate(cls, parts: Sequence["MultiIndices"]) -> "MultiIndices":
        """Join lists, keeping repeats."""
        codes = np.zeros((sum(map(len, parts)), max(part.codes.shape[1] for part in parts)), dtype=np.int64)
        start = 0
        for part in parts:
            codes[start : start + len(part), : part.codes.shape[1]] = part.codes
            start += len(part)
        return cls(codes, parts[0].n_dims)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "MultiIndices":
        return MultiIndices(self.codes[rows], self.n_dims)

    @property
    def dims(self) -> Array:
        """The variable of each entry of `codes`; 0 in the padding."""
        return self.codes >> _SHIFT

    @property
    def degrees(self) -> Array:
        """The degree of each entry of `codes`; 0 in the padding."""
        return self.codes & ((1 << _SHIFT) - 1)

    @property
    def total_degrees(self) -> Array:
        """The sum of each index."""
        return self.degrees.sum(axis=1)

    @property
    def orders(self) -> Array:
        """The number of variables in each index."""
        return np.count_nonzero(self.codes, axis=1)

    @cached_property
    def max_degrees(self) -> Array:
        """The highest degree of each variable."""
        highest = np.zeros(self.n_dims, dtype=np.int64)
        np.maximum.at(highest, self.dims.ravel(), self.degrees.ravel())
        return highest

    def to_sparse(self) -> sparse.csr_array:
        """Return the indices as a sparse integer array (n_indices, n_dims)."""
        used = self.codes > 0
        starts = np.r_[0, np.cumsum(self.orders)]
        return sparse.csr_array((self.degrees[used], self.dims[used], starts), shape=(len(self), self.n_dims))

    def to_dense(self) -> Array:
        """Return the indices as an integer array (n_indices, n_dims)."""
        return self.to_sparse().toarray()

    def unique(self) -> tuple["MultiIndices", Array]:
        """Return the distinct indices by rising total degree, and where each index went."""
        keys = np.where(self.codes > 0, (self.dims << _SHIFT) - self.degrees, 0)
        order = np.lexsort((*keys.T[::-1], self.total_degrees))
        codes = self.codes[order]
        first = np.r_[True, (codes[1:] != codes[:-1]).any(axis=1)][: len(codes)]
        inverse = np.empty(len(codes), dtype=np.intp)
        inverse[order] = np.cumsum(first) - 1
        return MultiIndices(codes[first], self.n_dims), inverse

    def union(self, *others: "MultiIndices") -> "MultiIndices":
        """Return the distinct indices of all the lists, by rising total degree."""
        return self.concatenate([self, *others]).unique()[0]

    def locate(self, others: "MultiIndices") -> Array:
        """Return the row of each of `others` in this list, or -1."""
        distinct, inverse = self.concatenate([self, others]).unique()
        rows = np.full(len(distinct), -1)
        rows[inverse[: len(self)]] = np.arange(len(self))
        return rows[inverse[len(self) :]]

    def restricted(self, keep: Array) -> "MultiIndices":
        """Set to zero the entries of the variables where the mask `keep` is false."""
        return self.from_codes(np.where(keep[self.dims], self.codes, 0), self.n_dims)

    def supports(self) -> "MultiIndices":
        """Set every non-zero entry to one."""
        return MultiIndices(encode(self.dims, np.minimum(self.degrees, 1)), self.n_dims)

    def lowered(self, position: int) -> "MultiIndices":
        """Lower by one the `position`-th non-zero entry of each index that has one."""
        codes = self.codes.copy()
        codes[:, position] = encode(self.dims[:, position], self.degrees[:, position] - 1)
        return self.from_codes(codes, self.n_dims)

    def raised(self, dims: Array) -> "MultiIndices":
        """Raise entry `dims[t]` of index t by one."""
        present = (self.dims == dims[:, None]) & (self.codes > 0)
        new = encode(dims, (~present.any(axis=1)).astype(int))
        return self.from_codes(np.column_stack([self.codes + present, new]), self.n_dims)

    def neighbours(self, step: int = 1) -> "MultiIndices":
        """Raise each entry of each index by `step`, in turn."""
        dims = np.tile(np.arange(self.n_dims), len(self))
        raised = self[np.repeat(np.arange(len(self)), self.n_dims)]
        for _ in range(step):
            raised = raised.raised(dims)
        return raised

    def closure(self) -> "MultiIndices":
        """Return the smallest downward-closed set that holds these indices."""
        closed = frontier = self.union(self.zero(self.n_dims))
        while len(frontier):
            below = self.concatenate([frontier.lowered(j) for j in range(frontier.codes.shape[1])]).unique()[0]
            frontier = below[closed.locate(below) < 0]
            closed = closed.union(frontier)
        return closed
