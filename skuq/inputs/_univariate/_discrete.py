"""An input that takes separate values, or just one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from skuq._polynomials import Family, Stieltjes
from skuq._utils._typing import Array
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._scipy import split_location

# How far from the median a discrete distribution is listed: the first try suits most, the last takes some 100 MB.
_REACHES = [64 * 4**k for k in range(8)]
_NEGLIGIBLE_PROBABILITY = 1e-100  # so small because polynomials of high degree are huge in a tail
_TOTAL_TOLERANCE = 1e-6  # SciPy's probabilities lose digits when the parameters are large


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """Ascending values with their probabilities: a discrete law, the data's own, or a single fixed value."""

    values: Array
    probabilities: Array
    n_rows: float | None = field(default=None, kw_only=True)  # of the table that they come from, if any

    @classmethod
    def from_weights(cls, values: Array, weights: Array) -> "Discrete":
        """Merge repeated values, drop those of no weight, and normalise."""
        kept = weights > 0
        distinct, groups = np.unique(np.asarray(values, dtype=float)[kept], return_inverse=True)
        return cls(distinct, np.bincount(groups, weights[kept]) / weights.sum())

    @classmethod
    def from_distribution(cls, distribution: Any) -> "Discrete":
        """List a discrete SciPy distribution, up to a negligible tail."""
        table = getattr(distribution, "dist", distribution)
        if isinstance(table, stats.rv_discrete) and hasattr(table, "xk"):
            location = float(distribution.support()[0]) - table.xk[0]
            return cls.from_weights(table.xk + location, table.pk)
        # SciPy gives k + loc no probability wherever subtracting loc does not round back to the integer k.
        unshifted, location = split_location(distribution)
        values, probabilities = _list_integers(unshifted)
        return cls.from_weights(values + location, probabilities)

    def __repr__(self) -> str:
        low, high = self.support
        return f"{low:g}" if self.kind == "fixed" else f"{len(self.values)} values in [{low:g}, {high:g}]"

    @property
    def kind(self) -> str:
        return "fixed" if len(self.values) == 1 else "discrete"

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @property
    def table_size(self) -> float | None:
        return self.n_rows

    @cached_property
    def moments(self) -> tuple[float, float]:
        # Measured from the first value, so that a large offset costs no digits.
        mean = self.values[0] + self.probabilities @ (self.values - self.values[0])
        variance = self.probabilities @ (self.values - mean) ** 2
        return float(mean), float(np.sqrt(variance))

    @cached_property
    def family(self) -> Family:
        return Stieltjes(self.to_standard(self.values), self.probabilities, discrete=True)

    @cached_property
    def steps(self) -> Array:
        """The normal scores at which the variable jumps from each value to the next."""
        at_most, at_least = self._cumulative()
        return _normal_scores(at_most[:-1], at_least[1:])

    def nearest(self, x: Array) -> Array:
        """Return the position in `values` of the value nearest to each x."""
        return nearest_among(self.values, x)

    def from_standard(self, t: Array) -> Array:
        shift, scale = self.placement
        return self.values[self.nearest(shift + scale * t)]

    def to_normal(self, x: Array) -> Array:
        # A value stands for a whole step of probability, and gets the score of its middle.
        at_most, at_least = self._cumulative()
        half_step = self.probabilities / 2
        return _normal_scores(at_most - half_step, at_least - half_step)[self.nearest(x)]

    def from_normal(self, z: Array) -> Array:
        return self.values[np.searchsorted(self.steps, z)]

    def _cumulative(self) -> tuple[Array, Array]:
        """Return P(X <= value) and P(X >= value), each summed from its own tail so that it keeps its digits."""
        return np.cumsum(self.probabilities), np.cumsum(self.probabilities[::-1])[::-1]


def nearest_among(ascending: Array, x: Array) -> Array:
    """Return the position of the value that is nearest to each x."""
    midpoints = (ascending[1:] + ascending[:-1]) / 2
    return np.searchsorted(midpoints, x)


def _normal_scores(below: Array, above: Array) -> Array:
    """Return normal scores from whichever of two complementary probabilities is the more accurate."""
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))


def _list_integers(distribution: Any) -> tuple[Array, Array]:
    """Return the integers around the median that hold all the probability, and the probability of each."""
    low, high = map(float, distribution.support())
    median = float(distribution.ppf(0.5))
    for reach in _REACHES:
        values = np.arange(max(low, median - reach), min(high, median + reach) + 0.5)
        probabilities = distribution.pmf(values)
        ends_below = values[0] == low or probabilities[0] < _NEGLIGIBLE_PROBABILITY
        ends_above = values[-1] == high or probabilities[-1] < _NEGLIGIBLE_PROBABILITY
        # What looks like an end may be a gap between two modes. The total tells.
        total = probabilities.sum()
        if ends_below and ends_above and abs(total - 1) < _TOTAL_TOLERANCE:
            return values, probabilities
    if ends_below and ends_above:
        raise ValueError(f"its probabilities from {values[0]:g} to {values[-1]:g} sum to {total:.7g}, not to 1")
    raise ValueError("it takes too many values to list; describe it by a continuous distribution")
