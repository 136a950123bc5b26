"""A truncated Gumbel variable that can be pickled and saved."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats

from skuq._utils._typing import Array

_MOMENT_REACH = 60  # in scales, where the tail has fallen by exp(-60)
_MOMENT_TOLERANCE = 1e-12  # relative; the variance is a difference of two moments, and loses some of that


@dataclass(frozen=True)
class PositiveGumbel:
    """A Gumbel variable X given that it is positive. SciPy's own truncation of it does not pickle.

    The methods are those of a frozen SciPy distribution. They follow from E = exp((loc - X) / scale), a standard
    exponential variable cut off at its value for X = 0. Written with expm1 and log1p, they keep both tails' digits.
    """

    loc: float
    scale: float

    @property
    def _cutoff(self) -> float:
        """The greatest value of E."""
        return float(np.exp(self.loc / self.scale))

    @property
    def _kept(self) -> float:
        """The probability that the Gumbel variable is positive."""
        return float(-np.expm1(-self._cutoff))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def pdf(self, x: Array) -> Array:
        untruncated = stats.gumbel_r.pdf(np.maximum(x, 0), self.loc, self.scale)
        return (np.asarray(x) >= 0) * untruncated / self._kept

    def cdf(self, x: Array) -> Array:
        short_of_cutoff = -self._cutoff * np.expm1(-np.maximum(x, 0) / self.scale)
        return np.expm1(short_of_cutoff) / np.expm1(self._cutoff)

    def sf(self, x: Array) -> Array:
        exponential = self._cutoff * np.exp(-np.maximum(x, 0) / self.scale)
        return -np.expm1(-exponential) / self._kept

    def ppf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            short_of_cutoff = np.log1p(p * np.expm1(self._cutoff))
            return -self.scale * np.log1p(-np.minimum(short_of_cutoff / self._cutoff, 1))

    def isf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            exponential = -np.log1p(-p * self._kept)
            return np.maximum(self.loc - self.scale * np.log(exponential), 0)

    def mean(self) -> float:
        return self._moment(1)

    def std(self) -> float:
        return (self._moment(2) - self._moment(1) ** 2) ** 0.5

    def _moment(self, k: int) -> float:
        """Return E[X^k], integrated by parts."""

        def integrand(x: Array) -> Array:
            return k * x ** (k - 1) * self.sf(x)

        moment, _ = integrate.quad(integrand, 0, _MOMENT_REACH * self.scale, epsrel=_MOMENT_TOLERANCE)
        return float(moment)
