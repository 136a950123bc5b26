"""A choice of terms, the fit that follows from it, and an estimate of its error that allows for the choosing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._polynomials import Basis, Expansion, MultiIndices
from skuq._solvers import LeastSquares, LinearFit, Ridge
from skuq._utils._typing import Array

EXACT = 1e-24  # a squared error of targets of unit size that is only rounding: twelve digits agree
_MAX_DUAL_ROWS = 500  # solving by rows keeps leverages near 1 accurate, and costs little up to this many

Solver = Callable[[Equations, Array], Array]  # from equations and their matrix to coefficients for their targets


@dataclass(frozen=True, eq=False)
class Selection:
    """Terms, with the prior of a ridge regression or else for least squares."""

    solver: str
    indices: MultiIndices
    variances: Array | None = None  # (p,), of the coefficients under the prior
    noise: float = 0.0  # the variance of a target about the fit, under the prior
    optimism: float = 1.0  # by how much leave-one-out understates the error, since the runs chose the terms
    unseen: float = 0.0  # the error over the whole distribution, as a multiple of that at the runs, where it is known

    def factor(self, equations: Equations) -> LinearFit:
        """Return the linear fit to the equations' targets."""
        matrix = equations.matrix(self.indices)
        if self.variances is None:
            return LeastSquares.factor(matrix)
        return Ridge(matrix, dual_up_to=_MAX_DUAL_ROWS).factor(self.variances, self.noise)


@dataclass(frozen=True, eq=False)
class Fit:
    """The coefficients of p selected terms for m outputs, and how well they predict the n points."""

    selection: Selection
    coef: Array  # (p, m)
    held_out: Array  # (n, m), each value less its prediction from other points; NaN if unknown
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
        """The error summed over the outputs, so lower is better; infinite if it is unknown."""
        return float(np.nan_to_num(self.error.sum(), nan=np.inf, posinf=np.inf))

    def charged(self, factor: float) -> "Fit":
        """Multiply the squared errors by a further factor of optimism."""
        selection = replace(self.selection, optimism=factor * self.selection.optimism)
        return replace(
            self,
            selection=selection,
            held_out=self.held_out * np.sqrt(factor),
            mean_square=self.mean_square * factor,
            instability=self.instability * factor,
        )

    @property
    def is_underdetermined(self) -> bool:
        """Whether the equations leave some combination of the terms free."""
        return self.rank < len(self.coef)


def best_of(*fits: Fit) -> Fit:
    """Return the fit with the least score; in a tie, the first."""
    return min(fits, key=lambda fit: fit.score)


def has_stalled(fits: Sequence[Fit], patience: int) -> bool:
    """Say whether to end a series of ever larger fits: the last is exact, or `patience` in a row have not helped."""
    scores = [fit.score for fit in fits]
    return bool(scores[-1] <= EXACT or np.argmin(scores) < len(fits) - patience)


def solve(equations: Equations, selection: Selection, check_stability: bool = True) -> Fit:
    """Fit the selected terms, and hold out each point in closed form."""
    n = len(equations)
    factor = selection.factor(equations)
    # Solving by rows costs far more for each output than it does to reduce them to a few.
    reduced = None if selection.variances is None else equations.reduced_targets
    coef, residuals = factor.solve(equations.targets if reduced is None else reduced[0])
    residuals = factor.held_out(residuals, n)
    if reduced is not None:
        coef = coef @ reduced[1]
        residuals = residuals @ reduced[1]
    coef[0] += equations.centre
    jackknife = instability_of(equations, selection, factor, residuals, n) if check_stability else 0.0
    held_out = residuals[:n]  # of the values; those of any derivatives follow
    held_out *= np.sqrt(selection.optimism / equations.weights)[:, None]  # the division undoes the rows' weights
    mean_square = equations.mean_square(held_out)
    instability = np.maximum(selection.unseen * mean_square, jackknife)
    rank = getattr(factor, "rank", len(coef))  # a ridge regression determines every term
    return Fit(selection, coef, held_out, mean_square, rank, instability)


