"""The leading eigenpairs of a covariance operator, without the dense matrix of a large mesh.

With W the nodes' weights, the operator becomes the symmetric matrix A = W^(1/2) C W^(1/2). Cholesky's method with
random pivots finds a thin factor, A = F F' + a remainder whose trace is known. The modes are those of F F'.

References
----------
Y. Chen, E. N. Epperly, J. A. Tropp and R. J. Webber, "Randomly pivoted Cholesky: practical approximation of a kernel
matrix with few entry evaluations", arXiv 2207.06503.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_FACTOR_ELEMENTS = 2**27  # 1 GiB of floats
_MOST_PIVOTS = 4096  # more modes than any surrogate takes, and their eigenproblem takes minutes
_FEWEST_IN_BLOCK = 16  # pivots; blocks grow with the rank, so that the work is matrix products
_MOST_IN_BLOCK = 128
_ROUNDING = 1e-12  # a smaller share of the variance is rounding
_NEGATIVE = 1e-6  # a variance this far below zero, as a share of the largest, is not rounding

# Up to this many nodes half the matrix fits in 256 MB, and two products with it sharpen a rough factor.
_MOST_NODES_TO_POLISH = 8000
_N_POLISHES = 2
_OVERSAMPLING = 1.5  # modes that are polished for each one that is wanted: the last ones converge slowly
_SPARE_MODES = 8
_STRIP_ROWS = 64  # enough for fast products, while a kernel's temporaries stay in the processor's cache
# What the factor may leave out, as a share of what the modes may: with polishing, and without.
_ROUGH_REMAINDER = 0.5
_FINE_REMAINDER = 0.02


@dataclass(frozen=True, eq=False)
class Operator:
    """A covariance on weighted nodes. `entries(rows, n)` gives C[rows, :n], and its diagonal is `variances`."""

    entries: Callable[[Array, int], Array]
    variances: Array
    weights: Array

    @property
    def trace(self) -> float:
        """The variance integrated over the domain."""
        return float(self.variances @ self.weights)

    def rows(self, rows: Array, n_columns: int) -> Array:
        """Return A[rows, :n_columns] of the symmetric matrix, at least as far as its diagonal."""
        values = self.entries(rows, n_columns)
        # scikit-learn leaves a white-noise term out of a kernel between two sets of points.
        values[np.arange(len(rows)), rows] = self.variances[rows]
        roots = np.sqrt(self.weights[:n_columns])
        values *= roots
        values *= roots[rows, None]
        return values


def leading_modes(operator: Operator, share: float) -> tuple[Array, Array]:
    """Return the fewest eigenvalues (k,) that hold a share of the trace, and their functions at the nodes (k, n)."""
    n_nodes = len(operator.weights)
    polishes = n_nodes <= _MOST_NODES_TO_POLISH
    remainder = (1 - share) * (_ROUGH_REMAINDER if polishes else _FINE_REMAINDER)
    factor = _pivoted_factor(operator, max(remainder, _ROUNDING))
    if polishes:
        factor = _polished(operator, factor, share)
    return modes_of_factor(factor, operator.weights, operator.trace, share)


def modes_of_factor(factor: Array, weights: Array, trace: float, share: float) -> tuple[Array, Array]:
    """Do as `leading_modes`, given the rows (r, n) of F', which are overwritten."""
    eigenvalues, vectors = linalg.eigh(factor @ factor.T)
    eigenvalues = eigenvalues[::-1]
    shares = np.cumsum(eigenvalues) / trace
    if shares[-1] < share - np.sqrt(_ROUNDING):
        raise ValueError(
            f"The field is too rough for its mesh: {len(factor):,} modes, the most that fit in memory, hold only "
            f"{shares[-1]:.1%} of its variance. Lower variance_kept, or take a smoother kernel or fewer nodes."
        )
    n_above_rounding = int(np.count_nonzero(eigenvalues > _ROUNDING * eigenvalues[0]))
    n_modes = min(int(np.searchsorted(shares, share - _ROUNDING)) + 1, n_above_rounding)
    eigenvalues = eigenvalues[:n_modes]
    mixing = vectors[:, ::-1][:, :n_modes].T / np.sqrt(eigenvalues)[:, None]
    for nodes in blocks(len(weights), len(factor)):  # in place: there may be no room for a second factor
        factor[:n_modes, nodes] = mixing @ factor[:, nodes] / np.sqrt(weights[nodes])
    # A copy frees the rest of the factor, and is made only where it is the smaller part.
    modes = factor[:n_modes].copy() if 2 * n_modes < len(factor) else factor[:n_modes]
    for mode in modes:  # an eigenvector's sign is arbitrary, and must not change from one machine to the next
        is_large = np.abs(mode) > np.abs(mode).max() / 2
        mode *= np.sign(mode[np.argmax(is_large)])
    return eigenvalues, modes


