"""Johnson's system: a normal variable passed through sinh (SU), exp (SL) or the logistic function (SB).

Below, sigma is the standard deviation of that normal variable, and its `spread` is exp(sigma^2) - 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skuq._polynomials import Legendre
from skuq.reliability._moment_distribution import MomentDistribution, StandardLaw, check_moments, with_moments
from skuq.statistics import Moments, weighted_moments

_BORDER = 1e-8  # closer than this to the lognormal's kurtosis, the other families' parameters run to infinity

# The moments of SB have no closed form, so they are integrated over panels of the normal variable.
_NODES, _WEIGHTS = Legendre().gauss(10)  # accurate to rounding on a panel of one standard deviation
_REACH = 10  # standard deviations, beyond which the density is below 1e-22
# More edges, in the logistic function's own variable: close together where it bends, and out to where it is flat.
_HALF_BENDS = 2.0 ** np.arange(-0.5, 6.5, 0.5)
_BENDS = np.r_[-_HALF_BENDS[::-1], 0, _HALF_BENDS]
_EXPONENTIAL_BELOW = 40  # this far below its middle, the logistic function is an exponential to rounding

# The roots are wanted to rounding, however small they are.
_ROOT_OPTIONS = {"xtol": 1e-300, "rtol": 1e-14, "maxiter": 200, "disp": False}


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
    return with_moments("Johnson", _standard_law(abs(moments.skewness), moments.kurtosis - 3), moments)


def _standard_law(skewness: float, excess: float) -> StandardLaw:
    """Choose the family by comparing the excess kurtosis with that of the lognormal of the same skewness."""
    spread = 4 * np.sinh(np.arcsinh(skewness / 2) / 3) ** 2  # solves skewness^2 = spread (spread + 3)^2
    sigma = np.sqrt(np.log1p(spread))
    surplus = excess - _lognormal_excess(spread)
    if abs(surplus) > _BORDER * (3 + excess):
        return _unbounded(skewness, excess) if surplus > 0 else _bounded(skewness, excess, sigma)
    if skewness < _BORDER:
        return StandardLaw("normal", "norm")
    return StandardLaw("SL", "lognorm", (sigma,), loc=-1 / np.sqrt(spread), scale=1 / np.sqrt(spread * (1 + spread)))


def _lognormal_excess(spread: float) -> float:
    """Return a lognormal's excess kurtosis, in powers of the spread, which cancel nothing near the normal."""
    return spread * (16 + spread * (15 + spread * (6 + spread)))


def _unbounded(skewness: float, excess: float) -> StandardLaw:
    """Fit sinh(sigma Z + shift).

    Its spread is the sum of a symmetric part, which the kurtosis sets, and a skew part, which the skewness sets.
    The lognormal has only the second, and a symmetric law only the first. One spread makes the two add up.
    """

    def symmetric_part(spread: float) -> float:
        surplus = (_lognormal_excess(spread) - excess) / (6 + spread * (4 + spread))
        return 2 * surplus / (2 + np.sqrt(4 + 2 * surplus))  # sqrt(4 + 2 surplus) - 2, without the cancellation

    def skew_part(spread: float) -> float:
        return (skewness / (3 + spread + symmetric_part(spread) / 2)) ** 2

    # The least possible spread is the lognormal's with this kurtosis, whose excess is at least 16 times that.
    least = _root(lambda spread: excess - _lognormal_excess(spread), 0.0, excess / 16)
    spread = _root(lambda spread: spread - symmetric_part(spread) - skew_part(spread), least, 2 * least)
    sigma = np.sqrt(np.log1p(spread))
    omega = 1 + spread  # Johnson's name for exp(sigma^2)
    shift = np.arcsinh(np.sqrt((omega + 1) / (2 * omega) * skew_part(spread) / symmetric_part(spread)))
    mean = np.sqrt(omega) * np.sinh(shift)
    std = np.sqrt(spread * (omega * np.cosh(2 * shift) + 1) / 2)
    return StandardLaw("SU", "johnsonsu", (-shift / sigma, 1 / sigma), loc=-mean / std, scale=1 / std)


def _bounded(skewness: float, excess: float, lognormal_sigma: float) -> StandardLaw:
    """Fit expit(sigma Z - shift), by one search inside another.

    For each sigma, one shift gives the skewness. The kurtosis then falls from the lognormal's as sigma grows.
    """

    def shift_for(sigma: float) -> float:
        # Past the first of these the variable is lognormal to rounding, even around Z = 4 sigma, where its fourth
        # moment lies. Past the second it is too rarely far from zero to compute.
        largest = _EXPONENTIAL_BELOW + min(4 * sigma**2 + _REACH * sigma, 2 * _REACH * sigma)

        def missing_skewness(shift: float) -> float:
            return skewness - _logistic_moments(sigma, shift).skewness if shift < largest else -1

        return _root(missing_skewness, 0.0, 1.0)

    def surplus_kurtosis(sigma: float) -> float:
        if sigma <= lognormal_sigma:  # the shift is infinite there, but the sign is known
            return 1.0
        return _logistic_moments(sigma, shift_for(sigma)).excess - excess

    sigma = _root(surplus_kurtosis, lognormal_sigma, 2 * lognormal_sigma + 0.5)
    shift = shift_for(sigma)
    mean, std, _, _ = _logistic_moments(sigma, shift)
    return StandardLaw("SB", "johnsonsb", (shift / sigma, 1 / sigma), loc=-mean / std, scale=1 / std)


class _LogisticMoments(NamedTuple):
    mean: float
    std: float
    skewness: float
    excess: float  # the kurtosis less 3


def _logistic_moments(sigma: float, shift: float) -> _LogisticMoments:
    """Return the moments of expit(sigma Z - shift), by a Gauss rule on each of some panels of Z."""
    # The fourth power moves the integrand's peak up to 4 sigma, but not past the middle of the logistic function.
    last = _REACH + min(4 * sigma, shift / sigma)
    edges = np.r_[np.arange(-_REACH, last + 1), (shift + _BENDS) / sigma]
    edges = np.unique(np.clip(edges, -_REACH, last))
    widths = np.diff(edges)[:, None]
    z = (edges[:-1, None] + widths * (1 + _NODES) / 2).ravel()
    weights = (widths * _WEIGHTS).ravel() * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    values = special.expit(sigma * z - shift)
    mean, variance, third, fourth = weighted_moments(values[:, None], weights)[:, 0]
    return _LogisticMoments(mean, np.sqrt(variance), third / variance**1.5, fourth / variance**2 - 3)


def _root(falling: Callable[[float], float], low: float, high: float) -> float:
    """Find where a falling function, from `low` onward, reaches zero. `high` is only a first guess."""
    if falling(low) <= 0:
        return low
    while falling(high) > 0:
        low = high
        high *= 2
    return optimize.brentq(falling, low, high, **_ROOT_OPTIONS)
