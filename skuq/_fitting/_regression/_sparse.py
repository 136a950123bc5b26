"""Least squares on a few terms, chosen from many."""

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit, Selection, assess
from skuq._polynomials import MultiIndices, Truncation
from skuq._solvers import greedy_paths, subspace_pursuit
from skuq._utils._typing import Array

_MAX_ROUNDS = 5


def sparse_fit(equations: Equations, truncation: Truncation, solver: str, grow: bool, seed: int) -> Fit:
    """Choose among all the terms or, with `grow`, among candidates that spread from those chosen so far."""
    folds = equations.folds(seed)
    if not grow:
        return _choose(equations, truncation.indices(), solver, folds)
    degrees, d = truncation.factors()[1], len(truncation.limits)
    # A price that rises ever more slowly gives a hyperbolic cross: high degrees alone, low degrees together.
    candidates = truncation.cheapest(np.sqrt(degrees), max(int(np.clip(8 * equations.n_rows, 300, 3000)), 3 * d))
    best = _choose(equations, candidates, solver, folds)
    for _ in range(_MAX_ROUNDS):
        largest = np.argsort(-np.square(best.coef).sum(axis=1))[: max(3000 // d, 5)]
        grown = truncation.grown(candidates, best.selection.indices[largest])
        if best.score <= EXACT or len(grown) == len(candidates):
            break
        candidates, fit = grown, _choose(equations, grown, solver, folds)
        best, previous = min(best, fit, key=lambda fit: fit.score), best
        if best.score > 0.8 * previous.score:
            break
    return best


def _choose(equations: Equations, candidates: MultiIndices, solver: str, folds: list[Array]) -> Fit:
    matrix, masks = equations.matrix(candidates), np.tile(folds, len(equations.kinds))
    # High degrees are many, so one of them often matches a residual by chance; lean a little towards low ones.
    preference = np.maximum(candidates.total_degrees, 1) ** -0.3
    # A term that is small at every run has its weight in the tails, where nothing would check its coefficient.
    values = matrix[: len(equations)]
    preference *= np.minimum(2 * np.sqrt(np.einsum("np,np->p", values, values) / len(values)), 1)
    if solver != "subspace_pursuit":
        paths = greedy_paths(matrix, equations.targets, masks, preference, lars=solver == "lars")
        return _tidied(equations, folds, [Selection(solver, candidates[path]) for path in paths])

    rows, paths = [slice(None), *masks], [np.zeros(1, dtype=np.intp)] * (1 + len(folds))
    most = min(len(candidates), max(masks.sum(axis=1).min() // 2, 2))
    fits: list[Fit] = []
    for size in np.unique(np.geomspace(min(2, most), most, 14).round().astype(int)):
        starts = zip(rows, paths, strict=True)
        paths = [subspace_pursuit(matrix[r], equations.targets[r], size, preference, start) for r, start in starts]
        fits.append(_tidied(equations, folds, [Selection(solver, candidates[path]) for path in paths]))
        if fits[-1].score <= EXACT or np.argmin([fit.score for fit in fits]) < len(fits) - 4:
            break
    return min(fits, key=lambda fit: fit.score)


def _tidied(equations: Equations, folds: list[Array], selections: list[Selection]) -> Fit:
    """Assess a choice; if it is exact, drop the terms that were picked on the way and proved to be nothing."""
    fit = assess(equations, folds, selections)
    needed = np.r_[True, np.square(fit.coef[1:]).sum(axis=1) > EXACT]
    if fit.score > EXACT or needed.all():
        return fit
    return assess(equations, [], [Selection(fit.selection.solver, fit.selection.indices[needed])])
