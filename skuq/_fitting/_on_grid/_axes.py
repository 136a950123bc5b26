"""From the inputs' distribution and a rule's nodes to the axes of a spline."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import stats

from skuq._grids import Rule
from skuq._polynomials import Family, Hermite, Legendre
from skuq._splines import Axis, Hierarchy, insertion_order
from skuq._utils._typing import Array
from skuq.inputs import Continuous, Inputs, joint_of

_ON_THE_BOUND = 1e-12  # a knot this near to a standard variable's bound differs from it only by rounding
_PIECE_NODES = 7  # a Gauss rule exact to degree 13, and so for the fourth power of a cubic piece


@dataclass(frozen=True)
class AxisDistribution:
    """The distribution of one standard variable. `marginal` is given where the family does not tell the density."""

    family: Family
    marginal: Continuous | None = None

    @classmethod
    def of(cls, inputs: Inputs, i: int) -> "AxisDistribution":
        """Return that of standard variable i."""
        family = joint_of(inputs).families[i]
        marginal = joint_of(inputs).marginal(i)
        # Any other continuous standard variable is the input itself, shifted and scaled.
        if isinstance(marginal, Continuous) and family not in (Hermite(), Legendre()):
            return cls(family, marginal)
        return cls(family)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest value."""
        if self.family.atoms is not None:
            values, _ = self.family.atoms
            return values[0], values[-1]
        if self.marginal is None:
            return (-1.0, 1.0) if self.family == Legendre() else (-np.inf, np.inf)
        low, high = self.marginal.support
        shift, scale = self.marginal.placement
        return (low - shift) / scale, (high - shift) / scale

    def closed(self, knots: Array) -> tuple[bool, bool]:
        """Say whether the lowest and the highest knot are on the bounds."""
        low, high = np.isclose([knots.min(), knots.max()], self.bounds, rtol=0, atol=_ON_THE_BOUND).tolist()
        return low, high

    def discretise(self, knots: Array) -> tuple[Array, Array]:
        """Return points and weights that integrate polynomials of low degree between any two knots."""
        if self.family.atoms is not None:
            return self.family.atoms
        if self.family == Legendre():
            edges = np.union1d(knots, self.bounds)
            half_widths = np.diff(edges)[:, None] / 2
            nodes, weights = self.family.gauss(_PIECE_NODES)
            points = edges[:-1, None] + half_widths * (nodes + 1)
            # On [-1, 1], a piece's probability is half its width.
            return points.ravel(), (half_widths * weights).ravel()
        return (self.marginal or Continuous(stats.norm())).discretise(knots)

    def axis(self, knots: Array, degree: int, hermite: bool) -> Axis:
        """Return the axis on knots in their order of insertion. Inputs that are alike share one."""
        return _axis(self, knots.tobytes(), degree, hermite)


@lru_cache(maxsize=256)
def _axis(distribution: AxisDistribution, packed_knots: bytes, degree: int, hermite: bool) -> Axis:
    """Build an axis. The knots come as bytes, as an array cannot be a key of the cache."""
    knots = np.frombuffer(packed_knots).copy()
    hierarchy = Hierarchy(knots, degree, hermite, distribution.closed(knots))
    return Axis.of(hierarchy, *distribution.discretise(knots))


def ordered_keys(distribution: AxisDistribution, rule: Rule, level: int, nested: bool = True) -> Array:
    """Return the keys of a level's nodes in their order of insertion; if `nested`, the lower levels come first."""
    keys = rule.keys(level)
    nodes = rule.nodes(level)
    sizes = rule.ladder[0]
    # A nested rule numbers its nodes as they appear, so a node's level is the first whose size is above its key.
    levels = np.searchsorted(sizes, keys, side="right") if nested else np.zeros(len(keys))
    return keys[insertion_order(nodes, levels, distribution.closed(nodes))]
