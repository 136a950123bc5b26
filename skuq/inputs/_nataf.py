"""The correlation of normal scores that gives physical variables a stated Pearson correlation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats

from skuq._polynomials import Hermite
from skuq._utils._typing import Array
from skuq.inputs._univariate._marginals import Discrete, Marginal

_DEGREE = 200


def check_correlation(correlation: Any, n_inputs: int) -> Array:
    """Require a symmetric matrix of the right size, with unit diagonal."""
    matrix = np.array(correlation, dtype=float)
    if matrix.shape != (n_inputs, n_inputs):
        raise ValueError(f"correlation must have shape ({n_inputs}, {n_inputs}); got {matrix.shape}.")
    if not (np.allclose(matrix, matrix.T, atol=1e-10) and np.allclose(matrix.diagonal(), 1, atol=1e-10)):
        raise ValueError("correlation must be finite and symmetric, with ones on its diagonal.")
    if np.abs(matrix).max() > 1 + 1e-10:
        raise ValueError(f"correlation must have entries between -1 and 1; got {np.abs(matrix).max():g} in size.")
    cholesky_factor(matrix, "correlation")
    return matrix


def cholesky_factor(matrix: Array, what: str) -> Array:
    """Return the lower factor of a correlation matrix, or say that it has none."""
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < 1e-10:
        raise ValueError(
            f"{what} must be positive definite, but its smallest eigenvalue is {smallest:.3g}: the entries "
            "contradict each other, or some inputs determine another."
        )
    return np.linalg.cholesky(matrix)


def warp(correlation: Array, marginals: Sequence[Marginal], names: Sequence[str]) -> Array:
    """Solve for the correlation of the scores, pair by pair.

    By Mehler's formula, the Pearson correlation is a power series in that of the scores, whose coefficients are
    the products of the two variables' Hermite coefficients.
    """
    pairs = np.argwhere(np.triu(correlation, 1))
    series = {i: _hermite_coefficients(marginals[i], names[i]) for i in np.unique(pairs)}
    warped = np.eye(len(marginals))
    for i, j in pairs:
        pearson = np.polynomial.Polynomial(np.r_[0, series[i] * series[j]])
        if not pearson(-1) < correlation[i, j] < pearson(1):
            raise ValueError(
                f"Inputs {names[i]!r} and {names[j]!r} cannot have correlation {correlation[i, j]:g}: with their "
                f"marginals it lies between {pearson(-1):.4g} and {pearson(1):.4g}."
            )
        warped[i, j] = warped[j, i] = optimize.brentq(pearson - correlation[i, j], -1, 1, xtol=1e-15)
    return warped


def _hermite_coefficients(marginal: Marginal, name: str) -> Array:
    """Expand x(z) / std from degree 1 on."""
    std = marginal.moments[1]
    if not 0 < std < np.inf:
        raise ValueError(f"Input {name!r} cannot have a Pearson correlation: its standard deviation is {std:g}.")
    if marginal.kind == "normal":
        return np.eye(_DEGREE)[0]
    if isinstance(marginal, Discrete):  # by parts, the integral is a sum over the jumps
        z = marginal.steps
        sums = (np.diff(marginal.values) * stats.norm.pdf(z)) @ Hermite().evaluate(z, _DEGREE - 1)
        return sums / np.sqrt(np.arange(1, _DEGREE + 1)) / std
    z, step = np.linspace(-9, 9, 901, retstep=True)
    centred = marginal.from_normal(z) - marginal.moments[0]
    return (step * stats.norm.pdf(z) * centred) @ Hermite().evaluate(z, _DEGREE)[:, 1:] / std
