"""A sum of products of hierarchical functions, and its integrals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from skuq._polynomials import MultiIndices, next_share, sum_rows
from skuq._splines._axis import Axis
from skuq._splines._sweeps import parent_rows, per_factor, transform
from skuq._splines._walk import Walk
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_MAX_QUADRATURE = 2**21  # points times outputs, beyond which the third and fourth moments are left to sampling


@dataclass(frozen=True, eq=False)
class Spline:
    """Surpluses (n_terms, m) on terms that name one function of each axis.

    The first term is the constant. With each term come those that have a factor's parent in its place.
    """

    axes: tuple[Axis, ...]
    terms: MultiIndices
    coef: Array

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.coef.shape[1]

    @cached_property
    def parents(self) -> Array:
        """For each factor of each term, the row of the term with that factor's parent instead."""
        return parent_rows(self.terms, [axis.hierarchy.parents for axis in self.axes])

    @cached_property
    def squares(self) -> Array:
        """Each term's mean square, without its coefficient, (n_terms,)."""
        return per_factor(self.terms, [axis.squares for axis in self.axes]).prod(axis=1)

    def select(self, outputs: slice) -> "Spline":
        """Keep some of the outputs."""
        return replace(self, coef=self.coef[:, outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m)."""
        return self._walk.values

    def evaluate(self, points: Array) -> Array:
        """Return the values, (n, m)."""
        return self._walk.values(points)

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d); on a kink, those to its left."""
        return self._walk.gradients(points)

    def mean(self) -> Array:
        """Return the means, (m,)."""
        return per_factor(self.terms, [axis.means for axis in self.axes]).prod(axis=1) @ self.coef

    def variance(self) -> Array:
        """Return the variances, (m,)."""
        coef = self._orthonormal[1]
        return np.einsum("tm,tm->m", coef, coef)

    def covariance(self) -> Array:
        """Return the covariance of the outputs, (m, m)."""
        coef = self._orthonormal[1]
        return coef.T @ coef

    def anova(self) -> tuple[MultiIndices, Array]:
        """Return the sets of variables that act together, as indices of zeros and ones, and their variances."""
        terms, coef = self._orthonormal
        subsets, inverse = terms.supports().unique()
        return subsets, sum_rows(inverse, len(subsets), np.square(coef))

    def higher_cumulants(self) -> tuple[Array, Array] | None:
        """Return the exact third and fourth cumulants, each (m,), or None if there are too many cells."""
        used = np.flatnonzero(self.terms.max_degrees)
        rules = [(a.points[a.weights > 0], a.weights[a.weights > 0]) for a in (self.axes[dim] for dim in used)]
        shape = [len(points) for points, _ in rules]
        if prod(shape) * self.n_outputs > _MAX_QUADRATURE:
            return None
        mean, moments = self.mean(), np.zeros((2, self.n_outputs))
        for block in blocks(prod(shape), len(self.axes)):
            rest = np.arange(block.start, block.stop)
            points, weights = np.zeros((len(rest), len(self.axes))), np.ones(len(rest))
            for dim, (own_points, own_weights) in zip(used, rules, strict=True):
                rest, own = np.divmod(rest, len(own_points))
                points[:, dim], weights = own_points[own], weights * own_weights[own]
            deviations = self.evaluate(points) - mean
            cubes = deviations * deviations * deviations
            moments += [weights @ cubes, weights @ (cubes * deviations)]
        return moments[0], moments[1] - 3 * self.variance() ** 2

    def remainder(self) -> Array:
        """Estimate the squared error (m,), supposing that the surpluses go on shrinking as they last did."""
        exhausted = np.array([axis.is_complete for axis in self.axes])
        open_ended = (self.terms.codes > 0) & ~exhausted[self.terms.dims]
        # A term's height is the fewest steps, in any one of its variables, from there to the end of the hierarchy.
        heights = np.zeros(self.terms.codes.shape, dtype=int)
        rows, columns = np.nonzero(per_factor(self.terms, [axis.hierarchy.depths for axis in self.axes]) > 1)
        above, step = self.parents[rows, columns], self.axes[0].hierarchy.per_knot
        for _ in range(2 * step):
            np.maximum.at(heights, (above, columns), heights[rows, columns] + 1)
        height = np.where(open_ended, heights // step, 2).min(axis=1)
        last, before = ((height == k) * self.squares @ np.square(self.coef) for k in (0, 1))
        return np.maximum(next_share(last, before), last / 4 ** (self.axes[0].hierarchy.degree + 1))

    def __getstate__(self) -> dict[str, object]:
        return {"axes": self.axes, "terms": self.terms, "coef": self.coef}  # the caches are several times larger

    @cached_property
    def _walk(self) -> Walk:
        return Walk([axis.hierarchy for axis in self.axes], self.terms, self.parents, self.coef)

    @cached_property
    def _orthonormal(self) -> tuple[MultiIndices, Array]:
        """The spline in products of wavelets, without the constant."""
        terms, coef = transform(self.terms, [axis.wavelets for axis in self.axes], self.coef)
        return terms[1:], coef[1:]
