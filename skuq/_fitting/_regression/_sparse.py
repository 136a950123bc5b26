"""Least squares on a few terms, chosen from many."""

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit, Selection, assess, best_of, has_stalled
from skuq._polynomials import MultiIndices, Truncation
from skuq._solvers import greedy_paths, subspace_pursuit
from skuq._utils._typing import Array

_CANDIDATES_PER_ROW = 8  # at first; among many more, some would match the residual by chance
_MIN_CANDIDATES = 300  # so many cost next to nothing
_MAX_CANDIDATES = 3000  # at first, and added by each round; every greedy step passes over all of them
_CANDIDATES_PER_INPUT = 3  # however many inputs there are, each has its lowest degrees among the candidates
_MIN_PARENTS = 5  # chosen terms whose neighbours join the candidates, however many inputs there are
_MAX_ROUNDS = 5  # of growing the candidates; each repeats the whole choice in every fold
_WORTHWHILE = 0.8  # a round that leaves more of the error than this is the last

SHORT_PATH = 100  # terms of a quick pursuit, whose time grows with their square
_QUICK_CANDIDATES = 1500

_DEGREE_PENALTY = 0.3  # the power of its degree that divides a term's claim; slight, so it only settles near ties
_VISIBLE_SIZE = 0.5  # a term's root mean square is 1 over the distribution; below this at the runs, it is doubted

_N_SIZES = 14  # that subspace pursuit tries, in geometric steps, as the error changes with their ratio
_ROWS_PER_TERM = 2  # subspace pursuit solves on twice its size while it swaps terms
_PATIENCE = 4  # sizes without a gain, as validation is too noisy to stop at the first


def sparse_fit(equations: Equations, truncation: Truncation, solver: str, grow: bool, seed: int) -> Fit:
    """Choose among all the terms or, with `grow`, among candidates that spread from those chosen so far."""
    folds = equations.folds(seed)
    if not grow:
        return _choose(equations, truncation.indices(), solver, folds)
    candidates = _first_candidates(equations, truncation)
    best = _choose(equations, candidates, solver, folds)
    n_parents = max(_MAX_CANDIDATES // len(truncation.limits), _MIN_PARENTS)  # each has a neighbour in every input
    for _ in range(_MAX_ROUNDS):
        largest = np.argsort(-np.square(best.coef).sum(axis=1))[:n_parents]
        grown = truncation.grown(candidates, best.selection.indices[largest])
        if best.score <= EXACT or len(grown) == len(candidates):
            break
        candidates = grown
        previous_score = best.score
        best = best_of(best, _choose(equations, candidates, solver, folds))
        if best.score > _WORTHWHILE * previous_score:
            break
    return best


def quick_sparse_fit(equations: Equations, truncation: Truncation, seed: int) -> Fit:
    """Make only the first round of a matching pursuit, with a short path."""
    return _choose(
        equations, _first_candidates(equations, truncation, _QUICK_CANDIDATES), "omp", equations.folds(seed), SHORT_PATH
    )


def _first_candidates(equations: Equations, truncation: Truncation, most: int = _MAX_CANDIDATES) -> MultiIndices:
    """Return the terms from which the search starts."""
    n_terms = int(np.clip(_CANDIDATES_PER_ROW * equations.n_rows, _MIN_CANDIDATES, most))
    n_terms = max(n_terms, _CANDIDATES_PER_INPUT * len(truncation.limits))
    _, degrees = truncation.factors()
    # A price that rises ever more slowly gives a hyperbolic cross: high degrees alone, low degrees together.
    return truncation.cheapest(np.sqrt(degrees), n_terms)


def _choose(
    equations: Equations, candidates: MultiIndices, solver: str, folds: list[Array], longest: int | None = None
) -> Fit:
    """Choose terms on all the points and again in each fold, and return the fit to the first choice."""
    matrix = equations.matrix(candidates)
    preference = _preference(candidates, matrix[: len(equations)])
    row_masks = np.tile(folds, len(equations.kinds))  # (n_folds, n_rows): a point's derivatives go with its value

    def fit_to(choices: list[Array]) -> Fit:
        return _tidied(equations, folds, [Selection(solver, candidates[columns]) for columns in choices])

    if solver != "subspace_pursuit":
        return fit_to(greedy_paths(matrix, equations.targets, row_masks, preference, solver == "lars", longest))

    # Subspace pursuit needs to be told how many terms to take. Each size starts from the choices of the last.
    row_sets = [slice(None), *row_masks]
    choices = [np.zeros(1, dtype=np.intp)] * len(row_sets)
    fits: list[Fit] = []
    for size in _pursuit_sizes(len(candidates), row_masks.sum(axis=1).min()):
        choices = [
            subspace_pursuit(matrix[rows], equations.targets[rows], size, preference, start)
            for rows, start in zip(row_sets, choices, strict=True)
        ]
        fits.append(fit_to(choices))
        if has_stalled(fits, _PATIENCE):
            break
    return best_of(*fits)


def _preference(candidates: MultiIndices, values: Array) -> Array:
    """Return what multiplies each term's correlation with the residual, (p,), given its values (n, p) at the runs."""
    # High degrees are many, so one of them often matches a residual by chance; lean a little towards low ones.
    preference = np.maximum(candidates.total_degrees, 1) ** -_DEGREE_PENALTY
    # A term that is small at every run has its weight in the tails, where nothing would check its coefficient.
    sizes = np.sqrt(np.einsum("np,np->p", values, values) / len(values))
    return preference * np.minimum(sizes / _VISIBLE_SIZE, 1)


def _pursuit_sizes(n_candidates: int, n_rows: int) -> Array:
    """Return the numbers of terms to try, from the constant and one more up to what `n_rows` equations allow."""
    largest = min(n_candidates, max(n_rows // _ROWS_PER_TERM, 2))
    return np.unique(np.geomspace(min(2, largest), largest, _N_SIZES).round().astype(int))


def _tidied(equations: Equations, folds: list[Array], selections: list[Selection]) -> Fit:
    """Assess a choice; if it is exact, drop the terms that were picked on the way and proved to be nothing."""
    fit = assess(equations, folds, selections)
    is_needed = np.r_[True, np.square(fit.coef[1:]).sum(axis=1) > EXACT]
    if fit.score > EXACT or is_needed.all():
        return fit
    return assess(equations, [], [Selection(fit.selection.solver, fit.selection.indices[is_needed])])
