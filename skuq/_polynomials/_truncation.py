"""Rules that say which terms an expansion may have."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from skuq._polynomials._budget import BUDGET_TOLERANCE, count_within, levels_within
from skuq._polynomials._indices import MultiIndices, encode
from skuq._utils._typing import Array

MAX_TERMS = 5_000_000  # no fit could use more, and listing them would take gigabytes
_LARGEST_COUNT = 2**62  # a count has to fit NumPy's integers


@dataclass(frozen=True, eq=False)
class Truncation:
    """The indices with sum((index / degrees) ** q_norm) <= 1 that stay within `limits` and `max_interaction`.

    Equal degrees give the total-degree set, q_norm < 1 the hyperbolic sets, and an infinite q_norm the tensor set.
    `degrees` (d,) shapes the set. `limits` (d,) cuts it off where a variable has no higher polynomial, and
    `max_interaction` is the most variables in one term. The polynomials of the `unordered` variables are contrasts
    between labels, and all count as being of degree 1.
    """

    degrees: Array
    limits: Array
    q_norm: float = 1.0
    max_interaction: int | None = None
    unordered: tuple[int, ...] = ()

    @classmethod
    def total(cls, n_dims: int, degree: int) -> "Truncation":
        """Return the rule for all terms up to a total degree."""
        return cls(np.full(n_dims, degree), np.full(n_dims, degree))

    def capped(self, degree: int) -> "Truncation":
        """Return the rule of the same shape with no degree above `degree`."""
        is_within = self._graded(np.arange(len(self.limits)), self.limits) <= degree
        return replace(self, degrees=np.minimum(self.degrees, degree), limits=np.where(is_within, self.limits, degree))

    def graded(self, indices: MultiIndices) -> MultiIndices:
        """Return the degrees that some terms count as having."""
        if not self.unordered:
            return indices
        return MultiIndices(encode(indices.dims, self._graded(indices.dims, indices.degrees)), indices.n_dims)

    def _graded(self, dims: Array, degrees: Array) -> Array:
        return np.where(np.isin(dims, self.unordered), np.minimum(degrees, 1), degrees) if self.unordered else degrees

    def factors(self) -> tuple[Array, Array]:
        """List the variable and graded degree of each univariate factor that a term may have, in that order."""
        dims, one_below = np.nonzero(np.arange(self.limits.max()) < self.limits[:, None])
        return dims, self._graded(dims, one_below + 1)

    def admits(self, indices: MultiIndices) -> Array:
        """Say for each index whether it belongs to the set."""
        dims = indices.dims
        degrees = indices.degrees
        limits = self.limits[dims]
        costs = self._costs(dims, np.minimum(degrees, limits))
        admitted = (degrees <= limits).all(axis=1) & (costs.sum(axis=1) <= 1 + BUDGET_TOLERANCE)
        if self.max_interaction is not None:
            admitted &= indices.orders <= self.max_interaction
        return admitted

    def count(self, most: int = MAX_TERMS) -> int:
        """Count the terms without building them. Any count above `most` may stand for a larger one."""
        degree = self.degrees[0]
        active_limits = self.limits[self.limits > 0]
        is_isotropic = np.all(self.degrees == degree) and np.all(active_limits == degree) and not self.unordered
        if is_isotropic and self.q_norm == 1 and self.max_interaction is None:
            n_active = len(active_limits)
            return min(comb(n_active + int(degree), n_active), _LARGEST_COUNT)
        return int(count_within(self._costs_by_variable(), 1, None, most, self.max_interaction))

    def indices(self) -> MultiIndices:
        """Build the whole set, by rising total degree."""
        if self.count() > MAX_TERMS:
            raise ValueError(
                f"Degree {self.degrees.max()} in {len(self.degrees)} inputs is too large to build: it has more than "
                f"{MAX_TERMS:,} terms. Lower degree, q_norm or max_interaction, or use degree='auto'."
            )
        return levels_within(self._costs_by_variable(), 1, self.max_interaction).unique()[0]

    def cheapest(self, prices: Array, n_terms: int) -> MultiIndices:
        """Return the `n_terms` terms of the set whose factors have the lowest sum of prices, by rising total degree.

        `prices` is in the order of `factors`. The set itself may be far too large to build.
        """
        chosen = levels_within(self._costs_by_variable(), 1, self.max_interaction, prices, n_terms)
        trimmed = MultiIndices.from_codes(chosen.codes, chosen.n_dims)  # drops columns that hold only padding
        return trimmed.unique()[0]

    def grown(self, indices: MultiIndices, parents: MultiIndices) -> MultiIndices:
        """Add to `indices` the terms of the set that lie one or two degrees above `parents`, in any one variable.

        The step of two gets past the coefficients that vanish in an even or an odd function.
        """
        above = MultiIndices.concatenate([parents.neighbours(1), parents.neighbours(2)])
        for dim in self.unordered:  # every contrast is a neighbour of every other
            rest = np.where(parents.dims == dim, 0, parents.codes)
            for contrast in range(1, self.limits[dim] + 1):
                codes = np.column_stack([rest, np.full(len(rest), encode(dim, contrast))])
                above = MultiIndices.concatenate([above, MultiIndices.from_codes(codes, parents.n_dims)])
        return indices.union(above[self.admits(above)])

    def _costs(self, dims: Array, degrees: Array) -> Array:
        """Return what each factor takes from a budget of 1. The arguments broadcast."""
        fractions = self._graded(dims, degrees) / np.maximum(self.degrees, 1)[dims]
        if np.isinf(self.q_norm):  # only the limits bound a tensor set
            return np.zeros(fractions.shape)
        return fractions**self.q_norm

    def _costs_by_variable(self) -> list[Array]:
        """Return for each variable the costs of its degrees, from 0 to its limit."""
        table = self._costs(np.arange(len(self.limits))[:, None], np.arange(self.limits.max() + 1))
        return [row[: limit + 1] for row, limit in zip(table, self.limits, strict=True)]
