"""A Gaussian process for one measure, on a scale that suits it.

Measures such as probabilities span orders of magnitude, which no stationary process follows. So the process is fitted
to scores, a warp of the values. It has a Matern 5/2 kernel and an unknown constant mean.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from skuq._fitting import OutputWarp
from skuq._utils._outputs import is_constant_sample
from skuq._utils._typing import Array

_SMOOTHNESS = 2.5  # twice differentiable; a smoother kernel is too sure of itself between the points
_JITTER = 1e-8  # keeps the correlation matrix positive definite
_LEAST_SQUARES = 1e-12  # floor of a sum of squared scores, which rounding can make negative
_BENDS = (0.0, 3.0, -3.0, 30.0, -30.0, 300.0, -300.0)  # no warp, and three strengths towards either end
_START_LENGTHS = (0.1, 0.3, 1.0, 3.0)  # in the unit cube; the likelihood is climbed from the best of these
_LENGTH_BOUNDS = (0.01, 30)  # from finer than the points can show to as good as linear
_VARIANCE_BOUNDS = (1e-3, 1e3)  # the scores are standardised first, so these are wide
_CLIMB_OPTIONS = {"maxfun": 20, "ftol": 1e-3, "gtol": 0.1}  # rough lengths choose the same points as exact ones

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
        self._lengths: Array = np.empty(0)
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
        if self.warp is not None:
            self._process, levels, variances = _fit_with_level(points, self.warp(values), self._lengths)
            self._level = levels[0]
            self._std = np.sqrt(variances[0])

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the score, each (n,), at points (n, k)."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            mean, std = self._process.predict(points, return_std=True)
        # Kriging is linear, so the fit of the scores less their level follows from those of the scores and of ones.
        of_scores, of_ones = mean.T
        return of_scores + self._level * (1 - of_ones), self._std * std[:, 0]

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
        starts = [np.full(points.shape[1], length) for length in _START_LENGTHS]
        if self._n_tuned:
            starts.append(self._lengths)
        self.warp, lengths, standard_scores = _likeliest(points, values, warps, starts)
        kernel = ConstantKernel(1.0, _VARIANCE_BOUNDS) * Matern(lengths, _LENGTH_BOUNDS, nu=_SMOOTHNESS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a length at its bound is an answer too
            process = _process(kernel, _climb).fit(points, standard_scores)
        self._lengths = np.exp(process.kernel_.theta[1:])
        self._n_tuned = len(values)


def _process(kernel: Any, optimizer: Any = None) -> GaussianProcessRegressor:
    return GaussianProcessRegressor(kernel, alpha=_JITTER, optimizer=optimizer)


def _fit_with_level(points: Array, scores: Array, lengths: Array) -> tuple[GaussianProcessRegressor, Array, Array]:
    """Fit a process of unit variance to scores (n,) or (n, m), and to a last column of ones.

    Also return each column's constant mean (m,), by generalised least squares, and its variance (m,) about that.
    """
    columns = np.column_stack([scores, np.ones(len(points))])
    process = _process(Matern(lengths, nu=_SMOOTHNESS)).fit(points, columns)
    products = process.y_train_.T @ process.alpha_  # of every two columns, through the inverse correlation matrix
    with_ones = products[-1, :-1]
    levels = with_ones / products[-1, -1]
    squares = products.diagonal()[:-1] - levels * with_ones
    return process, levels, np.maximum(squares, _LEAST_SQUARES) / (len(points) - 1)


def _likeliest(
    points: Array, values: Array, warps: list[OutputWarp], starts: list[Array]
) -> tuple[OutputWarp, Array, Array]:
    """Return the likeliest pair of a warp and length scales (k,), and the standardised scores (n,) under them."""
    scores = np.column_stack([warp(values) for warp in warps])
    # With its Jacobian, each warp's likelihood is that of the same unwarped values, so they can be compared.
    log_jacobians = np.array([warp.log_slope(values).sum() for warp in warps])
    trials = []
    for lengths in starts:
        process, levels, variances = _fit_with_level(points, scores, lengths)
        half_log_determinant = np.log(process.L_.diagonal()).sum()
        log_likelihoods = log_jacobians - len(values) / 2 * np.log(variances) - half_log_determinant
        best = log_likelihoods.argmax()
        standard_scores = (scores[:, best] - levels[best]) / np.sqrt(variances[best])
        trials.append((log_likelihoods[best], warps[best], lengths, standard_scores))
    return max(trials, key=lambda trial: trial[0])[1:]


def _climb(objective: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array) -> tuple[Array, float]:
    """Minimise scikit-learn's negative log likelihood, in the logarithms of the variance and the k length scales.

    A normal prior draws the lengths together, and so keeps a few points from declaring any parameter irrelevant.
    """

    def penalised(theta: Array) -> tuple[float, Array]:
        value, gradient = objective(theta)
        log_lengths = theta[1:]
        departure = np.r_[0, log_lengths - log_lengths.mean()]
        return value + departure @ departure / 2, gradient + departure

    result = optimize.minimize(penalised, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_CLIMB_OPTIONS)
    return result.x, result.fun
