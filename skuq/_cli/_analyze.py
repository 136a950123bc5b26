"""`skuq analyze`: from a table of runs to findings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from skuq._cli._conclude import check_destinations, conclude, fit
from skuq._cli._console import say
from skuq._cli._limit import Limit
from skuq._cli._names import require
from skuq._cli._options import ReportOptions
from skuq._cli._selection import select_runs
from skuq._cli._study import StudyFile
from skuq._report import Estimate, FailureFinding, Origin, recorded_warnings, with_intervals
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import warn
from skuq.inputs import Inputs
from skuq.simulation import load_table
from skuq.statistics import Response, probabilities
from skuq.surrogates import Surrogate

_MOST_LISTED = 30


def analyze_table(
    path: Path,
    sheet: str | None,
    outputs: Sequence[str],
    inputs: Sequence[str],
    study_path: Path | None,
    dependence: str,
    options: ReportOptions,
) -> None:
    """Read the table, choose its columns, fit and report."""
    if study_path and (inputs or dependence != "independent"):
        raise ValueError("A study states the inputs and their correlation, so leave out --inputs and --dependence.")
    check_destinations(options, None, [path, study_path])
    warnings: list[str] = []
    with recorded_warnings(warnings):
        study = StudyFile.read(study_path) if study_path else None
        table = load_table(path, sheet)
        try:
            X, y = select_runs(table, outputs, inputs, study)
        finally:  # how the file was understood may explain a column that is not found
            for note in table.notes:
                say(note)
        limit = options.limit
        limit = limit and limit._replace(output=require(limit.output, list(y), "--limit must name an output, not"))
        say(f"Inputs: {listing(list(X), _MOST_LISTED)}. Outputs: {listing(list(y), _MOST_LISTED)}.")
        stated = study.inputs if study else None
        if dependence != "independent":
            stated = Inputs.from_data(X, dependence=dependence)
        surrogate = fit(stated, X, y, options)
        failure = limit and _failure_by_surrogate(surrogate, y, limit, options.confidence)
    title = (study and study.title) or f"Uncertainty in {', '.join(y.columns[:3])}"
    origin = Origin(title, path.name, table.units | (study.units if study else {}), table.notes)
    conclude(surrogate, failure, warnings, origin, options)


def _failure_by_surrogate(surrogate: Surrogate, y: pd.DataFrame, limit: Limit, confidence: float) -> FailureFinding:
    """Take the probability from the fit, as no run can be added near the limit."""
    column = list(y).index(limit.output)
    results = y[limit.output]

    def probability(response: Response) -> Array:
        output = response.select(slice(column, column + 1))
        below, above = probabilities(output, np.array([[limit.threshold]]), output.n_samples, seed=0)
        return (above if limit.tail == "upper" else below)[0]

    if not results.min() <= limit.threshold <= results.max():
        warn(
            f"The runs of {limit.output!r} span {results.min():g} to {results.max():g}, so the probability of passing "
            f"{limit.threshold:g} is an extrapolation. skuq run --limit places runs near a limit."
        )
    return FailureFinding(*limit, Estimate(*with_intervals(surrogate, probability, confidence)[0].tolist()))
