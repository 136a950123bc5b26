"""Check a correlation matrix, and find the correlation of normal scores that gives it to the physical variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats

from skuq._polynomials import Hermite
from skuq._utils._columns import column_names, match_names
from skuq._utils._typing import Array
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._reading import as_marginal, naming_input

_MATRIX_TOLERANCE = 1e-10  # forgives the rounding in a computed matrix, and nothing that was typed
_ROOT_TOLERANCE = 1e-15  # the series is cheap, so its root is found to rounding
_DEGREE = 200  # of the Hermite series; so high because that of a discrete input's steps converges slowly
# The trapezoidal rule for its coefficients: the density is 1e-18 at the ends, and the last term waves every 22 nodes.
_REACH = 9
_N_NODES = 901


def in_order_of(names: Sequence[str], correlation: Any) -> Any:
    """Put a DataFrame's rows and columns in the order of the names. Unlabelled rows follow the columns.

    Inputs that it leaves out are independent.
    """
    column_labels = column_names(correlation)
    if not column_labels:
        return correlation
    folded = {label.strip().casefold() for label in column_labels}
    present = [i for i, name in enumerate(names) if name.strip().casefold() in folded]
    if len(present) != len(column_labels):  # some label is unknown, and the error should list all the names
        present = list(range(len(names)))
    wanted = [names[i] for i in present]
    columns = match_names(column_labels, wanted, "correlation")
    has_row_labels = column_names(correlation.T) is not None
    rows = match_names(list(correlation.index), wanted, "correlation") if has_row_labels else columns
    matrix = np.eye(len(names))
    matrix[np.ix_(present, present)] = np.asarray(correlation)[np.ix_(rows, columns)]
    return matrix


def check_correlation(correlation: Any, n_inputs: int) -> Array:
    """Require a symmetric, positive definite matrix of the right size, with unit diagonal."""
    matrix = np.array(correlation, dtype=float)
    if matrix.shape != (n_inputs, n_inputs):
        raise ValueError(f"correlation must have shape ({n_inputs}, {n_inputs}); got {matrix.shape}.")
    is_symmetric = np.allclose(matrix, matrix.T, atol=_MATRIX_TOLERANCE)
    if not (is_symmetric and np.allclose(matrix.diagonal(), 1, atol=_MATRIX_TOLERANCE)):
        raise ValueError("correlation must be finite and symmetric, with ones on its diagonal.")
    largest = np.abs(matrix).max()
    if largest > 1 + _MATRIX_TOLERANCE:
        raise ValueError(f"correlation must have entries between -1 and 1; got {largest:g} in size.")
    cholesky_factor(matrix, "correlation")
    return matrix


def cholesky_factor(matrix: Array, what: str) -> Array:
    """Return the lower factor of a correlation matrix, or say that `what` has none."""
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < _MATRIX_TOLERANCE:
        raise ValueError(
            f"{what} must be positive definite, but its smallest eigenvalue is {smallest:.3g}: the entries "
            "contradict each other, or some inputs determine another."
        )
    return np.linalg.cholesky(matrix)


def score_correlation(correlation: Array, kind: str, marginals: Sequence[Marginal], names: Sequence[str]) -> Array:
    """Return the correlation (d, d) of the normal scores that gives the inputs a correlation of some kind."""
    if kind == "pearson":
        return _scores_for_pearson(correlation, marginals, names)
    correlated = np.flatnonzero(np.count_nonzero(correlation, axis=1) > 1)
    tied = [i for i in correlated.tolist() if isinstance(marginals[i], Discrete)]
    if not tied:  # ranks do not depend on the marginals (Kruskal 1958)
        return 2 * np.sin(np.pi / 6 * correlation) if kind == "spearman" else np.sin(np.pi / 2 * correlation)
    for i in tied:
        if marginals[i].kind == "fixed" or kind == "kendall":
            advice = "" if marginals[i].kind == "fixed" else " Give Spearman's or Pearson's."
            raise ValueError(
                f"Input {names[i]!r} is {marginals[i].kind}, so it cannot have a {kind.title()} correlation.{advice}"
            )
    uniform = as_marginal(stats.uniform())
    ranks = [_mid_ranks(marginal) if isinstance(marginal, Discrete) else uniform for marginal in marginals]
    return _scores_for_pearson(correlation, ranks, names)


def _mid_ranks(marginal: Discrete) -> Discrete:
    """Return the distribution of a variable's rank, where tied values share the middle of theirs."""
    return Discrete(np.cumsum(marginal.probabilities) - marginal.probabilities / 2, marginal.probabilities)


def _scores_for_pearson(correlation: Array, marginals: Sequence[Marginal], names: Sequence[str]) -> Array:
    """Solve, pair by pair, for the correlation (d, d) of the normal scores.

    By Mehler's formula, the Pearson correlation is a power series in that of the scores, whose coefficients are
    the products of the two variables' Hermite coefficients.
    """
    pairs = np.argwhere(np.triu(correlation, 1))
    series = {i: _hermite_coefficients(marginals[i], names[i]) for i in np.unique(pairs)}
    scores = np.eye(len(marginals))
    for i, j in pairs:
        pearson = np.polynomial.Polynomial(np.r_[0, series[i] * series[j]])
        if not pearson(-1) < correlation[i, j] < pearson(1):
            raise ValueError(
                f"Inputs {names[i]!r} and {names[j]!r} cannot have correlation {correlation[i, j]:g}: with their "
                f"marginals it lies between {pearson(-1):.4g} and {pearson(1):.4g}."
            )
        scores[i, j] = optimize.brentq(pearson - correlation[i, j], -1, 1, xtol=_ROOT_TOLERANCE)
        scores[j, i] = scores[i, j]
    return scores


def _hermite_coefficients(marginal: Marginal, name: str) -> Array:
    """Expand x(z) / std in orthonormal Hermite polynomials of its score z, from degree 1 to `_DEGREE`."""
    with naming_input(name):
        mean, std = marginal.moments
    if not 0 < std < np.inf:
        raise ValueError(f"Input {name!r} cannot have a Pearson correlation: its standard deviation is {std:g}.")
    if marginal.kind == "normal":
        return np.eye(_DEGREE)[0]
    if isinstance(marginal, Discrete):
        # By parts, the coefficient of degree k is E[x'(z) H_(k-1)(z)] / sqrt(k), which is a sum over the jumps.
        z = marginal.steps
        weighted_jumps = np.diff(marginal.values) * stats.norm.pdf(z)
        sums = weighted_jumps @ Hermite().evaluate(z, _DEGREE - 1)
        return sums / np.sqrt(np.arange(1, _DEGREE + 1)) / std
    z, step = np.linspace(-_REACH, _REACH, _N_NODES, retstep=True)
    weighted_values = step * stats.norm.pdf(z) * (marginal.from_normal(z) - mean)
    return weighted_values @ Hermite().evaluate(z, _DEGREE)[:, 1:] / std
