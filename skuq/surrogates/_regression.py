"""Fitting an expansion to scattered runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._polynomials import Basis, Expansion, MultiIndices, Truncation
from skuq._solvers import LeastSquares
from skuq._typing import Array
from skuq.surrogates._equations import Equations


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted expansion with its validation."""

    expansion: Expansion
    error: Array  # (m,), the expected squared error over the variance
    held_out: Array  # (n, m), each point's value less its prediction from the other points
    solver: str


def regress(
    equations: Equations,
    truncation: Truncation,
    *,
    solver: Any = "auto",
    grow: bool = False,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Regression:
    """Fit terms within `truncation`. With `grow`, it is only a bound, and validation decides how far to go."""
    if not grow:
        return _least_squares(equations, truncation.indices())
    sets = [truncation.capped(p) for p in range(12)]
    fits = [_least_squares(equations, t.indices()) for t in sets if t.count() <= max(len(equations) / 1.5, 1)]
    return min(fits, key=lambda fit: fit.error.mean())


def _least_squares(equations: Equations, indices: MultiIndices) -> Regression:
    factor = LeastSquares.factor(equations.matrix(indices))
    coef, residuals = factor.solve(equations.targets)
    held_out = factor.held_out(residuals, len(equations))
    coef[0] += equations.centre
    error = np.square(held_out).mean(axis=0) / np.maximum(equations.variance, np.finfo(float).tiny)
    return Regression(Expansion(Basis(equations.families, indices), coef), error, held_out, "lstsq")


def project_by_sampling(equations: Equations, truncation: Truncation) -> Regression:
    """Average each term against the values, less their mean."""
    raise NotImplementedError