def _pivoted_factor(operator: Operator, remainder: float) -> Array:
    """Add pivots, drawn by the variance that is still unexplained at each node, until a share `remainder` is left."""
    unexplained = operator.variances * operator.weights
    scale = unexplained.max()
    n_nodes = len(unexplained)
    factor = np.empty((min(n_nodes, _MOST_PIVOTS, _FACTOR_ELEMENTS // n_nodes), n_nodes))  # costs nothing until used
    rng = np.random.default_rng(0)
    rank = 0
    while rank < len(factor) and unexplained.sum() > remainder * operator.trace:
        size = min(max(rank // 4, _FEWEST_IN_BLOCK), _MOST_IN_BLOCK, len(factor) - rank)
        pivots = np.unique(rng.choice(n_nodes, size, p=unexplained / unexplained.sum()))
        rows = operator.rows(pivots, n_nodes)
        rows -= factor[:rank, pivots].T @ factor[:rank]
        added = _inverse_root(rows[:, pivots], _ROUNDING * scale) @ rows
        if not len(added):
            break
        factor[rank : rank + len(added)] = added
        rank += len(added)
        unexplained -= np.einsum("kn,kn->n", added, added)
        if unexplained.min() < -_NEGATIVE * scale:
            raise ValueError("covariance is not positive semi-definite: it gives some sum a negative variance.")
        unexplained = np.maximum(unexplained, 0)
    return factor[:rank]


def _polished(operator: Operator, factor: Array, share: float) -> Array:
    """Improve the leading modes by subspace iteration, and return Nyström's factor for their subspace."""
    nodes = np.arange(factor.shape[1])
    strips = [(rows, operator.rows(nodes[rows], rows.stop)) for rows in blocks(len(nodes), 1, elements=_STRIP_ROWS)]
    for _ in range(_N_POLISHES):
        basis = _leading_basis(factor, share * operator.trace)
        image = np.zeros_like(basis)
        for rows, strip in strips:  # the lower triangle, which also stands for the upper one
            image[rows] += strip @ basis[: rows.stop]
            image[: rows.start] += strip[:, : rows.start].T @ basis[rows]
        factor = _inverse_root(basis.T @ image, _ROUNDING * operator.trace) @ image.T
    return factor


def _leading_basis(factor: Array, variance: float) -> Array:
    """Return unit vectors (n, k) along the modes of a factor that hold some variance, and along some more."""
    eigenvalues, vectors = linalg.eigh(factor @ factor.T)
    n_wanted = np.searchsorted(np.cumsum(eigenvalues[::-1]), variance) + 1
    basis = factor.T @ vectors[:, -(int(_OVERSAMPLING * n_wanted) + _SPARE_MODES) :]
    return basis / np.linalg.norm(basis, axis=0)


def _inverse_root(matrix: Array, negligible: float) -> Array:
    """Return R with R' R the pseudo-inverse of a symmetric matrix."""
    eigenvalues, vectors = linalg.eigh(matrix)
    kept = eigenvalues > negligible
    return (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T
