"""Tensor products of one-dimensional triangular maps, applied to a sparse set of terms one factor at a time.

A sweep goes by the columns of `MultiIndices.codes`, not by the variables, so its cost does not grow with the
dimension. The terms that differ only in the factor in one column form a *line*, along which that factor's map acts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skuq._polynomials import MultiIndices, encode, joined_ranges, start_positions, sum_rows
from skuq._utils._typing import Array
from skuq._utils._validation import check_size

_NUMBERS_PER_ENTRY = 8  # about how many a sweep holds at once for each entry of its matrix


def per_factor(terms: MultiIndices, tables: Sequence[Array]) -> Array:
    """Look up each entry of `terms.codes` in its variable's table. The padding gets the first of variable 0."""
    starts = start_positions(np.array([len(table) for table in tables]))
    return np.concatenate(tables)[starts[terms.dims] + terms.degrees]


def relabelled(terms: MultiIndices, tables: Sequence[Array]) -> MultiIndices:
    """Replace each non-zero entry by what its variable's table has for it."""
    labels = np.where(terms.codes > 0, per_factor(terms, tables), 0)
    return MultiIndices.from_codes(encode(terms.dims, labels), terms.n_dims)


def parent_rows(terms: MultiIndices, parents: Sequence[Array], among: MultiIndices | None = None) -> Array:
    """For each entry of `terms.codes`, find the term with that factor's parent instead; -1 if absent or padding.

    `parents` has a table for each variable. The rows are those of `among`, which by default is `terms`.
    """
    among = terms if among is None else among
    parent_codes = encode(terms.dims, per_factor(terms, parents))
    rows = np.full(terms.codes.shape, -1)
    for column in range(terms.width):
        has_factor = terms.codes[:, column] > 0
        codes = terms.codes[has_factor]
        codes[:, column] = parent_codes[has_factor, column]
        rows[has_factor, column] = among.locate(MultiIndices.from_codes(codes, terms.n_dims))
    return rows


@dataclass(frozen=True, eq=False)
class _MatrixStack:
    """One matrix for each variable, from its functions (columns) to others (rows), laid end to end by column."""

    first_columns: Array  # where each variable's columns start, and where the last end
    first_entries: Array  # likewise, for each column's entries
    targets: Array  # each entry's row, as a code
    weights: Array

    @classmethod
    def of(cls, matrices: Sequence[sparse.sparray]) -> "_MatrixStack":
        converted = {id(matrix): sparse.csc_array(matrix) for matrix in matrices}  # variables often share a matrix
        parts = [converted[id(matrix)] for matrix in matrices]
        entries_per_column = np.concatenate([np.diff(part.indptr) for part in parts])
        return cls(
            first_columns=np.cumsum([0] + [part.shape[1] for part in parts]),
            first_entries=np.r_[0, np.cumsum(entries_per_column)],
            targets=np.concatenate([encode(dim, part.indices) for dim, part in enumerate(parts)]),
            weights=np.concatenate([part.data for part in parts]),
        )

    def entries(self, codes: Array) -> tuple[Array, Array]:
        """List the entries of the columns that n codes name, and the bounds (n + 1,) of each code's in that list."""
        factors = MultiIndices(codes, len(self.first_columns) - 1)
        columns = self.first_columns[factors.dims] + factors.degrees
        starts = self.first_entries[columns]
        counts = self.first_entries[columns + 1] - starts
        check_size("The spline", counts.sum(), _NUMBERS_PER_ENTRY, "Use fewer nodes, or a lower degree.")
        return joined_ranges(starts, counts), np.r_[0, np.cumsum(counts)]


def _lines(terms: MultiIndices, column: int) -> tuple[MultiIndices, Array]:
    """Return the lines along a column, each as its terms' codes with a gap there, and each term's line."""
    with_gap = terms.codes * (np.arange(terms.width) != column)
    return MultiIndices(with_gap, terms.n_dims).unique()


