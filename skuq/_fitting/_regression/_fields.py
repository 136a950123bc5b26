"""Terms for each of many outputs, at the cost of a few searches.

All the outputs start with terms that were chosen for them together. Then one output after another gets a search of its
own, and every output that its terms serve better takes them.
"""

from collections.abc import Callable

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import Fit, Selection
from skuq._utils._progress import Progress
from skuq._utils._typing import Array

_MAX_SEARCHES = 24
_WIDE = 1000  # outputs; a field with more is usually a fine mesh of few shapes, and each trial on it is slow
_MAX_WIDE_SEARCHES = 4
_GOOD_ENOUGH = 1e-20  # a relative squared error: ten digits agree
_WORTHWHILE = 0.5  # of an output's error: a search that leaves more of it shows that its shared terms were good
_PATIENCE = 3  # such searches in a row
_CLEARLY_BETTER = 0.9  # of an output's error: a smaller gain may be luck, and would cost a further set of terms
_N_TELLING_TERMS = 100  # the largest, by whose sizes the outputs are compared


def fit_field(
    equations: Equations, select: Callable[[Equations], Selection], solve: Callable[[Equations, Selection], Fit]
) -> list[tuple[Array, Fit]]:
    """Return groups of outputs, each as their positions and their fit.

    `select` chooses terms for some outputs, and `solve` fits chosen terms.
    """
    m = equations.y.shape[1]
    shared = solve(equations, select(equations))
    errors = _relative_errors(equations, shared)
    selections = [shared.selection]
    owners = np.zeros(m, dtype=int)
    profiles = _profiles(equations, shared)
    # The first search is for the least typical output, and each later one for the output least like any before it.
    novelty = np.square(profiles - profiles.mean(axis=0)).sum(axis=1)
    n_searches = _MAX_SEARCHES if m <= _WIDE else _MAX_WIDE_SEARCHES
    progress = Progress(n_searches, "auto", "search")
    n_in_vain = 0
    while len(selections) <= n_searches and n_in_vain < _PATIENCE:
        is_open = (errors > _GOOD_ENOUGH) & (novelty > 0)
        if not is_open.any():
            break
        chosen = int(np.argmax(np.where(is_open, novelty, -1)))
        trial = solve(equations, select(equations.outputs(slice(chosen, chosen + 1))))
        new_errors = _relative_errors(equations, trial)
        n_in_vain = 0 if new_errors[chosen] < _WORTHWHILE * errors[chosen] else n_in_vain + 1
        is_better = new_errors < _CLEARLY_BETTER * errors
        errors[is_better] = new_errors[is_better]
        owners[is_better] = len(selections)
        selections.append(trial.selection)
        novelty = np.minimum(novelty, np.square(profiles - profiles[chosen]).sum(axis=1))
        progress.advance(1)
    progress.close()
    if not owners.any():
        return [(np.arange(m), shared)]
    groups = {k: np.flatnonzero(owners == k) for k in np.unique(owners)}
    return [(outputs, solve(equations.outputs(outputs), selections[k])) for k, outputs in groups.items()]


def _relative_errors(equations: Equations, fit: Fit) -> Array:
    return np.nan_to_num(equations.relative(fit.error), nan=np.inf, posinf=np.inf)


def _profiles(equations: Equations, fit: Fit) -> Array:
    """Describe each output by the logarithms of its shares of variance in the largest terms, (m, k)."""
    shares = np.square(fit.coef) / np.maximum(equations.variance, np.finfo(float).tiny)
    telling = 1 + np.argsort(-shares[1:].sum(axis=1))[:_N_TELLING_TERMS]
    # A share that is far below the error is only noise. The error itself is the last feature.
    errors = np.clip(_relative_errors(equations, fit), _GOOD_ENOUGH, 1)
    return np.log(np.vstack([shares[telling] + errors / _N_TELLING_TERMS, errors])).T
