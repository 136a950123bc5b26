"""Recognise the distributions whose polynomials are known in closed form.

Most are told by their quantiles, so that `2 * stats.Normal() + 10` is a normal and `stats.exp` of it a lognormal.
"""

from typing import Any

import numpy as np
from scipy import special

from skuq._utils._typing import Array
from skuq.inputs._univariate._scipy import frozen_parameters

# The normal scores at which a shape is guessed. The first three place it; the rest are irregular, and reach the tails.
PROBE_SCORES = np.array([0.0, 1.0, -1.0, -3.7, -2.2, 0.3, 2.6, 4.1])
# A histogram or a mixture can match a shape at a few points and differ between them, so a guess is confirmed at many.
_CONFIRMING_SCORES = np.r_[PROBE_SCORES, special.ndtri(np.linspace(0, 1, 1010)[1:-1])]

_SHAPE_TOLERANCE = 1e-10  # relative to the spread: above the error of SciPy's quantiles, below any that matters
_ROUNDING_ULPS = 64  # of the largest quantile, for a variable whose spread is tiny beside its size

_KINDS_BY_NAME = {"expon": "gamma", "gamma": "gamma", "erlang": "gamma", "chi2": "gamma", "beta": "beta"}


def quantiles_at(distribution: Any, scores: Array) -> Array:
    """Return SciPy's own quantiles at normal scores, which must not be far out."""
    with np.errstate(all="ignore"):
        try:
            return np.asarray(distribution.ppf(special.ndtr(scores)), dtype=float)
        except ValueError:  # SciPy's generic root search can give up near 1, and succeed from the other side
            beyond = special.ndtr(-np.abs(scores))
            return np.where(scores > 0, distribution.isf(beyond), distribution.ppf(beyond))


def recognise(distribution: Any, support: tuple[float, float], probes: Array) -> str:
    """Return the `Marginal.kind` of a continuous distribution, given its quantiles at `PROBE_SCORES`."""
    kind = _shape(support, PROBE_SCORES, probes)
    named = frozen_parameters(distribution)
    if named is not None:
        return kind or _KINDS_BY_NAME.get(named[0], "continuous")
    if kind:
        kind = _shape(support, _CONFIRMING_SCORES, quantiles_at(distribution, _CONFIRMING_SCORES))
    return kind or "continuous"


def _shape(support: tuple[float, float], scores: Array, quantiles: Array) -> str | None:
    """Return "normal", "uniform" or "lognormal" if the quantiles at the scores are those of such a variable."""
    low, high = support
    if np.isinf(low) and np.isinf(high):
        return "normal" if is_affine(quantiles, scores) else None
    if np.isfinite(low) and np.isfinite(high):
        # The bounds must be on the line too: a histogram may begin or end with empty bins.
        return "uniform" if is_affine(np.r_[quantiles, low, high], np.r_[special.ndtr(scores), 0, 1]) else None
    if np.isfinite(low) and low < quantiles.min():
        return "lognormal" if is_affine(np.log(quantiles - low), scores) else None
    return None


def is_affine(y: Array, x: Array) -> bool:
    """Say whether all points lie on the line through the first, with the slope from the third to the second."""
    slope = (y[1] - y[2]) / (x[1] - x[2])
    residuals = y - y[0] - slope * (x - x[0])
    tolerance = _SHAPE_TOLERANCE * slope + _ROUNDING_ULPS * np.spacing(np.abs(y).max())
    return bool(np.abs(residuals).max() <= tolerance)
