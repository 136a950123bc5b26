"""What is assumed of a process, and what every way of conditioning it has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from skuq._kriging._covariance import Covariance
from skuq._kriging._observations import Observations
from skuq._kriging._paths import SamplePath, Waves
from skuq._kriging._process import Process
from skuq._polynomials import Basis
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

JITTER = 4 * np.finfo(float).eps  # for each equation: about what rounding takes from the smallest eigenvalue


@dataclass(frozen=True, eq=False)
class Prior:
    """All that is assumed of a process before it is conditioned. Its trend's coefficients have a flat prior."""

    covariance: Covariance
    trend: Basis
    nugget: float = 0.0  # the variance of the noise over that of the process
    noise: float | None = None  # the noise's standard deviation, if known; with `nugget` it fixes the variance


@dataclass(frozen=True, eq=False)
class Conditioned(ABC):
    """A process given observations of m outputs. Each output has its own variance and trend coefficients."""

    prior: Prior
    observations: Observations

    @property
    @abstractmethod
    def process(self) -> Process:
        """The posterior mean."""

    @property
    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value less its prediction from the other points, (n, m), and that error's variance for a unit process.

        A point is left out with its gradient. The results are NaN for one that was not left out.
        """

    @property
    @abstractmethod
    def _misfit(self) -> Array:
        """Each output's sum of squared whitened residuals, (m,)."""

    @abstractmethod
    def _error_factors(self, points: Array) -> tuple[Array, Array]:
        """Return roots, with a column for each point, of what conditioning takes from the covariance and adds to it."""

    @abstractmethod
    def _fit_of_path(self, waves: Waves, mixing: Array, rng: np.random.Generator) -> Process:
        """Return what must be taken from a path of the prior to leave a path of the posterior's error."""

    @property
    def n_repeats(self) -> float:
        """The degrees of freedom in repeated runs. Without a nugget they are only averaged."""
        return self.observations.n_repeats if self.prior.nugget else 0.0

    @property
    def n_free(self) -> float:
        """The degrees of freedom that the trend leaves."""
        return len(self.observations.targets) - len(self.prior.trend) + self.n_repeats

    @cached_property
    def squares(self) -> Array:
        """Each output's sum of squared whitened residuals, with the scatter of its repeats, (m,)."""
        return self._misfit + self.observations.scatter / self.prior.nugget if self.n_repeats else self._misfit

    @property
    def variance(self) -> Array:
        """The variance of each output's process, (m,): the likeliest, unless a known noise fixes it."""
        if self.prior.noise:
            return np.full(len(self.squares), self.prior.noise**2 / self.prior.nugget)
        return self.squares / max(self.n_free, 1)

    def unit_variance(self, points: Array) -> Array:
        """Return the variance (k,) of the mean's error at points (k, d), for a process of unit variance; no noise."""
        variance = np.empty(len(points))
        for block in blocks(len(points), len(self.process.weights)):
            taken, added = self._error_factors(points[block])
            variance[block] = 1 - np.einsum("ik,ik->k", taken, taken) + np.einsum("ik,ik->k", added, added)
        return np.maximum(variance, np.finfo(float).eps)

    def unit_covariance(self, points: Array) -> Array:
        """Return the covariance (k, k) of those errors."""
        taken, added = self._error_factors(points)
        covariance = self.prior.covariance.among(points, False) - taken.T @ taken + added.T @ added
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), np.finfo(float).eps))
        return covariance

    def draw(self, mixing: Array, seed: int) -> SamplePath:
        """Draw a path whose outputs' processes have the covariance mixingᵀ mixing, with `mixing` (r, m).

        Processes that are given the same seed and the same r use the same random numbers.
        """
        rng = np.random.default_rng(seed)
        waves = Waves.drawn(self.prior.covariance, mixing, rng)
        return SamplePath(self.process, waves, self._fit_of_path(waves, mixing, rng))


def solve_lower(lower: Array, right: Array, transposed: bool = False) -> Array:
    """Solve with a lower triangular matrix, or with its transpose."""
    return linalg.solve_triangular(lower, right, lower=True, trans=int(transposed), check_finite=False)
