"""Pearson's system: the densities with f'/f = -(d x + b) / (a + b x + c x^2)."""

import numpy as np

from skuq.reliability._moment_distribution import MomentDistribution, StandardLaw, check_moments, with_moments
from skuq.statistics import Moments

_BORDER = 1e-9  # moments this close to the border between two types are taken to lie on it
# This close to the normal, the shapes of the named families are too large for SciPy's special functions.
_NEAR_NORMAL_SKEWNESS = 0.02
_NEAR_NORMAL_EXCESS = 0.01


def pearson(moments: Moments, *, output: str | int | None = None) -> MomentDistribution:
    """Find the distribution of Pearson's system that has four given moments.

    Four moments do not determine a far tail or reveal a second mode, so treat small probabilities as rough.

    Parameters
    ----------
    moments : Moments
        From a surrogate's ``moments()``, or made directly. Kurtosis is 3 for a normal, and must exceed
        ``1 + skewness**2``. Do not round them: tail probabilities are sensitive.
    output : str or int, optional
        Which output, if there are several.

    Returns
    -------
    MomentDistribution
        With the methods of a frozen SciPy distribution. Its `kind` is "normal", "I" (beta), "II" (symmetric beta),
        "III" (gamma), "IV", "V" (inverse gamma), "VI" (beta prime) or "VII" (Student's t).

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type functions"
    (2007), section 2.1.

    Examples
    --------
    >>> from skuq.reliability import pearson
    >>> from skuq.statistics import Moments
    >>> angle = pearson(Moments(mean=0.121915, variance=0.0118356**2, skewness=-0.315718, kurtosis=3.282731))
    >>> angle.kind, f"{angle.cdf(0.0872665):.3e}"
    ('IV', '4.830e-03')
    """
    moments = check_moments(moments, output)
    return with_moments("Pearson", _standard_law(abs(moments.skewness), moments.kurtosis), moments)


def _standard_law(skewness: float, kurtosis: float) -> StandardLaw:
    """Solve Pearson's equation for mean 0, variance 1, and a skewness that is not negative."""
    # The coefficients are not divided by d, as is usual, because d may be zero.
    a = 4 * kurtosis - 3 * skewness**2
    b = skewness * (kurtosis + 3)
    c = 2 * kurtosis - 3 * skewness**2 - 6
    if abs(c) < _BORDER:
        c = 0.0
    spare_kurtosis = 6 * (kurtosis - skewness**2 - 1)  # above the least that is possible
    d = spare_kurtosis + 2 * c
    discriminant = b**2 - 4 * a * c
    kind = _kind(b, c, discriminant, is_symmetric=skewness < _BORDER)

    if kind == "normal":
        return StandardLaw(kind, "norm")
    is_near_normal = skewness < _NEAR_NORMAL_SKEWNESS and abs(kurtosis - 3) < _NEAR_NORMAL_EXCESS
    if kind in ("IV", "V", "VII") or is_near_normal:
        return StandardLaw(kind, "integrated", (a, b, c, d))
    if kind == "III":
        return StandardLaw(kind, "gamma", (4 / skewness**2,), loc=-2 / skewness, scale=skewness / 2)
    # The support starts at the nearer root of the denominator, written so that nothing cancels.
    start = -2 * a / (b + np.sqrt(discriminant))
    root_gap = np.sqrt(discriminant) / abs(c)
    shape_sum = spare_kurtosis / abs(c)  # of a beta; for a beta prime, the second shape less 1
    first_shape = -start / root_gap * shape_sum  # puts the mean at 0
    if kind == "VI":
        return StandardLaw(kind, "betaprime", (first_shape, shape_sum + 1), start, root_gap)
    return StandardLaw(kind, "beta", (first_shape, shape_sum - first_shape), start, root_gap)


def _kind(b: float, c: float, discriminant: float, is_symmetric: bool) -> str:
    """Name the type, which follows from the roots of the denominator a + b x + c x^2."""
    if c == 0:  # one root, or none
        return "normal" if is_symmetric else "III"
    if c < 0:  # a root on each side of the mean
        return "II" if is_symmetric else "I"
    if abs(discriminant) < _BORDER * b**2:  # a double root
        return "V"
    if discriminant > 0:  # both on one side
        return "VI"
    return "VII" if is_symmetric else "IV"  # complex roots
