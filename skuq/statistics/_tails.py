"""Far tails of a cheap function of standard normals, by importance sampling.

Subset simulation (Au and Beck, 2001) walks a population out into the tail, finding all its branches. A Gaussian
mixture fitted to the population then serves as the importance density.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from skuq._typing import Array
from skuq._warnings import warn
from skuq.statistics._response import normal_blocks

Function = Callable[[Array], Array]  # normal points (n, d) to values (n,)

_POPULATION = 4096
_SURVIVAL = 0.25
_MOVES = 6
_MAX_LEVELS = 50  # probabilities below _SURVIVAL ** _MAX_LEVELS, about 1e-30, count as zero
_BATCH = 2**16
_MAX_BATCHES = 16
_TARGET_ERROR = 0.004


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians with means (k, d), Cholesky factors (k, d, d) and shares (k,)."""

    means: Array
    factors: Array
    shares: Array

    @classmethod
    def fit(cls, points: Array, labels: Array) -> "Mixture":
        """Give each cluster a close Gaussian, for efficiency, and one no narrower than the inputs, for safety."""
        means, factors, shares = [], [], []
        d = points.shape[1]
        for label in np.flatnonzero(np.bincount(labels) > d + 1):
            members = points[labels == label]
            spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(members.T)))
            noise = 4 * np.sqrt(d / len(members))  # how far sampling alone moves an eigenvalue from 1
            spreads = np.where(np.abs(np.log(np.maximum(spreads, 1e-300))) < noise, 1, np.maximum(1.3 * spreads, 1e-14))
            for variances in (spreads, np.maximum(spreads, 1)):
                means.append(members.mean(axis=0))
                factors.append(np.linalg.qr((axes * np.sqrt(variances)).T, mode="r").T)
                shares.append(len(members) + len(points) / 16)
        return cls(np.array(means), np.array(factors), np.array(shares) / np.sum(shares))

    def transform(self, Z: Array) -> Array:
        """Turn standard normals (n, d) into a sample, giving each component its share of the rows."""
        parts = np.split(Z, np.round(np.cumsum(self.shares[:-1]) * len(Z)).astype(int))
        return np.vstack([mean + z @ factor.T for mean, factor, z in zip(self.means, self.factors, parts, strict=True)])

    def weights(self, U: Array) -> Array:
        """Return the standard normal density over the mixture's."""
        logs = [
            np.log(share)
            - np.log(np.abs(factor.diagonal())).sum()
            - np.square(solve_triangular(factor, (U - mean).T, lower=True, check_finite=False)).sum(axis=0) / 2
            for mean, factor, share in zip(self.means, self.factors, self.shares, strict=True)
        ]
        return np.exp(-np.square(U).sum(axis=1) / 2 - special.logsumexp(logs, axis=0))


def _clusters(points: Array, k: int) -> Array:
    """Label points by a few rounds of k-means from mutually distant starts, which finds small far branches."""
    centres = points[:1]
    for _ in range(k - 1):
        centres = np.vstack([centres, points[_distances(points, centres).min(axis=1).argmax()]])
    for _ in range(8):
        labels = _distances(points, centres).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels


def _distances(points: Array, centres: Array) -> Array:
    return np.square(points).sum(axis=1)[:, None] - 2 * points @ centres.T + np.square(centres).sum(axis=1)


