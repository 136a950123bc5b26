"""Distributions stated by mean and standard deviation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from skuq._utils._validation import check_between, check_option

# The reciprocal of a Weibull shape is sought up to this, where the coefficient of variation is 3e29.
_MAX_RECIPROCAL_SHAPE = 100
_NO_ABSOLUTE_TOLERANCE = 1e-300  # leaves Brent's method its relative one, since a narrow variable's root is tiny


def _lognormal(mean: float, std: float) -> Any:
    log_variance = np.log1p((std / mean) ** 2)
    return stats.lognorm(np.sqrt(log_variance), scale=mean * np.exp(-log_variance / 2))


def _gamma(mean: float, std: float) -> Any:
    return stats.gamma((mean / std) ** 2, scale=std**2 / mean)


def _weibull(mean: float, std: float) -> Any:
    """With t the reciprocal of the shape, solve E[X^2] / E[X]^2 = Gamma(1 + 2t) / Gamma(1 + t)^2 in logarithms."""
    log_ratio = np.log1p((std / mean) ** 2)

    def excess(t: float) -> float:
        return special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t) - log_ratio

    t = optimize.brentq(excess, 0, _MAX_RECIPROCAL_SHAPE, xtol=_NO_ABSOLUTE_TOLERANCE)
    return stats.weibull_min(1 / t, scale=mean / special.gamma(1 + t))


def _shifted(family: Any, *shapes: float) -> Callable[[float, float], Any]:
    """For a family whose shape is fixed, match the moments by location and scale."""

    def build(mean: float, std: float) -> Any:
        standard = family(*shapes)
        scale = std / standard.std()
        return family(*shapes, loc=mean - scale * standard.mean(), scale=scale)

    return build


_FAMILIES: dict[str, Callable[[float, float], Any]] = {
    "normal": stats.norm,
    "lognormal": _lognormal,
    "uniform": _shifted(stats.uniform),
    "gamma": _gamma,
    "gumbel": _shifted(stats.gumbel_r),
    "gumbel_min": _shifted(stats.gumbel_l),
    "weibull": _weibull,
    "exponential": _shifted(stats.expon),
    "rayleigh": _shifted(stats.rayleigh),
    "logistic": _shifted(stats.logistic),
    "laplace": _shifted(stats.laplace),
    "triangular": _shifted(stats.triang, 0.5),
}
MOMENT_FAMILIES = tuple(_FAMILIES)
_POSITIVE = ("lognormal", "gamma", "weibull")


def from_moments(family: str, *, mean: float, std: float) -> Any:
    """Make a SciPy distribution from its mean and standard deviation.

    Parameters
    ----------
    family : str
        In any letter case: "normal", "lognormal", "uniform", "gamma", "gumbel" (of maxima), "gumbel_min",
        "weibull", "exponential", "rayleigh", "logistic", "laplace" or "triangular" (symmetric). Lognormal, gamma
        and Weibull variables start at zero; exponential and Rayleigh ones are shifted to match both moments.
    mean, std : float
        The moments of the variable itself, in its own units; for a lognormal, not those of its logarithm.

    Returns
    -------
    frozen SciPy distribution

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type
    functions" (2007). Their eq. 19, for the lognormal, holds for mean 1 only.

    Examples
    --------
    >>> from skuq import from_moments
    >>> strength = from_moments("lognormal", mean=500, std=270)
    >>> print(f"{strength.mean():.1f} {strength.std():.1f}")
    500.0 270.0
    """
    family = family.strip().lower() if isinstance(family, str) else family
    check_option("family", family, _FAMILIES)
    check_between(f"The mean of a {family} variable", mean, 0 if family in _POSITIVE else -np.inf)
    return _FAMILIES[family](mean, check_between("std", std, 0))
