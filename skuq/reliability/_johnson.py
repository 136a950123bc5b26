"""Johnson's system: a normal variable passed through sinh (SU), exp (SL) or the logistic function (SB).

Below, sigma is the standard deviation of that normal variable, and its `spread` is exp(sigma^2) - 1.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from skuq._polynomials import Legendre
from skuq.reliability._moment_distribution import MomentDistribution, check_moments
from skuq.reliability._pearson import Member
from skuq.statistics import Moments, weighted_moments

_NODES, _WEIGHTS = Legendre().gauss(10)
_BORDER = 1e-8  # closer than this to the lognormal's kurtosis, the other families' parameters run to infinity
_BENDS = np.r_[-(2.0 ** np.arange(6, -1, -0.5)), 0, 2.0 ** np.arange(-0.5, 6.5, 0.5)]  # of the logistic function


def johnson(moments: Moments, *, output: str | int | None = None) -> MomentDistribution:
    """Find the distribution of Johnson's system that has four given moments.

    Where it and `pearson` disagree about a probability, four moments are too few to tell.

    Parameters
    ----------
    moments : Moments
        From a surrogate's ``moments()``, or made directly. Kurtosis is 3 for a normal, and must exceed
        ``1 + skewness**2``.
    output : str or int, optional
        Which output, if there are several.

    Returns
    -------
    MomentDistribution
        With the methods of a frozen SciPy distribution. Its `kind` is "normal", "SL" (a shifted lognormal), "SU"
        (unbounded, with more kurtosis than the lognormal of that skewness) or "SB" (bounded, with less).

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type functions"
    (2007), section 2.1.

    Examples
    --------
    >>> from skuq.reliability import johnson
    >>> from skuq.statistics import Moments
    >>> response = johnson(Moments(mean=10.0, variance=4.0, skewness=0.5, kurtosis=4.0))
    >>> response.kind, round(response.expect(lambda y: ((y - 10) / 2) ** 4), 6)
    ('SU', 4.0)
    """
    moments = check_moments(moments, output)
    return MomentDistribution._place("Johnson", moments, *_member(abs(moments.skewness), moments.kurtosis - 3))


def _member(skewness: float, excess: float) -> Member:
    """Choose the law with mean 0, variance 1, and a skewness that is not negative."""
    spread = 4 * np.sinh(np.arcsinh(skewness / 2) / 3) ** 2  # of the lognormal with this skewness
    sigma, surplus = np.sqrt(np.log1p(spread)), excess - _lognormal_excess(spread)
    if abs(surplus) > _BORDER * (3 + excess):
        return _unbounded(skewness, excess) if surplus > 0 else _bounded(skewness, excess, sigma)
    if skewness < _BORDER:
        return "normal", "norm", (), 0.0, 1.0
    return "SL", "lognorm", (sigma,), -1 / np.sqrt(spread), 1 / np.sqrt(spread * (1 + spread))


def _lognormal_excess(spread: float) -> float:
    return spread * (16 + spread * (15 + spread * (6 + spread)))


def _unbounded(skewness: float, excess: float) -> Member:
    """At the given kurtosis, skewness falls from the lognormal's to zero as the spread grows: find where it fits."""

    def balance(spread: float) -> float:  # 0 for the lognormal, and equal to the spread when symmetric
        q = (_lognormal_excess(spread) - excess) / (6 + spread * (4 + spread))
        return 2 * q / (2 + np.sqrt(4 + 2 * q))

    def lean(spread: float) -> float:  # spread - balance at the solution, without the cancellation
        return (skewness / (3 + spread + balance(spread) / 2)) ** 2

    lowest = _root(lambda spread: excess - _lognormal_excess(spread), 0.0, excess / 16)
    spread = _root(lambda spread: spread - balance(spread) - lean(spread), lowest, 2 * lowest)
    sigma, w = np.sqrt(np.log1p(spread)), 1 + spread
    shift = np.arcsinh(np.sqrt((w + 1) / (2 * w) * lean(spread) / balance(spread)))
    mean, std = np.sqrt(w) * np.sinh(shift), np.sqrt(spread * (w * np.cosh(2 * shift) + 1) / 2)
    return "SU", "johnsonsu", (-shift / sigma, 1 / sigma), -mean / std, 1 / std


def _bounded(skewness: float, excess: float, lowest: float) -> Member:
    """At the given skewness, kurtosis falls from the lognormal's, at sigma = `lowest`, as sigma grows."""

    def shift(sigma: float) -> float:
        # Past this limit the variable is lognormal to rounding, or too rarely far from zero to compute.
        limit = min(40 + 4 * sigma**2 + 10 * sigma, 40 + 20 * sigma)
        return _root(lambda t: skewness - _logistic_moments(sigma, t)[2] if t < limit else -1, 0.0, 1.0)

    def surplus(sigma: float) -> float:
        return _logistic_moments(sigma, shift(sigma))[3] - excess if sigma > lowest else 1.0

    sigma = _root(surplus, lowest, 2 * lowest + 0.5)
    mean, std = _logistic_moments(sigma, shift(sigma))[:2]
    return "SB", "johnsonsb", (shift(sigma) / sigma, 1 / sigma), -mean / std, 1 / std


def _logistic_moments(sigma: float, shift: float) -> tuple[float, float, float, float]:
    """Return the mean, deviation, skewness and excess kurtosis of expit(sigma Z - shift), by Gauss panels."""
    reach = 10 + min(4 * sigma, shift / sigma)
    edges = np.unique(np.clip(np.r_[np.arange(-10, reach + 1), (shift + _BENDS) / sigma], -10, reach))[:, None]
    z = (edges[:-1] + np.diff(edges, axis=0) * (1 + _NODES) / 2).ravel()
    weights = (np.diff(edges, axis=0) * _WEIGHTS).ravel() * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    mean, variance, third, fourth = weighted_moments(special.expit(sigma * z - shift)[:, None], weights)[:, 0]
    return mean, np.sqrt(variance), third / variance**1.5, fourth / variance**2 - 3


def _root(falling: Callable[[float], float], low: float, high: float) -> float:
    """Find where a falling function, from `low` onward, reaches zero. `high` is only a first guess."""
    if falling(low) <= 0:
        return low
    while falling(high) > 0:
        low, high = high, 2 * high
    return optimize.brentq(falling, low, high, xtol=1e-300, rtol=1e-14, maxiter=200, disp=False)
