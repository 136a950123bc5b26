"""From the inputs' distribution and a rule's nodes to the axes of a spline."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import qr, solve_triangular

from skuq._grids import Rule
from skuq._polynomials import Family, Hermite, Legendre
from skuq._splines import Axis, Hierarchy, insertion_order
from skuq._utils._typing import Array
from skuq.inputs import Continuous, Inputs, Nataf


@dataclass(frozen=True)
class AxisDistribution:
    """The distribution of one standard variable. `marginal` is given where the family does not tell the density."""

    family: Family
    marginal: Continuous | None = None

    @classmethod
    def of(cls, inputs: Inputs, i: int) -> "AxisDistribution":
        """Return that of standard variable i."""
        joint, family = inputs._joint, inputs._families[i]
        marginal = joint.marginals[i] if isinstance(joint, Nataf) else None
        told = family in (Hermite(), Legendre()) or not isinstance(marginal, Continuous)
        return cls(family, None if told else marginal)  # type: ignore[arg-type]

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest value."""
        if self.family.atoms is not None:
            return self.family.atoms[0][0], self.family.atoms[0][-1]
        if self.marginal is None:
            return (-1.0, 1.0) if self.family == Legendre() else (-np.inf, np.inf)
        (low, high), (shift, scale) = self.marginal.support, self.marginal.placement
        return (low - shift) / scale, (high - shift) / scale

    def closed(self, knots: Array) -> tuple[bool, bool]:
        """Say whether the lowest and the highest knot are on the bounds."""
        low, high = np.isclose([knots.min(), knots.max()], self.bounds, rtol=0, atol=1e-12).tolist()
        return low, high

    def discretise(self, knots: Array) -> tuple[Array, Array]:
        """Return weighted points that integrate polynomials of low degree between any two knots."""
        if self.family.atoms is not None:
            return self.family.atoms
        if self.family == Legendre():
            edges, (t, weights) = np.union1d(knots, self.bounds), self.family.gauss(7)
            halves = np.diff(edges)[:, None] / 2
            return (edges[:-1, None] + halves * (t + 1)).ravel(), (halves * weights).ravel()
        return (self.marginal or Continuous(stats.norm())).discretise(knots)

    def axis(self, knots: Array, degree: int, hermite: bool) -> Axis:
        """Return the axis on knots in their order of insertion. Inputs that are alike share one."""
        return _axis(self, knots.tobytes(), degree, hermite)


@lru_cache(maxsize=256)
def _axis(measure: AxisDistribution, packed: bytes, degree: int, hermite: bool) -> Axis:
    knots = np.frombuffer(packed).copy()
    return Axis.of(Hierarchy(knots, degree, hermite, measure.closed(knots)), *measure.discretise(knots))


def ordered_keys(measure: AxisDistribution, rule: Rule, level: int, nested: bool = True) -> Array:
    """Return the keys of a level's nodes in their order of insertion; if `nested`, the lower levels come first."""
    keys, nodes = rule.keys(level), rule.nodes(level)
    levels = np.searchsorted(rule.ladder[0], keys, side="right") if nested else np.zeros(len(keys))
    return keys[insertion_order(nodes, levels, measure.closed(nodes))]


@dataclass(frozen=True)
class SplineRule:
    """A nested rule whose matrices give a spline through values, in orthonormal functions that are nested too.

    It stands in for the rule where increments of a grid are weighed against each other.
    """

    rule: Rule
    measure: AxisDistribution
    degree: int

    def __getattr__(self, name: str) -> Any:
        if name not in ("family", "kind", "ladder", "size", "has", "is_complete", "nodes", "keys", "table", "weights"):
            raise AttributeError(name)
        return getattr(self.rule, name)

    def n_terms(self, level: int, project: bool = False) -> int:
        """Return the number of orthonormal functions."""
        return self.rule.size(level)

    def matrix(self, level: int, project: bool = False) -> Array:
        """Return the map from values at the nodes to orthonormal coefficients, (n_terms, n_nodes)."""
        hierarchy, factor, columns = _orthonormalised(self, level)
        return factor @ hierarchy.surpluses[:, columns]

    def difference(self, level: int, project: bool = False) -> tuple[Array, Array]:
        """Return the keys of this level, and the difference of its matrix and that of the level below."""
        return _difference(self, level)

    def evaluate(self, t: Array, level: int) -> Array:
        """Return the orthonormal functions, (len(t), n_terms)."""
        hierarchy, factor, _ = _orthonormalised(self, level)
        return solve_triangular(factor, hierarchy.matrix(t).toarray().T, trans="T").T


@lru_cache(maxsize=64)
def _orthonormalised(own: SplineRule, level: int) -> tuple[Hierarchy, Array, Array]:
    """Return the hierarchy, the triangular map from surpluses to coefficients, and the knot of each ascending node."""
    knots = own.rule.table(level)[ordered_keys(own.measure, own.rule, level)]
    axis = own.measure.axis(knots, own.degree, False)
    factor = qr(axis.wavelets.toarray(), mode="r")[0][: len(knots)]
    return axis.hierarchy, factor * np.sign(factor.diagonal())[:, None], np.argsort(knots)


@lru_cache(maxsize=256)
def _difference(own: SplineRule, level: int) -> tuple[Array, Array]:
    size, old = own.rule.size(level), own.rule.size(level - 1) if level else 0
    difference = np.empty((size, size))
    difference[:, own.rule.keys(level)] = own.matrix(level)
    if level:
        difference[:old, own.rule.keys(level - 1)] -= own.matrix(level - 1)
    return np.arange(size), difference
