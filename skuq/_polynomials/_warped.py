"""Polynomials in a bounded function of a variable, for a column of data that is skewed or has long tails.

Plain polynomials that follow the bulk of such a column are huge between its outliers and beyond them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._polynomials._families import Family, Stieltjes
from skuq._utils._typing import Array


@dataclass(frozen=True)
class Squeeze:
    """The rising map arctan((u - centre) / width), with u = log(1 + bend (x - origin)) / bend.

    The logarithm removes a skew, and the arctangent draws in both tails. Beyond `low` and `high` the map is level.
    """

    origin: float
    bend: float  # positive for a long upper tail, negative for a long lower one, and 0 for u = x - origin
    centre: float = 0.0
    width: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    def __call__(self, x: Array) -> Array:
        return np.arctan(self._scaled(x))

    def unskewed(self, x: Array) -> Array:
        """Return u."""
        offsets = np.clip(x, self.low, self.high) - self.origin
        return np.log1p(self.bend * offsets) / self.bend if self.bend else offsets

    def reskewed(self, u: Array) -> Array:
        """Return the x that has some u."""
        return self.origin + (np.expm1(self.bend * u) / self.bend if self.bend else u)

    def inverse(self, values: Array) -> Array:
        """Return the x at which the map has some values."""
        return self.reskewed(self.centre + self.width * np.tan(values))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Return the first and the second derivative."""
        z = self._scaled(x)
        du = np.exp(-self.bend * self.unskewed(x))
        slope = ((self.low <= x) & (x <= self.high)) * du / self.width / (1 + z * z)
        return slope, -slope * (self.bend * du + 2 * z * slope)

    def _scaled(self, x: Array) -> Array:
        return (self.unskewed(x) - self.centre) / self.width


@dataclass(frozen=True, eq=False)
class Squeezed(Family):
    """The polynomials in `squeeze(x)` that are orthonormal under a discrete measure of x."""

    nodes: Array
    weights: Array
    squeeze: Squeeze

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self.nodes, self.weights

    def available(self, degree: int) -> int:
        return self._polynomials.available(degree)

    def recurrence(self, n: int) -> tuple[Array, Array]:
        return self._polynomials.recurrence(n)

    def evaluate(self, x: Array, degree: int, derivative: int = 0) -> Array:
        table = np.stack([self._polynomials.evaluate(self.squeeze(x), degree, k).T for k in range(derivative + 1)])
        apply_chain_rule(table, self.squeeze, x)
        return table[derivative].T

    def gauss(self, n: int) -> tuple[Array, Array]:
        if n >= len(self.nodes):
            return self.atoms
        nodes, weights = self._polynomials.gauss(n)
        return self.squeeze.inverse(nodes), weights

    @cached_property
    def _polynomials(self) -> Stieltjes:
        return Stieltjes(self.squeeze(self.nodes), self.weights, discrete=True)


def apply_chain_rule(table: Array, squeeze: Squeeze, x: Array) -> None:
    """Turn values and up to two derivatives in squeeze(x), as (n_orders, k, n), into those in x, in place."""
    if len(table) == 1:
        return
    slope, curvature = squeeze.derivatives(x)
    if len(table) > 2:
        table[2] = table[2] * slope**2 + table[1] * curvature
    table[1] *= slope