def instability_of(
    equations: Equations, selection: Selection, factor: LinearFit, held_out: Array, n: int
) -> Array | float:
    """Return the jackknife's variance of a fit where no run can check it, (m,), from n held-out points."""
    if equations.extrapolates:
        # The terms are orthonormal, so the variance of the coefficients is that of the fit over the whole distribution.
        return factor.jackknife_variance(held_out, n)
    if (gaps := equations.gaps) is None:
        return 0.0
    rows = Basis(equations.families, selection.indices).matrix(gaps.points) * np.sqrt(gaps.chances)[:, None]
    return factor.jackknife_variance(held_out, n, rows)


def assess(equations: Equations, folds: Sequence[Array], selections: Sequence[Selection], doubt: float = 0.0) -> Fit:
    """Fit the first selection, whose optimism is measured on the others: the same choice, made within each fold.

    Cross-validation alone overstates the error, often severalfold, as each fold has fewer runs. Its ratio to the
    folds' own leave-one-out errors carries over to the whole. `doubt` is any other measure of the instability.
    """
    fit = solve(equations, selections[0])
    if not (folds and EXACT < fit.score < np.inf):
        return fit
    by_fold = [_test_fold(equations, fit, train, own) for train, own in zip(folds, selections[1:], strict=True)]
    fold_weights = [equations.weights[~train].sum() for train in folds]
    claimed, tested, distance = np.average(by_fold, axis=0, weights=fold_weights)

    leave_one_out = max(fit.mean_square.sum(), EXACT)
    # A fold has fewer runs, so it claims less error than the whole only by luck, which is not to be scaled up.
    claimed = max(claimed, leave_one_out) if claimed < np.inf else leave_one_out
    optimism = max(1.0, tested / claimed)
    unseen = max(fit.instability.sum(), doubt) / (leave_one_out * optimism)
    if equations.extrapolates:
        # Fits that agree at the runs but not over the distribution are wrong where there are no runs.
        unseen = max(unseen, distance / max(tested, EXACT))

    selection = replace(fit.selection, optimism=float(optimism), unseen=float(unseen))
    mean_square = fit.mean_square * optimism
    return Fit(selection, fit.coef, fit.held_out * optimism**0.5, mean_square, fit.rank, mean_square * unseen)


def _test_fold(equations: Equations, whole: Fit, train: Array, selection: Selection) -> tuple[float, float, float]:
    """Fit a fold's selection to its points, the mask `train`, and return three mean squares, summed over outputs.

    They are the error that its leave-one-out claims, its error at the other points, and its distance from the
    `whole` fit over the inputs' distribution.
    """
    part = solve(equations.rows(train), selection, check_stability=False)
    tested = equations.rows(~train).mean_square(_residuals(equations, ~train, selection.indices, part.coef))
    terms = MultiIndices.concatenate([whole.selection.indices, selection.indices])
    difference = Expansion.from_terms(equations.families, terms, np.vstack([whole.coef, -part.coef]))
    return part.score, tested.sum(), np.square(difference.coef).sum()


def cross_validate(equations: Equations, selection: Selection, solver: Solver, seed: int) -> Fit:
    """Fit with any solver, and hold out points by fitting again."""

    def coefficients(part: Equations) -> Array:
        coef = solver(part, part.matrix(selection.indices))
        coef[0] += part.centre
        return coef

    held_out = np.full(equations.y.shape, np.nan)
    mean_square = np.full(equations.y.shape[1], np.inf)
    if len(equations) > 1:
        for train in equations.folds(seed):
            held_out[~train] = _residuals(equations, ~train, selection.indices, coefficients(equations.rows(train)))
    is_tested = ~np.isnan(held_out[:, 0])  # a long table needs only some of its folds
    if is_tested.any():
        mean_square = equations.rows(is_tested).mean_square(held_out[is_tested])
    coef = coefficients(equations)
    return Fit(selection, coef, held_out, mean_square, rank=len(coef), instability=mean_square, linear=False)


def _residuals(equations: Equations, points: Array, indices: MultiIndices, coef: Array) -> Array:
    """Return the values at a mask of the points less an expansion's, (n_points, m)."""
    expansion = Expansion(Basis(equations.families, indices), coef)
    return equations.y[points] - expansion.evaluate(equations.points[points])
