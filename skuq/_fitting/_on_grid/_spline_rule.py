"""A rule that interpolates by a spline, so that a refinement can weigh its increments as it does a polynomial's."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from skuq._fitting._on_grid._axes import AxisDistribution, ordered_keys
from skuq._grids import Rule
from skuq._splines import Hierarchy
from skuq._utils._typing import Array

# What a rule says of its nodes, which is the same whatever joins the values there.
_OF_THE_NODES = ("family", "kind", "ladder", "size", "has", "is_complete", "nodes", "keys", "table", "weights")


@dataclass(frozen=True)
class SplineRule:
    """A nested rule whose matrices give a spline through values, in orthonormal functions that are nested too.

    It stands in for the `Rule`, whose option `project` it ignores.
    """

    rule: Rule
    distribution: AxisDistribution
    degree: int

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_THE_NODES:
            raise AttributeError(name)
        return getattr(self.rule, name)

    def n_terms(self, level: int, project: bool = False) -> int:
        """Return the number of orthonormal functions."""
        return self.rule.size(level)

    def matrix(self, level: int, project: bool = False) -> Array:
        """Return the map from values at the nodes to orthonormal coefficients, (n_terms, n_nodes)."""
        hierarchy, factor, knot_of_node = _orthonormalised(self, level)
        return factor @ hierarchy.surpluses[:, knot_of_node]

    def difference(self, level: int, project: bool = False) -> tuple[Array, Array]:
        """Return the keys of this level, and the difference of its matrix and that of the level below."""
        return _difference(self, level)

    def evaluate(self, t: Array, level: int) -> Array:
        """Return the orthonormal functions, (len(t), n_terms)."""
        hierarchy, factor, _ = _orthonormalised(self, level)
        return solve_triangular(factor, hierarchy.matrix(t).toarray().T, trans="T").T


@lru_cache(maxsize=64)
def _orthonormalised(spline_rule: SplineRule, level: int) -> tuple[Hierarchy, Array, Array]:
    """Return the hierarchy, the triangular map from surpluses to coefficients, and the knot of each ascending node."""
    rule = spline_rule.rule
    knots = rule.table(level)[ordered_keys(spline_rule.distribution, rule, level)]
    axis = spline_rule.distribution.axis(knots, spline_rule.degree, hermite=False)
    # The wavelets are orthonormal, so a QR factorisation in them is Gram-Schmidt on the hierarchical functions.
    (triangle,) = qr(axis.wavelets.toarray(), mode="r")
    factor = triangle[: len(knots)]
    # With a positive diagonal it is unique, and so each level's functions begin with those of the level below.
    factor = factor * np.sign(factor.diagonal())[:, None]
    return axis.hierarchy, factor, np.argsort(knots)


@lru_cache(maxsize=256)
def _difference(spline_rule: SplineRule, level: int) -> tuple[Array, Array]:
    rule = spline_rule.rule
    size = rule.size(level)
    difference = np.empty((size, size))
    difference[:, rule.keys(level)] = spline_rule.matrix(level)
    if level:
        difference[: rule.size(level - 1), rule.keys(level - 1)] -= spline_rule.matrix(level - 1)
    return np.arange(size), difference
