"""Far tails of a cheap function of standard normals, by importance sampling.

Subset simulation (Au and Beck, 2001) walks a population out into the tail, finding all its branches. A Gaussian
mixture fitted to the population then serves as the importance density.
"""

from collections.abc import Callable

import numpy as np

from skuq._typing import Array
from skuq._warnings import warn
from skuq.statistics._mixture import Mixture
from skuq.statistics._response import normal_blocks

Function = Callable[[Array], Array]  # normal points (n, d) to values (n,)

_POPULATION = 4096
_SURVIVAL = 0.25
_MOVES = 6
_MAX_LEVELS = 50  # probabilities below _SURVIVAL ** _MAX_LEVELS, about 1e-30, count as zero
_BATCH = 2**16
_MAX_BATCHES = 16
_TARGET_ERROR = 0.004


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
            mixture = Mixture.best(self._populations[level], np.ones(_POPULATION))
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
