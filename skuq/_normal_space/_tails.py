"""Far tails of a cheap function of standard normals, by importance sampling.

Subset simulation walks a population out into the tail, finding all its branches. A Gaussian mixture fitted to the
population then serves as the importance density.
"""

from collections.abc import Callable

import numpy as np

from skuq._normal_space._mixture import Mixture, clusters
from skuq._normal_space._sampling import normal_blocks
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

Function = Callable[[Array], Array]  # normal points (n, d) to values (n,)

PRECISION, ROUGH_PRECISION = 0.004, 0.016  # relative errors of tail probabilities
_SURVIVAL = 0.25
_MOVES = 6
_MAX_LEVELS = 50  # probabilities below _SURVIVAL ** _MAX_LEVELS, about 1e-30, count as zero
_MAX_BATCHES = 16


class Levels:
    """Populations of normal points on which a function exceeds rising thresholds. They are made on demand."""

    def __init__(self, function: Function, n_dims: int, seed: int, size: int = 4096) -> None:
        self._function, self._rng = function, np.random.default_rng(seed)
        points = self._rng.standard_normal((size, n_dims))
        self.populations, self.values = [points], [function(points)]
        self.thresholds, self.masses = [-np.inf], [1.0]  # level j is where the function exceeds threshold j
        self._step = 0.6

    def for_mass(self, mass: float) -> int:
        """Return the last level whose probability is above `mass`."""
        while self.masses[-1] * _SURVIVAL > mass and self._advance():
            pass
        return max(sum(own > mass for own in self.masses) - 1, 0)

    def for_threshold(self, threshold: float) -> int:
        """Return the last level that holds every point beyond `threshold`."""
        while np.mean(self.values[-1] > threshold) < _SURVIVAL and self._advance():
            pass
        return max(int(np.searchsorted(self.thresholds, threshold, side="right")) - 1, 0)

    def top(self, mass: float) -> tuple[Array, float]:
        """Return a sample of the highest part of the space that has about this probability, and its least value."""
        level = self.for_mass(mass)
        values = self.values[level]
        rows = np.argsort(-values)[: int(len(values) * np.clip(mass / self.masses[level], _SURVIVAL / 2, 1))]
        rows = rows[values[rows] > -np.inf]
        return self.populations[level][np.sort(rows)], float(values[rows[-1]]) if len(rows) else -np.inf

    def mass(self, threshold: float, least: float) -> float:
        """Return a rough probability of exceeding a threshold, looking no further than the probability `least`."""
        last = self.for_mass(least)
        level = min(max(int(np.searchsorted(self.thresholds, threshold, side="right")) - 1, 0), last)
        return self.masses[level] * float(np.mean(self.values[level] > threshold))

    def _advance(self) -> bool:
        """Add a level, by keeping the highest points and letting them wander above their threshold."""
        values, size = self.values[-1], len(self.values[-1])
        threshold = np.sort(values)[int((1 - _SURVIVAL) * size) - 1]
        if threshold == values.max():  # a plateau: keep it, and drop what lies below
            threshold = values[values < threshold].max(initial=-np.inf)
        survivors = np.flatnonzero(values > threshold)
        if len(survivors) in (0, size) or len(self.masses) > _MAX_LEVELS:
            return False
        rows = survivors[np.arange(size) * len(survivors) // size]  # relatives stay side by side
        points, values = self.populations[-1][rows], values[rows]
        self._step = self._wander(points, values, threshold, self._step, _MOVES)
        self.populations.append(points)
        self.values.append(values)
        self.thresholds.append(threshold)
        self.masses.append(self.masses[-1] * len(survivors) / size)
        return True

    def scouts(self, level: int) -> Array:
        """Return points of a level that were reached from outside.

        A branch that stays low and then rises steeply dies out of the populations, yet may hold much of the tail.
        """
        size, d = self.populations[0].shape
        reach = np.sqrt(-2 * np.log(self.masses[level]))
        points = self._rng.standard_normal((2 * size, d)) * self._rng.uniform(1.2, 1.5 + reach / 2, (2 * size, 1))
        values = self._function(points)
        rows = np.flatnonzero(values > self.thresholds[level])[: size // 8]
        points = points[rows]
        if len(rows):
            self._wander(points, values[rows], self.thresholds[level], 0.4, 4 * _MOVES)
        return points

    def _wander(self, points: Array, values: Array, threshold: float, step: float, n_moves: int) -> float:
        """Move points in place, keeping them above a threshold, and return a better size of step."""
        for _ in range(n_moves):
            # A Crank-Nicolson step leaves the normal density unchanged; a spread of sizes suits any width.
            steps = np.minimum(step * 2 ** self._rng.uniform(-1, 2, (len(points), 1)), 1)
            moved = np.sqrt(1 - steps**2) * points + steps * self._rng.standard_normal(points.shape)
            moved_values = self._function(moved)
            accepted = moved_values > threshold
            points[accepted], values[accepted] = moved[accepted], moved_values[accepted]
            step = min(step * np.exp(accepted.mean() - 0.35), 1.0)
        return step


class UpperTail:
    """The upper tail of one function. A rough one is for steering a search: it is quick, and never warns."""

    def __init__(self, function: Function, n_dims: int, seed: int, rough: bool = False) -> None:
        self._function, self._n_dims, self._seed, self._rough = function, n_dims, seed, rough
        self._precision = ROUGH_PRECISION if rough else PRECISION
        self._batch = 2 ** int(np.ceil(np.log2(self._precision**-2)))
        self.levels = Levels(function, n_dims, seed, min(self._batch // 2, 4096))
        self._mixtures: dict[int, Mixture] = {}
        self._samples: dict[int, tuple[Array, Array]] = {}

    def probability(self, threshold: float) -> float:
        """Return P(f > threshold)."""
        values, beyond = self._sample(self.levels.for_threshold(threshold))
        return min(float(np.r_[0.0, beyond][np.count_nonzero(values > threshold)]), 1.0)

    def quantile(self, probability: float) -> float:
        """Return the value that the function exceeds with a given probability."""
        # The masses are rough, so start a little early, and step back if the level proves too small.
        level = self.levels.for_mass(1.5 * probability)
        while level and self._sample(level)[1].max(initial=0) <= probability:
            level -= 1
        values, beyond = self._sample(level)
        if beyond[0] > probability and len(values) > 1 and values[0] > values[1] and not self._rough:
            warn(
                f"A tail probability of {probability:.3g} is too small to resolve; the quantile is too near the centre."
            )
        return float(values[min(int(np.searchsorted(beyond, probability, side="right")), len(values) - 1)])

    def beyond(self, threshold: float) -> tuple[Array, Array]:
        """Return points (n, d) at which the function exceeds a threshold, and the probability that each stands for."""
        Z = next(normal_blocks(self._batch, self._n_dims, self._seed))
        mixture = self._mixture(self.levels.for_threshold(threshold))
        U = mixture.transform(Z)
        U = U[self._function(U) > threshold]
        return U, mixture.weights(U) / len(Z)

    def _mixture(self, level: int) -> Mixture:
        """Fit a density to a level's population, and add to it wherever scouts show that it is too thin."""
        if level not in self._mixtures:
            population, mass = self.levels.populations[level], self.levels.masses[level]
            mixture = Mixture.best(population, np.ones(len(population)))
            if level and len(scouts := self.levels.scouts(level)):
                # So far out that a whole half-space would add nothing, a scout is of no interest.
                near = np.square(scouts).sum(axis=1) < 14 + 2 * self._n_dims - 2 * np.log(mass)
                if len(missed := scouts[near & (mixture.weights(scouts) > 30 * mass)]):
                    extra = Mixture.fit(missed, np.ones(len(missed)), clusters(missed, min(len(missed), 4)))
                    mixture = Mixture.join([mixture, extra], np.array([5, 1]))
            self._mixtures[level] = mixture
        return self._mixtures[level]

    def _sample(self, level: int) -> tuple[Array, Array]:
        """Return falling values within a level, and the probability of reaching each."""
        if level not in self._samples:
            mixture = self._mixture(level)
            values, weights, n = np.empty(0), np.empty(0), 0
            for batch in range(_MAX_BATCHES):
                for Z in normal_blocks(self._batch, self._n_dims, self._seed + batch + 1):
                    U = mixture.transform(Z)
                    y = self._function(U)
                    inside = y > self.levels.thresholds[level]
                    values, weights = np.r_[values, y[inside]], np.r_[weights, mixture.weights(U[inside])]
                n += self._batch
                order = np.argsort(-values)
                values, weights = values[order], weights[order]
                # The error is judged on the outermost part that this level has to answer for.
                outer = weights[: np.searchsorted(np.cumsum(weights), _SURVIVAL * weights.sum()) + 1]
                error = np.linalg.norm(outer / outer.sum()) if outer.any() else 1.0
                if error < self._precision:
                    break
            if error > 0.05 and not self._rough:
                warn(f"Tail probabilities near {weights.sum() / n:.1g} have a sampling error of about {error:.0%}.")
            self._samples[level] = values, np.cumsum(weights) / n
        return self._samples[level]
