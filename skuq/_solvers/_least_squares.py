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
_LEAST_NORM = np.finfo(float).tiny ** 0.4  # stands in for the norm of a zero column; its square does not underflow
_CHOLESKY_CONDITION = 1e4  # Cholesky loses the square of this, half the digits, and one refinement wins that back
_QR_CONDITION = 1e-3 / _EPS  # beyond, fewer than three digits are left, and the SVD must decide the rank
_HARMLESS_INFLATION = 30  # of a coefficient's variance by the other columns; less costs under two digits


class LinearFit(ABC):
    """A fit of p coefficients that is linear in its n targets. Row r belongs to group r % n_groups.

    A group is one run: its value, and perhaps its derivatives. The *slack* is the identity less the hat matrix. For
    any linear fit, a group's held-out residuals are its residuals times the inverse of its block of the slack.
    """

    @abstractmethod
    def solve(self, y: Array) -> tuple[Array, Array]:
        """Return the coefficients (p, m) and the residuals (n, m) for targets (n, m)."""

    @abstractmethod
    def influence(self) -> Array:
        """Return the matrix (p, n) that takes targets to coefficients."""

    @abstractmethod
    def _inverse_slack(self, n_groups: int) -> Array:
        """Invert each group's diagonal block of the slack, giving (n_groups, size, size)."""

    def held_out(self, residuals: Array, n_groups: int) -> Array:
        """Return each row's residual under a fit without its group, (n, m); NaN if the others say nothing of it."""
        inverse = self._inverse_slack(n_groups)
        if n_groups == len(residuals):
            return residuals * inverse[:, 0]
        grouped = residuals.reshape(-1, n_groups, residuals.shape[1])
        return np.einsum("nab,bnm->anm", inverse, grouped).reshape(residuals.shape)

    @abstractmethod
    def influence_on(self, rows: Array) -> Array:
        """Return the matrix (k, n) that takes targets to the predictions at new rows (k, p)."""

    def jackknife_variance(self, held_out: Array, n_groups: int, rows: Array | None = None) -> Array:
        """Sum the squares of the moves as each group is left out, (m,): of the coefficients, or of some predictions."""
        grouped = held_out.reshape(-1, n_groups, held_out.shape[1])
        # The move is the group's columns of the influence, times its held-out residuals.
        influence = self.influence() if rows is None else self.influence_on(rows)
        products = group_products(influence.T, n_groups)
        return np.einsum("nab,anm,bnm->m", products, grouped, grouped)


def group_products(rows: Array, n_groups: int) -> Array:
    """Return each group's diagonal block of rows @ rows.T, as (n_groups, size, size)."""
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
        n_rows, n_columns = matrix.shape
        if n_rows >= n_columns:
            # Scale the columns to unit norm, so that their units do not count as ill conditioning.
            gram = blas.dsyrk(1.0, matrix, trans=1)
            norms = np.sqrt(gram.diagonal()).clip(min=_LEAST_NORM)
            gram /= norms
            gram /= norms[:, None]
            R, failed = lapack.dpotrf(gram, overwrite_a=True)
            inverse = None if failed else _inverse(R, _CHOLESKY_CONDITION)
            if inverse is not None:
                inverse /= norms[:, None]
                return cls(blas.dtrmm(1.0, inverse, matrix, side=1), inverse, matrix)

            Q, R = linalg.qr(matrix / norms, mode="economic", overwrite_a=True, check_finite=False)
            inverse = _inverse(R, _QR_CONDITION)
            if inverse is not None:
                return cls(Q, inverse / norms[:, None])

        try:
            U, s, Vt = linalg.svd(matrix, full_matrices=False)
        except linalg.LinAlgError:  # the fast driver can fail to converge on many equal singular values
            U, s, Vt = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        rank = np.count_nonzero(s > s[0] * max(n_rows, n_columns) * _EPS)
        return cls(U[:, :rank], Vt[:rank].T / s[:rank])

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self.Q.shape[1]

    def solve(self, y: Array) -> tuple[Array, Array]:
        coef = np.empty((len(self.to_coef), y.shape[1]))
        residuals = np.empty(y.shape)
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

    def solve_normal(self, moments: Array) -> Array:
        """Return the coefficients (p, m) from the products of the matrix's columns with the targets, (p, m)."""
        return product(self.to_coef, product(self.to_coef.T, moments))

    def influence(self) -> Array:
        return product(self.to_coef, self.Q.T)

    def influence_on(self, rows: Array) -> Array:
        return product(product(rows, self.to_coef), self.Q.T)

    def _inverse_slack(self, n_groups: int) -> Array:
        hat_blocks = group_products(self.Q, n_groups)
        if hat_blocks.shape[1] == 1:
            return 1 / _slack(hat_blocks)
        leverages, vectors = np.linalg.eigh(hat_blocks)
        return (vectors / _slack(leverages)[:, None]) @ vectors.mT

    @cached_property
    def _needs_refinement(self) -> bool:
        """The normal equations lose the square of the condition number; past a digit or two, win it back."""
        assert self.matrix is not None
        squared_norms = np.einsum("np,np->p", self.matrix, self.matrix)
        inflation = squared_norms * np.einsum("pr,pr->p", self.to_coef, self.to_coef)
        return bool(inflation.max() > _HARMLESS_INFLATION)


def _slack(leverages: Array) -> Array:
    """Return one less the leverages; NaN where that is only rounding."""
    slack = 1 - leverages
    return np.where(slack > _LEAST_SLACK, slack, np.nan)


def product(left: Array, right: Array) -> Array:
    """Multiply with SciPy's BLAS: NumPy's has its own threads, and the two slow each other when they alternate."""
    # BLAS works in Fortran order, so it finds right' left', whose transpose is in C order. To spare a copy, each
    # factor is passed whichever way round it has Fortran order, with a flag if BLAS must transpose it.
    flip_right = right.flags.f_contiguous
    flip_left = left.flags.f_contiguous
    first = right if flip_right else right.T
    second = left if flip_left else left.T
    return blas.dgemm(1.0, first, second, trans_a=flip_right, trans_b=flip_left).T


def _inverse(R: Array, limit: float) -> Array | None:
    """Invert a triangular factor whose columns have unit norm, unless its condition number is above `limit`."""
    inverse, is_singular = lapack.dtrtri(R, overwrite_c=True)
    if is_singular:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        condition = np.sqrt(np.einsum("pr,pr->", inverse, inverse))  # roughly, since R's own norm is of order 1
    return inverse if condition < limit else None


def constrained_least_squares(matrix: Array, y: Array, n_exact: int) -> Array:
    """Return coefficients (p, m) that meet the first `n_exact` equations exactly, and the rest as well as can be."""
    exact = matrix[:n_exact]
    rest = matrix[n_exact:]
    coef, _ = LeastSquares.factor(exact).solve(y[:n_exact])
    free_directions = linalg.null_space(exact)  # moving along these keeps the exact equations met
    if free_directions.size == 0 or rest.size == 0:
        return coef
    moves, _ = LeastSquares.factor(rest @ free_directions).solve(y[n_exact:] - rest @ coef)
    return coef + free_directions @ moves
