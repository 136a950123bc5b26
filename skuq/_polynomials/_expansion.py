"""The one expansion in which every polynomial method ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from skuq._polynomials._arrays import sum_rows
from skuq._polynomials._basis import Basis, multiply_rows
from skuq._polynomials._cumulants import higher_cumulants
from skuq._polynomials._families import Family
from skuq._polynomials._indices import MultiIndices
from skuq._polynomials._kernels import choose_kernel
from skuq._utils._typing import Array
from skuq._utils._validation import blocks


@dataclass(frozen=True, eq=False)
class Expansion:
    """Coefficients (n_terms, m) of m outputs on distinct orthonormal terms, the first of which is the constant.

    So the first coefficient is the mean, and the square of each other one is its term's share of the variance.
    """

    basis: Basis
    coef: Array

    @classmethod
    def from_terms(cls, families: tuple[Family, ...], indices: MultiIndices, coef: Array) -> "Expansion":
        """Sum terms given in any order, with or without repeats and the constant."""
        with_constant = MultiIndices.concatenate([MultiIndices.zero(indices.n_dims), indices])
        distinct, inverse = with_constant.unique()
        return cls(Basis(families, distinct), sum_rows(inverse[1:], len(distinct), coef))

    @classmethod
    def side_by_side(cls, parts: Sequence["Expansion"]) -> "Expansion":
        """Join the outputs of expansions in the same variables, on the union of their terms."""
        if len(parts) == 1:
            return parts[0]
        indices = parts[0].indices.union(*(part.indices for part in parts[1:]))
        coef = [sum_rows(indices.locate(part.indices), len(indices), part.coef) for part in parts]
        return cls(Basis(parts[0].basis.families, indices), np.hstack(coef))

    @property
    def indices(self) -> MultiIndices:
        """The multi-indices of the terms."""
        return self.basis.indices

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.coef.shape[1]

    def select(self, outputs: slice) -> "Expansion":
        """Keep some of the outputs."""
        return Expansion(self.basis, self.coef[:, outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        return choose_kernel(self.basis, self.coef, n_points)

    def evaluate(self, points: Array) -> Array:
        """Return the values, (n, m)."""
        return self.evaluator(len(points))(points)

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        return self._derivatives(points, 1)

    def hessian(self, points: Array) -> Array:
        """Return the Hessians, (n, m, d, d)."""
        return self._derivatives(points, 2)

    def _derivatives(self, points: Array, order: int) -> Array:
        """Return all derivatives of order 1 or 2, with one axis of length d for each differentiation."""
        tabulator = self.basis.tabulator
        variable_axes = (self.indices.n_dims,) * order
        result = np.zeros((len(points), self.n_outputs, *variable_axes))
        derivatives = {
            wrt: self.basis.derivative_slots(wrt) for wrt in combinations_with_replacement(tabulator.dims, order)
        }
        for block in blocks(len(points), len(self.basis) + len(tabulator)):
            tables = tabulator(points[block], order).reshape((order + 1) * len(tabulator), -1)
            for wrt, (terms, slots) in derivatives.items():
                values = multiply_rows(tables, slots).T @ self.coef[terms]
                result[block, :, *wrt] = values
                result[block, :, *wrt[::-1]] = values  # a Hessian is symmetric
        return result

    def mean(self) -> Array:
        """Return the means, (m,)."""
        return self.coef[0].copy()

    def variance(self) -> Array:
        """Return the variances, (m,)."""
        return np.einsum("tm,tm->m", self.coef[1:], self.coef[1:])

    def covariance(self) -> Array:
        """Return the covariance of the outputs, (m, m)."""
        return self.coef[1:].T @ self.coef[1:]

    def higher_cumulants(self) -> tuple[Array, Array] | None:
        """Return the exact third and fourth cumulants, each (m,), or None if they would take too long."""
        return higher_cumulants(self.basis, self.coef)

    def anova(self) -> tuple[MultiIndices, Array]:
        """Return the sets of variables that act together, as indices of 0 and 1, and their variances (n_sets, m)."""
        subsets, inverse = self.basis.interactions
        return subsets, sum_rows(inverse, len(subsets), np.square(self.coef[1:]))
