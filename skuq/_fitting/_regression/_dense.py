"""Solvers that keep every term they are given."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import Fit, Selection, cross_validate, has_stalled, solve
from skuq._polynomials import MultiIndices, Truncation
from skuq._solvers import LeastSquares, constrained_least_squares
from skuq._utils._typing import Array

_MAX_SWEPT_TERMS = 3000  # the work grows with their square, and is repeated for each degree
_LEAST_OVERSAMPLING = 1.2  # equations for each term; nearer to 1, least squares and its leave-one-out blow up
_MAX_TERMS_PER_ROW = 10  # for a scikit-learn regressor, whose penalty lets it take more terms than equations
_CHEAP_TERMS = 300
_STRIDE = 1.5  # times the terms; all the earlier degrees then cost less than the last
_PATIENCE = 3  # an even or odd function gains nothing from every other degree


def dense_fit(equations: Equations, indices: MultiIndices, solver: Any, seed: int) -> Fit:
    """Fit all the terms by "lstsq", "projection" or a scikit-learn regressor."""
    if not isinstance(solver, str):
        selection = Selection(type(solver).__name__, indices)
        return cross_validate(equations, selection, partial(_by_regressor, solver), seed)
    selection = Selection(solver, indices)
    if solver == "projection":
        return cross_validate(equations, selection, _by_projection, seed)
    fit = solve(equations, selection)
    # Leave-one-out has no closed form under constraints, nor where some point cannot be spared.
    if equations.match_values or not np.isfinite(fit.score):
        refitted = cross_validate(equations, selection, _by_least_squares, seed)
        refitted = replace(refitted, rank=fit.rank)
        if equations.extrapolates and not equations.match_values:
            return replace(refitted, instability=_propagated_residual(equations, selection))
        return refitted
    return fit


def _propagated_residual(equations: Equations, selection: Selection) -> Array:
    """Return the variance (m,) that errors as large as the residuals, or as rounding, leave in the coefficients."""
    factor = LeastSquares.factor(equations.matrix(selection.indices))
    _, residuals = factor.solve(equations.targets)
    noise = np.square(residuals).sum(axis=0) / max(equations.n_rows - factor.rank, 1)
    rounding = np.finfo(float).eps ** 2 * equations.mean_square(equations.y)
    return np.maximum(noise, rounding) * np.square(factor.to_coef).sum()


def sweep(equations: Equations, truncation: Truncation, solver: Any, seed: int, in_strides: bool = False) -> Fit:
    """Raise the total degree for as long as validation improves, and return the best fit.

    With `in_strides`, a costly degree is skipped if it adds few terms.
    """
    n_rows = equations.n_rows
    affordable = n_rows / _LEAST_OVERSAMPLING if isinstance(solver, str) else _MAX_TERMS_PER_ROW * n_rows
    max_terms = min(affordable, _MAX_SWEPT_TERMS)
    top_degree = truncation.degrees.max()
    fits: list[Fit] = []
    for degree in range(top_degree + 1):
        terms = truncation.capped(degree)
        n_terms = terms.count(_MAX_SWEPT_TERMS)
        if equations.match_values and n_terms < len(equations) and degree < top_degree:
            continue  # too few terms to pass through the values
        # The count stops growing once discrete inputs have run out of polynomials.
        if fits and (n_terms > max_terms or n_terms == len(fits[-1].coef)):
            break
        if in_strides and fits and _CHEAP_TERMS < n_terms < _STRIDE * len(fits[-1].coef) and degree < top_degree:
            continue
        fits.append(dense_fit(equations, terms.indices(), solver, seed))
        # If these terms are underdetermined, then so is every larger set.
        if fits[-1].is_underdetermined or has_stalled(fits, _PATIENCE):
            break
    return min(fits, key=lambda fit: (fit.is_underdetermined, fit.score))


def _by_least_squares(equations: Equations, matrix: Array) -> Array:
    """Solve by least squares, with the values as exact constraints if they are to be matched."""
    if equations.match_values:
        return constrained_least_squares(matrix, equations.targets, len(equations))
    coef, _ = LeastSquares.factor(matrix).solve(equations.targets)
    return coef


def _by_projection(equations: Equations, matrix: Array) -> Array:
    """Average each term against the values. Their mean is taken out first, or it would leak into every term."""
    return matrix.T @ equations.targets / len(equations)


def _by_regressor(regressor: Any, equations: Equations, matrix: Array) -> Array:
    """Fit a scikit-learn linear model, with no penalty on the constant, and return the coefficients (p, m)."""
    constant = matrix[:, :1]
    terms = matrix[:, 1:]
    y = equations.targets
    regressor = clone(regressor)
    coef = np.zeros((matrix.shape[1], y.shape[1]))
    if not terms.size:
        return coef

    # The regressor's own intercept serves if the constant's column is one of ones. With weights or derivatives it is
    # not, and that column is projected out of the others instead.
    overlaps = np.zeros((1, terms.shape[1]))
    if not (np.all(constant == 1) and getattr(regressor, "fit_intercept", True)):
        overlaps = constant.T @ terms / np.square(constant).sum()
        if "fit_intercept" in regressor.get_params():
            regressor.set_params(fit_intercept=False)
    terms = terms - constant * overlaps

    # Outputs are fitted together only by a regressor that insists, such as MultiTaskLasso.
    batches = range(y.shape[1]) if get_tags(regressor).target_tags.single_output else [slice(None)]
    for outputs in batches:
        regressor.fit(terms, y[:, outputs])
        if not hasattr(regressor, "coef_"):
            raise TypeError(f"solver must be a linear regressor, with coef_ once fitted; got {regressor!r}.")
        coef[1:, outputs] = np.reshape(np.transpose(regressor.coef_), coef[1:, outputs].shape)
        coef[0, outputs] = np.squeeze(getattr(regressor, "intercept_", 0.0))
    coef[:1] -= overlaps @ coef[1:]
    return coef
