"""Fitting again without the inputs that do nothing, where the runs are too few to learn about them all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from skuq._fitting._regression._bayesian import quick_fit
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit
from skuq._polynomials import MultiIndices, Truncation, encode
from skuq._utils._typing import Array

_MIN_INPUTS = 8  # among fewer, the prior of the Bayesian fit finds the idle ones unaided
_MAX_RUNS_PER_INPUT = 10  # and so it does with more runs
_MAX_KEPT = 2 / 3  # of the inputs; with more, a second fit would be much like the first
_MIN_RUNS_PER_KEPT = 4  # with fewer, some set of inputs would match any results
_NEEDED = 0.1  # of a fit's error: an input with less variance than this may owe it to chance
_N_SUSPECTS = 2  # dropped inputs that each round tries again
_N_PARENTS = 5  # the largest terms, with which a dropped input may interact
_SUSPECTED_DEGREES = np.arange(1, 5)  # an even or an oscillating effect is missing from the lowest
_MAX_ROUNDS = 6
_PATIENCE = 2  # rounds without a gain, as an input may show only once another is in
_WORTHWHILE = 0.8  # of the error: a smaller gain may be luck


def screened_fit(
    equations: Equations, truncation: Truncation, first: Fit, refit: Callable[[Equations, Truncation], Fit]
) -> Fit:
    """Return the fit that `refit` makes with the inputs that matter, if it is clearly better than the `first`."""
    d = int(np.count_nonzero(truncation.limits))
    has_few_runs = d >= _MIN_INPUTS and len(equations) <= _MAX_RUNS_PER_INPUT * d
    if not has_few_runs or equations.has_derivatives or not EXACT < first.score < np.inf:
        return first
    kept = _search(equations, truncation, first)
    if kept is None:
        return first
    fit = _charged(_on_inputs(kept, refit, equations, truncation), len(kept), d)
    return fit if fit.score < _WORTHWHILE * first.score else first


def _search(equations: Equations, truncation: Truncation, first: Fit) -> Array | None:
    """Drop the inputs that a fit does not need, try those that best match its residuals, and repeat.

    Return the inputs of the best fit, or None if none promises to beat the `first`.
    """
    d = int(np.count_nonzero(truncation.limits))
    most = min(_MAX_KEPT * d, len(equations) / _MIN_RUNS_PER_KEPT)
    trials: dict[tuple[int, ...], Fit] = {}

    def tried(kept: Array) -> Fit:
        if tuple(kept) not in trials:
            trials[tuple(kept)] = _charged(_on_inputs(kept, quick_fit, equations, truncation), len(kept), d)
        return trials[tuple(kept)]

    fit = first
    scores = []
    for _ in range(_MAX_ROUNDS):
        needed = _needed_inputs(fit)
        if len(needed) > most:
            break
        if len(needed):
            fit = tried(needed)
        if len(needed) + _N_SUSPECTS <= most:
            fit = tried(np.union1d(needed, _suspects(equations, truncation, fit, needed)))
        scores.append(min((trial.score for trial in trials.values()), default=np.inf))
        if len(scores) > _PATIENCE and scores[-1] > _WORTHWHILE * scores[-1 - _PATIENCE]:
            break
    if not scores or not scores[-1] < _WORTHWHILE * first.score:
        return None
    return np.array(min(trials, key=lambda kept: trials[kept].score))


def _needed_inputs(fit: Fit) -> Array:
    """Return the inputs whose total variance stands out from a fit's error."""
    variances = np.square(fit.coef).sum(axis=1) @ fit.selection.indices.supports().to_sparse()
    return np.flatnonzero(variances > _NEEDED * fit.mean_square.sum())


def _suspects(equations: Equations, truncation: Truncation, fit: Fit, kept: Array) -> Array:
    """Return the other inputs that best match a fit's residuals, alone or times one of its largest terms."""
    indices = fit.selection.indices
    others = np.setdiff1d(np.flatnonzero(truncation.limits), kept)
    # Row 0 is the constant, which is always a parent.
    largest = 1 + np.argsort(-np.square(fit.coef[1:]).sum(axis=1))[:_N_PARENTS]
    parents = indices[np.r_[0, largest]].restricted(np.isin(np.arange(indices.n_dims), kept))
    parent, dim, degree = (grid.ravel() for grid in np.meshgrid(range(len(parents)), others, _SUSPECTED_DEGREES))
    terms = MultiIndices.from_codes(np.column_stack([parents.codes[parent], encode(dim, degree)]), indices.n_dims)
    is_admitted = truncation.admits(terms)

    matrix = equations.matrix(terms[is_admitted])
    residuals = np.nan_to_num(fit.held_out) * equations.row_weights[:, None]
    squared_norms = np.maximum(np.square(matrix).sum(axis=0), np.finfo(float).tiny)
    matches = np.zeros(indices.n_dims)
    np.maximum.at(matches, dim[is_admitted], np.square(matrix.T @ residuals).sum(axis=1) / squared_norms)
    return others[np.argsort(-matches[others], kind="stable")[:_N_SUSPECTS]]


def _on_inputs(
    kept: Array, method: Callable[[Equations, Truncation], Fit], equations: Equations, truncation: Truncation
) -> Fit:
    """Fit as if there were no inputs but the `kept`, which ascend, and give the terms their places among all."""
    fewer = replace(truncation, degrees=truncation.degrees[kept], limits=truncation.limits[kept])
    fit = method(equations.inputs(kept), fewer)
    terms = fit.selection.indices
    indices = MultiIndices(encode(kept[terms.dims], terms.degrees), len(truncation.limits))
    return replace(fit, selection=replace(fit.selection, indices=indices))


def _charged(fit: Fit, n_kept: int, d: int) -> Fit:
    """Raise a fit's error by as much as the choice of its inputs can have flattered it.

    Among K fits to n results that are pure noise, the best leaves about K^(-2/n) of their variance, and its true
    error is above the variance by nearly as much. Here K counts the ways to keep `n_kept` of d inputs.
    """
    log_choices = -np.log(d + 1) - special.betaln(n_kept + 1, d - n_kept + 1)  # of the binomial coefficient
    left = np.exp(-2 * log_choices / len(fit.held_out))
    return fit.charged(float((2 - left) / left))  # the true error over the apparent one
