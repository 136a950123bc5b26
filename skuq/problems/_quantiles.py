"""Ko and Garnier's (2013) problems for far quantiles."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq.inputs import Inputs, PositiveGumbel
from skuq.problems._answers import product_answers
from skuq.problems._problem import Problem, alike

_LEVELS = (0.99, 0.999, 0.9999)
_PEAK_DISTANCE = 2  # from the origin
_RIDGE_DISTANCE = 2.5

# For each level, the quantile and the design point of the first peak; by spherical quadrature about the maxima.
_PEAKS = {
    2: [
        (0.8858788878, (-0.83543168, 0.83543168, 0.87143904)),
        (0.9774973999, (-1.0011308, 1.0011308, 1.0209742)),
        (0.9989515285, (-1.0773615, 1.0773615, 1.0923341)),
    ],
    3: [
        (0.9208016147, (-0.85340576, 0.88533935, 0.88533935)),
        (0.9897117090, (-1.0039997, 1.0229636, 1.0229636)),
        (1.0056184631, (-1.0723148, 1.0871557, 1.0871557)),
    ],
}
# By the Gumbel tail in closed form, and quadrature over the other inputs.
_FLOOD_QUANTILES: dict[float | None, tuple[float, ...]] = {
    15: (5.098390358, 6.390920223, 7.616878817),
    0: (5.44312796, 7.581042608, 12.16937093),
    None: (5.441444213, 7.578452394, 12.161878),
}


def _peaks(centres: Array, X: Array) -> Array:
    return np.sum([np.exp(-((X - centre) ** 2).sum(axis=1) / 2) for centre in centres], axis=0)


def gaussian_peak(n_inputs: int = 2, *, centre: Sequence[float] | None = None) -> Problem:
    """The peak ``exp(-|x - centre|^2 / 2)`` over standard normal inputs.

    Parameters
    ----------
    n_inputs : int, default=2
    centre : sequence of float, optional
        By default, on the diagonal at a distance of 2 from the origin.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices, and the quantiles and design points at 0.99,
        0.999 and 0.9999.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013).

    Examples
    --------
    >>> from skuq import problems
    >>> problems.gaussian_peak(centre=(2, -1)).design_points[0.99].round(4)
    array([[ 1.5757, -0.7878]])
    """
    inputs = alike(n_inputs, stats.norm())
    peak = np.full(n_inputs, _PEAK_DISTANCE / np.sqrt(n_inputs)) if centre is None else np.array(centre, dtype=float)
    if peak.shape != (n_inputs,) or not np.isfinite(peak).all() or not peak.any():
        raise ValueError(f"centre must be {n_inputs} finite numbers, not all zero; got {centre!r}.")

    # The response exceeds a value within a ball about the peak, and |x - peak|^2 is a noncentral chi-squared.
    quantiles = {}
    design_points = {}
    for q in _LEVELS:
        squared_radius = stats.ncx2.ppf(1 - q, n_inputs, peak @ peak)
        quantiles[q] = float(np.exp(-squared_radius / 2))
        design_points[q] = (1 - np.sqrt(squared_radius / (peak @ peak))) * peak[None]

    # It is also a product of one bell for each input.
    means = np.exp(-(peak**2) / 4) / np.sqrt(2)
    mean_squares = np.exp(-(peak**2) / 3) / np.sqrt(3)
    return Problem(
        "gaussian_peak",
        partial(_peaks, peak[None]),
        inputs,
        quantiles=quantiles,
        design_points=design_points,
        **product_answers(means, mean_squares - means**2),
    )


def multiple_peaks(n_peaks: int = 2) -> Problem:
    """A sum of Gaussian peaks over three standard normal inputs, with one design point for each peak.

    Parameters
    ----------
    n_peaks : {2, 3}, default=2
        Peak i is centred at 2 (1, 1, 1) / sqrt(3), with the sign of coordinate i reversed.

    Returns
    -------
    Problem
        With the mean and standard deviation, and the quantiles and design points at 0.99, 0.999 and 0.9999.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013).

    Examples
    --------
    >>> from skuq import problems
    >>> problems.multiple_peaks(3).design_points[0.999].shape
    (3, 3)
    """
    if n_peaks not in (2, 3):
        raise ValueError(f"n_peaks must be 2 or 3; got {n_peaks!r}. For one peak, use gaussian_peak.")
    centres = _PEAK_DISTANCE / np.sqrt(3) * (1 - 2 * np.eye(3)[:n_peaks])
    # Gaussian integrals give the mean of each peak, and of the product of each pair.
    mean = n_peaks * np.exp(-(_PEAK_DISTANCE**2) / 4) / 2**1.5
    mean_square = np.exp((centres @ centres.T - 2 * _PEAK_DISTANCE**2) / 3).sum() / 3**1.5
    swaps = np.array([[0, 1, 2], [1, 0, 2], [2, 1, 0]])[:n_peaks]  # of coordinates, from the first peak to each
    known = dict(zip(_LEVELS, _PEAKS[n_peaks], strict=True))
    return Problem(
        "multiple_peaks",
        partial(_peaks, centres),
        alike(3, stats.norm()),
        mean=float(mean),
        std=float(np.sqrt(mean_square - mean**2)),
        quantiles={q: y for q, (y, _) in known.items()},
        design_points={q: np.array(point)[swaps] for q, (_, point) in known.items()},
    )


def _ridge(X: Array) -> Array:
    return 1 + np.tanh(X.sum(axis=1) - _RIDGE_DISTANCE * np.sqrt(X.shape[1]))


def tanh_ridge(n_inputs: int = 2) -> Problem:
    """The step 1 + tanh(sum(x) - 2.5 sqrt(d)) over d standard normal inputs, 2.5 from the origin.

    Parameters
    ----------
    n_inputs : int, default=2

    Returns
    -------
    Problem
        With the quantiles and design points at 0.99, 0.999 and 0.9999.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.tanh_ridge(4).quantiles[0.999], 6)
    1.827598
    """
    inputs = alike(n_inputs, stats.norm())
    # The response rises with the distance along the diagonal, which is standard normal.
    points = {q: np.full((1, n_inputs), special.ndtri(q) / np.sqrt(n_inputs)) for q in _LEVELS}
    quantiles = {q: float(_ridge(point)[0]) for q, point in points.items()}
    return Problem("tanh_ridge", _ridge, inputs, quantiles=quantiles, design_points=points)


def _flood(X: Array) -> Array:
    Q, Ks, Zv, Zm = X.T
    slope = (Zm - Zv) / 5000  # the reach is 5,000 m long, and 300 m wide
    return Q**0.6 / (300 * Ks * np.sqrt(slope)) ** 0.6  # two powers, to give NaN also if Q and Ks are both negative


def flood(min_friction: float | None = 15) -> Problem:
    """The height of a river, (Q / (300 Ks sqrt((Zm - Zv) / 5000)))^0.6, in metres.

    The discharge Q is Gumbel, Strickler's coefficient Ks is normal, and the bed levels Zv and Zm are
    triangular.

    Parameters
    ----------
    min_friction : {15, 0, None}, default=15
        Where Ks is truncated; Q is then truncated at 0. At 0 the height has infinite variance. None truncates
        neither, as in the paper: the model is then NaN with probability 0.0022, which the quantiles count as
        no flood.

    Returns
    -------
    Problem
        With the quantiles at 0.99, 0.999 and 0.9999.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.flood().quantiles[0.999], 3)
    6.391
    """
    if min_friction not in (15, 0, None):
        raise ValueError(f"min_friction must be 15, 0 or None; got {min_friction!r}.")
    friction_mean = 30
    friction_std = 7.5
    if min_friction is None:
        Q = stats.gumbel_r(1013, 558)
        Ks = stats.norm(friction_mean, friction_std)
    else:
        Q = PositiveGumbel(1013, 558)
        Ks = stats.truncnorm((min_friction - friction_mean) / friction_std, np.inf, friction_mean, friction_std)
    inputs = Inputs({"Q": Q, "Ks": Ks, "Zv": stats.triang(0.5, 49, 2), "Zm": stats.triang(0.5, 54, 2)})
    quantiles = dict(zip(_LEVELS, _FLOOD_QUANTILES[min_friction], strict=True))
    return Problem("flood", _flood, inputs, quantiles=quantiles)
