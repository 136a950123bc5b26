"""The members of Pearson's system that SciPy lacks, or computes poorly in the tails."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from skuq._polynomials import Legendre
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_NODES, _WEIGHTS = Legendre().gauss(7)  # ample for a panel over which the log density changes by at most 1
_DEPTH = 690  # how far the log density is followed down; a float ends soon after
# A Gauss rule converges fast only on a panel that is short beside its distance from any singularity.
_PANELS_TO_A_POLE = 4
_PANELS_TO_THE_MEAN = 3  # this also bounds a panel at the mode, where the slope is zero
_NEWTON_STEPS = 4  # from the table's chord, quadratic convergence reaches rounding in these
_REAL_POLE = 1e-4  # the imaginary share up to which a pole is real: rounding splits type V's double one
_BLOCK_ELEMENTS = 2**15  # the nested rules of a block stay in the cache


class BetaPrime:
    """SciPy's beta prime distribution, with its upper quantiles taken from the reciprocal's lower ones."""

    def __init__(self, a: float, b: float) -> None:
        law = stats.betaprime(a, b)
        self.logpdf = law.logpdf
        self.cdf = law.cdf
        self.sf = law.sf
        self.ppf = law.ppf
        self._reciprocal = stats.betaprime(b, a)

    def isf(self, q: Any) -> Any:
        with np.errstate(divide="ignore"):
            return 1 / self._reciprocal.ppf(q)


@dataclass(frozen=True, eq=False)
class IntegratedDensity:
    """The density with f'/f = -(d x + b) / (a + b x + c x^2), where it dies out before any real pole.

    Both the equation and the density are integrated over panels. Unlike the closed forms, this cancels nothing
    near the normal distribution or near the borders between types. The upper tail is the lower one of the mirror
    image, so both keep their digits. As in SciPy, the public methods take any shape and give a scalar for a scalar.
    """

    a: float
    b: float
    c: float
    d: float

    def logpdf(self, x: Array) -> Any:
        edges, log_densities = self._table
        clipped = np.clip(x, edges[0], edges[-1])
        panel = self._panel(clipped)
        result = log_densities[panel] + _integral(self._log_slope, edges[panel], clipped)
        is_outside = np.abs(x - clipped) > 0  # false for NaN, which thus stays NaN
        return np.where(is_outside, -np.inf, result)[()]

    def cdf(self, x: Array) -> Any:
        edges, log_densities = self._table
        x = np.clip(x, edges[0], edges[-1])
        panel = self._panel(x)
        result = self._edge_cdf[panel] + self._mass(edges[panel], log_densities[panel], x)
        return np.where(x == edges[-1], 1.0, np.minimum(result, 1))[()]

    def sf(self, x: Array) -> Any:
        return self._mirror.cdf(-x)

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q, dtype=float)
        is_lower = (q >= 0) & (q <= 0.5)
        is_upper = (q > 0.5) & (q <= 1)
        x = np.full(q.shape, np.nan)
        x[is_lower] = self._lower_quantile(q[is_lower])
        x[is_upper] = -self._mirror._lower_quantile(1 - q[is_upper])
        return x[()]

    def isf(self, q: Any) -> Any:
        return -self._mirror.ppf(q)

    def _lower_quantile(self, q: Array) -> Array:
        """Invert the table roughly, then take Newton's steps on the log CDF, which is nearly straight in a tail."""
        if not q.size:
            return q
        edges, _ = self._table
        target = np.log(np.maximum(q, self._edge_cdf[1]))
        x = np.interp(target, np.log(self._edge_cdf[1:]), edges[1:])
        for _ in range(_NEWTON_STEPS):
            log_cdf = np.log(self.cdf(x))
            x -= (log_cdf - target) * np.exp(log_cdf - self.logpdf(x))
        return np.where(q == 0, self._lower_end, x)

    def _log_slope(self, x: Any) -> Any:
        """Return f'/f."""
        return -(self.d * x + self.b) / (self.a + x * (self.b + self.c * x))

    def _mass(self, start: Array, log_start: Array, end: Array) -> Array:
        """Integrate the density over parts of panels, given its logarithm at their starts. All have one shape."""
        rows = np.reshape([start, log_start, end], (3, -1))
        masses = np.empty(rows.shape[1])
        for block in blocks(len(masses), len(_NODES) ** 2, elements=_BLOCK_ELEMENTS):
            masses[block] = self._block_mass(*rows[:, block])
        return masses.reshape(np.shape(end))

    def _block_mass(self, start: Array, log_start: Array, end: Array) -> Array:
        """Do the same for vectors (n,). The density at each node of the rule is itself found by the rule."""

        def density(x: Array) -> Array:
            return np.exp(log_start[:, None] + _integral(self._log_slope, start[:, None], x))

        return _integral(density, start, end)

    def _panel(self, x: Array) -> Array:
        """Return the position of the last edge at or below each x."""
        edges, _ = self._table
        return np.searchsorted(edges, x, side="right") - 1

    def _march(self, direction: float) -> tuple[Array, Array]:
        """Return panel edges from the mode outward, and the log density at each less that at the mode."""
        poles = self._poles.tolist()
        x = -self.b / self.d
        fall = 0.0
        visited = [x]
        while fall < _DEPTH:
            to_pole = min((abs(x - pole) for pole in poles), default=np.inf)
            panels_per_unit = abs(self._log_slope(x)) + _PANELS_TO_A_POLE / to_pole + _PANELS_TO_THE_MEAN / (1 + abs(x))
            step = direction / panels_per_unit
            fall -= step * self._log_slope(x + step / 2)  # the midpoint rule, which only decides where to stop
            x += step
            visited.append(x)
        edges = np.array(visited)
        return edges, np.r_[0, np.cumsum(_integral(self._log_slope, edges[:-1], edges[1:]))]

    @cached_property
    def _poles(self) -> Array:
        return np.roots([self.c, self.b, self.a]).astype(complex)

    @cached_property
    def _lower_end(self) -> float:
        """Where the support starts: at the nearest real pole below the table, if there is one."""
        edges, _ = self._table
        real_poles = self._poles[np.abs(self._poles.imag) <= _REAL_POLE * np.abs(self._poles)].real
        return real_poles[real_poles < edges[0]].max(initial=-np.inf)

    @cached_property
    def _mirror(self) -> "IntegratedDensity":
        """The density of -x."""
        return IntegratedDensity(self.a, -self.b, self.c, self.d)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The panels' edges, rising, and the log density at each."""
        left_edges, left_logs = self._march(-1)
        right_edges, right_logs = self._march(1)
        edges = np.r_[left_edges[:0:-1], right_edges]  # both marches start at the mode
        logs = np.r_[left_logs[:0:-1], right_logs]
        total_mass = self._mass(edges[:-1], logs[:-1], edges[1:]).sum()
        return edges, logs - np.log(total_mass)

    @cached_property
    def _edge_cdf(self) -> Array:
        """The CDF at each edge."""
        edges, log_densities = self._table
        return np.r_[0, np.cumsum(self._mass(edges[:-1], log_densities[:-1], edges[1:]))]


def _integral(function: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Apply one Gauss rule to each interval. The function gets the nodes on a new last axis."""
    width = end - start
    nodes = start[..., None] + width[..., None] * (1 + _NODES) / 2
    return width * (function(nodes) @ _WEIGHTS)
