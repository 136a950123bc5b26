"""A distribution chosen by its first four moments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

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

# `expect` integrates over normal scores.
_LAST_SCORE = 20  # the density is 1e-88 there, which even a heavy tail's fourth power does not make up for
_SCORE_BREAKS = (1, 2, 4, 8)  # so that the first, coarse rule cannot miss where the mass is
_MAX_INTERVALS = 200  # four times SciPy's default, for a function with jumps

_TWO_POINT_MARGIN = 1 + 1e-9  # at the least possible kurtosis the law has two atoms, and next to it no shape is sound


class StandardLaw(NamedTuple):
    """A member of a system with mean 0, variance 1 and a skewness that is not negative."""

    kind: str  # its name in the system
    family: str  # a key of _LAWS
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0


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

    @cached_property
    def _law(self) -> Any:
        return _LAWS[self._family](*self._shapes)

    def _reduce(self, x: Any) -> Array:
        """Map values to the variable of `_law`. A negative scale swaps the tails, and so `cdf` and `sf`."""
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
        return special.xlogy(1, self.cdf(x))  # unlike np.log, this gives -inf without a warning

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
        levels = np.asarray(confidence)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"confidence must be between 0 and 1; got {confidence!r}.")
        tail = (1 - levels) / 2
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
        # Expand (mean + std Z) ** order, where Z has these moments.
        standard = (1, 0, 1, self.moments.skewness, self.moments.kurtosis)
        return sum(
            comb(order, k) * self.mean() ** (order - k) * self.std() ** k * standard[k] for k in range(order + 1)
        )

    def expect(self, func: Callable[[float], float] = float) -> float:
        """Return E[func(Y)], by quadrature over the normal score of Y."""

        def both_tails(z: float) -> float:
            tail = special.ndtr(-z)
            return (func(self.ppf(tail)) + func(self.isf(tail))) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(both_tails, 0, _LAST_SCORE, points=_SCORE_BREAKS, limit=_MAX_INTERVALS)[0]

    def to_frame(self) -> pd.DataFrame:
        """Return one row: the system, the kind, the moments and the support."""
        low, high = self.support()
        return self.moments.to_frame().assign(system=self.system, kind=self.kind, low=low, high=high)

    def __repr__(self) -> str:
        shown = (f"{name} {getattr(self.moments, name):.6g}" for name in ("mean", "std", "skewness", "kurtosis"))
        return f"<{self.system} {self.kind} distribution: {', '.join(shown)}>"


def with_moments(system: str, law: StandardLaw, moments: Moments) -> MomentDistribution:
    """Move and stretch a standard law to the given moments, mirroring it if their skewness is negative."""
    unit = -moments.std if moments.skewness < 0 else moments.std
    shapes = tuple(map(float, law.shapes))
    loc = float(moments.mean + unit * law.loc)
    return MomentDistribution(system, law.kind, moments, law.family, shapes, loc, float(unit * law.scale))


def check_moments(moments: Moments, output: str | int | None) -> Moments:
    """Return the moments of one output as floats, if some continuous distribution has them."""
    if not isinstance(moments, Moments):
        raise TypeError(
            "moments must be what a surrogate's moments() returns, or "
            f"skuq.statistics.Moments(mean=, variance=, skewness=, kurtosis=); got {moments!r}."
        )
    table = np.array([moments.mean, moments.variance, moments.skewness, moments.kurtosis], dtype=float).reshape(4, -1).T
    names = moments.output_names or default_output_names(len(table))
    values = table[position("output", output, names)]
    mean, variance, skewness, kurtosis = values.tolist()
    if not (np.isfinite(values).all() and variance > 0):
        raise ValueError(
            "The four moments must be finite and the variance positive; got "
            f"mean {mean:g}, variance {variance:g}, skewness {skewness:g} and kurtosis {kurtosis:g}."
        )
    if kurtosis <= (1 + skewness**2) * _TWO_POINT_MARGIN:
        raise ValueError(
            f"No continuous distribution has skewness {skewness:g} and kurtosis {kurtosis:g}: the kurtosis must exceed "
            f"1 + skewness^2 = {1 + skewness**2:g}. It is 3 for a normal, so add 3 to an excess kurtosis. If the "
            "moments come from a grid, use more nodes."
        )
    return Moments(mean, variance, skewness, kurtosis)
