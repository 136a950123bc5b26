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

_NODES, _WEIGHTS = Legendre().gauss(7)
_DEPTH = 690  # how far the log density is followed down; a float ends soon after


class BetaPrime:
    """SciPy's beta prime distribution, with its upper tail taken from the reciprocal's lower one."""

    def __init__(self, a: float, b: float) -> None:
        law, self._reciprocal = stats.betaprime(a, b), stats.betaprime(b, a)
        self.logpdf, self.cdf, self.sf, self.ppf = law.logpdf, law.cdf, law.sf, law.ppf

    def isf(self, q: Any) -> Any:
        with np.errstate(divide="ignore"):
            return 1 / self._reciprocal.ppf(q)


@dataclass(frozen=True, eq=False)
class IntegratedDensity:
    """The density with f'/f = -(d x + b) / (a + b x + c x^2), where it dies out before any real pole.

    Both the equation and the density are integrated over panels. Unlike the closed forms, this cancels nothing
    near the normal distribution or near the borders between types.
    """

    a: float
    b: float
    c: float
    d: float

    def logpdf(self, x: Array) -> Any:
        edges, logs = self._table
        inside = np.clip(x, edges[0], edges[-1])
        k = self._panel(inside)
        return np.where(np.abs(x - inside) > 0, -np.inf, logs[k] + _integral(self._slope, edges[k], inside))[()]

    def cdf(self, x: Array) -> Any:
        edges, logs = self._table
        x = np.clip(x, edges[0], edges[-1])
        k = self._panel(x)
        return np.where(x == edges[-1], 1.0, np.minimum(self._below[k] + self._mass(edges[k], logs[k], x), 1))[()]

    def sf(self, x: Array) -> Any:
        return self._mirror.cdf(-x)

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q, dtype=float)
        x, lower, upper = np.full(q.shape, np.nan), (q >= 0) & (q <= 0.5), (q > 0.5) & (q <= 1)
        x[lower], x[upper] = self._lower_quantile(q[lower]), -self._mirror._lower_quantile(1 - q[upper])
        return x[()]

    def isf(self, q: Any) -> Any:
        return -self._mirror.ppf(q)

    def _lower_quantile(self, q: Array) -> Array:
        """Invert the table roughly, then take Newton's steps on the logarithm of the CDF."""
        if not q.size:
            return q
        edges = self._table[0]
        target = np.log(np.maximum(q, self._below[1]))
        x = np.interp(target, np.log(self._below[1:]), edges[1:])
        for _ in range(4):
            reached = np.log(self.cdf(x))
            x -= (reached - target) * np.exp(reached - self.logpdf(x))
        poles = self._poles[np.abs(self._poles.imag) <= 1e-4 * np.abs(self._poles)].real  # type V's is double
        return np.where(q == 0, poles[poles < edges[0]].max(initial=-np.inf), x)

    def _slope(self, x: Any) -> Any:
        return -(self.d * x + self.b) / (self.a + x * (self.b + self.c * x))

    def _mass(self, start: Array, log_start: Array, end: Array) -> Array:
        """Integrate the density over parts of panels, given its logarithm at their starts."""

        def part(start: Array, log_start: Array, end: Array) -> Array:
            return _integral(
                lambda x: np.exp(log_start[:, None] + _integral(self._slope, start[:, None], x)), start, end
            )

        rows, masses = np.reshape([start, log_start, end], (3, -1)), np.empty(np.size(end))
        for block in blocks(len(masses), len(_NODES) ** 2, elements=2**15):
            masses[block] = part(*rows[:, block])
        return masses.reshape(np.shape(end))

    def _panel(self, x: Array) -> Array:
        return np.searchsorted(self._table[0], x, side="right") - 1

    @cached_property
    def _poles(self) -> Array:
        return np.roots([self.c, self.b, self.a]).astype(complex)

    @cached_property
    def _mirror(self) -> "IntegratedDensity":
        return IntegratedDensity(self.a, -self.b, self.c, self.d)

    def _march(self, direction: float) -> tuple[Array, Array]:
        """Return panel edges from the mode outward, and the log density there beside that at the mode."""
        x, fall, poles = -self.b / self.d, 0.0, self._poles.tolist()
        edges = [x]
        while fall < _DEPTH:
            # Short beside the density's own scale of decay, and beside the distance to either pole.
            scale = min([abs(x - pole) for pole in poles], default=np.inf)
            step = direction / (abs(self._slope(x)) + 4 / scale + 3 / (1 + abs(x)))
            fall, x = fall - step * self._slope(x + step / 2), x + step
            edges.append(x)
        points = np.array(edges)
        return points, np.r_[0, np.cumsum(_integral(self._slope, points[:-1], points[1:]))]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The panels' edges, and the log density at each."""
        edges, logs = (np.r_[left[:0:-1], right] for left, right in zip(self._march(-1), self._march(1), strict=True))
        return edges, logs - np.log(self._mass(edges[:-1], logs[:-1], edges[1:]).sum())

    @cached_property
    def _below(self) -> Array:
        """The CDF at each edge."""
        edges, logs = self._table
        return np.r_[0, np.cumsum(self._mass(edges[:-1], logs[:-1], edges[1:]))]


def _integral(function: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Apply one Gauss rule to each interval."""
    width = end - start
    return width * (function(start[..., None] + width[..., None] * (1 + _NODES) / 2) @ _WEIGHTS)
