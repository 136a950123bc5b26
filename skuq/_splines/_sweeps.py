"""Tensor products of one-dimensional triangular maps, applied to a sparse set of terms one factor at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skuq._polynomials import MultiIndices, encode, sum_rows
from skuq._utils._typing import Array
from skuq._utils._validation import check_size


def per_factor(terms: MultiIndices, tables: Sequence[Array]) -> Array:
    """Look up each entry of `terms.codes` in its variable's table. The padding gets the first of variable 0."""
    sizes = np.array([len(table) for table in tables])
    return np.concatenate(tables)[(np.cumsum(sizes) - sizes)[terms.dims] + terms.degrees]


def relabelled(terms: MultiIndices, tables: Sequence[Array]) -> MultiIndices:
    """Replace each non-zero entry by what its variable's table has for it."""
    labels = np.where(terms.codes > 0, per_factor(terms, tables), 0)
    return MultiIndices.from_codes(encode(terms.dims, labels), terms.n_dims)


def parent_rows(terms: MultiIndices, parents: Sequence[Array], among: MultiIndices | None = None) -> Array:
    """For each entry of `terms.codes`, find the term with that factor's parent instead; -1 if absent or padding."""
    among = terms if among is None else among
    above, rows = encode(terms.dims, per_factor(terms, parents)), np.full(terms.codes.shape, -1)
    for j in range(terms.codes.shape[1]):
        present = terms.codes[:, j] > 0
        codes = terms.codes[present]
        codes[:, j] = above[present, j]
        rows[present, j] = among.locate(MultiIndices.from_codes(codes, terms.n_dims))
    return rows


@dataclass(frozen=True, eq=False)
class _Stack:
    """One matrix for each variable, from its functions (columns) to others (rows), laid end to end."""

    columns: Array  # where each variable's columns start
    starts: Array  # where each column's entries start
    targets: Array  # each entry's row, as a code
    weights: Array

    @classmethod
    def of(cls, matrices: Sequence[sparse.sparray]) -> "_Stack":
        known = {id(matrix): sparse.csc_array(matrix) for matrix in matrices}
        parts = [known[id(matrix)] for matrix in matrices]
        return cls(
            np.cumsum([0] + [part.shape[1] for part in parts]),
            np.r_[0, np.cumsum(np.concatenate([np.diff(part.indptr) for part in parts]))],
            np.concatenate([encode(dim, part.indices) for dim, part in enumerate(parts)]),
            np.concatenate([part.data for part in parts]),
        )

    def entries(self, codes: Array) -> tuple[Array, Array]:
        """List the entries of the columns that some codes name, and where those of each code start."""
        factors = MultiIndices(codes, len(self.columns) - 1)
        columns = self.columns[factors.dims] + factors.degrees
        counts = self.starts[columns + 1] - self.starts[columns]
        check_size("The spline", counts.sum(), 8, "Use fewer nodes, or a lower degree.")
        bounds = np.r_[0, np.cumsum(counts)]
        return np.repeat(self.starts[columns] - bounds[:-1], counts) + np.arange(bounds[-1]), bounds


def _lines(terms: MultiIndices, j: int) -> tuple[MultiIndices, Array]:
    """Group the terms that differ only in their j-th factor; return each group with a gap there, and each term's."""
    return MultiIndices(terms.codes * (np.arange(terms.codes.shape[1]) != j), terms.n_dims).unique()


def transform(terms: MultiIndices, matrices: Sequence[sparse.sparray], coef: Array) -> tuple[MultiIndices, Array]:
    """Rewrite a sum of terms in other functions. Each variable's matrix must leave the constant as it is."""
    stack, width = _Stack.of(matrices), terms.codes.shape[1]
    span = stack.targets.max() + 1
    # A factor that becomes the constant leaves its row; going backwards, that shifts only factors already mapped.
    for j in reversed(range(width)):
        if j < terms.codes.shape[1]:
            (entries, bounds), (lines, line_of) = stack.entries(terms.codes[:, j]), _lines(terms, j)
            keys = np.repeat(line_of * span, np.diff(bounds)) + stack.targets[entries]
            keys, rows = np.unique(keys, return_inverse=True)
            coef = sparse.csc_array((stack.weights[entries], rows, bounds), shape=(len(keys), len(terms))) @ coef
            codes = lines.codes[keys // span]
            codes[:, j] = keys % span
            terms = MultiIndices.from_codes(codes, terms.n_dims)
    terms, inverse = terms.unique()
    return terms, sum_rows(inverse, len(terms), coef)


class Sweeps:
    """Maps within a set of terms that holds the ancestors of each, as steps for `apply`."""

    def __init__(self, terms: MultiIndices) -> None:
        self.terms, self._span = terms, terms.codes.max() + 1
        self._tables = []
        for j in range(terms.codes.shape[1]):
            lines, line_of = _lines(terms, j)
            without = terms.locate(MultiIndices.from_codes(lines.codes, terms.n_dims))
            keys = np.r_[np.arange(len(lines)) * self._span, line_of * self._span + terms.codes[:, j]]
            keys, first = np.unique(keys, return_index=True)
            self._tables.append((line_of, keys, np.r_[without, np.arange(len(terms))][first]))

    def upward(self, matrices: Sequence[sparse.sparray]) -> list[sparse.sparray]:
        """Return the steps of a map that passes each coefficient to ancestors."""
        stack, steps = _Stack.of(matrices), []
        for codes, (line_of, keys, rows) in zip(self.terms.codes.T, self._tables, strict=True):
            entries, bounds = stack.entries(codes)
            wanted = np.repeat(line_of * self._span, np.diff(bounds)) + stack.targets[entries]
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            if not np.array_equal(keys[found], wanted) or rows.min() < 0:
                raise ValueError("The spline's nodes must include the parents of each node.")
            steps.append(sparse.csc_array((stack.weights[entries], rows[found], bounds), shape=(len(codes),) * 2))
        return steps[::-1]

    def downward(self, matrices: Sequence[sparse.sparray]) -> list[sparse.sparray]:
        """Return the steps of a map in which each coefficient draws on those of its ancestors."""
        transposed = {id(matrix): matrix.T for matrix in matrices}
        return [step.T for step in self.upward([transposed[id(matrix)] for matrix in matrices])[::-1]]


def apply(steps: Sequence[sparse.sparray], coef: Array) -> Array:
    """Take the steps in turn."""
    for step in steps:
        coef = step @ coef
    return coef