def transform(terms: MultiIndices, matrices: Sequence[sparse.sparray], coef: Array) -> tuple[MultiIndices, Array]:
    """Rewrite a sum of terms in other functions; return the new terms and their coefficients.

    Each variable's matrix (n_new_functions, n_functions) must leave the constant as it is.
    """
    stack = _MatrixStack.of(matrices)
    span = stack.targets.max() + 1  # a term's key is its line times this, plus its code in the column
    # A factor that becomes the constant leaves its row; going backwards, that shifts only factors already mapped.
    for column in reversed(range(terms.width)):
        if column >= terms.width:  # the rows have got shorter
            continue
        entries, bounds = stack.entries(terms.codes[:, column])
        lines, line_of_term = _lines(terms, column)
        target_keys = np.repeat(line_of_term * span, np.diff(bounds)) + stack.targets[entries]
        keys, rows = np.unique(target_keys, return_inverse=True)
        step = sparse.csc_array((stack.weights[entries], rows, bounds), shape=(len(keys), len(terms)))
        coef = step @ coef
        codes = lines.codes[keys // span]
        codes[:, column] = keys % span
        terms = MultiIndices.from_codes(codes, terms.n_dims)
    terms, inverse = terms.unique()
    return terms, sum_rows(inverse, len(terms), coef)


class _LineIndex(NamedTuple):
    """Finds a term from its line along one column, and its code there."""

    line_keys: Array  # for each term, the key of its line with code 0
    keys: Array  # ascending
    rows: Array  # the term that has each key


class Sweeps:
    """Maps within a set of terms that holds the ancestors of each, as steps for `apply`."""

    def __init__(self, terms: MultiIndices) -> None:
        self.terms = terms
        span = terms.codes.max() + 1  # a term's key is its line times this, plus its code in the column
        self._indexes = []
        for column in range(terms.width):
            lines, line_of_term = _lines(terms, column)
            line_keys = line_of_term * span
            # A line's term with code 0 has its later factors one column to the left, so it is looked up apart.
            root_rows = terms.locate(MultiIndices.from_codes(lines.codes, terms.n_dims))
            all_keys = np.r_[np.arange(len(lines)) * span, line_keys + terms.codes[:, column]]
            all_rows = np.r_[root_rows, np.arange(len(terms))]
            keys, first = np.unique(all_keys, return_index=True)
            self._indexes.append(_LineIndex(line_keys, keys, all_rows[first]))

    def upward(self, matrices: Sequence[sparse.sparray]) -> list[sparse.sparray]:
        """Return the steps of a map that passes each coefficient to ancestors."""
        stack = _MatrixStack.of(matrices)
        n_terms = len(self.terms)
        steps = []
        for codes, (line_keys, keys, rows) in zip(self.terms.codes.T, self._indexes, strict=True):
            entries, bounds = stack.entries(codes)
            target_keys = np.repeat(line_keys, np.diff(bounds)) + stack.targets[entries]
            found = np.searchsorted(keys, target_keys).clip(max=len(keys) - 1)
            if not np.array_equal(keys[found], target_keys) or rows.min() < 0:
                raise ValueError("The spline's nodes must include the parents of each node.")
            steps.append(sparse.csc_array((stack.weights[entries], rows[found], bounds), shape=(n_terms, n_terms)))
        return steps[::-1]  # the last column first, as in `transform`

    def downward(self, matrices: Sequence[sparse.sparray]) -> list[sparse.sparray]:
        """Return the steps of a map in which each coefficient draws on its ancestors: an upward map, transposed."""
        transposed = {id(matrix): matrix.T for matrix in matrices}
        steps = self.upward([transposed[id(matrix)] for matrix in matrices])
        return [step.T for step in reversed(steps)]


def apply(steps: Sequence[sparse.sparray], coef: Array) -> Array:
    """Take the steps in turn."""
    for step in steps:
        coef = step @ coef
    return coef
