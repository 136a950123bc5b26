"""The mean of a conditioned process: a polynomial trend plus a weighted sum of kernels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skuq._kriging._covariance import Covariance
from skuq._polynomials import Expansion
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

CACHED_ELEMENTS = 2**16  # half a megabyte, which stays in the cache through the kernel's several passes
_FEWEST_ROWS = 64  # in a block; with fewer, scaling the sites anew for each would cost more than the cache saves


@dataclass(frozen=True, eq=False)
class Process:
    """A function with m outputs, which share their covariance and their sites (n, d)."""

    covariance: Covariance
    sites: Array
    weights: Array  # (n_equations, m)
    trend: Expansion

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.weights.shape[1]

    @property
    def has_gradients(self) -> bool:
        """Whether the kernels' derivatives have weights too."""
        return len(self.weights) > len(self.sites)

    def select(self, outputs: Array | slice) -> "Process":
        """Keep some of the outputs."""
        trend = Expansion(self.trend.basis, self.trend.coef[:, outputs])
        return replace(self, weights=self.weights[:, outputs], trend=trend)

    def beside(self, other: "Process") -> "Process":
        """Add the outputs of a process with the same covariance, sites and terms. The kernels then serve both."""
        trend = Expansion(self.trend.basis, np.hstack([self.trend.coef, other.trend.coef]))
        return replace(self, weights=np.hstack([self.weights, other.weights]), trend=trend)

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (k, d) to values (k, m), tuned for `n_points` in all its calls."""
        trend = self.trend.evaluator(n_points)
        width = len(self.weights)

        def evaluate(points: Array) -> Array:
            values = trend(points)
            for block in blocks(len(points), width, max(CACHED_ELEMENTS, _FEWEST_ROWS * width)):
                values[block] += self.covariance.between(points[block], self.sites, self.has_gradients) @ self.weights
            return values

        return evaluate

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (k, m, d)."""
        gradients = self.trend.gradient(points)
        for block in blocks(len(points), len(self.weights) * (1 + points.shape[1])):
            gradients[block] += self.covariance.gradient_of_sum(points[block], self.sites, self.weights)
        return gradients
