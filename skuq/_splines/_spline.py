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
_INNER_HEIGHT = 2  # from this height, a term plays no part in the estimate of the error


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
        _, coef = self._orthonormal
        return np.einsum("tm,tm->m", coef, coef)

    def covariance(self) -> Array:
        """Return the covariance of the outputs, (m, m)."""
        _, coef = self._orthonormal
        return coef.T @ coef

    def anova(self) -> tuple[MultiIndices, Array]:
        """Return the sets of variables that act together, as indices of zeros and ones, and their variances."""
        terms, coef = self._orthonormal
        subsets, inverse = terms.supports().unique()
        return subsets, sum_rows(inverse, len(subsets), np.square(coef))

    def higher_cumulants(self) -> tuple[Array, Array] | None:
        """Return the exact third and fourth cumulants, each (m,), or None if there are too many cells."""
        rules = {}
        for dim in np.flatnonzero(self.terms.max_degrees).tolist():
            axis = self.axes[dim]
            has_weight = axis.weights > 0
            rules[dim] = (axis.points[has_weight], axis.weights[has_weight])
        n_points = prod(len(nodes) for nodes, _ in rules.values())
        if n_points * self.n_outputs > _MAX_QUADRATURE:
            return None

        mean = self.mean()
        third = np.zeros(self.n_outputs)
        fourth = np.zeros(self.n_outputs)
        for block in blocks(n_points, len(self.axes)):
            points, weights = _tensor_rule_block(rules, len(self.axes), block)
            deviations = self.evaluate(points) - mean
            cubes = deviations * deviations * deviations
            third += weights @ cubes
            fourth += weights @ (cubes * deviations)
        return third, fourth - 3 * self.variance() ** 2

    def remainder(self) -> Array:
        """Estimate the squared error (m,), supposing that the surpluses go on shrinking as they last did."""
        heights = self._heights()
        squared_coef = np.square(self.coef)
        last = ((heights == 0) * self.squares) @ squared_coef
        before = ((heights == 1) * self.squares) @ squared_coef
        # However smooth the model, halving the cells divides the error by no more than 2^(degree + 1).
        at_best = last / 4 ** (self.axes[0].hierarchy.degree + 1)
        return np.maximum(next_share(last, before), at_best)

    def _heights(self) -> Array:
        """Return for each term the fewest halvings, in any one of its variables, from there to the finest terms.

        Heights are counted up to `_INNER_HEIGHT`. A variable that has all its values as knots has nothing to refine.
        """
        per_knot = self.axes[0].hierarchy.per_knot
        # A factor whose parent is the constant has no place in that parent's row to pass its height to.
        depths = per_factor(self.terms, [axis.hierarchy.depths for axis in self.axes])
        rows, columns = np.nonzero(depths > 1)
        parents = self.parents[rows, columns]
        generations = np.zeros(self.terms.codes.shape, dtype=int)  # below each factor of each term
        for _ in range(_INNER_HEIGHT * per_knot):
            np.maximum.at(generations, (parents, columns), generations[rows, columns] + 1)
        is_complete = np.array([axis.is_complete for axis in self.axes])
        can_refine = (self.terms.codes > 0) & ~is_complete[self.terms.dims]
        return np.where(can_refine, generations // per_knot, _INNER_HEIGHT).min(axis=1)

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


def _tensor_rule_block(rules: dict[int, tuple[Array, Array]], n_dims: int, block: slice) -> tuple[Array, Array]:
    """Return some points and weights of the tensor product of rules. A variable with no rule is left at 0."""
    positions = np.arange(block.start, block.stop)
    points = np.zeros((len(positions), n_dims))
    weights = np.ones(len(positions))
    for dim, (own_nodes, own_weights) in rules.items():
        positions, picks = np.divmod(positions, len(own_nodes))
        points[:, dim] = own_nodes[picks]
        weights *= own_weights[picks]
    return points, weights
