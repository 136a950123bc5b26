"""Joint distributions that are learnt from a sample."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from skuq._utils._columns import column_names
from skuq._utils._labels import factors_of, with_factors
from skuq._utils._text_columns import text_columns
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs._bases import choose_basis
from skuq.inputs._copula import CopulaJoint
from skuq.inputs._correlation import cholesky_factor
from skuq.inputs._nataf import Nataf
from skuq.inputs._univariate._categorical import MOST_LEVELS, Factor
from skuq.inputs._univariate._continuous import Continuous
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._smoothed_sample import SmoothedSample
from skuq.inputs._vine import Vine

_FEW_VALUES = 12  # a column that repeats no more values than this holds levels, such as months, and stays discrete
_FALSE_ALARM = 1e-4  # the chance that some pair of independent columns is called correlated
_RANKED_ROWS = 20_000  # give a rank correlation to about 0.01


def varying_columns(X: Array, names: tuple[str, ...]) -> Array:
    """Return the positions of the columns that can be correlated: those that are neither constant nor factors."""
    return np.setdiff1d(np.flatnonzero(np.ptp(X, axis=0) > 0), list(factors_of(names)))


def empirical(X: Array, weights: Array, names: tuple[str, ...]) -> Nataf:
    """Give each column the distribution of its own weighted values, independently."""
    factors = factors_of(names)
    marginals = tuple(
        Factor.learn(factors[i], x, weights) if i in factors else Discrete.from_weights(x, weights)
        for i, x in enumerate(X.T)
    )
    n_rows = float(1 / np.square(weights / weights.sum()).sum())  # as many equal rows would be worth
    return Nataf(tuple(names), tuple(replace(own, n_rows=n_rows) for own in marginals), ("native",) * len(names))


def names_of_table(X: Any) -> tuple[str, ...] | None:
    """Return the names of a table's columns with its factors, if any column holds labels."""
    factors = text_columns(X)
    if not factors:
        return None
    n_rows, n_columns = np.shape(np.asarray(X, dtype=object))
    names = column_names(X) or [f"x{i}" for i in range(n_columns)]
    for i, levels in factors.items():
        if len(levels.labels) > MOST_LEVELS or len(levels.labels) == n_rows > 1:
            raise ValueError(
                f"X must hold numbers or a few labels, but column {names[i]!r} has {len(levels.labels):,} different "
                f"texts in {n_rows:,} rows, such as {listing(levels.labels, 3)}. Drop it if it only names the runs."
            )
    return with_factors(names, factors)


def gaussian_copula(X: Array, names: tuple[str, ...]) -> Nataf:
    """Smooth the columns that have many values, and join all by the correlation of their normal scores."""
    independent = empirical(X, np.ones(len(X)), names)
    varying = varying_columns(X, names)
    cholesky = cholesky_factor(correlation_among(independent.to_normal(X), varying), "The rank correlation of X")
    marginals = tuple(_smoothed(marginal, x) for marginal, x in zip(independent.marginals, X.T, strict=True))
    bases = tuple("normal" if i in varying else "native" for i in range(len(names)))
    return Nataf(tuple(names), marginals, bases, cholesky)


def vine_copula(X: Array, names: tuple[str, ...]) -> CopulaJoint:
    """Smooth the columns that have many values, and join all by the vine that fits their ranks best."""
    independent = empirical(X, np.ones(len(X)), names)
    varying = varying_columns(X, names).tolist()
    marginals = tuple(_smoothed(marginal, x) for marginal, x in zip(independent.marginals, X.T, strict=True))
    bases = tuple(choose_basis(marginal, "auto", is_correlated=False) for marginal in marginals)
    vine = Vine.fit(X[:, varying], varying, [marginals[i].kind == "discrete" for i in varying])
    return CopulaJoint(Nataf(tuple(names), marginals, bases), (vine,))


def correlation_among(X: Array, columns: Array) -> Array:
    """Return the Pearson matrix (d, d) of some columns, in which the others are uncorrelated."""
    matrix = np.eye(X.shape[1])
    matrix[np.ix_(columns, columns)] = np.corrcoef(X[:, columns].T)
    return matrix


def correlated_pair(X: Array, names: tuple[str, ...], least: float) -> tuple[str, ...]:
    """Name the two most correlated columns, if their rank correlation is above `least` and beyond chance."""
    if len(X) > _RANKED_ROWS:
        X = X[np.random.default_rng(0).choice(len(X), _RANKED_ROWS, replace=False)]
    varying = varying_columns(X, names)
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
    if not isinstance(marginal, Factor) and (n_values > _FEW_VALUES or n_values == len(x)):
        return Continuous(SmoothedSample.fit(x))
    return marginal
