"""The leading eigenpairs of a covariance operator, without its dense matrix.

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

# Up to this many nodes a pass over the whole matrix takes about a second, and two sharpen a rough factor.
_MOST_NODES_TO_POLISH = 8000
_N_POLISHES = 2
# What the factor may leave out, as a share of what the modes may: with polishing, and without.
_ROUGH_REMAINDER = 0.5
_FINE_REMAINDER = 0.02


@dataclass(frozen=True, eq=False)
class Operator:
    """A covariance on weighted nodes. `entries(rows)` gives rows (k, n) of C, whose diagonal is `variances`."""

    entries: Callable[[Array], Array]
    variances: Array
    weights: Array

    @property
    def trace(self) -> float:
        """The variance integrated over the domain."""
        return float(self.variances @ self.weights)

    def rows(self, rows: Array) -> Array:
        """Return rows (k, n) of the symmetric matrix A."""
        values = self.entries(rows)
        # scikit-learn leaves a white-noise term out of a kernel between two sets of points.
        values[np.arange(len(rows)), rows] = self.variances[rows]
        roots = np.sqrt(self.weights)
        values *= roots
        values *= roots[rows, None]
        return values


def leading_modes(operator: Operator, share: float) -> tuple[Array, Array]:
    """Return the fewest eigenvalues (k,) that hold a share of the trace, and their functions at the nodes (k, n)."""
    n_nodes = len(operator.weights)
    polishes = n_nodes <= _MOST_NODES_TO_POLISH
    remainder = (1 - share) * (_ROUGH_REMAINDER if polishes else _FINE_REMAINDER)
    factor = _pivoted_factor(operator, max(remainder, _ROUNDING))
    for _ in range(_N_POLISHES if polishes else 0):
        factor = _polished(operator, factor)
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
    n_above_rounding = np.count_nonzero(eigenvalues > _ROUNDING * eigenvalues[0])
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
        rows = operator.rows(pivots)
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


def _polished(operator: Operator, factor: Array) -> Array:
    """Take a step of subspace iteration, and return Nyström's factor for that subspace."""
    basis = linalg.qr(factor.T, mode="economic")[0]
    nodes = np.arange(len(basis))
    image = np.concatenate([operator.rows(nodes[rows]) @ basis for rows in blocks(len(nodes), len(nodes))])
    return _inverse_root(basis.T @ image, _ROUNDING * operator.trace) @ image.T


def _inverse_root(matrix: Array, negligible: float) -> Array:
    """Return R with R' R the pseudo-inverse of a symmetric matrix."""
    eigenvalues, vectors = linalg.eigh(matrix)
    kept = eigenvalues > negligible
    return (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T
