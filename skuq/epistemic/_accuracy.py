"""Checks of an analysis at the points that decide a result."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from skuq._normal_space import normal_blocks
from skuq._systems import (
    Analysis,
    CombinedAnalysis,
    Mean,
    Measure,
    Nominal,
    OfOutput,
    Quantile,
    ResponseLevel,
    inputs_at,
    named_parameters,
    output_terms,
    run_model,
)
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced, warn

_N_CHECKS = 8  # runs at each point; enough for the size of an error, and cheap beside the expansion
_POOR_FIT = 0.01  # of the output's deviation; a larger error shows in a bound's second digit
_ROUNDING = 1e-10  # of the output's size; an expansion that is exact has errors up to this
_LEAST_SCALE = 1e-3  # of the error, so that an output with no deviation has a finite misfit


def warn_of_doubts(analysis: Analysis, ends: Sequence[tuple[Array, Measure]]) -> None:
    """Warn if a measure cannot be trusted at the point (k,) paired with it."""
    analysis.warn_of_doubts(ends)
    terms = [(point, term) for point, measure in ends for term in output_terms(measure)]
    if isinstance(analysis, CombinedAnalysis) and terms:
        _check_combined(analysis, terms)


def _check_combined(analysis: CombinedAnalysis, terms: Sequence[tuple[Array, OfOutput]]) -> None:
    """Compare a combined expansion with a few new runs. It is at its worst on the faces, where extremes tend to be."""
    with silenced():  # new runs are about to judge it better
        overall_std = np.atleast_1d(analysis.surrogate.std())
    compare = cache(lambda key: _compare_with_runs(analysis, np.frombuffer(key)))  # several terms may share a point

    def misfit(point: Array, term: OfOutput) -> float:
        errors, local_std = compare(point.tobytes())
        j = analysis.outputs.index(term.output)
        if not errors[j] > 0:
            return 0.0
        # A level of the output is judged against all its variation; a spread or a probability, against that here.
        is_level = isinstance(term, Mean | Nominal | Quantile | ResponseLevel)
        scale = overall_std[j] if is_level or not local_std[j] else local_std[j]
        return errors[j] / max(scale, _LEAST_SCALE * errors[j])

    point, term = max(terms, key=lambda pair: misfit(*pair))
    worst = misfit(point, term)
    if worst > _POOR_FIT:
        warn(
            f"The combined expansion misses new runs by {worst:.1%} of the deviation of output {term.output!r} at "
            f"{named_parameters(analysis.system, point)}, where {term!r} is extreme. Use a finer surrogate, or "
            "expansion='uncertain'."
        )


def _compare_with_runs(analysis: CombinedAnalysis, point: Array) -> tuple[Array, Array]:
    """Return the expansion's root mean square error (m,) in new runs at a point, and their deviation (m,)."""
    system = analysis.system
    X = np.empty((1, 0))  # with no random input, one run says all
    if system.input_names:
        scores = next(normal_blocks(_N_CHECKS, len(system.input_names), seed=0))
        X = inputs_at(system, point).from_normal(scores)
    y = run_model(system, point, X, analysis.outputs)
    predicted = run_model(analysis.local_system, point, X, analysis.outputs)
    errors = np.sqrt(np.mean(np.square(y - predicted), axis=0))
    is_exact = errors <= _ROUNDING * np.abs(y).max(axis=0)
    return np.where(is_exact, 0, errors), y.std(axis=0)
