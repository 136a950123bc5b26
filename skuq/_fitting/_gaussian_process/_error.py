"""The error model of a kriging fit: its posterior, checked against its leave-one-out errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skuq._fitting._error import common_sites, squared_rounding
from skuq._fitting._gaussian_process._representation import Processes, gather
from skuq._fitting._modes import correlated_like
from skuq._kriging import Conditioned
from skuq._utils._typing import Array
from skuq.statistics import Response


@dataclass(frozen=True, eq=False)
class KrigingErrorModel:
    """An `ErrorModel` from one posterior for each group of outputs. It needs nothing from the `response`."""

    posteriors: tuple[Conditioned, ...]
    owners: Array  # (m,), the posterior of each output
    optimism: Array  # (m,), the factor by which tuning has flattered each squared held-out error
    is_validated: bool
    coverage_gap: str

    @cached_property
    def relative(self) -> Array:
        """The mean squared leave-one-out error over the variance of the runs, (m,)."""
        values, residuals = self._values_and_residuals()
        values = np.ma.masked_where(~np.isfinite(residuals), values)
        observations = [posterior.observations for posterior in self.posteriors]
        # A mean of repeats hides some of the noise that a new run would have.
        hidden = self._gather([part.scatter / part.counts.sum() for part in observations])
        squared_error = self.optimism * np.square(np.ma.masked_invalid(residuals)).mean(axis=0) + hidden
        rounding = squared_rounding(values.mean(axis=0).filled(0)) + np.finfo(float).tiny
        variance = values.var(axis=0, ddof=1).filled(0)
        return np.where(values.count(axis=0) < 2, np.inf, squared_error.filled(0) / (variance + hidden + rounding))

    def held_out(self) -> tuple[Array, Array]:
        """Return the results at points that have every output, and their predictions from others, each (n, m)."""
        values, residuals = self._values_and_residuals()
        is_held_out = np.isfinite(residuals).all(axis=1)
        return values[is_held_out], (values - residuals)[is_held_out]

    def _values_and_residuals(self) -> tuple[Array, Array]:
        """Return the results at all the distinct points and their held-out errors, each (n, m); NaN where unknown."""
        n_points, sites = common_sites([posterior.observations.points for posterior in self.posteriors])
        values = np.full((n_points, len(self.owners)), np.nan)
        residuals = values.copy()
        for i, posterior in enumerate(self.posteriors):
            entries = np.ix_(sites[i], self.owners == i)
            values[entries] = posterior.observations.values
            residuals[entries] = posterior.leave_one_out[0]
        return values, residuals

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the central interval of a new run, (n, m, 2). It is Student's, as the variance is estimated."""
        predictions = response.representation.evaluator(len(points))(points)
        n_free = np.array([max(posterior.n_free, 1) for posterior in self.posteriors])[self.owners]
        half_width = special.stdtrit(n_free, (1 + confidence) / 2) * self.std(response, points)
        return np.stack([predictions - half_width, predictions + half_width], axis=-1)

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of a new run about the prediction, noise included, (n, m)."""
        unit = np.column_stack([posterior.unit_variance(points) for posterior in self.posteriors])
        return np.sqrt(unit[:, self.owners] * self.variance + self.noise_variance)

    def covariance(self, points: Array, output: int) -> Array:
        """Return the covariance (n, n) of one output's new runs about the prediction, noise included."""
        unit = self.posteriors[self.owners[output]].unit_covariance(points)
        return unit * self.variance[output] + self.noise_variance[output] * np.eye(len(points))

    def draw(self, response: Response, seed: int) -> Processes:
        """Return a sample path of the posterior, without noise. The outputs err together as their held-out runs do."""
        mixing = self._error_components * np.sqrt(self.variance)
        paths = [posterior.draw(mixing[:, self.owners == i], seed) for i, posterior in enumerate(self.posteriors)]
        return Processes(tuple(paths), self.owners)

    @cached_property
    def variance(self) -> Array:
        """The variance of each output's process, (m,).

        The likeliest is right only if the kernel is. Where the held-out errors ask for more, they are believed.
        """
        variances = []
        for posterior in self.posteriors:
            residuals, unit = posterior.leave_one_out
            is_held_out = np.isfinite(unit)
            validated = np.square(residuals[is_held_out]).T @ (1 / unit[is_held_out]) / max(is_held_out.sum(), 1)
            variances.append(np.maximum(posterior.variance, validated))
        return self.optimism * self._gather(variances)

    @cached_property
    def noise_variance(self) -> Array:
        """The variance of each output's noise, (m,)."""
        return self._gather([posterior.prior.nugget * posterior.variance for posterior in self.posteriors])

    @cached_property
    def _error_components(self) -> Array:
        """A matrix (r, m) with unit columns, whose products are the correlations of the outputs' held-out errors."""
        return correlated_like(np.subtract(*self.held_out()))

    def _gather(self, pieces: list[Array]) -> Array:
        return gather(pieces, self.owners, axis=0)
