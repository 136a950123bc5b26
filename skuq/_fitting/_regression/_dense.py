"""Solvers that keep every term they are given."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit, Selection, cross_validate, solve
from skuq._polynomials import MultiIndices, Truncation
from skuq._solvers import LeastSquares, constrained_least_squares
from skuq._utils._typing import Array

_MAX_SWEPT_TERMS = 3000
_PATIENCE = 3  # an even or odd function gains nothing from every other degree


def dense_fit(equations: Equations, indices: MultiIndices, solver: Any, seed: int) -> Fit:
    """Fit all the terms by "lstsq", "projection" or a scikit-learn regressor."""
    if not isinstance(solver, str):
        return cross_validate(
            equations, Selection(type(solver).__name__, indices), partial(_by_regressor, solver), seed
        )
    selection = Selection(solver, indices)
    if solver == "projection":
        return cross_validate(equations, selection, _by_projection, seed)
    fit = solve(equations, selection)
    if equations.match_values or not np.isfinite(fit.score):
        refitted = cross_validate(equations, selection, _by_least_squares, seed)
        return replace(refitted, rank=fit.rank)
    return fit


def sweep(equations: Equations, truncation: Truncation, solver: Any, seed: int) -> Fit:
    """Raise the total degree for as long as validation improves."""
    most = (
        min(equations.n_rows / 1.2, _MAX_SWEPT_TERMS)
        if isinstance(solver, str)
        else min(10 * equations.n_rows, _MAX_SWEPT_TERMS)
    )
    fits: list[Fit] = []
    for degree in range(truncation.degrees.max() + 1):
        terms = truncation.capped(degree)
        n_terms = terms.count(_MAX_SWEPT_TERMS)
        if equations.match_values and n_terms < len(equations) and degree < truncation.degrees.max():
            continue
        if fits and (n_terms > most or n_terms == len(fits[-1].coef)):
            break
        fits.append(dense_fit(equations, terms.indices(), solver, seed))
        if fits[-1].rank < len(fits[-1].coef):  # then so is every larger set
            break
        if fits[-1].score <= EXACT or np.argmin([fit.score for fit in fits]) < len(fits) - _PATIENCE:
            break
    return min(fits, key=lambda fit: (fit.rank < len(fit.coef), fit.score))


def _by_least_squares(equations: Equations, matrix: Array) -> Array:
    if equations.match_values:
        return constrained_least_squares(matrix, equations.targets, len(equations))
    return LeastSquares.factor(matrix).solve(equations.targets)[0]


def _by_projection(equations: Equations, matrix: Array) -> Array:
    """Average each term against the values. Their mean is taken out first, or it would leak into every term."""
    return matrix.T @ equations.targets / len(equations)


def _by_regressor(regressor: Any, equations: Equations, matrix: Array) -> Array:
    """Fit a scikit-learn linear model, with no penalty on the constant."""
    first, terms, y = matrix[:, :1], matrix[:, 1:], equations.targets
    regressor, coef = clone(regressor), np.zeros((matrix.shape[1], y.shape[1]))
    if not terms.size:
        return coef
    # The regressor's own intercept serves if the first column is one of ones. If not, that column is projected out.
    shifts = np.zeros((1, terms.shape[1]))
    if not (np.all(first == 1) and getattr(regressor, "fit_intercept", True)):
        shifts = first.T @ terms / np.square(first).sum()
        regressor.set_params(**{"fit_intercept": False} if "fit_intercept" in regressor.get_params() else {})
    terms = terms - first * shifts
    for outputs in range(y.shape[1]) if get_tags(regressor).target_tags.single_output else [slice(None)]:
        regressor.fit(terms, y[:, outputs])
        if not hasattr(regressor, "coef_"):
            raise TypeError(f"solver must be a linear regressor, with coef_ once fitted; got {regressor!r}.")
        coef[1:, outputs] = np.reshape(np.transpose(regressor.coef_), coef[1:, outputs].shape)
        coef[0, outputs] = np.squeeze(getattr(regressor, "intercept_", 0.0))
    coef[:1] -= shifts @ coef[1:]
    return coef
