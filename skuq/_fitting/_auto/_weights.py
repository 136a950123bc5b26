"""The weights of a blend of k fits to one output, from their expected errors and their held-out residuals.

Stacking, which fits the weights to the residuals alone, trusts a few dozen runs too far and is blind to the tails.
Here the sizes of the errors are the fits' own estimates, and the residuals only say how alike the errors are.
"""

import numpy as np
from scipy import linalg, optimize

from skuq._utils._typing import Array

EXACT = 1e-20  # an error over the variance that is only rounding
_HEDGE = 0.2  # the share by which correlations are drawn to zero; it spreads the weight over fits that are nearly tied
_LEAST_WEIGHT = 0.05  # a part with less would cost more in every prediction than it gains


def correlations(residuals: Array) -> Array:
    """Return the uncentered correlations (k, k) of residuals (n, k), with NaN for runs that were not held out.

    Errors about which nothing is known are taken to be alike, so that nothing is hoped for from blending them.
    """
    is_known = np.isfinite(residuals).any(axis=0)
    rows = residuals[:, is_known]
    rows = rows[np.isfinite(rows).all(axis=1)]
    sizes = np.abs(rows).max(axis=0, initial=0)
    matrix = np.ones((residuals.shape[1],) * 2)
    if sizes.all():
        rows = rows / sizes  # their squares might underflow
        rows /= np.linalg.norm(rows, axis=0)
        matrix[np.ix_(is_known, is_known)] = rows.T @ rows
    return matrix


def blend_weights(errors: Array, residuals: Array) -> Array:
    """Return weights (k,) that add up to 1, for fits with some errors (k,) and held-out residuals (n, k)."""
    best = np.argmin(np.maximum(errors, EXACT))
    weights = np.zeros(len(errors))
    kept = np.flatnonzero(np.isfinite(errors) & np.isfinite(residuals).any(axis=0))
    if errors[best] <= EXACT or best not in kept:
        weights[best] = 1
        return weights
    alike = (1 - _HEDGE) * correlations(residuals[:, kept]) + _HEDGE * np.eye(len(kept))
    sizes = np.sqrt(errors[kept] / errors[best])
    # Minimizing w'Cw - 2 sum(w) over w >= 0 gives a multiple of the w of least variance whose sum is 1.
    factor = linalg.cholesky(alike)
    weights[kept] = optimize.nnls(factor, linalg.solve_triangular(factor, 1 / sizes, trans="T"))[0] / sizes
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def blend_error(errors: Array, residuals: Array, weights: Array) -> float:
    """Return the expected error of a blend."""
    used = weights > 0
    sizes = weights[used] * np.sqrt(errors[used])
    return float(sizes @ correlations(residuals[:, used]) @ sizes)
