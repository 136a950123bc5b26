"""From runs to findings, which is the same for a table and for a solver."""

import os
import re
from pathlib import Path
from typing import Any

import click
import pandas as pd

from skuq._cli._console import printable, say
from skuq._cli._options import ReportOptions
from skuq._report import (
    FailureFinding,
    Findings,
    Origin,
    as_json,
    as_text,
    find,
    html_page,
    recorded_warnings,
    require_libraries,
)
from skuq.surrogates import AutoSurrogate, Kriging, PolynomialChaos, Surrogate

_ESTIMATORS: dict[str, Any] = {"auto": AutoSurrogate, "chaos": PolynomialChaos, "kriging": Kriging}
# The library's advice is in Python, which the command's user does not write.
_ADVICE = {
    r"The inputs were learnt from X": "The inputs were learnt from the table",
    r"State the inputs, or use Inputs\.from_data\(.*?\)": "State them with --study, or add --dependence gaussian",
    r"Add runs or terms, or try AutoSurrogate": "Add runs, unless it is noise",
    r"Add runs, try AutoSurrogate, .*": "Add runs, or aim them at the tail with skuq run --limit.",
    r"; or validate\(model\) .*": ".",
    r"error_estimate_": "the error estimate",
    r"max_evaluations(=\d+)?": "--budget",
}


def check_destinations(options: ReportOptions, table: Path | None, sources: list[Path | None]) -> None:
    """Refuse, before any work, a file that could not be written or that would replace one which is read."""
    if options.report:
        require_libraries()
    for path in (options.report, table):
        check_destination(path, sources)
        sources = [*sources, path]


def check_destination(path: Path | None, sources: list[Path | None]) -> None:
    """Do the same for one file."""
    if path is None:
        return
    if any(source and source.resolve() == path.resolve() for source in sources):
        raise ValueError(f"Writing {path} would replace another file of this study. Choose another name.")
    if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"Cannot write {path}: the folder {path.parent} does not exist, or is read-only.")


def fit(inputs: Any, X: pd.DataFrame, y: pd.DataFrame, options: ReportOptions) -> Surrogate:
    """Fit the chosen surrogate, each output to the runs that have it."""
    say(f"Fitting a surrogate to {len(X):,} runs...")
    return _ESTIMATORS[options.method](inputs, on_nan="drop", random_state=options.seed).fit(X, y)


def conclude(
    surrogate: Surrogate, failure: FailureFinding | None, warnings: list[str], origin: Origin, options: ReportOptions
) -> None:
    """Print the findings, and write the report."""
    say("Computing statistics and their intervals...")
    with recorded_warnings(warnings):
        outputs = find(surrogate, None, options.confidence)
    reworded = list(dict.fromkeys(map(_for_the_command, warnings)))
    findings = Findings(surrogate, outputs, options.confidence, reworded, origin, failure)
    click.echo(as_json(findings) if options.as_json else printable(f"\n{as_text(findings)}\n"))
    if options.report:
        options.report.write_text(html_page(findings), "utf8", errors="replace")
        say(f"Wrote {options.report}.")


def _for_the_command(warning: str) -> str:
    for python, plain in _ADVICE.items():
        warning = re.sub(python, plain, warning)
    return warning
