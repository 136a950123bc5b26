"""A multivariate orthonormal basis: products of univariate polynomials, one for each multi-index.

Terms share their factors. So each univariate polynomial is evaluated once, into a row of a *table*, and a term is the
product of a few rows. The numbers of those rows are the term's *slots*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._polynomials._arrays import start_positions
from skuq._polynomials._families import Family, tabulate
from skuq._polynomials._indices import MultiIndices
from skuq._polynomials._warped import Squeezed, apply_chain_rule
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_size

_CACHED_ELEMENTS = 2**16  # half a megabyte, which stays in the cache while each factor is multiplied in


class Tabulator:
    """Evaluates the table of all univariate polynomials up to `max_degrees` (d,), as `tabulate` lays it out.

    `dims` lists the variables in use by falling degree, so that degree k + 1 is needed by the first `counts[k]` of
    them. Their recurrences are the columns of `a` and `b`.
    """

    def __init__(self, families: tuple[Family, ...], max_degrees: Array) -> None:
        self.dims = np.argsort(-max_degrees, kind="stable")[: np.count_nonzero(max_degrees)]
        self.counts = (max_degrees > np.arange(max_degrees.max())[:, None]).sum(axis=1)
        self.a = np.ones((len(self.counts), len(self.dims)))
        self.b = np.ones_like(self.a)
        for column, dim in enumerate(self.dims):
            degree = int(max_degrees[dim])
            self.a[:degree, column], self.b[:degree, column] = families[dim].recurrence(degree)
        self._column_of_dim = np.zeros(len(max_degrees), dtype=np.intp)
        self._column_of_dim[self.dims] = np.arange(len(self.dims))
        self._squeezes = {dim: family.squeeze for dim in self.dims if isinstance(family := families[dim], Squeezed)}

    def __len__(self) -> int:
        """Return the number of rows of the table."""
        return 1 + int(self.counts.sum())

    def slots(self, indices: MultiIndices) -> Array:
        """Return the table's row for each entry of `indices.codes`. The padding gets row 0, which holds ones."""
        first_row_of_degree = np.r_[0, 1 + start_positions(self.counts)]
        rows = first_row_of_degree[indices.degrees] + self._column_of_dim[indices.dims]
        return np.where(indices.codes > 0, rows, 0)

    def __call__(self, points: Array, derivative: int = 0) -> Array:
        """Return the table and its derivatives at points (n, d), as (derivative + 1, n_rows, n)."""
        tables = tabulate(self.arguments(points).T[self.dims], self.a, self.b, self.counts, derivative)
        for dim, squeeze in self._squeezes.items() if derivative else ():
            column = self._column_of_dim[dim]
            rows = 1 + start_positions(self.counts)[column < self.counts] + column
            part = tables[:, rows]
            apply_chain_rule(part, squeeze, points[:, dim])
            tables[:, rows] = part
        return tables

    def arguments(self, points: Array) -> Array:
        """Return what the recurrences take for points (n, d): the points themselves, unless a family is squeezed."""
        arguments = points.astype(float) if self._squeezes else points
        for dim, squeeze in self._squeezes.items():
            arguments[:, dim] = squeeze(points[:, dim])
        return arguments


def multiply_rows(table: Array, slots: Array) -> Array:
    """Multiply together the rows of `table` (n_rows, n) that each row of `slots` names, giving (n_terms, n)."""
    result = np.empty((len(slots), table.shape[1]))
    for block in blocks(len(slots), table.shape[1], elements=_CACHED_ELEMENTS):
        products = result[block]
        block_slots = slots[block]
        # No slot is out of range; but in its default mode, `take` would write through a buffer.
        np.take(table, block_slots[:, 0], axis=0, out=products, mode="clip")
        for column in block_slots.T[1:]:
            # Terms of few factors tend to come first. Skip their padding, which would multiply by one.
            first = column.astype(bool).argmax()
            if column[first]:
                products[first:] *= table.take(column[first:], axis=0)
    return result


@dataclass(frozen=True, eq=False)
class Basis:
    """The products of polynomials of `families`, one family for each variable, with the degrees in `indices`."""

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
        """The table's row for each factor of each term, (n_terms, width)."""
        return self.tabulator.slots(self.indices)

    @cached_property
    def interactions(self) -> tuple[MultiIndices, Array]:
        """The sets of variables that act together, as indices of 0 and 1, and the set of each term after the first."""
        return self.indices[1:].supports().unique()

    def matrix(self, points: Array, wrt: tuple[int, ...] = ()) -> Array:
        """Evaluate every term, or its derivative in the variables `wrt`, as (n_points, n_terms) in Fortran order."""
        check_size("The basis matrix", len(points), len(self), "Use fewer terms or fewer rows.")
        tables = self.tabulator(points, len(wrt))
        if not wrt:
            return multiply_rows(tables[0], self.slots).T
        terms, slots = self.derivative_slots(wrt)
        matrix = np.zeros((len(self), len(points)))
        matrix[terms] = multiply_rows(tables.reshape(-1, len(points)), slots)
        return matrix.T

    def derivative_slots(self, wrt: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the terms that have a factor in every variable of `wrt`, and the slots of their derivatives.

        These slots are rows of the table and its derivatives stacked: each differentiation moves one table down.
        """
        terms = self._terms_with_variable[wrt[0]]
        for dim in wrt[1:]:
            terms = np.intersect1d(terms, self._terms_with_variable[dim], assume_unique=True)
        survivors = self.indices[terms]
        times_differentiated = sum(survivors.is_factor_in(dim) for dim in wrt)
        return terms, self.slots[terms] + times_differentiated * len(self.tabulator)

    @cached_property
    def _terms_with_variable(self) -> list[Array]:
        """For each variable, the terms that have a factor in it."""
        by_variable = self.indices.to_sparse().tocsc()
        return np.split(by_variable.indices, by_variable.indptr[1:-1])
