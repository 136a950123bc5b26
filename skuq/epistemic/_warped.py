"""A Gaussian process for one measure, on a scale that suits it.

Measures such as probabilities span orders of magnitude, which no stationary process follows. So the process is fitted
to scores, a warp of the values. It has a Matern 5/2 kernel and an unknown constant mean.
"""

import numpy as np
from scipy.spatial.distance import cdist

from skuq._fitting import OutputWarp
from skuq._kriging import Observations, Prior, ProcessPosterior, guesses, tune
from skuq._polynomials import Basis, Legendre, MultiIndices
from skuq._utils._outputs import is_constant_sample
from skuq._utils._typing import Array

_KERNEL = "matern52"  # twice differentiable; a smoother kernel is too sure of itself between the points
_BENDS = (0.0, 3.0, -3.0, 30.0, -30.0, 300.0, -300.0)  # no warp, and three strengths towards either end
_DEPARTURE_STD = 1.0  # of the log lengths from their mean: a search must be slow to declare a parameter irrelevant

_CLOSEST = 4e-3  # nearer points would add more to the condition number than to the fit
_KNOWN = 1e-4  # a point that was predicted to this part of the range teaches nothing
_MOST_POINTS = 600  # a fit takes cubic time
_SURPRISE_STDS = 3  # an error is a surprise beyond this many deviations
_SURPRISE_FLOOR = 0.01  # and this part of the range besides, since the deviation vanishes near known points
_GROWTH = 1.25  # tuning is costly, so it waits until the points have grown by this factor
_GROWTH_IF_SURPRISED = 1.05


class WarpedProcess:
    """Predicts the scores of a measure in the unit cube, from those of its points that are informative."""

    def __init__(self) -> None:
        self.warp: OutputWarp | None = None  # None as long as the measure has been constant
        self._rows: list[int] = []  # of the informative points
        self._prior: Prior | None = None
        self._n_seen = 0
        self._n_tuned = 0  # informative points at the last tuning

    @property
    def is_fitted(self) -> bool:
        """Whether the measure has varied, so that there is something to predict."""
        return self.warp is not None

    def update(self, points: Array, values: Array) -> None:
        """Learn from all points so far, (n, k), and their values, (n,). Earlier calls had the first of them."""
        new_rows = np.arange(self._n_seen, len(points))
        self._n_seen = len(points)
        is_surprised = False
        if len(new_rows) and self.warp is not None:
            mean, std = self.predict(points[new_rows])
            error = np.abs(self.warp(values[new_rows]) - mean)
            is_surprised = (error > _SURPRISE_STDS * std + _SURPRISE_FLOOR).any()
            new_rows = new_rows[np.maximum(error, std) > _KNOWN]
        if not self._keep_distinct(points, new_rows):
            return
        points = points[self._rows]
        values = values[self._rows]
        growth = _GROWTH_IF_SURPRISED if is_surprised else _GROWTH
        if len(points) >= growth * self._n_tuned:
            self._tune(points, values)
        if self.warp is not None and self._prior is not None:
            self._posterior = ProcessPosterior(self._prior, Observations.of(points, self.warp(values)[:, None]))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the score, each (n,), at points (n, k)."""
        posterior = self._posterior
        mean = posterior.process.evaluator(len(points))(points)[:, 0]
        return mean, np.sqrt(posterior.variance[0] * posterior.unit_variance(points))

    def _keep_distinct(self, points: Array, new_rows: Array) -> bool:
        """Add those new rows whose points are not too close to one that is kept. Say whether there were any."""
        n_before = len(self._rows)
        # The last point of a descent is its best, so after the first design the newest go first.
        for row in new_rows[::-1] if n_before else new_rows:
            if len(self._rows) < _MOST_POINTS and (cdist(points[[row]], points[self._rows]) > _CLOSEST).all():
                self._rows.append(row)
        return len(self._rows) > n_before

    def _tune(self, points: Array, values: Array) -> None:
        """Choose the warp and then the length scales, by the likelihood of the unwarped values."""
        finite = values[np.isfinite(values)]
        if is_constant_sample(finite):
            return
        warps = [OutputWarp(finite.min(), finite.max(), bend) for bend in _BENDS]
        scores = Observations.of(points, np.column_stack([warp(values) for warp in warps]))
        n_parameters = points.shape[1]
        constant = Basis((Legendre(),) * n_parameters, MultiIndices.zero(n_parameters))
        starts = guesses(scores, _KERNEL, constant, noise=0) + ([self._prior] if self._prior else [])
        # With its Jacobian, each warp's likelihood is that of the same unwarped values, so they can be compared.
        log_jacobians = np.array([warp.log_slope(values).sum() for warp in warps])
        deviances = [ProcessPosterior(start, scores).deviance - 2 * log_jacobians for start in starts]
        best = int(np.min(deviances, axis=0).argmin())
        self.warp = warps[best]
        self._prior = tune(starts, scores.outputs(slice(best, best + 1)), _DEPARTURE_STD).posterior.prior
        self._n_tuned = len(values)
