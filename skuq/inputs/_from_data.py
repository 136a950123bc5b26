"""Joint distributions that are learnt from a sample."""

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq.inputs._correlation import cholesky_factor
from skuq.inputs._nataf import Nataf
from skuq.inputs._univariate._continuous import Continuous
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._smoothed_sample import SmoothedSample

_FEW_VALUES = 12  # a column that repeats no more values than this holds levels, such as months, and stays discrete
_FALSE_ALARM = 1e-4  # the chance that some pair of independent columns is called correlated


def varying_columns(X: Array) -> Array:
    """Return the positions of the columns that are not constant."""
    return np.flatnonzero(np.ptp(X, axis=0) > 0)


def empirical(X: Array, weights: Array, names: tuple[str, ...]) -> Nataf:
    """Give each column the distribution of its own weighted values, independently."""
    marginals = tuple(Discrete.from_weights(x, weights) for x in X.T)
    return Nataf(names, marginals, ("native",) * len(names))


def gaussian_copula(X: Array, names: tuple[str, ...]) -> Nataf:
    """Smooth the columns that have many values, and join all by the correlation of their normal scores."""
    independent = empirical(X, np.ones(len(X)), names)
    varying = varying_columns(X)
    cholesky = cholesky_factor(correlation_among(independent.to_normal(X), varying), "The rank correlation of X")
    marginals = tuple(_smoothed(marginal, x) for marginal, x in zip(independent.marginals, X.T, strict=True))
    bases = tuple("normal" if i in varying else "native" for i in range(len(names)))
    return Nataf(names, marginals, bases, cholesky)


def correlation_among(X: Array, columns: Array) -> Array:
    """Return the Pearson matrix (d, d) of some columns, in which the others are uncorrelated."""
    matrix = np.eye(X.shape[1])
    matrix[np.ix_(columns, columns)] = np.corrcoef(X[:, columns].T)
    return matrix


def correlated_pair(X: Array, names: tuple[str, ...], least: float) -> tuple[str, ...]:
    """Name the two most correlated columns, if their rank correlation is above `least` and beyond chance."""
    varying = varying_columns(X)
    if len(varying) < 2:
        return ()
    ranks = stats.rankdata(X[:, varying], axis=0)
    strengths = np.abs(np.triu(np.corrcoef(ranks.T), 1))
    # Between independent columns it is about normal, with variance 1 / n. All pairs and both signs share the risk.
    by_chance = -special.ndtri(_FALSE_ALARM / len(varying) ** 2) / np.sqrt(len(X))
    if not strengths.max() > max(by_chance, least):
        return ()
    pair = np.unravel_index(strengths.argmax(), strengths.shape)
    return tuple(names[varying[i]] for i in pair)


def _smoothed(marginal: Marginal, x: Array) -> Marginal:
    """Replace a column's own distribution by a smooth one, unless it repeats a few values."""
    n_values = len(np.unique(x))
    if n_values > _FEW_VALUES or n_values == len(x):
        return Continuous(SmoothedSample.fit(x))
    return marginal
