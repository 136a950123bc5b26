"""Ridge regression, in which each coefficient has a normal prior with a variance of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from skuq._solvers._least_squares import LeastSquares, LinearFit, group_products, product
from skuq._utils._typing import Array

_LEAST_NOISE = 1e-13  # relative to the prior's whole variance; much less, and Cholesky fails
_NOISE_GROWTH = 100  # after it has failed all the same; large, since each try costs a factorisation
_PRIMAL_ROWS = 1.1  # rows per column from which solving by columns is clearly the cheaper


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the data say of the prior."""

    coef: Array  # (p, k)
    determined: Array  # (p,): how far the data, and not the prior, fix each coefficient, from 0 to 1
    noise: float  # the variance that the residuals suggest


class NormalEquations:
    """The upper half of A'A, (p, p), and A'y, (p, k), summed over blocks of rows."""

    def __init__(self, n_columns: int, n_targets: int) -> None:
        self.gram = np.zeros((n_columns, n_columns), order="F")
        self.moments = np.zeros((n_columns, n_targets))

    def add(self, matrix: Array, y: Array) -> None:
        """Add rows (n, p) with their targets (n, k)."""
        self.gram = blas.dsyrk(1.0, matrix, beta=1.0, c=self.gram, trans=1, overwrite_c=True)
        self.moments += product(matrix.T, y)


class Ridge:
    """One matrix (n, p), to be solved under many priors by whichever of its sides is the shorter.

    With V the prior variances, the primal form factors V^(1/2) A'A V^(1/2) + noise I, which is (p, p). The dual form
    factors the targets' covariance A V A' + noise I, which is (n, n). Up to `dual_up_to` rows the dual form is used in
    any case, which keeps leverages near 1 accurate. With `gram`, which is A'A, the matrix may hold only some of the
    rows: `factor` then knows those rows' leverages in the fit to all.
    """

    def __init__(self, matrix: Array, dual_up_to: int = 0, gram: Array | None = None) -> None:
        n_rows, n_columns = matrix.shape
        self._matrix = np.asfortranarray(matrix)
        self._mean_squares = np.einsum("np,np->p", matrix, matrix) / n_rows
        is_primal = n_rows > max(_PRIMAL_ROWS * n_columns, dual_up_to)
        self._gram = blas.dsyrk(1.0, self._matrix, trans=1) if is_primal and gram is None else gram

    def posterior(self, y: Array, variances: Array, noise: float) -> Posterior:
        """Solve for targets (n, k), whose sum of squares the variances (p,) and the noise describe.

        The new noise is MacKay's: the residual sum of squares, over the rows less the coefficients that they determine.
        """
        stds = np.sqrt(variances)[:, None]
        inverse, noise = self._inverse_factor(variances, noise)
        if self._gram is None:
            whitened_matrix = blas.dtrmm(1.0, inverse, self._matrix * stds.T, trans_a=1, overwrite_b=True)
            whitened_y = product(inverse.T, y)
            coef = stds * product(whitened_matrix.T, whitened_y)
            determined = np.einsum("np,np->p", whitened_matrix, whitened_matrix)
            # The residuals are noise times the duals, and their degrees of freedom noise times the trace of the
            # inverse covariance. Written so, neither is a difference of nearly equal numbers.
            duals = product(inverse, whitened_y)
            noise *= np.square(duals).sum() / np.einsum("ij,ij->", inverse, inverse)
            return Posterior(coef, determined, noise)

        right_side = stds * product(self._matrix.T, y)
        coef = stds * product(inverse, product(inverse.T, right_side))
        determined = np.maximum(1 - noise * np.einsum("ij,ij->i", inverse, inverse), 0)
        residuals = y - product(self._matrix, coef)
        return Posterior(coef, determined, np.square(residuals).sum() / (len(y) - determined.sum()))

    def factor(self, variances: Array, noise: float) -> LinearFit:
        """Return the fit under one prior."""
        inverse, noise = self._inverse_factor(variances, noise)
        if self._gram is None:
            return _WideRidge(self._matrix, variances, noise, inverse)
        # Ridge is least squares with a row added for each penalty. This is its Q, without those rows.
        to_coef = np.sqrt(variances)[:, None] * inverse
        return LeastSquares(blas.dtrmm(1.0, to_coef, self._matrix, side=1), to_coef)

    def _inverse_factor(self, variances: Array, noise: float) -> tuple[Array, float]:
        """Return the inverse of the upper Cholesky factor, and the noise in it, which is raised if need be."""
        stds = np.sqrt(variances)
        prior_variance = float(np.sum(variances * self._mean_squares))
        noise = max(noise, _LEAST_NOISE * prior_variance)
        while np.isfinite(noise):
            gram = blas.dsyrk(1.0, self._matrix * stds) if self._gram is None else self._gram * stds * stds[:, None]
            add_to_diagonal(gram, noise)
            cholesky, failed = lapack.dpotrf(gram, overwrite_a=True)
            if not failed:
                inverse, _ = lapack.dtrtri(cholesky, overwrite_c=True)
                return inverse, noise
            noise *= _NOISE_GROWTH
        raise ValueError("The terms overflow at some runs, which must lie far outside the inputs' distribution.")


def add_to_diagonal(matrix: Array, values: Array | float) -> None:
    """Add to the diagonal of a square matrix, in place."""
    np.einsum("ii->i", matrix)[:] += values  # einsum gives a view that can be written to


@dataclass(frozen=True, eq=False)
class _WideRidge(LinearFit):
    """The dual form, where `inverse` times its transpose is the inverse of the targets' covariance."""

    matrix: Array
    variances: Array
    noise: float
    inverse: Array

    def solve(self, y: Array) -> tuple[Array, Array]:
        duals = product(self.inverse, product(self.inverse.T, y))
        return self.variances[:, None] * product(self.matrix.T, duals), self.noise * duals

    def influence(self) -> Array:
        coef, _ = self.solve(np.eye(len(self.matrix)))
        return coef

    def influence_on(self, rows: Array) -> Array:
        covariances = product(rows * self.variances, self.matrix.T)
        return product(product(covariances, self.inverse), self.inverse.T)

    def _inverse_slack(self, n_groups: int) -> Array:
        return np.linalg.inv(self.noise * group_products(self.inverse, n_groups))
