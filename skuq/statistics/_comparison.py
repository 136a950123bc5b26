"""One small sample on which many nearly equal fits are compared.

An interval needs a statistic of dozens of plausible fits. Only how each differs from the fit itself matters, and at
common points a few thousand give that difference as well as a million separate ones would.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skuq._normal_space import Mixture, UpperTail, normal_sample
from skuq._utils._typing import Array

_N_POINTS = 2**11
_WIDENING = 1.5  # the spread exceeds 1 by this over the root of d; plausible fits differ most in the tails
_LEAST_COUNT = 20  # points beyond a level; with fewer, that tail gets points of its own
_TAIL_SHARES = np.array([1, 1])  # half stay wide, as a plausible fit may have its tail in another place
_SMOOTHING = 0.15  # half the range of log probability over which a quantile is averaged, so that many points set it
_N_SMOOTHED = 9
_FEW_OUTPUTS = 16

Function = Callable[[Array], Array]  # normal points (n, d) to values (n, m)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Weighted standard normal points. `tail_of(output, sign)` gives a tail of the fit that the others lie around."""

    n_dims: int
    seed: int
    tail_of: Callable[[int, int], UpperTail]
    _tails: dict[tuple[int, int], UpperTail] = field(default_factory=dict)
    _samples: dict[tuple[int, int, int], tuple[Array, Array]] = field(default_factory=dict)
    _is_near: dict[tuple[int, int, float], bool] = field(default_factory=dict)

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """Points (n, d) that are widened in every direction, and their weights (n,), which add up to 1."""
        U = self._wide.transform(self._normals)
        weights = self._wide.weights(U)
        return U, weights / weights.sum()

    def quantiles(self, function: Function, outputs: range, levels: Array) -> Array:
        """Return the quantiles (k, m) of a function, whose columns are these `outputs` of the fit."""
        U, weights = self.sample
        y = function(U)
        result = np.empty((len(levels), len(outputs)))
        for row, level in enumerate(levels):
            sign = 1 if level > 0.5 else -1
            beyond = min(level, 1 - level)
            result[row] = sign * _upper_quantiles(sign * y, weights, beyond)
            for column, output in _with_own_tails(outputs):
                if not self._reaches(output, sign, beyond, sign * y[:, column] > sign * result[row, column]):
                    far, far_weights = self._tail_sample(output, sign, self._tail(output, sign).levels.for_mass(beyond))
                    values = sign * function(far)[:, [column]]
                    result[row, column] = sign * _upper_quantiles(values, far_weights, beyond)[0]
        return result

    def probabilities(self, function: Function, outputs: range, thresholds: Array) -> tuple[Array, Array]:
        """Return P(Y <= t) and P(Y > t) for thresholds (k, m)."""
        U, weights = self.sample
        y = function(U)
        sides = np.empty((2, *thresholds.shape))
        for row, limits in enumerate(thresholds):
            for side, (sign, happens) in enumerate([(-1, y <= limits), (1, y > limits)]):
                sides[side, row] = weights @ happens
                for column, output in _with_own_tails(outputs):
                    limit = limits[column]
                    if np.isfinite(limit) and not self._reaches(output, sign, limit, happens[:, column]):
                        level = self._tail(output, sign).levels.for_threshold(sign * limit)
                        far, far_weights = self._tail_sample(output, sign, level)
                        sides[side, row, column] = far_weights @ ((function(far)[:, column] > limit) == (sign > 0))
        below, above = sides
        return np.where(below < above, below, 1 - above), np.where(below < above, 1 - below, above)

    def _reaches(self, output: int, sign: int, level: float, is_beyond: Array) -> bool:
        """Say whether the wide points serve a tail. The first fit to ask decides, so that all use the same."""
        return self._is_near.setdefault((output, sign, level), bool(is_beyond.sum() >= _LEAST_COUNT))

    def _tail(self, output: int, sign: int) -> UpperTail:
        if (output, sign) not in self._tails:
            self._tails[output, sign] = self.tail_of(output, sign)
        return self._tails[output, sign]

    def _tail_sample(self, output: int, sign: int, level: int) -> tuple[Array, Array]:
        """Return points (n, d) and weights (n,), half of which are around a level of the fit's own tail."""
        if (output, sign, level) not in self._samples:
            # From one level before, since other fits cross the same value earlier.
            mixture = Mixture.join([self._wide, self._tail(output, sign).mixture(max(level - 1, 0))], _TAIL_SHARES)
            U = mixture.transform(self._normals)
            self._samples[output, sign, level] = U, mixture.weights(U) / len(U)
        return self._samples[output, sign, level]

    @cached_property
    def _normals(self) -> Array:
        return normal_sample(_N_POINTS, self.n_dims, self.seed)

    @cached_property
    def _wide(self) -> Mixture:
        spread = 1 + _WIDENING / np.sqrt(self.n_dims + 1)
        return Mixture(np.zeros((1, self.n_dims)), spread * np.eye(self.n_dims)[None], np.ones(1))


def _with_own_tails(outputs: range) -> list[tuple[int, int]]:
    """Number the outputs whose tails may get points. A field's would each take a search, so it has the wide ones."""
    return list(enumerate(outputs)) if len(outputs) <= _FEW_OUTPUTS else []


def _upper_quantiles(y: Array, weights: Array, beyond: float) -> Array:
    """Return for each column of weighted values (n, m) the value that is exceeded with a probability, (m,)."""
    order = np.argsort(-y, axis=0)
    reached = np.cumsum(weights[order], axis=0)
    levels = beyond * np.exp(np.linspace(-_SMOOTHING, _SMOOTHING, _N_SMOOTHED))
    ranks = np.minimum([np.count_nonzero(reached <= level, axis=0) for level in levels], len(y) - 1)
    return np.take_along_axis(y, np.take_along_axis(order, ranks, axis=0), axis=0).mean(axis=0)
