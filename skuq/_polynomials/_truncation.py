"""Rules that say which terms an expansion may have."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from skuq._polynomials._indices import MultiIndices, encode
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

MAX_TERMS = 5_000_000
_TOLERANCE = 1e-9  # keeps indices that lie exactly on a boundary


@dataclass(frozen=True, eq=False)
class Truncation:
    """The indices with sum((index / degrees) ** q_norm) <= 1 that stay within `limits` and `max_interaction`.

    Equal degrees give the total-degree set, q_norm < 1 the hyperbolic sets, and an infinite q_norm the tensor set.
    """

    degrees: Array
    limits: Array
    q_norm: float = 1.0
    max_interaction: int | None = None

    @classmethod
    def total(cls, n_dims: int, degree: int) -> "Truncation":
        """Return the rule for all terms up to a total degree."""
        return cls(np.full(n_dims, degree), np.full(n_dims, degree))

    def capped(self, degree: int) -> "Truncation":
        """Return the rule of the same shape with no degree above `degree`."""
        return replace(self, degrees=np.minimum(self.degrees, degree), limits=np.minimum(self.limits, degree))

    def factors(self) -> tuple[Array, Array]:
        """List the variable and degree of every univariate factor that a term may have."""
        dims, below = np.nonzero(np.arange(self.limits.max()) < self.limits[:, None])
        return dims, below + 1

    def admits(self, indices: MultiIndices) -> Array:
        """Say for each index whether it belongs to the set."""
        dims, degrees = indices.dims, indices.degrees
        inside = (degrees <= self.limits[dims]).all(axis=1)
        inside &= self._costs(dims, np.minimum(degrees, self.limits[dims])).sum(axis=1) <= 1 + _TOLERANCE
        return inside & (indices.orders <= self._max_order)

    def count(self, most: int = MAX_TERMS) -> int:
        """Count the terms without building them. Any count above `most` may stand for a larger one."""
        active = self.limits[self.limits > 0]
        if self.q_norm == 1 and self.max_interaction is None and np.all(np.r_[active, self.degrees] == self.degrees[0]):
            return min(comb(len(active) + int(self.degrees[0]), len(active)), 2**62)
        dims, degrees = self.factors()
        costs = self._costs(dims, degrees)
        spent, orders, counts = np.zeros(1), np.zeros(1), np.ones(1)
        for dim in range(len(self.limits)):
            own = np.r_[0.0, costs[dims == dim]]
            states = (spent[:, None] + own).round(12) + 1j * (orders[:, None] + (np.arange(len(own)) > 0))
            rows, columns = np.nonzero((states.real <= 1 + _TOLERANCE) & (states.imag <= self._max_order))
            states, inverse = np.unique(states[rows, columns], return_inverse=True)
            spent, orders, counts = states.real, states.imag, np.bincount(inverse, counts[rows]).astype(float)
            if counts.sum() > most:
                break
        return int(counts.sum())

    def indices(self) -> MultiIndices:
        """Build the whole set, by rising total degree."""
        if self.count() > MAX_TERMS:
            raise ValueError(
                f"Degree {self.degrees.max()} in {len(self.degrees)} inputs is too large to build: it has more than "
                f"{MAX_TERMS:,} terms. Lower degree, q_norm or max_interaction, or use degree='auto'."
            )
        return self.cheapest(np.zeros(len(self.factors()[0])), MAX_TERMS)

    def cheapest(self, prices: Array, n_terms: int) -> MultiIndices:
        """Return the `n_terms` terms of the set whose factors, priced in the order of `factors`, cost least."""
        dims, degrees = self.factors()
        useful = np.sort(np.argsort(prices, kind="stable")[:n_terms])  # a dearer factor is beaten even on its own
        dims, degrees, prices = dims[useful], degrees[useful], prices[useful]
        costs, codes = self._costs(dims, degrees), encode(dims, degrees)
        levels, totals = [MultiIndices.zero(len(self.limits))], [np.zeros(1)]
        terms, spent, last = np.zeros((1, 0), dtype=np.int64), np.zeros(1), np.full(1, -1)
        ceiling = np.inf
        # Each pass appends to the terms of the last pass one factor in a later variable.
        while len(terms) and len(dims) and terms.shape[1] < self._max_order:
            open_rows = np.flatnonzero((spent + costs.min() <= 1 + _TOLERANCE) & (totals[-1] + prices.min() < ceiling))
            found = [np.empty((0, 2), dtype=np.intp)]
            for block in blocks(len(open_rows), len(dims)):
                rows = open_rows[block, None]
                fits = (last[rows] < dims) & (spent[rows] + costs <= 1 + _TOLERANCE)
                pairs = np.argwhere(fits & (totals[-1][rows] + prices < ceiling))
                found.append(np.column_stack([rows[pairs[:, 0], 0], pairs[:, 1]]))
            parents, factors = np.concatenate(found).T
            price = totals[-1][parents] + prices[factors]
            best = np.argsort(price, kind="stable")[:n_terms]
            parents, factors = parents[best], factors[best]
            terms = np.column_stack([terms[parents], codes[factors]])
            spent, last = spent[parents] + costs[factors], dims[factors]
            levels.append(MultiIndices(terms, len(self.limits)))
            totals.append(price[best])
            if sum(map(len, totals)) > n_terms:
                ceiling = np.partition(np.concatenate(totals), n_terms)[n_terms]
        totals[0] = np.full(1, -np.inf)  # the constant always stays
        chosen = MultiIndices.concatenate(levels)[np.argsort(np.concatenate(totals), kind="stable")[:n_terms]]
        return MultiIndices.from_codes(chosen.codes, chosen.n_dims).unique()[0]

    def grown(self, indices: MultiIndices, parents: MultiIndices) -> MultiIndices:
        """Add to `indices` the terms of the set that lie one degree above `parents`, or two for an even function."""
        above = MultiIndices.concatenate([parents.neighbours(1), parents.neighbours(2)])
        return indices.union(above[self.admits(above)])

    @property
    def _max_order(self) -> int:
        return len(self.limits) if self.max_interaction is None else self.max_interaction

    def _costs(self, dims: Array, degrees: Array) -> Array:
        if np.isinf(self.q_norm):
            return np.zeros(dims.shape)
        return (degrees / np.maximum(self.degrees, 1)[dims]) ** self.q_norm
