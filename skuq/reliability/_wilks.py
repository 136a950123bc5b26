"""Distribution-free intervals for quantiles."""

from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils import check_array

from skuq._utils._validation import check_between, check_option
from skuq._utils._warnings import warn

_RISK_ROUNDING = 1 + 1e-12  # a sample that meets the confidence exactly must not miss it by rounding


def wilks_interval(y: Any, q: float, confidence: float = 0.95, *, side: str = "both") -> tuple[Any, Any]:
    """Bound a quantile by order statistics of an independent sample, whatever its distribution.

    Parameters
    ----------
    y : array-like of shape (n,) or (n, m)
        Responses at independent random points. A Latin hypercube or a Sobol sequence is not such a sample.
    q : float
        The quantile's level.
    confidence : float, default=0.95
        The least probability with which the interval covers the quantile.
    side : {"both", "upper", "lower"}, default="both"
        Which bounds to give. With both, each takes half of the risk.

    Returns
    -------
    lower, upper : float or ndarray of shape (m,)
        A bound that was not asked for is infinite. So is one for which the sample is too small; a warning then gives
        the size that is needed.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013),
    equation 5, whose two conditions are printed the wrong way round.

    Examples
    --------
    The largest of 59 runs bounds the 95% quantile with 95% confidence:

    >>> from skuq.reliability import wilks_interval
    >>> wilks_interval(range(1, 60), 0.95, 0.95, side="upper")
    (-inf, 59.0)
    """
    check_option("side", side, ("both", "upper", "lower"))
    q = check_between("q", q, 0, 1)
    risk = 1 - check_between("confidence", confidence, 0, 1)
    if side == "both":
        risk /= 2
    rising = np.sort(check_array(y, dtype=np.float64, ensure_2d=False, input_name="y"), axis=0)
    n = len(rising)

    def bound(end: str, from_the_end: Any, beyond: float, infinity: float) -> Any:
        """Return the bound at one end, where a share `beyond` of the distribution lies past the quantile."""
        value = np.full(rising.shape[1:], infinity)
        if side in (end, "both"):
            # The k-th value from this end is on the wrong side if fewer than k values lie beyond the quantile.
            risks = stats.binom.cdf(np.arange(n), n, beyond)
            rank = np.count_nonzero(risks <= risk * _RISK_ROUNDING)
            if rank:
                value = from_the_end[rank - 1]
            else:
                needed = int(np.ceil(np.log(risk) / np.log1p(-beyond)))
                warn(
                    f"{n:,} samples are too few for the {end} bound of the {q:.10g} quantile at confidence "
                    f"{confidence:g}, so it is infinite; at least {needed:,} are needed."
                )
        return value if value.ndim else float(value)

    return bound("lower", rising, q, -np.inf), bound("upper", rising[::-1], 1 - q, np.inf)