class UpperTail:
    """The upper tail of one function. Levels are found, and sampled, only as far out as they are asked for."""

    def __init__(self, function: Function, n_dims: int, seed: int) -> None:
        self._function, self._seed = function, seed
        self._rng = np.random.default_rng(seed)
        points = self._rng.standard_normal((_POPULATION, n_dims))
        self._populations, self._values = [points], function(points)
        self._thresholds, self._masses = [-np.inf], [1.0]  # level j is where the function exceeds threshold j
        self._step = 0.6
        self._samples: dict[int, tuple[Array, Array]] = {}

    def probability(self, threshold: float) -> float:
        """Return P(f > threshold)."""
        while self._thresholds[-1] < threshold and self._advance():
            pass
        level = max(int(np.searchsorted(self._thresholds, threshold, side="right")) - 1, 0)
        values, beyond = self._sample(level)
        return float(np.r_[0.0, beyond][np.count_nonzero(values > threshold)])

    def quantile(self, probability: float) -> float:
        """Return the value that the function exceeds with a given probability."""
        while self._masses[-1] > probability and self._advance():
            pass
        # The masses are rough, so start a little early, and step back if the level proves too small.
        level = max(np.count_nonzero(np.array(self._masses) > 1.5 * probability) - 1, 0)
        while level and self._sample(level)[1][-1] <= probability:
            level -= 1
        values, beyond = self._sample(level)
        if beyond[0] > probability and values[0] > values[1]:
            warn(
                f"A tail probability of {probability:.3g} is too small to resolve; the quantile is too near the centre."
            )
        return float(values[min(np.searchsorted(beyond, probability, side="right"), len(values) - 1)])

    def _advance(self) -> bool:
        """Add a level, by keeping the highest points and letting them wander above their threshold."""
        threshold = np.quantile(self._values, 1 - _SURVIVAL, method="lower")
        survivors = np.flatnonzero(self._values > threshold)
        if len(survivors) == 0 or len(self._masses) > _MAX_LEVELS:
            return False
        rows = survivors[np.arange(_POPULATION) * len(survivors) // _POPULATION]  # relatives stay side by side
        points, values = self._populations[-1][rows], self._values[rows]
        for _ in range(_MOVES):
            # A Crank-Nicolson step leaves the normal density unchanged; a spread of sizes suits any width.
            steps = np.minimum(self._step * 2 ** self._rng.uniform(-1, 2, (_POPULATION, 1)), 1)
            moved = np.sqrt(1 - steps**2) * points + steps * self._rng.standard_normal(points.shape)
            moved_values = self._function(moved)
            accepted = moved_values > threshold
            points[accepted], values[accepted] = moved[accepted], moved_values[accepted]
            self._step = min(self._step * np.exp(accepted.mean() - 0.35), 1.0)
        self._populations.append(points)
        self._values = values
        self._thresholds.append(threshold)
        self._masses.append(self._masses[-1] * len(survivors) / _POPULATION)
        return True

    def _sample(self, level: int) -> tuple[Array, Array]:
        """Return falling values within a level, and the probability of reaching each."""
        if level not in self._samples:
            mixture = self._best_mixture(self._populations[level])
            d = mixture.means.shape[1]
            values, weights, n = np.empty(0), np.empty(0), 0
            for batch in range(_MAX_BATCHES):
                for Z in normal_blocks(_BATCH, d, self._seed + batch + 1):
                    U = mixture.transform(Z)
                    y = self._function(U)
                    inside = y > self._thresholds[level]
                    values, weights = np.r_[values, y[inside]], np.r_[weights, mixture.weights(U[inside])]
                n += _BATCH
                order = np.argsort(-values)
                values, weights = values[order], weights[order]
                # The error is judged on the outermost part that this level has to answer for.
                outer = weights[: np.searchsorted(np.cumsum(weights), _SURVIVAL * weights.sum()) + 1]
                error = np.linalg.norm(outer / outer.sum())
                if error < _TARGET_ERROR:
                    break
            if error > 0.05:
                warn(f"Tail probabilities near {weights.sum() / n:.1g} have a sampling error of about {error:.0%}.")
            self._samples[level] = values, np.cumsum(weights) / n
        return self._samples[level]

    @staticmethod
    def _best_mixture(points: Array) -> Mixture:
        """Choose the number of clusters by the estimator's variance, judged on held-out points."""
        half, d = len(points) // 2, points.shape[1]
        best, least = Mixture(points.mean(axis=0)[None], np.eye(d)[None], np.ones(1)), np.inf
        for k in (1, 2, 4, 8, 16):
            if half > 8 * k * d:
                mixture = Mixture.fit(points[:half], _clusters(points[:half], k))
                if (cost := mixture.weights(points[half:]).mean()) < 0.85 * least:
                    best, least = mixture, cost
        return best
