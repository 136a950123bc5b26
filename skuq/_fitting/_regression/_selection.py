"""A choice of terms, the fit that follows from it, and an estimate of its error that allows for the choosing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._polynomials import Basis, Expansion, MultiIndices
from skuq._solvers import LeastSquares, LinearFit, Ridge
from skuq._utils._typing import Array

EXACT = 1e-24  # a relative squared error that is rounding


@dataclass(frozen=True, eq=False)
class Selection:
    """Terms, with the prior of a ridge regression or else for least squares."""

    solver: str
    indices: MultiIndices
    variances: Array | None = None
    noise: float = 0.0
    optimism: float = 1.0  # by how much leave-one-out understates the error, since the runs chose the terms
    unseen: float = 0.0  # the error over the whole distribution, as a multiple of that at the runs, where it is known

    def factor(self, equations: Equations) -> LinearFit:
        """Return the linear fit to the equations' targets."""
        matrix = equations.matrix(self.indices)
        if self.variances is None:
            return LeastSquares.factor(matrix)
        return Ridge(matrix, dual_up_to=500).factor(self.variances, self.noise)


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients (p, m) for some terms, and the residuals (n, m) of the values when held out, NaN if unknown."""

    selection: Selection
    coef: Array
    held_out: Array
    mean_square: Array  # (m,), of `held_out`
    rank: int
    instability: Array  # (m,), the expansion's own uncertainty, over the inputs' distribution
    linear: bool = True  # whether `selection.factor` reproduces the coefficients

    @property
    def error(self) -> Array:
        """The expected squared error, (m,). A polynomial can suit every run and still be wild in the tails."""
        return np.maximum(self.mean_square, self.instability)

    @property
    def score(self) -> float:
        """The error summed over the outputs; infinite if it is unknown."""
        return float(np.nan_to_num(self.error.sum(), nan=np.inf, posinf=np.inf))


def solve(equations: Equations, selection: Selection, check_stability: bool = True) -> Fit:
    """Fit the selected terms, and hold out each point in closed form."""
    factor, n = selection.factor(equations), len(equations)
    coef, residuals = factor.solve(equations.targets)
    coef[0] += equations.centre
    residuals = factor.held_out(residuals, n)
    jackknife = factor.jackknife_variance(residuals, n) if check_stability and equations.extrapolates else 0.0
    held_out = residuals[:n]
    held_out *= np.sqrt(selection.optimism / equations.weights)[:, None]
    mean_square = equations.mean_square(held_out)
    instability = np.maximum(selection.unseen * mean_square, jackknife)
    return Fit(selection, coef, held_out, mean_square, getattr(factor, "rank", len(coef)), instability)


def residuals(equations: Equations, points: Array, indices: MultiIndices, coef: Array) -> Array:
    """Return the values at some of the points less an expansion's, (n_points, m)."""
    return equations.y[points] - Expansion(Basis(equations.families, indices), coef).evaluate(equations.points[points])


def assess(equations: Equations, folds: Sequence[Array], selections: Sequence[Selection], doubt: float = 0.0) -> Fit:
    """Fit the first selection, whose optimism is measured on the others: the same choice, made within each fold.

    Cross-validation alone overstates the error, often severalfold, as each fold has fewer runs. Its ratio to the
    folds' own leave-one-out errors carries over to the whole. `doubt` is any other measure of the instability.
    """
    fit = solve(equations, selections[0])
    if not (folds and EXACT < fit.score < np.inf):
        return fit
    measures, weights = [], [equations.weights[~train].sum() for train in folds]
    for train, selection in zip(folds, selections[1:], strict=True):
        part = solve(equations.rows(train), selection, check_stability=False)
        tested = equations.rows(~train).mean_square(residuals(equations, ~train, selection.indices, part.coef))
        terms = MultiIndices.concatenate([fit.selection.indices, selection.indices])
        gap = Expansion.from_terms(equations.families, terms, np.vstack([fit.coef, -part.coef]))
        measures.append((part.score, tested.sum(), np.square(gap.coef).sum()))
    claimed, tested, apart = np.average(measures, axis=0, weights=weights)
    own = max(fit.mean_square.sum(), EXACT)
    optimism = max(1.0, tested / (max(claimed, own) if claimed < np.inf else own))
    # Fits that agree at the runs but not over the distribution are wrong where there are no runs.
    unseen = (
        max(max(fit.instability.sum(), doubt) / (own * optimism), apart / max(tested, EXACT))
        if equations.extrapolates
        else 0
    )
    selection = replace(fit.selection, optimism=float(optimism), unseen=float(unseen))
    mean_square = fit.mean_square * optimism
    return Fit(selection, fit.coef, fit.held_out * optimism**0.5, mean_square, fit.rank, mean_square * unseen)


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
    mean_square = (
        equations.rows(seen).mean_square(held_out[seen]) if seen.any() else np.full(equations.y.shape[1], np.inf)
    )
    return Fit(
        selection, coefficients(equations), held_out, mean_square, len(selection.indices), mean_square, linear=False
    )
