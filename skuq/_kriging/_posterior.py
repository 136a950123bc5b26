"""Universal kriging: a process conditioned on observations, with a flat prior on its trend's coefficients.

See T. J. Santner, B. J. Williams and W. I. Notz, "The design and analysis of computer experiments" (2003), chapters
3 and 4; and for the held-out errors O. Dubrule, "Cross validation of kriging in a unique neighborhood" (1983).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from skuq._kriging._covariance import Covariance
from skuq._kriging._observations import Observations
from skuq._kriging._process import Process
from skuq._polynomials import Basis, Expansion
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_JITTER = 4 * np.finfo(float).eps  # for each equation: about what rounding takes from the smallest eigenvalue
_JITTER_GROWTH = 10.0  # after a factorisation that failed
_INDISPENSABLE = 1e-10  # of an equation's precision: if the trend leaves less, it cannot do without that equation


@dataclass(frozen=True, eq=False)
class Prior:
    """All that is assumed of a process before it is conditioned."""

    covariance: Covariance
    trend: Basis
    nugget: float = 0.0  # the variance of the noise over that of the process
    noise: float | None = None  # the noise's standard deviation, if known; with `nugget` it fixes the variance


@dataclass(frozen=True, eq=False)
class Factors:
    """The covariance matrix K = L Lᵀ, and the whitened trend matrix L⁻¹ F = Q R."""

    lower: Array
    q: Array
    r: Array
    jitter: float


@dataclass(frozen=True, eq=False)
class ProcessPosterior:
    """A process given observations of m outputs. Each output has its own variance and trend coefficients."""

    prior: Prior
    observations: Observations

    @cached_property
    def factors(self) -> Factors:
        """The factorisations from which all else follows, with the least jitter that lets them succeed."""
        observations = self.observations
        jitter = _JITTER * len(observations.targets)
        while True:
            matrix = self.prior.covariance.among(observations.points, observations.has_gradients)
            matrix.flat[:: len(matrix) + 1] += self.noise_shape * self.prior.nugget + self._diagonal * jitter
            lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed:
                break
            if jitter > 1:
                raise ValueError("The covariance of the runs is not finite. Check the points for extreme values.")
            jitter *= _JITTER_GROWTH
        q, r = np.linalg.qr(_solve(lower, observations.trend_matrix(self.prior.trend)))
        return Factors(lower, q, r, jitter)

    @cached_property
    def noise_shape(self) -> Array:
        """The variance of each equation's noise for a nugget of 1. A derivative's is per spread of its variable."""
        observations = self.observations
        kinds = np.r_[1, observations.spread**-2][: observations.n_kinds]
        return np.outer(kinds, 1 / observations.counts).ravel()

    @cached_property
    def process(self) -> Process:
        """The posterior mean."""
        return self.interpolate(self.observations.targets)

    def interpolate(self, targets: Array) -> Process:
        """Return the posterior mean that other targets (n_equations, k) at the same points would give."""
        factors = self.factors
        # The constant term takes the level exactly, so that a large one costs no digits.
        n_sites = len(self.observations)
        level = targets[:n_sites].mean(axis=0)
        centred = targets.copy()
        centred[:n_sites] -= level
        whitened = _solve(factors.lower, centred)
        projected = factors.q.T @ whitened
        weights = _solve(factors.lower, whitened - factors.q @ projected, transposed=True)
        coef = np.linalg.solve(factors.r, projected)
        coef[0] += level
        return Process(self.prior.covariance, self.observations.points, weights, Expansion(self.prior.trend, coef))

    @property
    def n_free(self) -> float:
        """The degrees of freedom that the trend leaves."""
        return len(self.observations.targets) - len(self.prior.trend) + self.n_repeats

    @property
    def n_repeats(self) -> float:
        """The degrees of freedom in repeated runs. Without a nugget they are only averaged."""
        return self.observations.n_repeats if self.prior.nugget else 0.0

    @cached_property
    def squares(self) -> Array:
        """Each output's sum of squared whitened residuals, (m,)."""
        squares = np.square(self.factors.lower.T @ self.process.weights).sum(axis=0)
        return squares + self.observations.scatter / self.prior.nugget if self.n_repeats else squares

    @property
    def variance(self) -> Array:
        """The variance of each output's process, (m,): the likeliest, unless a known noise fixes it."""
        if self.prior.noise:
            return np.full(len(self.squares), self.prior.noise**2 / self.prior.nugget)
        return self.squares / max(self.n_free, 1)

    @property
    def log_determinant(self) -> float:
        """The part of twice the negative restricted log likelihood that does not depend on the targets."""
        diagonals = np.r_[self.factors.lower.diagonal(), np.abs(self.factors.r.diagonal())]
        of_repeats = self.n_repeats * np.log(self.prior.nugget) if self.n_repeats else 0.0
        return float(2 * np.log(diagonals).sum() + of_repeats)

    @property
    def deviance(self) -> Array:
        """Twice the negative restricted log likelihood of each output, (m,), but for a constant."""
        variance = np.maximum(self.variance, np.finfo(float).tiny)
        return self.log_determinant + self.n_free * np.log(variance) + self.squares / variance

    def precision(self) -> Array:
        """Return the matrix that maps targets to weights: the inverse covariance, with the trend projected out."""
        inverse, _ = lapack.dpotri(self.factors.lower, lower=True)
        precision = inverse + inverse.T  # its upper triangle was zero
        precision.flat[:: len(precision) + 1] /= 2
        trend = _solve(self.factors.lower, self.factors.q, transposed=True)
        precision -= np.dot(trend, trend.T.copy())
        return precision

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value less its prediction from the other points, (n, m), and that error's variance for a unit process.

        A point is left out with its gradient. The results are NaN for one without which the trend is undetermined.
        """
        observations = self.observations
        shape = (observations.n_kinds, len(observations), -1)
        root, _ = lapack.dtrtri(self.factors.lower, lower=True)
        whole = np.einsum("ij,ij->j", root, root)[: len(observations)]
        root -= self.factors.q @ (self.factors.q.T @ root)  # now rootᵀ root is the precision
        by_point = np.moveaxis(root.T.reshape(shape), 1, 0)
        precisions = by_point @ by_point.mT
        is_spare = precisions[:, 0, 0] > _INDISPENSABLE * whole
        covariances = np.full_like(precisions, np.nan)
        sizes = np.sqrt(np.einsum("nkk->nk", precisions[is_spare])) + np.finfo(float).tiny ** 0.25
        sizes = sizes[:, :, None] * sizes[:, None, :]
        covariances[is_spare] = np.linalg.pinv(precisions[is_spare] / sizes, hermitian=True) / sizes
        residuals = np.einsum("nk,knm->nm", covariances[:, 0], self.process.weights.reshape(shape))
        return residuals, covariances[:, 0, 0]

    def unit_variance(self, points: Array) -> Array:
        """Return the variance (k,) of the mean's error at points (k, d), for a process of unit variance; no noise."""
        variance = np.empty(len(points))
        for block in blocks(len(points), len(self.factors.lower)):
            whitened, of_trend = self._error_factors(points[block])
            variance[block] = 1 - np.einsum("ik,ik->k", whitened, whitened) + np.square(of_trend).sum(axis=0)
        return np.maximum(variance, np.finfo(float).eps)

    def unit_covariance(self, points: Array) -> Array:
        """Return the covariance (k, k) of those errors."""
        whitened, of_trend = self._error_factors(points)
        covariance = self.prior.covariance.among(points, False) - whitened.T @ whitened + of_trend.T @ of_trend
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), np.finfo(float).eps))
        return covariance

    def _error_factors(self, points: Array) -> tuple[Array, Array]:
        """Return roots of the covariance that the equations take away, and that the trend's coefficients add."""
        factors = self.factors
        observations = self.observations
        cross = self.prior.covariance.between(points, observations.points, observations.has_gradients)
        whitened = _solve(factors.lower, cross.T)
        return whitened, _solve(factors.r.T, self.prior.trend.matrix(points).T) - factors.q.T @ whitened

    @property
    def _diagonal(self) -> Array:
        return np.repeat(self.prior.covariance.variances(self.observations.has_gradients), len(self.observations))


def _solve(lower: Array, right: Array, transposed: bool = False) -> Array:
    return linalg.solve_triangular(lower, right, lower=True, trans=int(transposed), check_finite=False)
