"""Weighted points that stand for a continuous distribution, from which its polynomials are generated.

The points are those of Gauss rules on many panels, weighted by the density. Such rules can step over a narrow mode or
a jump without a sign of it, so the weights are checked against the distribution function, which cannot.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from skuq._polynomials import Legendre
from skuq._utils._typing import Array
from skuq.inputs._univariate._scipy import density_of, landmarks_of

# The first panels end at the quantiles of these normal scores, so that they are narrow where the density is high.
EDGE_SCORES = np.linspace(-5, 5, 41)
# Beyond those, each panel is 4% wider than the last, out to ten million times the scale for the sake of heavy tails.
_TAIL_OFFSETS = np.expm1(0.04 * np.arange(1.0, 400))

_NODES_PER_PANEL = 24  # exact to degree 47, and far beyond on panels this narrow
_SPLIT = 0.47  # where a panel is cut: off centre, so that the errors at a symmetric kink cannot cancel
_MAX_PASSES = 50  # as many cuts narrow a panel to the spacing of floats
_MAX_SPLITS = 256  # in one pass; bounds the work when rounding makes a density noisy
_PANEL_TOLERANCE = 1e-15  # of a panel's probability: the rounding error of the total
_POLE_MASS = 1e-9  # a half of the distribution that lacks more than this has lost it at its bound

# How far the weights may be from the distribution function, which SciPy often finds by quadrature or subtraction.
_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-12
_ROUNDING_ULPS = 8  # by which a point moves on its way to the standard variable and back
_POINT_WIDTH = 1e7  # in units of that rounding; on a narrower panel the density is noise, if it has a pole there
_MAX_DISAGREEMENT = 1e-4  # in total probability; SciPy's approximate formulas stay below it, and a mistake does not


class _Panels(NamedTuple):
    """Intervals (k,), with the nodes (k, n) of a rule on each and their probabilities (k, n)."""

    low: Array
    high: Array
    nodes: Array
    mass: Array

    def select(self, rows: Array) -> "_Panels":
        return _Panels(*(field[rows] for field in self))


@dataclass(frozen=True, eq=False)
class Discretiser:
    """Makes weighted points of the variable t = (x - shift) / scale, which should have about unit spread.

    `quantiles` are the values of x at `EDGE_SCORES`, and `support` holds its bounds.
    """

    distribution: Any
    support: tuple[float, float]
    quantiles: Array
    shift: float
    scale: float

    def points(self, knots: Array | tuple[()] = ()) -> tuple[Array, Array]:
        """Return nodes and weights that integrate any function which is smooth between the knots, given in t."""
        edges = np.union1d(self._to_standard(self.quantiles), knots)
        panels = self._refine(edges, against_cdf=False)
        # A density that integrates to one has had nothing missed. If it then differs a little from the distribution
        # function, that is the approximate one, as it is for a narrow von Mises variable.
        is_whole = abs(panels.mass.sum() - 1) < _ABSOLUTE_TOLERANCE
        slack = _MAX_DISAGREEMENT if is_whole else min(self._mass_on_bounds(), _POLE_MASS)
        nodes, weights = self._from_density(panels)
        if self._matches_cdf(nodes, weights, slack):
            return nodes, weights
        return self._from_cdf(np.union1d(edges, self._to_standard(self._landmarks)))

    def _from_density(self, panels: _Panels) -> tuple[Array, Array]:
        """Weight the points by the density alone. That is enough for most, and the density is cheap and accurate."""
        nodes = panels.nodes.ravel()
        mass = panels.mass.ravel()
        # A strong pole holds mass closer to its bound than floats can come. It is what that half of the rule lacks.
        median = self._to_standard(self._median)
        halves = mass[nodes < median].sum(), mass[nodes > median].sum()
        for bound, half in zip(self._bounds, halves, strict=True):
            lost = 0.5 - half
            if np.isfinite(bound) and lost > _POLE_MASS:
                nodes = np.r_[nodes, bound]
                mass = np.r_[mass, lost]
        return _normalised(nodes, mass)

    def _matches_cdf(self, nodes: Array, weights: Array, slack: float) -> bool:
        """Say whether the points put the right probability, give or take `slack`, beyond the first panels' edges."""
        x = np.r_[self.quantiles, self._landmarks]
        order = np.argsort(nodes)
        positions = np.searchsorted(nodes[order], self._to_standard(x))
        below = np.r_[0, np.cumsum(weights[order])][positions]
        above = np.r_[np.cumsum(weights[order][::-1])[::-1], 0][positions]
        found = np.where(x <= self._median, below, above)

        # Next to a pole, the rounding of x alone moves the probability a long way.
        rounding = self._rounding(x)
        either_side = [self._tail_probability(x + move, x <= self._median) for move in (-rounding, rounding)]
        least = np.min(either_side, axis=0)
        most = np.max(either_side, axis=0)
        tolerance = _RELATIVE_TOLERANCE * most + _ABSOLUTE_TOLERANCE + slack
        return bool(np.all((least - tolerance <= found) & (found <= most + tolerance)))

    def _mass_on_bounds(self) -> float:
        """Return the probability within rounding of the bounds, which the density cannot show."""
        is_finite = np.isfinite(self.support)
        bounds = np.array(self.support)[is_finite]
        inwards = np.array([1, -1])[is_finite]
        return float(self._tail_probability(bounds + inwards * self._rounding(bounds), inwards > 0).sum())

    def _from_cdf(self, edges: Array) -> tuple[Array, Array]:
        """Cut the panels until the density shows all their probability, and give them whatever it still hides."""
        panels = self._refine(edges, against_cdf=True)
        found = panels.mass.sum(axis=1)
        expected = self._probability(panels)
        disagreement = _disagreement(found, expected)
        unexplained = disagreement[~self._is_point(panels)].sum() + abs(expected.sum() - 1)
        if not unexplained < _MAX_DISAGREEMENT:
            raise ValueError(
                f"the density of {self.distribution!r} contradicts its distribution function, by a probability of "
                f"{unexplained:.2g}. Check both, and the support; basis='normal' needs no density to fit values"
            )
        # Within such a panel the density still shares out the probability, unless it saw none.
        shares = np.where(found[:, None] > 0, panels.mass, 1.0)
        shares /= shares.sum(axis=1, keepdims=True)
        mass = np.where(disagreement[:, None] > 0, shares * expected[:, None], panels.mass)
        return _normalised(panels.nodes.ravel(), mass.ravel())

    def _refine(self, edges: Array, against_cdf: bool) -> _Panels:
        """Lay panels between the edges and on to the bounds, and cut those that hold a kink, a jump or a pole."""
        edges = np.r_[edges[0] - _TAIL_OFFSETS, edges, edges[-1] + _TAIL_OFFSETS]
        edges = np.unique(np.clip(edges, *self._bounds))
        low = edges[:-1]
        high = edges[1:]
        finished = []
        for _ in range(_MAX_PASSES):
            # A panel carries the rules of its two parts. One rule over the whole of it shows their error.
            cut = low + _SPLIT * (high - low)
            nodes, mass = np.concatenate([self._gauss(low, cut), self._gauss(cut, high)], axis=2)
            panels = _Panels(low, high, nodes, mass)
            _, coarse_mass = self._gauss(low, high)
            errors = np.abs(mass.sum(axis=1) - coarse_mass.sum(axis=1))
            if against_cdf:
                errors += _disagreement(mass.sum(axis=1), self._probability(panels))
                errors[high - low < self._rounding(self._from_standard(low)) / self.scale] = 0

            n_rough = min(_MAX_SPLITS, np.count_nonzero(errors > _PANEL_TOLERANCE))
            rough = np.argsort(-errors)[:n_rough]
            finished.append(panels.select(np.delete(np.arange(len(low)), rough)))
            if not n_rough:
                break
            low = np.r_[low[rough], cut[rough]]
            high = np.r_[cut[rough], high[rough]]
        finished.append(panels.select(rough))  # any that outlast the passes
        return _Panels(*map(np.concatenate, zip(*finished, strict=True)))

    def _gauss(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the nodes (k, n) of a Gauss rule on each of k intervals, and their probabilities (k, n)."""
        unit_nodes, unit_weights = _panel_rule()
        widths = (high - low)[:, None]
        nodes = low[:, None] + widths * (unit_nodes + 1) / 2
        with np.errstate(all="ignore"):
            density = density_of(self.distribution, self._from_standard(nodes)) * self.scale
            return nodes, widths * unit_weights * np.nan_to_num(density, posinf=0.0)

    def _probability(self, panels: _Panels) -> Array:
        """Return the probability of each panel by the distribution function."""
        ends = np.array([panels.low, panels.high])
        x = self._from_standard(ends)
        # An end that rounds to just inside a bound would leave out a pole there.
        x[ends <= self._bounds[0]] = self.support[0]
        x[ends >= self._bounds[1]] = self.support[1]
        is_lower = np.broadcast_to(x[0] < self._median, x.shape)
        beyond_low, beyond_high = self._tail_probability(x, is_lower)
        return np.abs(beyond_high - beyond_low)

    def _tail_probability(self, x: Array, is_lower: Array) -> Array:
        """Return the probability below each x where `is_lower`, and above it elsewhere."""
        probability = np.empty(x.shape)
        with np.errstate(all="ignore"):
            for function, side in ((self.distribution.cdf, is_lower), (self.distribution.sf, ~is_lower)):
                if side.any():
                    probability[side] = function(np.clip(x[side], *self.support))
        return probability

    def _is_point(self, panels: _Panels) -> Array:
        """Return a mask of the panels so narrow that it does not matter where in them the probability lies."""
        rounding = self._rounding(self._from_standard(panels.low))
        return (panels.high - panels.low) * self.scale < _POINT_WIDTH * rounding

    def _rounding(self, x: Array) -> Array:
        return _ROUNDING_ULPS * np.spacing(np.abs(x) + abs(self.shift) + self.scale)

    def _to_standard(self, x: Any) -> Array:
        return (x - self.shift) / self.scale

    def _from_standard(self, t: Array) -> Array:
        return self.shift + self.scale * t

    @cached_property
    def _bounds(self) -> Array:
        return self._to_standard(np.array(self.support))

    @cached_property
    def _landmarks(self) -> Array:
        return landmarks_of(self.distribution)

    @property
    def _median(self) -> float:
        return self.quantiles[len(EDGE_SCORES) // 2]


@cache
def _panel_rule() -> tuple[Array, Array]:
    return Legendre().gauss(_NODES_PER_PANEL)


def _disagreement(found: Array, expected: Array) -> Array:
    """Return how far each probability is from the expected one, or 0 where the latter's own error may explain it."""
    difference = np.abs(found - expected)
    return np.where(difference > _RELATIVE_TOLERANCE * expected + _ABSOLUTE_TOLERANCE, difference, 0.0)


def _normalised(nodes: Array, mass: Array) -> tuple[Array, Array]:
    """Drop the nodes of no mass, and scale the rest to sum to one."""
    kept = mass > 0
    return nodes[kept], mass[kept] / mass.sum()
