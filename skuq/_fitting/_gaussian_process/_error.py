"""The error model of a kriging fit: its posterior, checked against its leave-one-out errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from skuq._fitting._error import common_sites, squared_rounding, weighted_variance
from skuq._fitting._gaussian_process._representation import Processes, gather
from skuq._fitting._modes import correlated_like
from skuq._kriging import Conditioned, Growth
from skuq._utils._typing import Array
from skuq.inputs import Joint
from skuq.statistics import Response, widened_normals

_N_PROBES = 512  # points at which the posterior's variance is averaged; widened, they reach past 4 deviations
_LEAST_OF_HELD_OUT = 0.5  # a run that is left out leaves a hole, so its error is too large, but seldom twice so


@dataclass(frozen=True, eq=False)
class KrigingErrorModel:
    """An `ErrorModel` from one posterior for each group of outputs. It needs nothing from the `response`."""

    posteriors: tuple[Conditioned, ...]
    owners: Array  # (m,), the posterior of each output
    optimism: Array  # (m,), the factor by which tuning has flattered each squared held-out error
    is_validated: bool
    coverage_gap: str
    joint: Joint | None = None  # where new points will fall, if that is known better than from the runs

    @cached_property
    def relative(self) -> Array:
        """The expected squared error over the variance, (m,). Held-out runs alone would be blind to the tails."""
        at_runs = self._held_out_error
        if self.joint is None:
            return at_runs
        normals, weights = widened_normals(_N_PROBES, len(self.joint.names))
        points = self.joint.standard_from_normal(normals)
        values = gather(
            [posterior.process.evaluator(len(points))(points) for posterior in self.posteriors], self.owners
        )
        profile = self._unit_variances(points) * np.square(self._growth(values))
        squared_error = weights @ profile * self._central_variance + self.noise_variance
        rounding = squared_rounding(weights @ values) + np.finfo(float).tiny
        overall = squared_error / (weighted_variance(values, weights) + squared_error + rounding)
        return np.maximum(overall, _LEAST_OF_HELD_OUT * at_runs)

    @cached_property
    def _held_out_error(self) -> Array:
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
        return np.sqrt(self._unit_variances(points) * self.variance + self.noise_variance)

    def _unit_variances(self, points: Array) -> Array:
        return np.column_stack([posterior.unit_variance(points) for posterior in self.posteriors])[:, self.owners]

    def covariance(self, points: Array, output: int) -> Array:
        """Return the covariance (n, n) of one output's new runs about the prediction, noise included."""
        unit = self.posteriors[self.owners[output]].unit_covariance(points)
        return unit * self.variance[output] + self.noise_variance[output] * np.eye(len(points))

    def draw(self, response: Response, seed: int) -> Processes:
        """Return a sample path of the posterior, without noise. The outputs err together as their held-out runs do."""
        mixing = self._error_components * np.sqrt(self._central_variance)
        paths = []
        for i, posterior in enumerate(self.posteriors):
            is_own = self.owners == i
            paths.append(replace(posterior.draw(mixing[:, is_own], seed), growth=self._growth.select(is_own)))
        return Processes(tuple(paths), self.owners)

    @cached_property
    def _growth(self) -> Growth:
        values = [posterior.observations.values for posterior in self.posteriors]
        spread = self._gather([own.std(axis=0) for own in values])
        return Growth(self._gather([np.median(own, axis=0) for own in values]), np.where(spread > 0, spread, 1))

    @cached_property
    def _central_variance(self) -> Array:
        """The variance (m,) of each output's process where errors have not grown, as the held-out runs show it."""
        variances = []
        for i, posterior in enumerate(self.posteriors):
            residuals, unit = posterior.leave_one_out
            is_held_out = np.isfinite(unit)
            shrunk = (residuals / self._growth.select(self.owners == i)(posterior.observations.values))[is_held_out]
            validated = np.square(shrunk).T @ (1 / unit[is_held_out]) / max(is_held_out.sum(), 1)
            variances.append(validated if is_held_out.any() else posterior.variance)
        return self.optimism * self._gather(variances)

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
