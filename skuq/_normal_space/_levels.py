"""Subset simulation: populations of standard normal points that walk out into a function's upper tail."""

import numpy as np

from skuq._normal_space._sampling import Function
from skuq._utils._typing import Array

SURVIVAL = 0.25  # the share of a level that seeds the next; with less, small branches of the tail die out
POPULATION = 4096  # points in a level: enough to keep a branch that holds a thousandth of it
_MAX_LEVELS = 50  # probabilities below SURVIVAL ** _MAX_LEVELS, about 1e-30, count as zero

_MOVES = 6  # for each level: enough for most copies of a survivor to part
_FIRST_STEP = 0.6  # only a start, as the step is tuned after every move
_ACCEPTANCE = 0.35  # the share of moves that the tuning aims to accept; a random walk mixes best near it
_LOG2_STEP_SPREAD = (-1, 2)  # each point takes from half to four times the step, so that some suit any width

# Scouts are normal points scaled up by a random factor, whose upper end grows with the depth of the level.
_SCOUT_DRAWS = 2  # populations
_LEAST_SCALE = 1.2  # with less, they would go where the populations have been
_BASE_SCALE = 1.5
_POINTS_PER_SCOUT = 8  # so that moving the scouts costs half as much as a level
_SCOUT_STEP = 0.4  # short, as a missed branch is likely to be narrow
_SCOUT_MOVES = 4 * _MOVES  # they start too far out, and need time to sink to the likely part of their branch


class Levels:
    """Populations of normal points on which a function exceeds rising thresholds. They are made on demand.

    Level j is where the function exceeds `thresholds[j]`, which has a probability of roughly `masses[j]`. It is sampled
    by `populations[j]` (size, d), with `values[j]` (size,). Level 0 is the whole space, and `founders[j]` (size,)
    are the rows of its points from which those of level j descend.
    """

    def __init__(self, function: Function, n_dims: int, seed: int, size: int = POPULATION) -> None:
        self._function = function
        self._rng = np.random.default_rng(seed)
        self._step = _FIRST_STEP
        points = self._rng.standard_normal((size, n_dims))
        self.populations = [points]
        self.values = [function(points)]
        self.thresholds = [-np.inf]
        self.masses = [1.0]
        self.founders = [np.arange(size)]

    def for_mass(self, mass: float) -> int:
        """Return the last level whose probability is above `mass`."""
        while self.masses[-1] * SURVIVAL > mass:
            if not self._advance():
                break
        n_larger = sum(own > mass for own in self.masses)
        return max(n_larger - 1, 0)

    def for_threshold(self, threshold: float, least: float = 0.0) -> int:
        """Return the last level that holds every point beyond `threshold`, looking no further than the mass `least`."""
        while np.mean(self.values[-1] > threshold) < SURVIVAL and self.masses[-1] > least:
            if not self._advance():
                break
        return self._last_holding(threshold)

    def top(self, mass: float) -> tuple[Array, float]:
        """Return a sample of the highest part of the space that has about this probability, and its least value."""
        level = self.for_mass(mass)
        values = self.values[level]
        # Where the levels end early, the share asked for could be too small to hold any point.
        share = np.clip(mass / self.masses[level], SURVIVAL / 2, 1)
        rows = np.argsort(-values)[: int(len(values) * share)]
        rows = rows[values[rows] > -np.inf]  # which is how a caller masks a part of the space
        least = float(values[rows[-1]]) if len(rows) else -np.inf
        return self.populations[level][np.sort(rows)], least

    def mass(self, threshold: float, least: float) -> float:
        """Return a rough probability of exceeding a threshold, looking no further than the probability `least`."""
        last = self.for_mass(least)
        level = min(self._last_holding(threshold), last)
        return self.masses[level] * float(np.mean(self.values[level] > threshold))

    def scouts(self, level: int) -> Array:
        """Return points (n, d) of a level that were reached from outside, not through the levels before it.

        A branch that stays low and then rises steeply dies out of the populations, yet may hold much of the tail.
        """
        size, n_dims = self.populations[0].shape
        threshold = self.thresholds[level]
        depth = np.sqrt(-2 * np.log(self.masses[level]))  # about the distance of a half-space with this mass
        n_draws = _SCOUT_DRAWS * size
        points = self._rng.standard_normal((n_draws, n_dims))
        points *= self._rng.uniform(_LEAST_SCALE, _BASE_SCALE + depth / 2, (n_draws, 1))
        values = self._function(points)
        rows = np.flatnonzero(values > threshold)[: size // _POINTS_PER_SCOUT]
        points = points[rows]
        if len(rows):
            self._wander(points, values[rows], threshold, _SCOUT_STEP, _SCOUT_MOVES)
        return points

    def _last_holding(self, threshold: float) -> int:
        """Return the last of the levels made so far that holds every point beyond `threshold`."""
        n_holding = int(np.searchsorted(self.thresholds, threshold, side="right"))
        return max(n_holding - 1, 0)

    def _advance(self) -> bool:
        """Add a level, by copying the highest points and letting them wander; or say that there is none to add."""
        values = self.values[-1]
        size = len(values)
        threshold = np.sort(values)[int((1 - SURVIVAL) * size) - 1]
        if threshold == values.max():  # a plateau: keep it, and drop what lies below
            threshold = values[values < threshold].max(initial=-np.inf)
        survivors = np.flatnonzero(values > threshold)
        if len(survivors) in (0, size) or len(self.masses) > _MAX_LEVELS:
            return False
        # Copies stay side by side, so the two halves of a population are nearly independent: `Mixture.best` needs that.
        rows = survivors[np.arange(size) * len(survivors) // size]
        points = self.populations[-1][rows]
        values = values[rows]
        self._step = self._wander(points, values, threshold, self._step, _MOVES)
        self.populations.append(points)
        self.values.append(values)
        self.founders.append(self.founders[-1][rows])
        self.thresholds.append(threshold)
        self.masses.append(self.masses[-1] * len(survivors) / size)
        return True

    def _wander(self, points: Array, values: Array, threshold: float, step: float, n_moves: int) -> float:
        """Move points (n, d) and their values in place, keeping them above a threshold; return a better step."""
        for _ in range(n_moves):
            spread = 2 ** self._rng.uniform(*_LOG2_STEP_SPREAD, (len(points), 1))
            steps = np.minimum(step * spread, 1)
            # A Crank-Nicolson move leaves the normal density unchanged, so only the threshold can reject it.
            moved = np.sqrt(1 - steps**2) * points + steps * self._rng.standard_normal(points.shape)
            moved_values = self._function(moved)
            accepted = moved_values > threshold
            points[accepted] = moved[accepted]
            values[accepted] = moved_values[accepted]
            step = min(step * np.exp(accepted.mean() - _ACCEPTANCE), 1.0)
        return step
