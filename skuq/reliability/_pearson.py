"""Pearson's system: the densities with f'/f = -(d x + b) / (a + b x + c x^2)."""

import numpy as np

from skuq.reliability._moment_distribution import MomentDistribution, check_moments
from skuq.statistics import Moments

Member = tuple[str, str, tuple[float, ...], float, float]  # kind, family, shapes, location and scale

BORDER = 1e-9  # moments this close to the border between two types are taken to lie on it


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
    return MomentDistribution._place("Pearson", moments, *_member(abs(moments.skewness), moments.kurtosis))


def _member(skewness: float, kurtosis: float) -> Member:
    """Choose the law with mean 0, variance 1, and a skewness that is not negative."""
    square = skewness**2
    a, b, c = 4 * kurtosis - 3 * square, skewness * (kurtosis + 3), 2 * kurtosis - 3 * square - 6
    room = 6 * (kurtosis - square - 1)
    discriminant = b**2 - 4 * a * c
    symmetric = skewness < BORDER
    if abs(c) < BORDER:
        kind, c = "normal" if symmetric else "III", 0.0
    elif c < 0:
        kind = "II" if symmetric else "I"
    elif abs(discriminant) < BORDER * b**2:
        kind = "V"
    else:
        kind = "VI" if discriminant > 0 else "VII" if symmetric else "IV"

    if kind == "normal":
        return kind, "norm", (), 0.0, 1.0
    # Close to the normal, the shapes of the named families are too large for SciPy's special functions.
    if kind in ("IV", "V", "VII") or (skewness < 0.02 and abs(kurtosis - 3) < 0.01):
        return kind, "integrated", (a, b, c, room + 2 * c), 0.0, 1.0
    if kind == "III":
        return kind, "gamma", (4 / square,), -2 / skewness, skewness / 2
    # The support starts at the nearer root of the denominator, and the roots are `width` apart.
    start, width = -2 * a / (b + np.sqrt(discriminant)), np.sqrt(discriminant) / abs(c)
    total = room / abs(c)
    first = -start / width * total
    if kind == "VI":
        return kind, "betaprime", (first, total + 1), start, width
    return kind, "beta", (first, total - first), start, width
