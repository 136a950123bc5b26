"""A posterior for more equations than a covariance matrix can hold, in bounded memory and linear time.

Only some of the points, the *sites*, carry a kernel, but every run is fitted. What those kernels cannot represent
counts as noise: E. Snelson and Z. Ghahramani, "Sparse Gaussian processes using pseudo-inputs" (2006).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from skuq._kriging._observations import Observations
from skuq._kriging._paths import Waves
from skuq._kriging._posterior import ProcessPosterior
from skuq._kriging._prior import JITTER, Conditioned, Prior, solve_lower
from skuq._kriging._process import Process
from skuq._polynomials import Expansion
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

MAX_EXACT_EQUATIONS = 4000  # their matrix takes 128 MB, and a few seconds to factorise and invert
_SITE_WORK = 3e10  # equations times sites squared, which is some seconds' work
_FEWEST_SITES = 500  # however long the table
_MOST_SITES = 3000
_HELD_OUT_EQUATIONS = 4000  # give a mean square to a few percent
_UNDER_NOISE = 1e-3  # of the noise's variance: what the sites leave out is then below the error of the mean
_PANEL = 64  # columns that LAPACK reflects at a time


def condition(prior: Prior, observations: Observations, seed: int) -> Conditioned:
    """Return the exact posterior if it is affordable, and else an approximate one."""
    n_equations = len(observations.targets)
    if n_equations <= MAX_EXACT_EQUATIONS:
        return ProcessPosterior(prior, observations)
    # Pivoting takes next the point that the earlier ones predict worst, and stops when the rest add next to nothing.
    tolerance = max(JITTER * MAX_EXACT_EQUATIONS, _UNDER_NOISE * prior.nugget)
    candidates = np.random.default_rng(seed).permutation(len(observations))[:MAX_EXACT_EQUATIONS]
    matrix = prior.covariance.among(observations.points[candidates], False)
    _, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=True, overwrite_a=True)
    n_sites = int(np.clip(np.sqrt(_SITE_WORK / n_equations), _FEWEST_SITES, _MOST_SITES))
    return InducedPosterior(prior, observations, candidates[pivots[: min(rank, n_sites)] - 1])


@dataclass(frozen=True, eq=False)
class InducedPosterior(Conditioned):
    """A Bayesian regression on the trend's terms and on the sites' kernels, whitened to have independent priors."""

    site_rows: Array

    @cached_property
    def process(self) -> Process:
        """The posterior mean."""
        upper, projected, _, level = self._regression
        coef = solve_lower(upper.T, projected, transposed=True)
        coef[0] += level
        return self._process_of(coef)

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """The held-out errors and their variances, for a sample of the points. Sites stay in if there are others."""
        observations = self.observations
        order = np.random.default_rng(0).permutation(len(observations))
        others = order[~np.isin(order, self.site_rows)]
        n_held_out = max(_HELD_OUT_EQUATIONS // observations.n_kinds, 2)
        rows = (others if len(others) >= min(n_held_out, len(self.site_rows)) else order)[:n_held_out]
        upper, projected, _, level = self._regression
        features, targets, std = self._equations(rows, level)
        scores = solve_lower(upper.T, features.T).T
        shape = (observations.n_kinds, len(rows), -1)
        by_point = np.moveaxis(scores.reshape(shape), 1, 0)
        inflation = np.linalg.inv(np.eye(observations.n_kinds) - by_point @ by_point.mT)[:, 0]
        std = std[: len(rows)]
        residuals = np.full_like(observations.values, np.nan)
        residuals[rows] = np.einsum("n,nk,knm->nm", std, inflation, (targets - scores @ projected).reshape(shape))
        variances = np.full(len(observations), np.nan)
        variances[rows] = np.square(std) * inflation[:, 0]
        return residuals, variances

    @property
    def _misfit(self) -> Array:
        return self._regression[2]

    @cached_property
    def _sites(self) -> Array:
        return self.observations.points[self.site_rows]

    @cached_property
    def _lower(self) -> Array:
        """The Cholesky factor of the sites' covariance."""
        matrix = self.prior.covariance.among(self._sites, False)
        return np.linalg.cholesky(matrix + JITTER * len(matrix) * np.eye(len(matrix)))

    @cached_property
    def _regression(self) -> tuple[Array, Array, Array, Array]:
        """The equations' triangular factor, the targets rotated with it, their squares beyond it, and their level.

        The factor is updated a block of rows at a time. Normal equations would lose all digits of a noiseless fit.
        """
        observations = self.observations
        level = observations.values.mean(axis=0)
        upper = np.asfortranarray(np.diag(np.r_[np.zeros(len(self.prior.trend)), np.ones(len(self._sites))]))
        projected = np.zeros((len(upper), len(level)), order="F")
        squares = np.zeros(len(level))
        for block in blocks(len(observations), len(upper) * observations.n_kinds):
            features, targets, _ = self._equations(block, level)
            upper, reflectors, panels, _ = lapack.dtpqrt(0, min(_PANEL, len(upper)), upper, features, overwrite_a=True)
            projected, beyond, _ = lapack.dtpmqrt(0, reflectors, panels, projected, targets, trans="T")
            squares += np.square(beyond).sum(axis=0)
        return upper, projected, squares, level

    def _equations(self, rows: Array | slice, level: Array) -> tuple[Array, Array, Array]:
        """Return some points' features and targets, divided by their noise's standard deviation; and that."""
        observations = self.observations
        covariance = self.prior.covariance
        some = observations.rows(rows)
        whitened = solve_lower(self._lower, covariance.between(self._sites, some.points, some.has_gradients))
        variances = np.repeat(covariance.variances(some.has_gradients), len(some))
        unexplained = np.maximum(variances - np.einsum("sn,sn->n", whitened, whitened), JITTER * variances)
        noise_shape = observations.noise_shape.reshape(some.n_kinds, -1)[:, rows].ravel()
        std = np.sqrt(unexplained + self.prior.nugget * noise_shape)
        features = np.vstack([some.trend_matrix(self.prior.trend).T, whitened])
        targets = some.targets.copy()
        targets[: len(some)] -= level
        return (features / std).T, targets / std[:, None], std

    def _process_of(self, coef: Array) -> Process:
        """Return the function with some coefficients of the features."""
        of_trend, of_kernels = np.split(coef, [len(self.prior.trend)])
        weights = solve_lower(self._lower, of_kernels, transposed=True)
        return Process(self.prior.covariance, self._sites, weights, Expansion(self.prior.trend, of_trend))

    def _error_factors(self, points: Array) -> tuple[Array, Array]:
        whitened = solve_lower(self._lower, self.prior.covariance.between(points, self._sites, False).T)
        features = np.vstack([self.prior.trend.matrix(points).T, whitened])
        return whitened, solve_lower(self._regression[0].T, features)

    def _fit_of_path(self, waves: Waves, mixing: Array, rng: np.random.Generator) -> Process:
        """Replace the path's own values at the sites by a draw of the regression's error."""
        upper = self._regression[0]
        coef = solve_lower(upper.T, rng.standard_normal((len(upper), len(mixing))) @ mixing, transposed=True)
        coef[len(self.prior.trend) :] += solve_lower(self._lower, waves.evaluate(self._sites))
        return self._process_of(coef)
