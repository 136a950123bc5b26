"""Linear least squares, with the errors that leaving out each group of rows would give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from skuq._typing import Array
from skuq._validation import blocks

_EPS = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A matrix (n, p), factored so that matrix @ to_coef = Q has orthonormal columns, as many as the rank."""

    Q: Array
    to_coef: Array
    matrix: Array | None = None  # kept if Q is only nearly orthonormal, to refine the solution

    @classmethod
    def factor(cls, matrix: Array) -> "LeastSquares":
        """Use Cholesky where that loses nothing, else QR, else the SVD, which gives the solution of least norm."""
        matrix = np.asfortranarray(matrix)
        n, p = matrix.shape
        if n >= p:
            gram = blas.dsyrk(1.0, matrix, trans=1)
            scales = np.sqrt(gram.diagonal()).clip(np.finfo(float).tiny ** 0.4)
            gram /= scales
            gram /= scales[:, None]
            R, failed = lapack.dpotrf(gram, overwrite_a=True)
            if not failed and (inverse := _inverse(R, limit=1e4)) is not None:
                inverse /= scales[:, None]
                return cls(blas.dtrmm(1.0, inverse, matrix, side=1), inverse, matrix)
            Q, R = linalg.qr(matrix / scales, mode="economic", overwrite_a=True, check_finite=False)
            if (inverse := _inverse(R, limit=1e-3 / _EPS)) is not None:
                return cls(Q, inverse / scales[:, None])
        U, s, Vt = linalg.svd(
            matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd" if p < 100 else "gesdd"
        )
        rank = np.count_nonzero(s > s[0] * max(n, p) * _EPS)
        return cls(U[:, :rank], Vt[:rank].T / s[:rank])

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self.Q.shape[1]

    def solve(self, y: Array) -> tuple[Array, Array]:
        """Return the coefficients (p, m) and the residuals (n, m) for targets (n, m)."""
        coef, residuals = np.empty((len(self.to_coef), y.shape[1])), np.empty(y.shape)
        for block in blocks(y.shape[1], len(y)):
            projected = product(self.Q.T, y[:, block])
            coef[:, block] = product(self.to_coef, projected)
            if self.matrix is None:
                residuals[:, block] = y[:, block] - product(self.Q, projected)
                continue
            np.subtract(y[:, block], product(self.matrix, coef[:, block]), out=residuals[:, block])
            if self._needs_refinement:
                step = product(self.Q.T, residuals[:, block])
                coef[:, block] += product(self.to_coef, step)
                residuals[:, block] -= product(self.Q, step)
        return coef, residuals

    def held_out(self, residuals: Array, n_groups: int) -> Array:
        """Return the residual of each of the first `n_groups` rows under a fit without its group.

        Row r belongs to group r % n_groups. A row that the others say nothing about gets NaN.
        """
        if n_groups == len(self.Q):
            slack = 1 - np.einsum("nr,nr->n", self.Q, self.Q)
            return residuals / np.where(slack > 1e-9, slack, np.nan)[:, None]
        Q = self.Q.reshape(-1, n_groups, self.rank).transpose(1, 0, 2)
        slack, axes = np.linalg.eigh(np.eye(Q.shape[1]) - Q @ Q.mT)
        first_row = (axes[:, :1] / np.where(slack > 1e-9, slack, np.nan)[:, None]) @ axes.mT
        return np.einsum("nb,bnm->nm", first_row[:, 0], residuals.reshape(-1, n_groups, residuals.shape[1]))

    @cached_property
    def _needs_refinement(self) -> bool:
        """The normal equations lose the square of the condition number; past a digit or two, win it back."""
        assert self.matrix is not None
        squares = np.einsum("np,np->p", self.matrix, self.matrix)
        return bool(np.max(squares * np.einsum("pr,pr->p", self.to_coef, self.to_coef)) > 30)


def product(left: Array, right: Array) -> Array:
    """Multiply with SciPy's BLAS: NumPy's has its own threads, and the two slow each other when they alternate."""
    a, b = (x if x.flags.f_contiguous else x.T for x in (right, left))
    return blas.dgemm(1.0, a, b, trans_a=a is right, trans_b=b is left).T


def _inverse(R: Array, limit: float) -> Array | None:
    """Invert a triangular factor whose columns have unit norm, unless its condition number is above `limit`."""
    inverse, singular = lapack.dtrtri(R, overwrite_c=True)
    with np.errstate(over="ignore", invalid="ignore"):
        return inverse if not singular and np.sqrt(np.einsum("pr,pr->", inverse, inverse)) < limit else None


def constrained_least_squares(matrix: Array, y: Array, n_exact: int) -> tuple[Array, int]:
    """Meet the first `n_exact` equations exactly, and the rest as well as can be; return coefficients and rank."""
    exact, rest = matrix[:n_exact], matrix[n_exact:]
    first = LeastSquares.factor(exact)
    coef = first.solve(y[:n_exact])[0]
    free = linalg.null_space(exact)
    if not (free.size and rest.size):
        return coef, first.rank
    second = LeastSquares.factor(rest @ free)
    return coef + free @ second.solve(y[n_exact:] - rest @ coef)[0], first.rank + second.rank
