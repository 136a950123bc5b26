"""The command's arguments and help, and how it ends after a mistake."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from skuq._cli._console import printable
from skuq._cli._limit import Limit
from skuq._cli._options import METHODS, ReportOptions
from skuq._utils._version import __version__

_INTERRUPTED = 130  # the shell's code for Ctrl-C
_EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_NEW_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


class _Commands(click.Group):
    """Ends with one message where the library refuses something: its errors are written for users."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click ends quietly
            raise
        except OSError as error:
            message = f"{error.strerror}: {error.filename}" if error.filename else str(error)
            raise click.ClickException(printable(message)) from None
        except (ValueError, ImportError) as error:
            raise click.ClickException(printable(str(error))) from None
        except KeyboardInterrupt:
            resumes = " Finished runs are kept: give the same command to go on." * (ctx.invoked_subcommand == "run")
            click.echo(f"\nInterrupted.{resumes}", err=True)
            ctx.exit(_INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of a study, and not of the alphabet


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, message="skuq %(version)s")
def skuq() -> None:
    """Find what uncertain inputs do to a simulation's results: how much they vary, which inputs matter, and how
    likely a limit is to be passed.

    \b
    If you have a table of runs:
      skuq analyze runs.xlsx --outputs stress --report report.html

    \b
    If you have a solver, describe it in study.toml (see skuq run --help):
      skuq run study.toml --report report.html

    \b
    If you must run the solver yourself:
      skuq design study.toml -n 100 -o points.csv
      ... run each row, and add a column of results ...
      skuq analyze points.csv --study study.toml --report report.html
    """


def _read_limit(ctx: click.Context, parameter: click.Parameter, text: str | None) -> Limit | None:
    try:
        return None if text is None else Limit.parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _report_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `run` and `analyze` share, which are the fields of `ReportOptions`."""
    options = [
        click.option(
            "--limit",
            metavar='"NAME > VALUE"',
            callback=_read_limit,
            help='Also find the probability of failure, such as "stress > 250" or "gap < 0". Keep the quotes.',
        ),
        click.option(
            "--method",
            type=click.Choice(METHODS, case_sensitive=False),
            default="auto",
            help="The surrogate. auto tries polynomial chaos, kriging and trees, and keeps what predicts best.",
        ),
        click.option("--report", type=_NEW_FILE, help="Write the findings, with pictures, as one HTML file."),
        click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON object."),
        click.option(
            "--confidence", type=click.FloatRange(0.5, 0.999), default=0.95, help="The level of the intervals."
        ),
        click.option("--seed", type=click.IntRange(0), default=0, help="The seed of all that is random."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@skuq.command(short_help="Choose the points at which to run a solver yourself.")
@click.argument("study", type=_EXISTING_FILE)
@click.option("-n", "--runs", type=click.IntRange(1), help="How many.  [default: 20 for each input, and at least 100]")
@click.option("-o", "--out", type=_NEW_FILE, help="The CSV file to write.  [default: print it]")
@click.option("--json", "as_json", is_flag=True, help="Print the points as one JSON object.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Another seed gives other points.")
def design(study: Path, runs: int | None, out: Path | None, as_json: bool, seed: int) -> None:
    """Choose points that cover the inputs of STUDY evenly, one to a row. Run your solver at each, add its results as
    further columns, and give the table to skuq analyze.

    A larger design begins with the points of a smaller one, so you can add runs later and waste none.

    \b
    STUDY needs only its inputs (skuq run --help has more on them):
      [inputs]
      load = { family = "gumbel", mean = 1000, std = 150 }
      width = { family = "uniform", low = 2, high = 3 }

    \b
    Example:
      skuq design study.toml -n 100 -o points.csv
    """
    from skuq._cli._run import write_design

    write_design(study, runs, out, as_json, seed)


@skuq.command(short_help="Run a solver over its uncertain inputs, and report.")
@click.argument("study", type=_EXISTING_FILE)
@click.option(
    "-n",
    "--budget",
    type=click.IntRange(4),
    help="The most runs. With --limit, half are kept for it.  [default: 20 for each input and at least 100; twice that "
    "with --limit]",
)
@click.option("-j", "--workers", type=click.IntRange(1), default=1, help="How many runs to make at once.")
@click.option("-o", "--out", type=_NEW_FILE, help="Also write the design's runs as a CSV file.")
@_report_options
def run(study: Path, budget: int | None, workers: int, out: Path | None, **options: Any) -> None:
    """Run the solver that STUDY describes, fit a surrogate to its results, and say what they show.

    Each run is kept in a file beside STUDY as it finishes. After a crash or Ctrl-C, or with a larger budget, the
    command goes on from there.

    \b
    STUDY is a TOML file. Write {load} in deck.in where that value belongs.
      [inputs]
      load = { family = "gumbel", mean = 1000, std = 150, unit = "N" }
      width = { family = "uniform", low = 2, high = 3 }
      grade = { family = "categorical", levels = ["S235", "S355"] }
      length = 1.5                       # a number is held fixed

    \b
      [model]
      command = ["./solver", "deck.in"]  # run in a fresh folder each time
      templates = ["deck.in"]            # copied there, with values filled in
      read = "out.json"                  # or "stdout.txt": lines of name = value

    Families with mean and std: normal, lognormal, gamma, gumbel, weibull and others. With low and high: uniform,
    loguniform, integer and triangular (which also takes a mode).

    \b
    Examples:
      skuq run study.toml --report report.html
      skuq run study.toml --budget 300 --workers 8 --limit "stress > 250"
    """
    from skuq._cli._run import run_study

    run_study(study, budget, workers, out, ReportOptions(**options))


@skuq.command(short_help="Report on a table of runs that are already made.")
@click.argument("table", type=_EXISTING_FILE)
@click.option("--outputs", multiple=True, metavar="NAMES", help="The columns of results, separated by commas.")
@click.option("--inputs", multiple=True, metavar="NAMES", help="The columns of inputs.  [default: all the others]")
@click.option("--study", type=_EXISTING_FILE, help="A study.toml that states the inputs' distributions.")
@click.option(
    "--dependence",
    type=click.Choice(["independent", "gaussian"], case_sensitive=False),
    default="independent",
    help="With no study: gaussian also learns the correlations between the columns.",
)
@click.option("--sheet", help="The sheet of a workbook.  [default: the one with a table]")
@_report_options
def analyze(
    table: Path,
    outputs: tuple[str, ...],
    inputs: tuple[str, ...],
    study: Path | None,
    dependence: str,
    sheet: str | None,
    **options: Any,
) -> None:
    """Fit a surrogate to the runs in TABLE, and say how the outputs vary, which inputs matter, and how far to trust
    that.

    TABLE has a row for each run, and a named column for each input and output. It may be CSV, TSV, Excel, Parquet or a
    Dakota tabular file of up to 100 MB, saved in any locale. Columns of text are categories. Run numbers and constant
    columns are left out, and so are results that are missing.

    With no --study, each input is taken to vary as its column does. If the runs were chosen to explore, state in a
    study how the inputs vary in service.

    \b
    Examples:
      skuq analyze runs.csv --outputs stress --json
      skuq analyze runs.xlsx --outputs stress,mass --study study.toml --report report.html
    """
    from skuq._cli._analyze import analyze_table

    analyze_table(table, sheet, outputs, inputs, study, dependence, ReportOptions(**options))
