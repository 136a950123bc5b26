"""Lists of multi-indices, stored so that cost follows the non-zero entries and not the dimension.

A multi-index has one integer for each variable: the degrees of a term, the levels of a tensor grid, or the keys of a
node. Each non-zero entry is a *factor*, and is packed with its variable into one integer, its *code*. So the index
(0, 3, 0, 1) is stored as the row [encode(1, 3), encode(3, 1)], however many variables there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from skuq._utils._typing import Array

_DEGREE_BITS = 16  # a code has the degree in its low bits, and the variable above them
MAX_DEGREE = 2**_DEGREE_BITS - 1
_FEW_COLUMNS = 5  # up to here, exchanging whole columns is several times faster than sorting many short rows


def encode(dims: Array | int, degrees: Array | int) -> Array:
    """Pack variables and their degrees into codes. Degree 0 becomes code 0, the padding."""
    codes = (np.asarray(dims, dtype=np.int64) << _DEGREE_BITS) + degrees
    return np.where(np.asarray(degrees) > 0, codes, 0)


@dataclass(frozen=True, eq=False)
class MultiIndices:
    """A list of multi-indices in `n_dims` variables.

    Row t of `codes` (n_indices, width) lists the factors of index t by ascending variable, padded with zeros on the
    right. The width is at least 1.
    """

    codes: Array
    n_dims: int

    @classmethod
    def from_codes(cls, codes: Array, n_dims: int) -> "MultiIndices":
        """Build from rows of codes in any order, with zeros anywhere."""
        # Less one and read as unsigned, the padding is the largest integer, so sorting moves it to the end.
        columns = np.subtract(codes.T, 1, dtype=np.int64, order="C").view(np.uint64)
        _sort_down_columns(columns)
        columns += np.uint64(1)
        width = max(1, int(columns.any(axis=1).sum()))
        return cls(np.ascontiguousarray(columns[:width].view(np.int64).T), n_dims)

    @classmethod
    def from_dense(cls, dense: Any) -> "MultiIndices":
        """Build from an integer array (n_indices, n_dims)."""
        dense = np.asarray(dense, dtype=np.int64)
        n_dims = dense.shape[1]
        return cls.from_codes(encode(np.arange(n_dims), dense), n_dims)

    @classmethod
    def zero(cls, n_dims: int) -> "MultiIndices":
        """Return the list that holds only the index of the constant."""
        return cls(np.zeros((1, 1), dtype=np.int64), n_dims)

    @classmethod
    def concatenate(cls, parts: Sequence["MultiIndices"]) -> "MultiIndices":
        """Join lists, keeping repeats."""
        width = max(part.width for part in parts)
        codes = np.zeros((sum(map(len, parts)), width), dtype=np.int64)
        start = 0
        for part in parts:
            codes[start : start + len(part), : part.width] = part.codes
            start += len(part)
        return cls(codes, parts[0].n_dims)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "MultiIndices":
        return MultiIndices(self.codes[rows], self.n_dims)

    @property
    def width(self) -> int:
        """The number of columns of `codes`."""
        return self.codes.shape[1]

    @property
    def dims(self) -> Array:
        """The variable of each entry of `codes`; 0 in the padding."""
        return self.codes >> _DEGREE_BITS

    @property
    def degrees(self) -> Array:
        """The degree of each entry of `codes`; 0 in the padding."""
        return self.codes & MAX_DEGREE

    @property
    def total_degrees(self) -> Array:
        """The sum of each index, (n_indices,)."""
        return self.degrees.sum(axis=1)

    @property
    def orders(self) -> Array:
        """The number of factors in each index, (n_indices,)."""
        return np.count_nonzero(self.codes, axis=1)

    @cached_property
    def max_degrees(self) -> Array:
        """The highest degree of each variable, (n_dims,)."""
        highest = np.zeros(self.n_dims, dtype=np.int64)
        np.maximum.at(highest, self.dims.ravel(), self.degrees.ravel())
        return highest

    def is_factor_in(self, dims: Array | int) -> Array:
        """Mark the entries of `codes` that are factors in a given variable. `dims` broadcasts against `codes`."""
        return (self.dims == dims) & (self.codes > 0)

    def to_sparse(self) -> sparse.csr_array:
        """Return the indices as a sparse integer array (n_indices, n_dims)."""
        is_factor = self.codes > 0
        row_starts = np.r_[0, np.cumsum(self.orders)]
        entries = (self.degrees[is_factor], self.dims[is_factor], row_starts)
        return sparse.csr_array(entries, shape=(len(self), self.n_dims))

    def to_dense(self) -> Array:
        """Return the indices as an integer array (n_indices, n_dims)."""
        return self.to_sparse().toarray()

    def unique(self) -> tuple["MultiIndices", Array]:
        """Return the distinct indices by rising total degree, and the row among them of each index of this list."""
        # Within a total degree, early variables and high degrees come first: x^2, x y, y^2.
        keys = np.where(self.codes > 0, (self.dims << _DEGREE_BITS) - self.degrees, 0)
        order = np.lexsort((*keys.T[::-1], self.total_degrees))
        codes = self.codes[order]
        is_new = np.ones(len(codes), dtype=bool)
        is_new[1:] = (codes[1:] != codes[:-1]).any(axis=1)
        inverse = np.empty(len(codes), dtype=np.intp)
        inverse[order] = np.cumsum(is_new) - 1
        return MultiIndices(codes[is_new], self.n_dims), inverse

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
        """Set to zero the entries of the variables where the mask `keep` (n_dims,) is false."""
        return self.from_codes(np.where(keep[self.dims], self.codes, 0), self.n_dims)

    def supports(self) -> "MultiIndices":
        """Set every non-zero entry to one."""
        return MultiIndices(encode(self.dims, np.minimum(self.degrees, 1)), self.n_dims)

    def lowered(self, position: int) -> "MultiIndices":
        """Lower by one the factor in column `position` of `codes`, in each index that has one there."""
        codes = self.codes.copy()
        codes[:, position] = encode(self.dims[:, position], self.degrees[:, position] - 1)
        return self.from_codes(codes, self.n_dims)

    def raised(self, dims: Array) -> "MultiIndices":
        """Raise index t by one in the variable `dims[t]`."""
        is_raised = self.is_factor_in(dims[:, None])
        # An index with no factor in that variable gains one of degree 1, in a new column.
        needs_factor = ~is_raised.any(axis=1)
        new_column = encode(dims, needs_factor.astype(int))
        return self.from_codes(np.column_stack([self.codes + is_raised, new_column]), self.n_dims)

    def neighbours(self, step: int = 1) -> "MultiIndices":
        """Raise each index by `step` in each variable in turn, giving n_indices * n_dims indices."""
        dims = np.tile(np.arange(self.n_dims), len(self))
        raised = self[np.repeat(np.arange(len(self)), self.n_dims)]
        for _ in range(step):
            raised = raised.raised(dims)
        return raised

    def closure(self) -> "MultiIndices":
        """Return the smallest downward-closed set that holds these indices: with each index come all below it."""
        closed = self.union(self.zero(self.n_dims))
        frontier = closed
        while len(frontier):
            lowered = [frontier.lowered(position) for position in range(frontier.width)]
            below = self.concatenate(lowered).unique()[0]
            frontier = below[closed.locate(below) < 0]
            closed = closed.union(frontier)
        return closed


def _sort_down_columns(array: Array) -> None:
    """Sort an array (width, n_indices) along its first axis, in place."""
    if len(array) > _FEW_COLUMNS:
        array.sort(axis=0)
        return
    for i, j in combinations(range(len(array)), 2):
        smaller = np.minimum(array[i], array[j])
        np.maximum(array[i], array[j], out=array[j])
        array[i] = smaller
