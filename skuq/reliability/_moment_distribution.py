"""A distribution chosen by its first four moments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

from skuq._utils._outputs import default_output_names
from skuq._utils._selection import position
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, check_integer
from skuq.reliability._laws import BetaPrime, IntegratedDensity
from skuq.statistics import Moments

_LAWS = {
    "beta": stats.beta,
    "betaprime": BetaPrime,
    "gamma": stats.gamma,
    "integrated": IntegratedDensity,
    "johnsonsb": stats.johnsonsb,
    "johnsonsu": stats.johnsonsu,
    "lognorm": stats.lognorm,
    "norm": stats.norm,
}


@dataclass(frozen=True, eq=False, repr=False)
class MomentDistribution:
    """What `pearson` and `johnson` return: a distribution with the methods of a frozen SciPy one.

    It can also serve as a marginal of `Inputs`.

    Attributes
    ----------
    system : {"Pearson", "Johnson"}
    kind : str
        The Pearson type, "I" to "VII", or the Johnson family, "SB", "SL" or "SU"; or "normal".
    moments : Moments
        The four moments that it has.

    Examples
    --------
    >>> from skuq.reliability import pearson
    >>> from skuq.statistics import Moments
    >>> pearson(Moments(mean=1.0, variance=1.0, skewness=2.0, kurtosis=9.0))
    <Pearson III distribution: mean 1, std 1, skewness 2, kurtosis 9>
    """

    system: str
    kind: str
    moments: Moments
    _family: str
    _shapes: tuple[float, ...]
    _loc: float
    _scale: float  # negative for a mirror image

    @classmethod
    def _place(
        cls, system: str, moments: Moments, kind: str, family: str, shapes: tuple[float, ...], loc: float, scale: float
    ) -> "MomentDistribution":
        """Move a law with mean 0, variance 1 and no negative skewness to the given moments."""
        unit = -moments.std if moments.skewness < 0 else moments.std
        return cls(
            system,
            kind,
            moments,
            family,
            tuple(map(float, shapes)),
            float(moments.mean + unit * loc),
            float(unit * scale),
        )

    @cached_property
    def _law(self) -> Any:
        return _LAWS[self._family](*self._shapes)

    def _reduce(self, x: Any) -> Array:
        return (np.asarray(x, dtype=float) - self._loc) / self._scale

    def logpdf(self, x: Any) -> Any:
        """Return the logarithm of the density."""
        return self._law.logpdf(self._reduce(x)) - np.log(abs(self._scale))

    def pdf(self, x: Any) -> Any:
        """Return the density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Any:
        """Return P(Y <= x)."""
        return (self._law.cdf if self._scale > 0 else self._law.sf)(self._reduce(x))

    def sf(self, x: Any) -> Any:
        """Return P(Y > x), which stays accurate where it is small."""
        return (self._law.sf if self._scale > 0 else self._law.cdf)(self._reduce(x))

    def logcdf(self, x: Any) -> Any:
        """Return the logarithm of `cdf`."""
        return special.xlogy(1, self.cdf(x))

    def logsf(self, x: Any) -> Any:
        """Return the logarithm of `sf`."""
        return special.xlogy(1, self.sf(x))

    def ppf(self, q: Any) -> Any:
        """Return the inverse of `cdf`."""
        return self._loc + self._scale * (self._law.ppf if self._scale > 0 else self._law.isf)(q)

    def isf(self, q: Any) -> Any:
        """Return the inverse of `sf`."""
        return self._loc + self._scale * (self._law.isf if self._scale > 0 else self._law.ppf)(q)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Any:
        """Draw independent values."""
        return self.ppf(as_generator(random_state).random(size))

    def support(self) -> tuple[float, float]:
        """Return the least and greatest value."""
        return float(self.ppf(0.0)), float(self.isf(0.0))

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """Return the interval that holds a given probability, with equal tails."""
        if not np.all((np.asarray(confidence) >= 0) & (np.asarray(confidence) <= 1)):
            raise ValueError(f"confidence must be between 0 and 1; got {confidence!r}.")
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """Return the mean."""
        return self.moments.mean

    def var(self) -> float:
        """Return the variance."""
        return self.moments.variance

    def std(self) -> float:
        """Return the standard deviation."""
        return self.moments.std

    def stats(self, moments: str = "mv") -> Any:
        """Return some of the mean, variance, skewness and, as in SciPy, *excess* kurtosis, by their letters."""
        known = {"m": self.mean(), "v": self.var(), "s": self.moments.skewness, "k": self.moments.kurtosis - 3}
        if not moments or set(moments) - set(known):
            raise ValueError(f"moments must be some of the letters 'mvsk'; got {moments!r}.")
        values = tuple(value for letter, value in known.items() if letter in moments)
        return values[0] if len(values) == 1 else values

    def moment(self, order: int) -> float:
        """Return E[Y ** order], up to order 4; higher moments need not exist."""
        if check_integer("order", order) > 4:
            raise ValueError(f"order must be at most 4, since higher moments need not exist; got {order}.")
        standard = (1, 0, 1, self.moments.skewness, self.moments.kurtosis)
        return sum(
            comb(order, k) * self.mean() ** (order - k) * self.std() ** k * standard[k] for k in range(order + 1)
        )

    def expect(self, func: Callable[[float], float] = float) -> float:
        """Return E[func(Y)], by quadrature over the normal score of Y."""

        def both_tails(z: float) -> float:
            tail = special.ndtr(-z)
            return (func(self.ppf(tail)) + func(self.isf(tail))) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(both_tails, 0, 20, points=[1, 2, 4, 8], limit=200)[0]

    def to_frame(self) -> pd.DataFrame:
        """Return one row: the system, the kind, the moments and the support."""
        low, high = self.support()
        return self.moments.to_frame().assign(system=self.system, kind=self.kind, low=low, high=high)

    def __repr__(self) -> str:
        shown = (f"{name} {getattr(self.moments, name):.6g}" for name in ("mean", "std", "skewness", "kurtosis"))
        return f"<{self.system} {self.kind} distribution: {', '.join(shown)}>"


def check_moments(moments: Moments, output: str | int | None) -> Moments:
    """Return the moments of one output as floats, if some continuous distribution has them."""
    if not isinstance(moments, Moments):
        raise TypeError(
            "moments must be what a surrogate's moments() returns, or "
            f"skuq.statistics.Moments(mean=, variance=, skewness=, kurtosis=); got {moments!r}."
        )
    table = np.column_stack([moments.mean, moments.variance, moments.skewness, moments.kurtosis]).astype(float)
    names = moments.output_names or default_output_names(len(table))
    mean, variance, skewness, kurtosis = values = table[position("output", output, names)].tolist()
    if not (np.isfinite(values).all() and variance > 0):
        raise ValueError(
            "The four moments must be finite and the variance positive; got "
            f"mean {mean:g}, variance {variance:g}, skewness {skewness:g} and kurtosis {kurtosis:g}."
        )
    if kurtosis <= (1 + skewness**2) * (1 + 1e-9):
        raise ValueError(
            f"No continuous distribution has skewness {skewness:g} and kurtosis {kurtosis:g}: the kurtosis must exceed "
            f"1 + skewness^2 = {1 + skewness**2:g}. It is 3 for a normal, so add 3 to an excess kurtosis. If the "
            "moments come from a grid, use more nodes."
        )
    return Moments(mean, variance, skewness, kurtosis)
