"""Many small tensor products at once, with no loop over them.

A sparse grid in many variables is a sum of thousands of tensor grids of a few nodes each. Their nodes, their terms
and their weights are all products over the variables, and a Python loop over the grids would take most of the time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skuq._polynomials import MultiIndices, encode, joined_ranges, start_positions
from skuq._utils._typing import Array

Factor = Callable[[int, int], Array]  # from a variable and its level to an array

_INTEGER_BITS = 63  # of an int64, without its sign


def distinct_factors(levels: MultiIndices) -> tuple[list[tuple[int, int]], Array]:
    """List the (variable, level) pairs that occur, and give each entry of `levels.codes` the number of its pair.

    The numbers count from 1. The padding gets 0.
    """
    codes = np.union1d(levels.codes, [0])
    factors = MultiIndices(codes[1:, None], levels.n_dims)
    pairs = list(zip(factors.dims[:, 0].tolist(), factors.degrees[:, 0].tolist(), strict=True))
    return pairs, np.searchsorted(codes, levels.codes)


class _LabelTable(NamedTuple):
    """The labels of all distinct factors end to end, and the range of them that each entry of `levels` has."""

    codes: Array  # each label, encoded with its variable
    starts: Array  # (n_products, width)
    sizes: Array  # (n_products, width)


@dataclass(frozen=True, eq=False)
class Products:
    """For each index of `levels`, the Cartesian product over its variables of the integers that `labels` gives.

    So an *element* of a product is a multi-index, with one label for each variable. The elements lie end to end, each
    product in C order. A variable at level 0 has the single label 0.
    """

    levels: MultiIndices
    labels: Factor

    def reduce(self, operation: np.ufunc, initial: Array, factor: Factor, neutral: float = 1.0) -> Array:
        """Combine for each element its product's `initial` value with one number for each of its labels.

        `factor` gives those numbers, in the order of `labels`. A variable at level 0 gives `neutral`.
        """
        pairs, _ = self._factors
        numbers = np.concatenate([[neutral]] + [factor(dim, level) for dim, level in pairs])
        return self._fold(initial.astype(float), lambda values, picks: operation(values, numbers[picks], out=values))

    def merge(self) -> tuple[MultiIndices, Array]:
        """Return the distinct elements, and which of them each element is."""
        if len(self.levels) == 1:  # one product has no repeats
            everything = np.arange(self._table.sizes.prod())
            return self._elements_at(everything), everything
        first, inverse = _first_and_inverse(self._identifiers())
        return self._elements_at(first), inverse

    @cached_property
    def _factors(self) -> tuple[list[tuple[int, int]], Array]:
        return distinct_factors(self.levels)

    @cached_property
    def _table(self) -> _LabelTable:
        pairs, numbers = self._factors
        codes = [np.zeros(1, dtype=np.int64)]  # for the padding
        codes += [encode(dim, self.labels(dim, level)) for dim, level in pairs]
        sizes = np.array([len(own) for own in codes])
        return _LabelTable(np.concatenate(codes), start_positions(sizes)[numbers], sizes[numbers])

    def _fold(self, initial: Array, step: Callable[[Array, Array], Array]) -> Array:
        """Grow one value for each product into one for each element, a variable at a time.

        Each value so far is copied once for each label of the next variable. `step` gets the copies and the positions
        in the table of their labels, and returns the new values.
        """
        values = initial
        counts = np.ones(len(self.levels), dtype=np.intp)  # how many values each product has so far
        for starts, sizes in zip(self._table.starts.T, self._table.sizes.T, strict=True):
            n_copies = np.repeat(sizes, counts)
            picks = joined_ranges(np.repeat(starts, counts), n_copies)
            values = step(np.repeat(values, n_copies), picks)
            counts = counts * sizes
        return values

    def _elements_at(self, positions: Array) -> MultiIndices:
        """Return the elements at some positions, without building the others."""
        codes, starts, sizes = self._table
        n_elements = sizes.prod(axis=1)
        products = np.repeat(np.arange(len(sizes)), n_elements)[positions]
        # An element's place in its product has one digit for each variable, in a base that is the number of labels.
        places = positions - start_positions(n_elements)[products]
        rows = np.empty((len(positions), self.levels.width), dtype=np.int64)
        for column in reversed(range(self.levels.width)):
            places, digits = np.divmod(places, sizes[products, column])
            rows[:, column] = codes[starts[products, column] + digits]
        return MultiIndices.from_codes(rows, self.levels.n_dims)

    def _identifiers(self) -> Array:
        """Return for each element an integer that only equal elements share. Its digits are the non-zero labels."""
        distinct, digits = np.unique(self._table.codes, return_inverse=True)
        base = len(distinct)
        zeros = np.zeros(len(self.levels), dtype=np.int64)
        if base**self.levels.width < 2**_INTEGER_BITS:
            # Label 0 adds no digit, since another product may hold the same element without that variable.
            shifts = np.where(digits > 0, base, 1)
            return self._fold(zeros, lambda leading, picks: leading * shifts[picks] + digits[picks])

        # There are too many digits for one integer. After each, replace the number by its place among those seen.
        seen = np.zeros(0, dtype=np.int64)

        def append_digit(leading: Array, picks: Array) -> Array:
            nonlocal seen
            growing = np.flatnonzero(digits[picks])
            longer = leading[growing] * base + digits[picks[growing]]
            seen = np.r_[seen, np.setdiff1d(longer, seen)]
            order = np.argsort(seen)
            leading[growing] = 1 + order[np.searchsorted(seen[order], longer)]
            return leading

        return self._fold(zeros, append_digit)


def _first_and_inverse(numbers: Array) -> tuple[Array, Array]:
    """Return one position of each distinct number, and each number's rank: as `np.unique` does, but faster."""
    position_bits = len(numbers).bit_length()
    if numbers.max() < 2 ** (_INTEGER_BITS - position_bits):
        # Sorting is far faster than argsort, so positions ride in the spare bits. The numbers come in ascending runs,
        # which a stable sort merges.
        packed = np.sort(numbers << position_bits | np.arange(len(numbers)), kind="stable")
        ascending = packed >> position_bits
        order = packed & (2**position_bits - 1)
    else:
        order = np.argsort(numbers)
        ascending = numbers[order]
    is_new = np.r_[True, ascending[1:] != ascending[:-1]]
    inverse = np.empty(len(numbers), dtype=np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return order[is_new], inverse
