"""The sums and closed forms from which known answers come, as keyword arguments of `Problem`.

The answers judge the rest of skuq, so they are computed with NumPy and SciPy alone.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from skuq._utils._typing import Array

GaussRule = tuple[Array, Array]  # nodes, and weights that may have any sum


def normal_rule(n: int, mean: float = 0.0, std: float = 1.0) -> GaussRule:
    """Return the Gauss rule of a normal variable."""
    nodes, weights = special.roots_hermitenorm(n)
    return mean + std * nodes, weights


def uniform_rule(n: int, low: float, high: float) -> GaussRule:
    """Return the Gauss rule of a uniform variable."""
    nodes, weights = special.roots_legendre(n)
    return low + (high - low) * (nodes + 1) / 2, weights


def moments_by_quadrature(formula: Callable[[Array], Array], rules: Sequence[GaussRule]) -> dict[str, Any]:
    """Return the four moments of a formula on the tensor product of rules."""
    mesh = np.meshgrid(*[nodes for nodes, _ in rules], indexing="ij")
    X = np.stack(mesh, axis=-1).reshape(-1, len(rules))
    weights = reduce(np.multiply.outer, [own / own.sum() for _, own in rules]).ravel()
    y = formula(X)
    mean = weights @ y
    std = np.sqrt(weights @ (y - mean) ** 2)
    z = (y - mean) / std
    return {"mean": mean, "std": std, "skewness": weights @ z**3, "kurtosis": weights @ z**4}


def product_answers(means: Array, variances: Array) -> dict[str, Any]:
    """Return the moments and indices of a product of one factor for each input, from those of the factors."""
    # Over the squared mean, which must not be zero, each set of inputs has the product of their ratios as its variance.
    ratios = variances / means**2
    total = np.expm1(np.log1p(ratios).sum())  # the sum over all sets: prod(1 + ratios) - 1
    return {
        "mean": float(means.prod()),
        "std": float(abs(means.prod()) * np.sqrt(total)),
        "first_order": ratios / total,
        # The sets that hold an input add up to its ratio times the others' prod(1 + ratios).
        "total_order": ratios / (1 + ratios) * (1 + total) / total,
    }


def sum_answers(means: Array, variances: Array) -> dict[str, Any]:
    """Return the moments and indices of a sum of one term for each input, from those of the terms."""
    return {
        "mean": float(means.sum()),
        "std": float(np.sqrt(variances.sum())),
        "first_order": variances / variances.sum(),
        "total_order": variances / variances.sum(),
    }


def moments_of_sum(*terms: Any) -> dict[str, Any]:
    """Return the four moments of a sum of independent SciPy distributions, whose cumulants add."""
    mean, variance, skewness, excess = np.array([term.stats("mvsk") for term in terms]).T
    shares = variance / variance.sum()
    return {
        "mean": float(mean.sum()),
        "std": float(np.sqrt(variance.sum())),
        "skewness": float(skewness @ shares**1.5),
        "kurtosis": float(3 + excess @ shares**2),
    }
