"""A choice of terms, the fit that follows from it, and an estimate of its error that allows for the choosing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skuq._polynomials import Basis, Expansion, MultiIndices
from skuq._solvers import LeastSquares, LinearFit, Ridge
from skuq._typing import Array
from skuq.surrogates._equations import Equations

EXACT = 1e-24  # a relative squared error that is rounding


@dataclass(frozen=True, eq=False)
class Selection:
    """Terms, with the prior of a ridge regression or else for least squares."""

    solver: str
    indices: MultiIndices
    variances: Array | None = None
    noise: float = 0.0
    optimism: float = 1.0  # by how much leave-one-out understates the error, since the runs chose the terms

    def factor(self, equations: Equations) -> LinearFit:
        """Return the linear fit to the equations' targets."""
        matrix = equations.matrix(self.indices)
        return (
            LeastSquares.factor(matrix) if self.variances is None else Ridge(matrix).factor(self.variances, self.noise)
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients (p, m) for some terms, and the residuals (n, m) of the values when held out, NaN if unknown."""

    selection: Selection
    coef: Array
    held_out: Array
    mean_square: Array  # (m,), of `held_out`
    rank: int
    linear: bool = True  # whether `selection.factor` reproduces the coefficients

    @property
    def score(self) -> float:
        """The error summed over the outputs; infinite if it is unknown."""
        return float(np.nan_to_num(self.mean_square.sum(), nan=np.inf, posinf=np.inf))


def solve(equations: Equations, selection: Selection) -> Fit:
    """Fit the selected terms, and hold out each point in closed form."""
    factor, n = selection.factor(equations), len(equations)
    coef, residuals = factor.solve(equations.targets)
    coef[0] += equations.centre
    held_out = factor.held_out(residuals, n)[:n]
    held_out *= np.sqrt(selection.optimism / equations.weights)[:, None]
    return Fit(selection, coef, held_out, equations.mean_square(held_out), getattr(factor, "rank", len(coef)))


def residuals(equations: Equations, points: Array, indices: MultiIndices, coef: Array) -> Array:
    """Return the values at some of the points less an expansion's, (n_points, m)."""
    return equations.y[points] - Expansion(Basis(equations.families, indices), coef).evaluate(equations.points[points])


def assess(equations: Equations, folds: Sequence[Array], selections: Sequence[Selection]) -> Fit:
    """Fit the first selection, whose optimism is measured on the others: the same choice, made within each fold.

    Cross-validation alone overstates the error, often severalfold, as each fold has fewer runs. Its ratio to the
    folds' own leave-one-out errors carries over to the whole.
    """
    tested = claimed = weight = 0.0
    for train, selection in zip(folds, selections[1:], strict=True):
        fit, weights = solve(equations.rows(train), selection), equations.weights[~train]
        tested += float(weights @ np.square(residuals(equations, ~train, selection.indices, fit.coef)).sum(axis=1))
        claimed, weight = claimed + fit.score * weights.sum(), weight + weights.sum()
    fit = solve(equations, selections[0])
    if not EXACT < fit.score < np.inf:
        return fit
    ratio = tested / claimed if 0 < claimed < np.inf else np.inf
    optimism = max(1.0, min(ratio, tested / weight / fit.score))
    selection = replace(fit.selection, optimism=optimism)
    return replace(
        fit, selection=selection, held_out=fit.held_out * optimism**0.5, mean_square=fit.mean_square * optimism
    )


Solver = Callable[[Equations, Array], Array]  # equations and their matrix, to coefficients for their targets


def cross_validate(equations: Equations, selection: Selection, solver: Solver, seed: int) -> Fit:
    """Fit with any solver, and hold out points by fitting again."""

    def coefficients(part: Equations) -> Array:
        coef = solver(part, part.matrix(selection.indices))
        coef[0] += part.centre
        return coef

    held_out = np.full(equations.y.shape, np.nan)
    for train in equations.folds(seed) if len(equations) > 1 else ():
        held_out[~train] = residuals(equations, ~train, selection.indices, coefficients(equations.rows(train)))
    seen = ~np.isnan(held_out[:, 0])
    mean_square = equations.rows(seen).mean_square(held_out[seen]) if seen.any() else np.full(held_out.shape[1], np.inf)
    return Fit(selection, coefficients(equations), held_out, mean_square, len(selection.indices), linear=False)
