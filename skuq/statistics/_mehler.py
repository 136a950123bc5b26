"""Exact conditional variances of a polynomial expansion under a Gaussian copula.

Var E[Y | X_S] is the covariance of Y(u) and Y(v), for two normal vectors that share only what X_S reveals, so that
E[u v'] is a projector P. That covariance is a quadratic form in the coefficients. Its matrix holds E[He_a(u) He_b(v)],
for orthonormal Hermite polynomials with multi-indices a and b, which generalises Mehler's formula.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from skuq._polynomials import Expansion, MultiIndices
from skuq._utils._typing import Array
from skuq.statistics._dependent import DependentVariances, revealed_projector
from skuq.statistics._response import Response


class Mehler(DependentVariances):
    """Each term is a Hermite polynomial of the correlated inputs, times a polynomial of the independent ones.

    `factor` (d, d) is the copula's, and `coupled` (d,) masks the correlated inputs. `lattice` is the downward closure
    of the terms' Hermite parts, by rising total degree.
    """

    def __init__(
        self, response: Response, expansion: Expansion, factor: Array, coupled: Array, lattice: MultiIndices
    ) -> None:
        super().__init__(response)
        self._factor = factor
        self._lattice = lattice
        # The row of each index of the lattice when its j-th non-zero entry is lowered by one, (rows, j).
        self._lowered = np.column_stack([lattice.locate(lattice.lowered(j)) for j in range(lattice.dims.shape[1])])

        terms = expansion.indices[1:]  # the constant has no variance
        independent_parts = terms.restricted(~coupled)
        self._coef = expansion.coef[1:]
        self._independent_degrees = independent_parts.to_sparse()  # (terms, d)
        self._rows = lattice.locate(terms.restricted(coupled))  # of each term's Hermite part
        self._pairs = _covarying_pairs(independent_parts, lattice.total_degrees[self._rows])

    def _compute(self, inside: Array) -> Array:
        left, right = self._pairs
        gram = self._gram(revealed_projector(self._factor, inside))
        # A term averages to zero over any independent input of its own that is not in the set.
        is_revealed = self._independent_degrees @ ~inside == 0
        covariances = gram[self._rows[left], self._rows[right]] * is_revealed[left]
        n_terms = len(self._coef)
        matrix = sparse.coo_array((covariances, (left, right)), shape=(n_terms, n_terms))
        return (self._coef * (matrix @ self._coef)).sum(axis=0)

    def _gram(self, projector: Array) -> Array:
        """Return G[a, b] = E[He_a(u) He_b(v)] for all indices of the lattice. It is zero between total degrees.

        With i the first variable of a, Gaussian integration by parts gives each degree from the one below:
        G[a, b] is the sum over the variables j of b of P[i, j] sqrt(b_j / a_i) G[a - e_i, b - e_j].
        """
        dims = self._lattice.dims
        roots = np.sqrt(self._lattice.degrees)  # 0 in the padding, which thus adds nothing
        total_degrees = self._lattice.total_degrees
        starts = np.searchsorted(total_degrees, np.arange(1, total_degrees[-1] + 2))
        gram = np.zeros((len(dims), len(dims)))
        gram[0, 0] = 1.0
        for start, stop in pairwise(starts):
            rows = slice(start, stop)  # those of one total degree
            for j in range(dims.shape[1]):
                coupling = projector[np.ix_(dims[rows, 0], dims[rows, j])] * roots[rows, j] / roots[rows, :1]
                gram[rows, rows] += coupling * gram[np.ix_(self._lowered[rows, 0], self._lowered[rows, j])]
        return gram


def _covarying_pairs(independent_parts: MultiIndices, hermite_degrees: Array) -> tuple[Array, Array]:
    """List the pairs of terms with the same independent part and Hermite degree. All others are orthogonal."""
    _, part_labels = independent_parts.unique()
    _, groups = np.unique(part_labels * (hermite_degrees.max() + 1) + hermite_degrees, return_inverse=True)
    n_terms = len(groups)
    membership = sparse.coo_array((np.ones(n_terms), (np.arange(n_terms), groups)))
    return (membership @ membership.T).nonzero()
