"""A multivariate orthonormal basis: products of univariate polynomials, one for each multi-index."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._polynomials._families import Family, tabulate
from skuq._polynomials._indices import MultiIndices
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_size


class Tabulator:
    """Evaluates once, into the rows of a table, each univariate factor that a set of terms needs."""

    def __init__(self, families: tuple[Family, ...], max_degrees: Array) -> None:
        # With the variables sorted by falling degree, each degree is needed by a leading run of them.
        self.dims = np.argsort(-max_degrees, kind="stable")[: np.count_nonzero(max_degrees)]
        self.counts = (max_degrees > np.arange(max_degrees.max())[:, None]).sum(axis=1)
        self.a, self.b = np.ones((2, len(self.counts), len(self.dims)))
        for column, dim in enumerate(self.dims):
            degree = int(max_degrees[dim])
            self.a[:degree, column], self.b[:degree, column] = families[dim].recurrence(degree)
        self._columns = np.zeros(len(max_degrees), dtype=np.intp)
        self._columns[self.dims] = np.arange(len(self.dims))

    def __len__(self) -> int:
        return 1 + int(self.counts.sum())

    def slots(self, indices: MultiIndices) -> Array:
        """Return the table's row for each factor of each term; the padding points to the row of ones."""
        starts = np.r_[0, 1 + np.cumsum(self.counts) - self.counts]
        return np.where(indices.codes > 0, starts[indices.degrees] + self._columns[indices.dims], 0)

    def __call__(self, points: Array, derivative: int = 0) -> Array:
        """Return the table and its derivatives, (derivative + 1, n_rows, n_points)."""
        return tabulate(points.T[self.dims], self.a, self.b, self.counts, derivative)


def products(table: Array, slots: Array) -> Array:
    """Multiply together the table's rows that each row of `slots` names, giving (n_terms, n_points)."""
    result = np.empty((len(slots), table.shape[1]))
    for block in blocks(len(slots), table.shape[1], elements=2**16):  # stays in the cache
        part, factors = result[block], slots[block]
        np.take(table, factors[:, 0], axis=0, out=part, mode="clip")
        for column in factors.T[1:]:
            first = column.astype(bool).argmax()
            if column[first]:
                part[first:] *= table.take(column[first:], axis=0)
    return result


@dataclass(frozen=True, eq=False)
class Basis:
    """The products of `families` that `indices` lists."""

    families: tuple[Family, ...]
    indices: MultiIndices

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def tabulator(self) -> Tabulator:
        """The evaluator of the univariate factors."""
        return Tabulator(self.families, self.indices.max_degrees)

    @cached_property
    def slots(self) -> Array:
        """The tabulator's row for each factor of each term."""
        return self.tabulator.slots(self.indices)

    def matrix(self, points: Array, wrt: tuple[int, ...] = ()) -> Array:
        """Evaluate every term, or its derivative in the variables `wrt`, as (n_points, n_terms) in Fortran order."""
        check_size("The basis matrix", len(points), len(self), "Use fewer terms or fewer rows.")
        tables = self.tabulator(points, len(wrt))
        if not wrt:
            return products(tables[0], self.slots).T
        terms, slots = self.derivative_slots(wrt)
        matrix = np.zeros((len(self), len(points)))
        matrix[terms] = products(tables.reshape(-1, len(points)), slots)
        return matrix.T

    def derivative_slots(self, wrt: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the terms that survive differentiation, and their slots in the stacked tables of derivatives."""
        terms = self._terms_of[wrt[0]]
        for dim in wrt[1:]:
            terms = np.intersect1d(terms, self._terms_of[dim], assume_unique=True)
        survivors = self.indices[terms]
        times = sum((survivors.dims == dim) & (survivors.codes > 0) for dim in wrt)
        return terms, self.slots[terms] + times * len(self.tabulator)

    @cached_property
    def _terms_of(self) -> list[Array]:
        by_variable = self.indices.to_sparse().tocsc()
        return np.split(by_variable.indices, by_variable.indptr[1:-1])
