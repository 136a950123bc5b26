"""Universal kriging: a process conditioned exactly on all its observations.

See T. J. Santner, B. J. Williams and W. I. Notz, "The design and analysis of computer experiments" (2003), chapters
3 and 4; and for the held-out errors O. Dubrule, "Cross validation of kriging in a unique neighborhood" (1983).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from skuq._kriging._paths import Waves
from skuq._kriging._prior import JITTER, Conditioned, solve_lower
from skuq._kriging._process import Process
from skuq._polynomials import Expansion
from skuq._utils._typing import Array

_JITTER_GROWTH = 10.0  # after a factorisation that failed
_INDISPENSABLE = 1e-10  # of an equation's precision: if the trend leaves less, it cannot do without that equation


@dataclass(frozen=True, eq=False)
class Factors:
    """The covariance matrix K = L Lᵀ, and the whitened trend matrix L⁻¹ F = Q R."""

    lower: Array
    q: Array
    r: Array


@dataclass(frozen=True, eq=False)
class ProcessPosterior(Conditioned):
    """The exact posterior, which takes cubic time and quadratic memory in the equations."""

    @cached_property
    def factors(self) -> Factors:
        """The factorisations from which all else follows, with the least jitter that lets them succeed."""
        observations = self.observations
        covariance = self.prior.covariance
        diagonal = np.repeat(covariance.variances(observations.has_gradients), len(observations))
        jitter = JITTER * len(diagonal)
        while jitter < 1:
            matrix = covariance.among(observations.points, observations.has_gradients)
            matrix.flat[:: len(matrix) + 1] += self.prior.nugget * observations.noise_shape + jitter * diagonal
            lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed:
                return Factors(lower, *np.linalg.qr(solve_lower(lower, observations.trend_matrix(self.prior.trend))))
            jitter *= _JITTER_GROWTH
        raise ValueError("The covariance of the runs is not finite. Check the points for extreme values.")

    @cached_property
    def process(self) -> Process:
        """The posterior mean."""
        return self._fit(self.observations.targets)

    @property
    def log_determinant(self) -> float:
        """The part of twice the negative restricted log likelihood that does not depend on the targets."""
        diagonals = np.concatenate([self.factors.lower.diagonal(), np.abs(self.factors.r.diagonal())])
        of_repeats = self.n_repeats * np.log(self.prior.nugget) if self.n_repeats else 0.0
        return float(2 * np.log(diagonals).sum() + of_repeats)

    @property
    def deviance(self) -> Array:
        """Twice the negative restricted log likelihood of each output, (m,), but for a constant."""
        variance = np.maximum(self.variance, np.finfo(float).tiny)
        return self.log_determinant + self.n_free * np.log(variance) + self.squares / variance

    def half_precision(self) -> Array:
        """Return the lower triangle of the matrix that maps targets to weights; the rest is zero.

        That is the inverse of the covariance, with the trend projected out.
        """
        inverse, _ = lapack.dpotri(self.factors.lower, lower=True)
        trend = solve_lower(self.factors.lower, self.factors.q, transposed=True)
        return blas.dsyrk(-1.0, trend, beta=1.0, c=inverse, lower=True, overwrite_c=True)

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """The held-out errors and their variances; NaN for a point without which the trend is undetermined.

        Points that nearly coincide are left out together.
        """
        observations = self.observations
        shape = (observations.n_kinds, len(observations), -1)
        root, _ = lapack.dtrtri(self.factors.lower, lower=True)
        whole = np.einsum("ij,ij->j", root, root).reshape(shape[:2]).T
        # This leaves rootᵀ root as the precision. Unlike a difference of two inverses, it stays positive.
        root = blas.dgemm(-1.0, self.factors.q, self.factors.q.T @ root, beta=1.0, c=root, overwrite_c=True)
        by_point = np.moveaxis(root.T.reshape(shape), 1, 0)
        sizes = np.sqrt(whole[:, :, None] * whole[:, None, :])
        shares = by_point @ by_point.mT / sizes
        is_spare = np.linalg.eigvalsh(shares)[:, 0] > _INDISPENSABLE
        covariances = np.full_like(shares, np.nan)
        covariances[is_spare] = np.linalg.inv(shares[is_spare]) / sizes[is_spare]
        residuals = np.einsum("nk,knm->nm", covariances[:, 0], self.process.weights.reshape(shape))
        variances = covariances[:, 0, 0]
        for label in np.flatnonzero(np.bincount(observations.clusters) > 1):
            is_member = observations.clusters == label
            residuals[is_member], variances[is_member] = self._leave_out(is_member, root, whole)
        return residuals, variances

    def _leave_out(self, is_member: Array, root: Array, whole: Array) -> tuple[Array, Array]:
        """Return the held-out errors and variances of some points, when all of them are left out together."""
        n_members = is_member.sum()
        equations = np.tile(is_member, self.observations.n_kinds)
        sizes = np.sqrt(whole[is_member].T.ravel())
        _, singular, directions = np.linalg.svd(root[:, equations] / sizes, full_matrices=False)
        if singular[-1] < _INDISPENSABLE:  # twins alone leave 1e-7, the root of the jitter
            return np.full((n_members, 1), np.nan), np.full(n_members, np.nan)
        inverse_root = directions / singular[:, None] / sizes
        of_values = inverse_root[:, :n_members]
        return of_values.T @ (inverse_root @ self.process.weights[equations]), np.square(of_values).sum(axis=0)

    @property
    def _misfit(self) -> Array:
        whitened = self.factors.lower.T @ self.process.weights
        return np.einsum("nm,nm->m", whitened, whitened)

    def _fit(self, targets: Array) -> Process:
        """Return the posterior mean that targets (n_equations, k) at the observations' points would give."""
        factors = self.factors
        centred, level = self.observations.centred(targets)
        whitened = solve_lower(factors.lower, centred)
        projected = factors.q.T @ whitened
        weights = solve_lower(factors.lower, whitened - factors.q @ projected, transposed=True)
        coef = np.linalg.solve(factors.r, projected)
        coef[0] += level
        return Process(self.prior.covariance, self.observations.points, weights, Expansion(self.prior.trend, coef))

    def _error_factors(self, points: Array) -> tuple[Array, Array]:
        factors = self.factors
        cross = self.prior.covariance.between(points, self.observations.points, self.observations.has_gradients)
        whitened = solve_lower(factors.lower, cross.T)
        return whitened, solve_lower(factors.r.T, self.prior.trend.matrix(points).T) - factors.q.T @ whitened

    def _fit_of_path(self, waves: Waves, mixing: Array, rng: np.random.Generator) -> Process:
        observations = self.observations
        targets = waves.evaluate(observations.points)
        if observations.has_gradients:
            targets = np.vstack([targets, *np.moveaxis(waves.gradient(observations.points), -1, 0)])
        noise = rng.standard_normal((len(targets), len(mixing))) @ mixing
        return self._fit(targets + np.sqrt(self.prior.nugget * observations.noise_shape)[:, None] * noise)
