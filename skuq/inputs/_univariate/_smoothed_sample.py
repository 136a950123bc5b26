"""A smooth distribution that is learnt from a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from skuq._utils._typing import Array

_KNOT_EXPONENT = 0.2  # the knots grow in number like n^(1/5), as the resolution of a kernel estimate does
_STRAIGHT_REACH = 40.0  # beyond any normal score whose probability a float can express
_CELLS_PER_PIECE = 2048  # in the table that inverts the curve: so fine that Newton's method starts very near
_NEWTON_STEPS = 3  # from there, enough to reach rounding
_MOMENT_SCORES = np.linspace(-9, 9, 3601)  # for the trapezoidal rule; the normal density is 1e-18 at the ends


@dataclass(frozen=True, eq=False)
class SmoothedSample:
    """The law of g(Z), for a smooth rising curve g through some quantiles of a sample, continued straight.

    Z is a standard normal, and g takes `scores` to `quantiles`. The methods are those of a frozen SciPy distribution.
    """

    scores: Array
    quantiles: Array
    n_rows: int | None = None

    @classmethod
    def fit(cls, x: Array) -> "SmoothedSample":
        """Pass the curve through few quantiles: a rough map would make any response rough in normal space."""
        # By Weibull's plotting positions, the extremes of the sample have probability 1 / (n + 1) beyond them.
        reach = -special.ndtri(1 / (len(x) + 1))
        scores = np.linspace(-reach, reach, 2 * int(len(x) ** _KNOT_EXPONENT) + 1)
        quantiles = np.quantile(x, special.ndtr(scores), method="weibull")
        # The curve must rise, so tied quantiles become one, at the mean of their scores.
        distinct, groups = np.unique(quantiles, return_inverse=True)
        return cls(np.bincount(groups, scores) / np.bincount(groups), distinct, len(x))

    def __repr__(self) -> str:
        return f"smoothed sample on [{self.quantiles[0]:g}, {self.quantiles[-1]:g}]"

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def ppf(self, p: Array) -> Array:
        return self._curve(special.ndtri(p))

    def isf(self, p: Array) -> Array:
        return self._curve(-special.ndtri(p))

    def cdf(self, x: Array) -> Array:
        return special.ndtr(self._score(x))

    def sf(self, x: Array) -> Array:
        return special.ndtr(-self._score(x))

    def pdf(self, x: Array) -> Array:
        z = self._score(x)
        return stats.norm.pdf(z) / self._curve(z, nu=1)

    def mean(self) -> float:
        return _normal_average(self._curve(_MOMENT_SCORES))

    def std(self) -> float:
        return _normal_average((self._curve(_MOMENT_SCORES) - self.mean()) ** 2) ** 0.5

    @cached_property
    def _curve(self) -> PchipInterpolator:
        """The curve g, with one more knot far out on the line through each end's last two."""
        slopes = np.diff(self.quantiles) / np.diff(self.scores)
        lowest = self.quantiles[0] - _STRAIGHT_REACH * slopes[0]
        highest = self.quantiles[-1] + _STRAIGHT_REACH * slopes[-1]
        scores = np.r_[self.scores[0] - _STRAIGHT_REACH, self.scores, self.scores[-1] + _STRAIGHT_REACH]
        return PchipInterpolator(scores, np.r_[lowest, self.quantiles, highest])

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Scores that divide each piece of the curve evenly, and the curve's values there."""
        knots = self._curve.x
        positions = np.arange(_CELLS_PER_PIECE * (len(knots) - 1) + 1) / _CELLS_PER_PIECE
        scores = np.interp(positions, np.arange(len(knots)), knots)
        return scores, self._curve(scores)

    def _score(self, x: Array) -> Array:
        """Invert the curve: look each value up in a fine table, and polish by Newton's method within its cell."""
        scores, values = self._table
        cells = np.searchsorted(values, x).clip(1, len(values) - 1)
        z = np.interp(x, values, scores)
        for _ in range(_NEWTON_STEPS):
            step = (self._curve(z) - x) / self._curve(z, nu=1)
            z = np.clip(z - step, scores[cells - 1], scores[cells])
        return z


def _normal_average(values: Array) -> float:
    """Return the expectation of a function of a standard normal, from its values at `_MOMENT_SCORES`."""
    return float(np.average(values, weights=stats.norm.pdf(_MOMENT_SCORES)))
