"""Ridge regression, in which each coefficient has a normal prior with a variance of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from skuq._solvers._least_squares import LeastSquares, LinearFit, group_products, product
from skuq._utils._typing import Array

_LEAST_NOISE = 1e-13  # relative to the prior's whole variance; much less, and Cholesky fails


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the data say of the prior."""

    coef: Array  # (p, k)
    determined: Array  # (p,): how far the data, and not the prior, fix each coefficient, from 0 to 1
    noise: float  # the variance that the residuals suggest


class Ridge:
    """One matrix (n, p), to be solved under many priors by whichever of its sides is the shorter.

    Up to `dual_up_to` rows it is solved by rows in any case, which keeps leverages near 1 accurate.
    """

    def __init__(self, matrix: Array, dual_up_to: int = 0) -> None:
        self._matrix = np.asfortranarray(matrix)
        self._squares = np.einsum("np,np->p", matrix, matrix) / len(matrix)
        self._gram = (
            blas.dsyrk(1.0, self._matrix, trans=1) if len(matrix) > max(1.1 * matrix.shape[1], dual_up_to) else None
        )

    def posterior(self, y: Array, variances: Array, noise: float) -> Posterior:
        """Solve for targets (n, k), whose sum of squares the variances (p,) and the noise describe."""
        roots, (inverse, noise) = np.sqrt(variances)[:, None], self._inverse_factor(variances, noise)
        if self._gram is None:
            whitened = blas.dtrmm(1.0, inverse, self._matrix * roots.T, trans_a=1, overwrite_b=True)
            z = product(inverse.T, y)
            noise *= np.square(product(inverse, z)).sum() / np.einsum("ij,ij->", inverse, inverse)
            return Posterior(roots * product(whitened.T, z), np.einsum("np,np->p", whitened, whitened), noise)
        coef = roots * product(inverse, product(inverse.T, roots * product(self._matrix.T, y)))
        determined = np.maximum(1 - noise * np.einsum("ij,ij->i", inverse, inverse), 0)
        return Posterior(
            coef, determined, np.square(y - product(self._matrix, coef)).sum() / (len(y) - determined.sum())
        )

    def factor(self, variances: Array, noise: float) -> LinearFit:
        """Return the fit under one prior."""
        inverse, noise = self._inverse_factor(variances, noise)
        if self._gram is None:
            return _WideRidge(self._matrix, variances, noise, inverse)
        to_coef = np.sqrt(variances)[:, None] * inverse
        return LeastSquares(product(self._matrix, to_coef), to_coef)  # the penalty's rows would complete Q

    def _inverse_factor(self, variances: Array, noise: float) -> tuple[Array, float]:
        """Invert the Cholesky factor of the scaled Gram matrix plus noise, raising the noise if need be."""
        roots, noise = np.sqrt(variances), max(noise, _LEAST_NOISE * float(np.sum(variances * self._squares)))
        while np.isfinite(noise):
            gram = blas.dsyrk(1.0, self._matrix * roots) if self._gram is None else self._gram * roots * roots[:, None]
            np.einsum("ii->i", gram)[:] += noise
            factor, failed = lapack.dpotrf(gram, overwrite_a=True)
            if not failed:
                return lapack.dtrtri(factor, overwrite_c=True)[0], noise
            noise *= 100
        raise ValueError("The terms overflow at some runs, which must lie far outside the inputs' distribution.")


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
        return self.solve(np.eye(len(self.matrix)))[0]

    def _inverse_slack(self, n_groups: int) -> Array:
        return np.linalg.inv(self.noise * group_products(self.inverse, n_groups))
