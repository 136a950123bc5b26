"""A truncated Gumbel variable that can be pickled and saved."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats

from skuq._utils._typing import Array


@dataclass(frozen=True)
class PositiveGumbel:
    """A Gumbel variable given that it is positive. SciPy's own truncation of it does not pickle."""

    loc: float
    scale: float

    @property
    def _reach(self) -> float:
        """The greatest value of exp((loc - x) / scale), which is a truncated exponential variable."""
        return float(np.exp(self.loc / self.scale))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def pdf(self, x: Array) -> Array:
        return (
            (np.asarray(x) >= 0) * stats.gumbel_r.pdf(np.maximum(x, 0), self.loc, self.scale) / -np.expm1(-self._reach)
        )

    def cdf(self, x: Array) -> Array:
        return np.expm1(-self._reach * np.expm1(-np.maximum(x, 0) / self.scale)) / np.expm1(self._reach)

    def sf(self, x: Array) -> Array:
        return np.expm1(-self._reach * np.exp(-np.maximum(x, 0) / self.scale)) / np.expm1(-self._reach)

    def ppf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -self.scale * np.log1p(-np.minimum(np.log1p(p * np.expm1(self._reach)) / self._reach, 1))

    def isf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.maximum(self.loc - self.scale * np.log(-np.log1p(p * np.expm1(-self._reach))), 0)

    def mean(self) -> float:
        return self._moment(1)

    def std(self) -> float:
        return (self._moment(2) - self._moment(1) ** 2) ** 0.5

    def _moment(self, k: int) -> float:
        return float(integrate.quad(lambda x: k * x ** (k - 1) * self.sf(x), 0, 60 * self.scale, epsrel=1e-12)[0])
