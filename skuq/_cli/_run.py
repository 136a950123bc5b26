"""`skuq design` and `skuq run`: from a study to points, and on to findings."""

import json
from pathlib import Path

import click
import numpy as np
import pandas as pd

from skuq._cli._conclude import check_destination, check_destinations, conclude, fit
from skuq._cli._console import say
from skuq._cli._limit import Limit
from skuq._cli._names import require
from skuq._cli._options import ReportOptions
from skuq._cli._study import StudyFile
from skuq._report import Estimate, FailureFinding, Origin, recorded_warnings
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, silenced, warn
from skuq.designs import SobolSequence
from skuq.inputs import frame_of
from skuq.simulation import Simulator, csv_text, load_table, run_table

_RUNS_PER_INPUT = 20  # as for AutoSurrogate
_FEWEST_RUNS = 100
_FEWEST_TRIALS = 4  # if so many first runs all fail, the set-up is at fault and not the points
_DESIGN_VERSION = 1
_NO_SUCH_OUTPUT = "--limit must name an output of the solver, not"


def write_design(study_path: Path, n_runs: int | None, out: Path | None, as_json: bool, seed: int) -> None:
    """Write the points that `run_study` would run."""
    study = StudyFile.read(study_path)
    check_destination(out, [study_path, study.store])
    if out and out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise ValueError(f"The points are written as CSV, which a spreadsheet opens. Name the file {out.stem}.csv.")
    if out and out.is_file() and _may_hold_results(out, study):
        raise ValueError(
            f"{out} holds more than this study's points, perhaps results. Move it, or choose another name."
        )
    points = frame_of(study.inputs, _points(study, n_runs or _usual_size(study), seed))
    if out:
        _write_csv(points, out)
    if as_json:
        click.echo(json.dumps({"version": _DESIGN_VERSION, "points": points.to_dict("records")}, indent=2))
    elif not out:
        click.echo(csv_text(points), nl=False)


def run_study(study_path: Path, budget: int | None, n_workers: int, out: Path | None, options: ReportOptions) -> None:
    """Run the design, then search near any limit with the rest of the budget, and report."""
    warnings: list[str] = []
    with recorded_warnings(warnings):
        study = StudyFile.read(study_path)
        simulator = study.simulator(n_workers)
        templates = [study_path.parent / str(name) for name in study.model.get("templates", list, [])]
        check_destinations(options, out, [study_path, study.store, *templates])
        limit = options.limit
        if limit and study.outputs:
            require(limit.output, study.outputs, _NO_SUCH_OUTPUT)
        n_parts = 2 if limit else 1
        budget = budget or n_parts * _usual_size(study)
        if budget < n_parts * _FEWEST_TRIALS:
            raise ValueError(f"--budget must be at least {n_parts * _FEWEST_TRIALS} with --limit; got {budget}.")
        points = _points(study, budget // n_parts, options.seed)
        X = frame_of(study.inputs, points)
        say(f"Running the solver at {len(X):,} points, {n_workers} at a time. The runs are kept in {study.store}.")
        y = _results(simulator, study.inputs.names, points, limit)
        if out:
            _write_csv(pd.concat([X, y], axis=1), out)
        is_good = y.notna().any(axis=1)
        surrogate = fit(study.inputs, X[is_good], y[is_good], options)
        failure = limit and _failure_by_search(simulator, study, list(y), limit, budget - len(X), options)
    title = study.title or f"Uncertainty in {', '.join(y.columns[:3])}"
    conclude(surrogate, failure, warnings, Origin(title, study_path.name, study.units), options)


def _usual_size(study: StudyFile) -> int:
    return max(_FEWEST_RUNS, _RUNS_PER_INPUT * study.n_varying)


def _points(study: StudyFile, n: int, seed: int) -> Array:
    """A Sobol sequence begins with the same points whatever its length, so a larger budget repeats no run."""
    return SobolSequence(study.inputs, n_samples=n, random_state=seed).generate()


def _may_hold_results(path: Path, study: StudyFile) -> bool:
    try:
        with silenced():
            return not set(load_table(path).frame) <= set(study.inputs.names)
    except ValueError:
        return path.stat().st_size > 0


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    text = csv_text(frame)
    path.write_text(text, "ascii" if text.isascii() else "utf-8-sig")  # Excel knows UTF-8 only by its mark
    say(f"Wrote {len(frame):,} rows to {path}.")


def _results(simulator: Simulator, names: tuple[str, ...], X: Array, limit: Limit | None) -> pd.DataFrame:
    """Run a few points to try the set-up, and then the rest. A failed run is a row of NaN."""
    n_trials = max(_FEWEST_TRIALS, simulator.n_jobs or 1)
    parts = [run_table(simulator, names, X[:n_trials]).y]
    if not np.isfinite(parts[0]).any():
        raise ValueError(f"The first {len(parts[0])} runs all failed, so no more were made. {_last_failure(simulator)}")
    outputs = simulator.get_feature_names_out().tolist()
    if limit:
        require(limit.output, outputs, _NO_SUCH_OUTPUT)
    if len(X) > n_trials:
        parts.append(run_table(simulator, names, X[n_trials:]).y)
    y = pd.DataFrame(np.concatenate(parts), columns=outputs)
    n_new = min(simulator.n_evaluations_, len(X))
    say(f"Made {n_new:,} new runs, and took {len(X) - n_new:,} from the store.")
    if n_failed := int(y.isna().any(axis=1).sum()):
        warn(
            f"{n_failed:,} of {len(X):,} runs failed, and were left out. The surrogate extrapolates where they are, "
            f"so if the solver fails where the design does, the findings are too kind. {_last_failure(simulator)}",
            DataWarning,
        )
    return y


def _last_failure(simulator: Simulator) -> str:
    return f"The last: {simulator.to_frame(failed=True)['error'].iloc[-1]}"


def _failure_by_search(
    simulator: Simulator, study: StudyFile, outputs: list[str], limit: Limit, budget: int, options: ReportOptions
) -> FailureFinding:
    output = require(limit.output, outputs, _NO_SUCH_OUTPUT)
    say(f"Searching near the limit, with at most {budget:,} more runs...")
    from skuq.reliability import failure_probability  # which no other command need wait for

    result = failure_probability(
        simulator,
        study.inputs,
        limit.threshold,
        tail=limit.tail,
        output=outputs.index(output),
        confidence=options.confidence,
        max_evaluations=budget,
        random_state=options.seed,
    )
    assert result.interval is not None
    probability = Estimate(result.probability, *result.interval)
    return FailureFinding(output, limit.tail, limit.threshold, probability, result.converged, result.n_evaluations)
