"""Linear least squares, with the errors that leaving out each group of rows would give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_EPS = np.finfo(float).eps
_LEAST_SLACK = 1e-7  # a leverage this close to 1 cannot be told from 1


class LinearFit(ABC):
    """A fit of p coefficients that is linear in its n targets. Row r belongs to group r % n_groups."""

    @abstractmethod
    def solve(self, y: Array) -> tuple[Array, Array]:
        """Return the coefficients (p, m) and the residuals (n, m) for targets (n, m)."""

    @abstractmethod
    def influence(self) -> Array:
        """Return the matrix (p, n) that takes targets to coefficients."""

    @abstractmethod
    def _inverse_slack(self, n_groups: int) -> Array:
        """Invert each group's diagonal block of the matrix that takes targets to residuals, (n_groups, b, b)."""

    def held_out(self, residuals: Array, n_groups: int) -> Array:
        """Return each row's residual under a fit without its group, (n, m); NaN if the others say nothing of it."""
        inverse = self._inverse_slack(n_groups)
        if n_groups == len(residuals):
            return residuals * inverse[:, 0]
        grouped = residuals.reshape(-1, n_groups, residuals.shape[1])
        return np.einsum("nab,bnm->anm", inverse, grouped).reshape(residuals.shape)

    def jackknife_variance(self, held_out: Array, n_groups: int) -> Array:
        """Sum the squares of the coefficients' moves as each group is left out, (m,)."""
        grouped = held_out.reshape(-1, n_groups, held_out.shape[1])
        return np.einsum("nab,anm,bnm->m", group_products(self.influence().T, n_groups), grouped, grouped)


def group_products(rows: Array, n_groups: int) -> Array:
    """Return each group's diagonal block of rows @ rows.T."""
    if n_groups == len(rows):
        return np.einsum("nr,nr->n", rows, rows)[:, None, None]
    grouped = np.ascontiguousarray(rows.reshape(-1, n_groups, rows.shape[1]).transpose(1, 0, 2))
    return grouped @ grouped.mT


@dataclass(frozen=True, eq=False)
class LeastSquares(LinearFit):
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
        try:
            U, s, Vt = linalg.svd(matrix, full_matrices=False)
        except linalg.LinAlgError:  # the fast driver can fail to converge on many equal singular values
            U, s, Vt = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        rank = np.count_nonzero(s > s[0] * max(n, p) * _EPS)
        return cls(U[:, :rank], Vt[:rank].T / s[:rank])

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self.Q.shape[1]

    def solve(self, y: Array) -> tuple[Array, Array]:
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

    def influence(self) -> Array:
        return product(self.to_coef, self.Q.T)

    def _inverse_slack(self, n_groups: int) -> Array:
        leverage = group_products(self.Q, n_groups)
        if leverage.shape[1] == 1:
            return 1 / np.where(1 - leverage > _LEAST_SLACK, 1 - leverage, np.nan)
        leverages, axes = np.linalg.eigh(leverage)
        return (axes / np.where(1 - leverages > _LEAST_SLACK, 1 - leverages, np.nan)[:, None]) @ axes.mT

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


def constrained_least_squares(matrix: Array, y: Array, n_exact: int) -> Array:
    """Meet the first `n_exact` equations exactly, and the rest as well as can be."""
    exact, rest = matrix[:n_exact], matrix[n_exact:]
    coef, free = LeastSquares.factor(exact).solve(y[:n_exact])[0], linalg.null_space(exact)
    if not (free.size and rest.size):
        return coef
    return coef + free @ LeastSquares.factor(rest @ free).solve(y[n_exact:] - rest @ coef)[0]
