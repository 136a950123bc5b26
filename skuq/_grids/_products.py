"""Many small tensor products at once, with no loop over them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._polynomials import MultiIndices, encode
from skuq._utils._typing import Array

Factor = Callable[[int, int], Array]  # from a variable and its level to an array


def distinct_factors(levels: MultiIndices) -> tuple[list[tuple[int, int]], Array]:
    """List the (variable, level) pairs that occur, and number each entry by them: from 1, with 0 for the padding."""
    codes = np.union1d(levels.codes, [0])
    pairs = MultiIndices(codes[1:, None], levels.n_dims)
    listed = list(zip(pairs.dims[:, 0].tolist(), pairs.degrees[:, 0].tolist(), strict=True))
    return listed, np.searchsorted(codes, levels.codes)


@dataclass(frozen=True, eq=False)
class Products:
    """For each index of `levels`, the product over its variables of the integers that `labels` gives.

    The elements lie end to end, each product in C order. A variable at level 0 has the single label 0.
    """

    levels: MultiIndices
    labels: Factor

    @cached_property
    def _factors(self) -> tuple[list[tuple[int, int]], Array]:
        return distinct_factors(self.levels)

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """All labels as codes; and for each entry of `levels`, where its labels start and how many they are."""
        pairs, numbers = self._factors
        codes = [np.zeros(1, dtype=np.int64)] + [encode(dim, self.labels(dim, level)) for dim, level in pairs]
        sizes = np.array([len(part) for part in codes])
        return np.concatenate(codes), (np.cumsum(sizes) - sizes)[numbers], sizes[numbers]

    def _fold(self, initial: Array, step: Callable[[Array, Array], Array]) -> Array:
        """Grow one value for each product into one for each element, a variable at a time."""
        _, starts, sizes = self._layout
        values, counts = initial, np.ones(len(sizes), dtype=np.intp)
        for start, size in zip(starts.T, sizes.T, strict=True):
            repeats = np.repeat(size, counts)
            entries = np.repeat(np.repeat(start, counts) - np.cumsum(repeats) + repeats, repeats)
            entries += np.arange(len(entries))
            values, counts = step(np.repeat(values, repeats), entries), counts * size
        return values

    def reduce(self, operation: np.ufunc, initial: Array, factor: Factor, neutral: float = 1.0) -> Array:
        """Combine for each element its product's initial value with one number for each of its labels."""
        table = np.concatenate([[neutral]] + [factor(*pair) for pair in self._factors[0]])
        return self._fold(initial.astype(float), lambda values, at: operation(values, table[at], out=values))

    def merge(self) -> tuple[MultiIndices, Array]:
        """Return the distinct elements, and which of them each element is."""
        codes, starts, sizes = self._layout
        if len(sizes) == 1:
            first = inverse = np.arange(sizes.prod())
        else:
            first, inverse = _first_and_inverse(self._pack(codes))
        totals = sizes.prod(axis=1)
        owners = np.repeat(np.arange(len(totals)), totals)[first]
        positions = first - (np.cumsum(totals) - totals)[owners]
        rows = np.empty((len(first), sizes.shape[1]), dtype=np.int64)
        for j in reversed(range(sizes.shape[1])):
            positions, own = np.divmod(positions, sizes[owners, j])
            rows[:, j] = codes[starts[owners, j] + own]
        return MultiIndices.from_codes(rows, self.levels.n_dims), inverse

    def _pack(self, codes: Array) -> Array:
        """Write each element's non-zero codes as the digits of one integer."""
        distinct, digits = np.unique(codes, return_inverse=True)
        bases = np.where(digits > 0, len(distinct), 1)
        if len(distinct) ** self.levels.codes.shape[1] < 2**63:
            return self._fold(
                np.zeros(len(self.levels), dtype=np.int64), lambda keys, at: keys * bases[at] + digits[at]
            )
        # Too many digits for one integer: number the leading digits as they are met.
        seen = np.zeros(0, dtype=np.int64)

        def renumber(keys: Array, at: Array) -> Array:
            nonlocal seen
            grown = np.flatnonzero(digits[at])
            longer = keys[grown] * len(distinct) + digits[at[grown]]
            seen = np.r_[seen, np.setdiff1d(longer, seen)]
            order = np.argsort(seen)
            keys[grown] = 1 + order[np.searchsorted(seen[order], longer)]
            return keys

        return self._fold(np.zeros(len(self.levels), dtype=np.int64), renumber)


def _first_and_inverse(keys: Array) -> tuple[Array, Array]:
    """Return one position of each distinct key, and each key's rank."""
    shift = len(keys).bit_length()
    if keys.max() < 2 ** (63 - shift):  # positions ride in the spare bits: sorting values is far faster
        packed = np.sort(keys << shift | np.arange(len(keys)), kind="stable")  # merges the runs that they come in
        keys, order = packed >> shift, packed & (2**shift - 1)
    else:
        order = np.argsort(keys)
        keys = keys[order]
    new = np.r_[True, keys[1:] != keys[:-1]]
    inverse = np.empty(len(keys), dtype=np.intp)
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse
