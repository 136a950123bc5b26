"""A Gaussian process for one measure, on a scale that suits it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from skuq._utils._typing import Array

_JITTER = 1e-8
_LENGTHS = (0.1, 0.3, 1.0, 3.0)  # in the unit cube; the likelihood is climbed from the best of these
_BENDS = (0.0, 3.0, -3.0, 30.0, -30.0, 300.0, -300.0)
_CLOSEST = 4e-3  # nearer points would add more to the condition number than to the fit
_KNOWN = 1e-4  # a point that was predicted to this part of the range teaches nothing
_MOST_POINTS = 600


@dataclass(frozen=True)
class OutputWarp:
    """A rising map of [low, high] onto [0, 1]. A positive bend magnifies the low values, and a negative the high.

    Measures such as probabilities span orders of magnitude, which no stationary process follows.
    """

    low: float
    high: float
    bend: float

    def __call__(self, y: Array) -> Array:
        t, b = self._depth(y), abs(self.bend)
        if b:
            t = (np.log1p(b * np.maximum(t, 0)) + b * np.minimum(t, 0)) / np.log1p(b)
        return 1 - t if self.bend < 0 else t

    def log_slope(self, y: Array) -> Array:
        """Return the logarithm of the derivative, up to a constant that all bends share."""
        t, b = self._depth(y), abs(self.bend)
        return np.log(b / np.log1p(b)) - np.log1p(b * t) if b else np.zeros(len(t))

    def _depth(self, y: Array) -> Array:
        t = (np.nan_to_num(y, posinf=self.high, neginf=self.low) - self.low) / (self.high - self.low)
        return 1 - t if self.bend < 0 else t


class Kriging:
    """Predicts the warped values of a measure in the unit cube, from those of its points that are informative."""

    def __init__(self) -> None:
        self.warp: OutputWarp | None = None  # None as long as the measure has been constant
        self._rows: list[int] = []
        self._lengths: Array = np.empty(0)
        self._n_seen = self._n_tuned = 0

    def update(self, U: Array, y: Array) -> None:
        """Learn from all points so far, (n, k), and their values, (n,). Earlier calls had the first of them."""
        new, self._n_seen, n_before = np.arange(self._n_seen, len(U)), len(U), len(self._rows)
        is_surprised = self.warp is None
        if len(new) and self.warp is not None:
            mean, std = self.predict(U[new])
            error = np.abs(self.warp(y[new]) - mean)
            is_surprised = (error > 3 * std + 0.01).any()
            new = new[np.maximum(error, std) > _KNOWN]
        for row in new[::-1] if n_before else new:  # the last point of a descent is its best
            if len(self._rows) < _MOST_POINTS and (cdist(U[[row]], U[self._rows]) > _CLOSEST).all():
                self._rows.append(row)
        if len(self._rows) == n_before:
            return
        U, y = U[self._rows], y[self._rows]
        if len(U) >= (1.05 if is_surprised else 1.25) * self._n_tuned or self.warp is None:
            self._tune(U, y)
        if self.warp is not None:
            z = self.warp(y)
            self._process = _process(Matern(self._lengths, nu=2.5)).fit(U, np.column_stack([z, np.ones(len(z))]))
            self._level, variance = (item[0] for item in _level_and_variance(self._process))
            self._std = np.sqrt(variance)

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation, each (n,)."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            mean, std = self._process.predict(U, return_std=True)
        return mean[:, 0] + self._level * (1 - mean[:, 1]), self._std * std[:, 0]

    def _tune(self, U: Array, y: Array) -> None:
        """Choose the warp and then the length scales, by the likelihood of the unwarped values."""
        finite = y[np.isfinite(y)]
        if not len(finite) or np.ptp(finite) <= 1e-12 * np.abs(finite).max():
            return
        warps = [OutputWarp(finite.min(), finite.max(), bend) for bend in _BENDS]
        Z = np.column_stack([*(warp(y) for warp in warps), np.ones(len(y))])
        jacobians = np.array([warp.log_slope(y).sum() for warp in warps])
        starts = [np.full(U.shape[1], length) for length in _LENGTHS] + ([self._lengths] if self._n_tuned else [])
        trials = []
        for lengths in starts:
            process = _process(Matern(lengths, nu=2.5)).fit(U, Z)
            levels, variances = _level_and_variance(process)
            scores = jacobians - len(y) / 2 * np.log(variances) - np.log(process.L_.diagonal()).sum()
            i = scores.argmax()
            trials.append((scores[i], warps[i], lengths, (Z[:, i] - levels[i]) / np.sqrt(variances[i])))
        _, self.warp, lengths, z = max(trials, key=lambda trial: trial[0])
        kernel = ConstantKernel(1.0, (1e-3, 1e3)) * Matern(lengths, (0.01, 30), nu=2.5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a length at its bound is an answer too
            self._lengths = np.exp(_process(kernel, _climb).fit(U, z).kernel_.theta[1:])
        self._n_tuned = len(y)


def _process(kernel: Any, optimizer: Any = None) -> GaussianProcessRegressor:
    return GaussianProcessRegressor(kernel, alpha=_JITTER, optimizer=optimizer)


def _level_and_variance(process: GaussianProcessRegressor) -> tuple[Array, Array]:
    """Return the likeliest constant mean and variance for each column of a fit, whose last column is all ones."""
    products = process.y_train_.T @ process.alpha_
    levels = products[-1, :-1] / products[-1, -1]
    squares = products.diagonal()[:-1] - levels * products[-1, :-1]
    return levels, np.maximum(squares, 1e-12) / (len(process.alpha_) - 1)


def _climb(objective: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array) -> tuple[Array, float]:
    """Maximise the likelihood, under a prior that keeps a few points from declaring any parameter irrelevant."""

    def penalised(theta: Array) -> tuple[float, Array]:
        value, gradient = objective(theta)
        excess = np.r_[0, theta[1:] - theta[1:].mean()]
        return value + excess @ excess / 2, gradient + excess

    options = {"maxfun": 20, "ftol": 1e-3, "gtol": 0.1}
    result = optimize.minimize(penalised, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return result.x, result.fun
