"""Sample paths of a posterior, as functions that are about as cheap as its mean.

A path of the prior is a sum of random waves. Less its own kriging fit, it is a path of the posterior's error: J. T.
Wilson and others, "Efficiently sampling functions from Gaussian process posteriors" (2020).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skuq._kriging._covariance import Covariance
from skuq._kriging._kernels import KERNELS
from skuq._kriging._process import CACHED_ELEMENTS, Process
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_N_WAVES = 128  # as costly as that many runs; the variance is right on average with any number
_LOG_LEAST_TAIL = -32.0  # the spectrum beyond this probability is below the jitter


@dataclass(frozen=True, eq=False)
class Waves:
    """A sum of cosines with frequencies (d, k), phases (k,) and amplitudes (k, m)."""

    frequencies: Array
    phases: Array
    amplitudes: Array

    @classmethod
    def drawn(cls, covariance: Covariance, mixing: Array, rng: np.random.Generator) -> "Waves":
        """Draw a path of the prior, whose outputs are mixtures (r, m) of r independent processes.

        Runs pin down its slow waves, so a posterior's error lies in the far tail of the spectrum, which plain sampling
        would nearly always miss. So each wave stands for a band of the spectrum, and the bands thin out fast.
        """
        n_dims = len(covariance.lengths)
        edges = np.exp(_LOG_LEAST_TAIL * np.linspace(0, 1, _N_WAVES + 1) ** 2)
        shares = -np.diff(edges)
        sizes = KERNELS[covariance.kernel].frequency(edges[1:] + shares * rng.random(_N_WAVES), n_dims)
        directions = rng.standard_normal((n_dims, _N_WAVES))
        frequencies = directions * sizes / np.linalg.norm(directions, axis=0) / covariance.lengths[:, None]
        phases = rng.uniform(0, 2 * np.pi, _N_WAVES)
        amplitudes = np.sqrt(2 * shares)[:, None] * rng.standard_normal((_N_WAVES, len(mixing))) @ mixing
        return cls(frequencies, phases, amplitudes)

    def evaluate(self, points: Array) -> Array:
        """Return the values, (n, m)."""
        values = np.empty((len(points), self.amplitudes.shape[1]))
        for block in blocks(len(points), len(self.phases), CACHED_ELEMENTS):
            values[block] = np.cos(points[block] @ self.frequencies + self.phases) @ self.amplitudes
        return values

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        gradients = np.empty((len(points), self.amplitudes.shape[1], points.shape[1]))
        for block in blocks(len(points), self.frequencies.size):
            slopes = -np.sin(points[block] @ self.frequencies + self.phases)
            gradients[block] = ((slopes[:, None, :] * self.frequencies) @ self.amplitudes).mT
        return gradients


@dataclass(frozen=True, eq=False)
class Growth:
    """How errors grow where an output is far from its `centre`, in units of its `spread`; each is (m,).

    A stationary process errs alike everywhere. A real response is steepest where it is extreme, and there few runs
    can show it. So the error's variance is multiplied by 1 + z², for a prediction that lies z spreads out.
    """

    centre: Array
    spread: Array

    def __call__(self, values: Array) -> Array:
        """Return the factor on the error's deviation at predictions (n, m)."""
        return np.hypot(1, (values - self.centre) / self.spread)

    def slope(self, values: Array) -> Array:
        """Return the derivative of that factor."""
        return (values - self.centre) / (np.square(self.spread) * self(values))

    def select(self, outputs: Array | slice) -> "Growth":
        """Keep some of the outputs."""
        return Growth(self.centre[outputs], self.spread[outputs])


@dataclass(frozen=True, eq=False)
class SamplePath:
    """One function drawn from a posterior: its `mean`, plus `waves` less their own fit, times any `growth`."""

    mean: Process
    waves: Waves
    fit_of_waves: Process
    growth: Growth | None = None

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.mean.n_outputs

    def select(self, outputs: Array | slice) -> "SamplePath":
        """Keep some of the outputs."""
        waves = replace(self.waves, amplitudes=self.waves.amplitudes[:, outputs])
        growth = self.growth and self.growth.select(outputs)
        return SamplePath(self.mean.select(outputs), waves, self.fit_of_waves.select(outputs), growth)

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        both = self.mean.beside(self.fit_of_waves).evaluator(n_points)

        def evaluate(points: Array) -> Array:
            mean, fit_of_waves = np.hsplit(both(points), 2)
            error = self.waves.evaluate(points) - fit_of_waves
            return mean + (error * self.growth(mean) if self.growth else error)

        return evaluate

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        both = self.mean.beside(self.fit_of_waves)
        of_mean, of_fit = np.hsplit(both.gradient(points), 2)
        of_error = self.waves.gradient(points) - of_fit
        if self.growth is None:
            return of_mean + of_error
        mean, fit_of_waves = np.hsplit(both.evaluator(len(points))(points), 2)
        error = self.waves.evaluate(points) - fit_of_waves
        return (1 + error * self.growth.slope(mean))[..., None] * of_mean + self.growth(mean)[..., None] * of_error
