"""The default solver: several are tried, and the one that validates best is kept."""

import numpy as np

from skuq._fitting._regression._bayesian import bayesian_fit
from skuq._fitting._regression._dense import sweep
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit, Selection, best_of, solve
from skuq._fitting._regression._sparse import SHORT_PATH, quick_sparse_fit, sparse_fit
from skuq._polynomials import Truncation

_MAX_LISTED_TERMS = 20_000  # of a stated degree; more are reached by growing, and never all evaluated
_MAX_BAYESIAN_INPUTS = 500  # with more, its room for terms holds little but the linear ones
_SMOOTH_ALLOWANCE = 0.85  # what multiplies the Bayesian fit's error when it is compared with the others'
_MANY_ROWS = 250  # with more, a whole matching pursuit is slow, and a short one first shows whether it has a chance
_HOPELESS = 5  # times the Bayesian fit's error: a short pursuit so far behind seldom catches up
_NEARLY = 0.8  # of a path's length; validation is noisy, so the best length of one that still gains is not its last
_RIDGE_FLOOR = 1e-12  # a smaller error is kept up by the least noise with which a ridge regression can be solved
_ROWS_PER_TERM = 2  # the usual oversampling for least squares


def best_fit(equations: Equations, truncation: Truncation, grow: bool, seed: int) -> Fit:
    """Try the solvers from the cheapest up, and stop at one that is exact."""
    best = sweep(equations, truncation, "lstsq", seed, in_strides=True)
    if best.score <= EXACT:
        return best
    grow = grow or truncation.count() > _MAX_LISTED_TERMS
    # With fewer equations than inputs, there is too little from which to learn a prior for each input.
    can_learn = len(truncation.limits) <= min(equations.n_rows, _MAX_BAYESIAN_INPUTS)
    is_short = grow and can_learn and equations.n_rows > _MANY_ROWS
    sparse = (
        quick_sparse_fit(equations, truncation, seed)
        if is_short
        else sparse_fit(equations, truncation, "omp", grow, seed)
    )
    best = best_of(best, sparse)
    if best.score <= EXACT or not can_learn:
        return best

    smooth = bayesian_fit(equations, truncation, seed)
    if is_short and smooth.score < _RIDGE_FLOOR:
        best = best_of(best, _unpenalised(equations, smooth.selection))
    elif is_short:
        was_cut_short = len(sparse.coef) > _NEARLY * SHORT_PATH
        if sparse.score < (_HOPELESS if was_cut_short else _SMOOTH_ALLOWANCE) * smooth.score:
            best = best_of(best, sparse_fit(equations, truncation, "omp", grow, seed))
    # Validation is noisy, and in a near tie the smoother fit is the safer one. It also knows its doubt about
    # the tails, where the others do not, so it is not to lose on that alone.
    is_as_good_at_runs = _SMOOTH_ALLOWANCE * smooth.mean_square.sum() < best.mean_square.sum()
    return smooth if is_as_good_at_runs or smooth.score < best.score else best


def _unpenalised(equations: Equations, selection: Selection) -> Fit:
    """Fit by least squares those terms of a ridge regression whose prior variances are the largest."""
    assert selection.variances is not None
    largest = np.argsort(-selection.variances)[: equations.n_rows // _ROWS_PER_TERM]
    kept = np.union1d(0, largest[selection.variances[largest] > EXACT])
    return solve(equations, Selection(selection.solver, selection.indices[kept], optimism=selection.optimism))
