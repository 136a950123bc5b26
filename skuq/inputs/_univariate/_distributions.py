"""Distributions other than SciPy's frozen ones, dressed in their interface."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from skuq._utils._typing import Array

_NEW_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "std": "standard_deviation"}


class RandomVariable:
    """A private copy of a new-style SciPy random variable, which answers to the frozen distributions' names."""

    def __init__(self, variable: Any) -> None:
        self.__setstate__({"variable": copy.deepcopy(variable)})  # its caches would alter the user's object

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.variable = state["variable"]
        if _is_damaged(self.variable):
            _repair(self.variable)
            if _is_damaged(self.variable):
                raise ValueError(
                    f"Copying has turned a stats.Normal(mu=, sigma=) inside {self.variable!r} into N(0, 1), and it "
                    "cannot be restored. Use stats.norm(mu, sigma), or sigma * stats.Normal() + mu."
                )

    def __getattr__(self, name: str) -> Any:
        if name not in {*_NEW_NAMES, "pdf", "pmf", "cdf", "mean", "support"}:
            raise AttributeError(name)
        return getattr(self.variable, _NEW_NAMES.get(name, name))

    def __repr__(self) -> str:
        return " ".join(str(self.variable).split())

    @property
    def is_discrete(self) -> bool:
        """Whether it takes separate values. SciPy does not export the class, and continuous ones have `pmf` too."""
        return any(base.__name__ == "DiscreteDistribution" for base in type(self.variable).__mro__)


def _is_damaged(variable: Any) -> bool:
    return "StandardNormal(mu" in repr(variable)


def _repair(part: Any) -> None:
    """Undo SciPy's fault: a copy of Normal(mu=, sigma=) keeps its parameters but gets the class StandardNormal."""
    if isinstance(part, list | tuple):
        for item in part:
            _repair(item)
    elif hasattr(part, "icdf") and not isinstance(part, type):
        if repr(part).startswith("StandardNormal(mu"):
            part.__class__ = stats.Normal
        _repair(list(vars(part).values()))
        if hasattr(part, "reset_cache"):
            part.reset_cache()


@dataclass(frozen=True, eq=False)
class SmoothedSample:
    """The law of g(Z), for a smooth rising curve g through some quantiles of a sample, continued straight."""

    scores: Array
    quantiles: Array

    @classmethod
    def fit(cls, x: Array) -> "SmoothedSample":
        """Pass the curve through few quantiles: a rough map would make any response rough in normal space."""
        reach = -special.ndtri(1 / (len(x) + 1))
        scores = np.linspace(-reach, reach, 2 * int(len(x) ** 0.2) + 1)
        quantiles = np.quantile(x, special.ndtr(scores), method="weibull")
        groups = np.unique(quantiles, return_inverse=True)[1]
        return cls(np.bincount(groups, scores) / np.bincount(groups), np.unique(quantiles))

    def __repr__(self) -> str:
        return f"smoothed sample on [{self.quantiles[0]:g}, {self.quantiles[-1]:g}]"

    @cached_property
    def _curve(self) -> PchipInterpolator:
        z, x = self.scores, self.quantiles
        slopes = np.diff(x) / np.diff(z)
        reach = 40.0  # beyond any normal score that a float can express
        return PchipInterpolator(
            np.r_[z[0] - reach, z, z[-1] + reach],
            np.r_[x[0] - reach * slopes[0], x, x[-1] + reach * slopes[-1]],
        )

    def _score(self, x: Array) -> Array:
        """Invert the curve: look each value up in a fine table, and polish by Newton's method within its cell."""
        scores, values = self._table
        cells = np.searchsorted(values, x).clip(1, len(values) - 1)
        z = np.interp(x, values, scores)
        for _ in range(3):
            z = np.clip(z - (self._curve(z) - x) / self._curve(z, 1), scores[cells - 1], scores[cells])
        return z

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        knots = self._curve.x
        scores = np.interp(np.arange(2048 * (len(knots) - 1) + 1) / 2048, np.arange(len(knots)), knots)
        return scores, self._curve(scores)

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def ppf(self, p: Array) -> Array:
        return self._curve(special.ndtri(p))

    def isf(self, p: Array) -> Array:
        return self._curve(-special.ndtri(p))

    def cdf(self, x: Array) -> Array:
        return special.ndtr(self._score(x))

    def sf(self, x: Array) -> Array:
        return special.ndtr(-self._score(x))

    def pdf(self, x: Array) -> Array:
        z = self._score(x)
        return stats.norm.pdf(z) / self._curve(z, 1)

    def mean(self) -> float:
        return float(np.average(self._curve(_SCORES), weights=stats.norm.pdf(_SCORES)))

    def std(self) -> float:
        return float(np.average((self._curve(_SCORES) - self.mean()) ** 2, weights=stats.norm.pdf(_SCORES)) ** 0.5)


_SCORES = np.linspace(-9, 9, 3601)


def frozen_parameters(distribution: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the SciPy name and every parameter of a frozen distribution; None for any other object."""
    generator = getattr(distribution, "dist", None)
    name = getattr(generator, "name", None)
    if generator is None or not isinstance(name, str) or type(getattr(stats, name, None)) is not type(generator):
        return None
    shapes = (distribution.dist.shapes or "").replace(",", " ").split()
    return name, dict(zip([*shapes, "loc", "scale"], distribution.args, strict=False)) | distribution.kwds
