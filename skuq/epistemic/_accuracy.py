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
from skuq._utils._warnings import warn

_N_CHECKS = 8  # runs at each point
_POOR_FIT = 0.01


def warn_of_doubts(analysis: Analysis, ends: Sequence[tuple[Array, Measure]]) -> None:
    """Warn if a measure cannot be trusted at the point paired with it."""
    analysis.warn_of_doubts(ends)
    terms = [(s, term) for s, measure in ends for term in output_terms(measure)]
    if isinstance(analysis, CombinedAnalysis) and terms:
        _check_combined(analysis, terms)


def _check_combined(analysis: CombinedAnalysis, terms: Sequence[tuple[Array, OfOutput]]) -> None:
    """Compare a combined expansion with a few new runs. It is at its worst on the faces, where extremes tend to be."""
    system, outputs = analysis.system, analysis.outputs
    overall = np.atleast_1d(analysis.surrogate.std())

    @cache
    def compare(key: bytes) -> tuple[Array, Array]:
        s, X = np.frombuffer(key), np.empty((1, 0))
        if system.input_names:
            X = inputs_at(system, s).from_normal(next(normal_blocks(_N_CHECKS, len(system.input_names), seed=0)))
        y = run_model(system, s, X, outputs)
        error = np.sqrt(np.mean(np.square(y - run_model(analysis.local_system, s, X, outputs)), axis=0))
        return np.where(error <= 1e-10 * np.abs(y).max(axis=0), 0, error), y.std(axis=0)

    def misfit(s: Array, term: OfOutput) -> float:
        j = outputs.index(term.output)
        error, local = (item[j] for item in compare(s.tobytes()))
        # A level of the output is judged against all its variation; a spread or a probability, against that at s.
        is_level = isinstance(term, Mean | Nominal | Quantile | ResponseLevel)
        scale = overall[j] if is_level else local or overall[j]
        return error / max(scale, 1e-3 * error) if error > 0 else 0.0

    worst, s, term = max(((misfit(s, term), s, term) for s, term in terms), key=lambda item: item[0])
    if worst > _POOR_FIT:
        warn(
            f"The combined expansion misses new runs by {worst:.1%} of the deviation of output {term.output!r} at "
            f"{named_parameters(system, s)}, where {term!r} is extreme. Use a finer surrogate, or "
            "expansion='uncertain'."
        )
