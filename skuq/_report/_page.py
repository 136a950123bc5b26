"""The report as one page of HTML, which holds its own pictures and has no script."""

import os
from collections.abc import Sequence
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from skuq._report import _charts, _words
from skuq._report._effects import main_effects
from skuq._report._findings import Findings, Origin, OutputFindings, find, input_groups, recorded_warnings
from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq._utils._version import __version__
from skuq._utils._warnings import silenced, warn
from skuq.inputs import Factor, Inputs, joint_of, were_learnt
from skuq.surrogates import as_surrogate, get_result

_MOST_OUTPUTS = 12  # that each get a section; more are a curve or a field
_FIELD_OUTPUTS = 5  # of those, the sections are a few along it
_MOST_EFFECTS = 8
_N_HISTOGRAM_POINTS = 2**15
_N_FIELD_POINTS = 2**10


def write_report(
    surrogate: Any,
    path: str | os.PathLike[str],
    *,
    title: str = "Uncertainty report",
    outputs: Sequence[str | int] | None = None,
    units: dict[str, str] | None = None,
    confidence: float = 0.95,
) -> Path:
    """Write a fitted surrogate's findings as one HTML file, for a reader who does not know skuq. No run is made.

    The page opens with the findings in plain words, and how far to trust them. Each output's distribution,
    sensitivities, main effects and held-out fit follow, then any warnings, the inputs and the method.
    It needs the extra ``report``.

    Parameters
    ----------
    surrogate : fitted surrogate, pipeline or search
        For any other regressor, pass ``as_surrogate(regressor, inputs)``.
    path : str or path
        The file to write.
    title : str, default="Uncertainty report"
        The page's heading.
    outputs : list of str or int, optional
        The outputs to report, by name or position. By default all or, of more than 12, five at equal steps.
    units : dict, optional
        The units of inputs and outputs, by name.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos, write_report
    >>> pce = PolynomialChaos({"load": stats.norm(100, 10)}, degree=1).fit_model(lambda X: 2 * X[:, 0])
    >>> with TemporaryDirectory() as folder:
    ...     "y averages 200.0 MPa" in write_report(pce, f"{folder}/report.html", units={"y": "MPa"}).read_text("utf8")
    True
    """
    require_libraries()
    surrogate = as_surrogate(surrogate)
    confidence = check_between("confidence", confidence, 0, 1)
    names = get_result(surrogate).output_names or ("y",)
    chosen: Any = [outputs] if isinstance(outputs, str | int) else outputs
    if chosen is None and len(names) > _MOST_OUTPUTS:
        chosen = [names[j] for j in np.linspace(0, len(names) - 1, _FIELD_OUTPUTS).round().astype(int)]
    elif chosen is not None and not len(chosen):
        raise ValueError("outputs must name at least one output.")
    warnings: list[str] = []
    with recorded_warnings(warnings):
        if n_dropped := getattr(surrogate, "n_dropped_", 0):  # the page's reader never saw the fit's own warning
            warn(f"{n_dropped:,} of the runs failed, and were left out. The surrogate extrapolates where they are.")
        found = find(surrogate, chosen, confidence)
    page = html_page(Findings(surrogate, found, confidence, warnings, Origin(title, units=units or {})))
    file = Path(path).expanduser()
    file.write_text(page, "utf8")
    for text in warnings:
        warn(text)
    return file


def require_libraries() -> None:
    """Name the extra, before any work is done for a page that could not be written."""
    if missing := [module for module in ("jinja2", "matplotlib") if find_spec(module) is None]:
        raise ImportError(f"A report needs {' and '.join(missing)}, which skuq's 'report' extra installs.")


def html_page(findings: Findings) -> str:
    """Draw the pictures, and fill in the template. Every text is escaped."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    folder = files(__package__)
    inputs = findings.surrogate.inputs_
    with silenced():  # the findings have given every warning
        pictures = _pictures(findings)
        overview = _overview(findings)
    return environment.from_string((folder / "page.html").read_text("utf8")).render(
        style=(folder / "page.css").read_text("utf8"),
        findings=findings,
        words=_words,
        pictures=pictures,
        overview=overview,
        inputs=_input_rows(inputs),
        dependence=_dependence(inputs),
        were_learnt=were_learnt(inputs) or any(own and own.table_size for own in _marginals(inputs)),
        level=f"{100 * findings.confidence:g}%",
        version=__version__,
    )


def _pictures(findings: Findings) -> dict[int, dict[str, Any]]:
    """Draw each output that varies; the result is by its position."""
    result = get_result(findings.surrogate)
    outputs = [output for output in findings.outputs if not output.is_constant]
    names = result.inputs.names
    drawn = [_leading_inputs(output, result.inputs) for output in outputs]
    columns = sorted({i for own in drawn for i in own})
    positions = [output.position for output in outputs]
    effects = main_effects(findings.surrogate, columns, positions, findings.confidence) if columns else []
    held_out = result.error.held_out()
    failure = findings.failure
    pictures = {}
    for k, (j, output, own) in enumerate(zip(positions, outputs, drawn, strict=True)):
        sample = _sample(result.response().select(slice(j, j + 1)), _N_HISTOGRAM_POINTS)[:, 0]
        threshold = failure.threshold if failure and failure.output == output.name else None
        charts = _charts.effect_charts([effects[columns.index(i)] for i in own], k) if own else []
        pictures[j] = {
            "distribution": _charts.distribution_chart(sample, output, threshold),
            "effects": dict(zip([names[i] for i in own], charts, strict=True)),
            "validation": held_out and _charts.validation_chart(held_out[0][:, j], held_out[1][:, j]),
        }
    return pictures


def _leading_inputs(output: OutputFindings, inputs: Inputs) -> list[int]:
    """Return the positions of the inputs whose effects are drawn. A field's modes mean little one by one."""
    kinds = joint_of(inputs).kinds
    positions = [inputs.names.index(name) for name in output.total_order if name in inputs.names]
    return [i for i in positions if kinds[i] != "fixed"][:_MOST_EFFECTS]


def _overview(findings: Findings) -> str | None:
    """Draw all the outputs of a field."""
    response = get_result(findings.surrogate).response()
    is_field = response.n_outputs > _MOST_OUTPUTS and len(findings.outputs) < response.n_outputs
    return _charts.field_chart(_sample(response, _N_FIELD_POINTS)) if is_field else None


def _sample(response: Any, n: int) -> Array:
    return np.concatenate(list(response.stream(n, seed=0)))


def _marginals(inputs: Inputs) -> list[Any]:
    return [joint_of(inputs).marginal(i) for i in range(len(inputs))]


def _input_rows(inputs: Inputs) -> list[tuple[str, str, str, str]]:
    """Return each input's name, distribution, mean and standard deviation, as text."""
    marginals = _marginals(inputs)
    rows = []
    for name, members in input_groups(inputs).items():
        marginal = marginals[members[0]]
        if len(members) > 1:
            rows.append((name, f"a field of {len(members):,} modes", "", ""))
        elif marginal is None:
            rows.append((name, "given by a joint map", "", ""))
        elif isinstance(marginal, Factor):
            shares = zip(marginal.labels, marginal.probabilities, strict=True)
            rows.append((name, ", ".join(f"{label} ({_words.percent(share)})" for label, share in shares), "", ""))
        else:
            mean, std = marginal.moments
            rows.append((name, _words.distribution_of(marginal), _words.number(mean, std), _words.number(std, std)))
    return rows


def _dependence(inputs: Inputs) -> str:
    if joint_of(inputs).is_independent:
        return "The inputs are taken to be independent of each other."
    if inputs.correlation is None:
        return "The inputs depend on each other, through a copula or a joint map."
    first, second = np.nonzero(np.triu(inputs.correlation, 1))
    strongest = np.argsort(-np.abs(inputs.correlation[first, second]))[:_MOST_EFFECTS]
    pairs = [
        f"{inputs.names[i]} and {inputs.names[j]}, {inputs.correlation[i, j]:.2f}"
        for i, j in zip(first[strongest], second[strongest], strict=True)
    ]
    return f"The inputs are correlated ({inputs.correlation_kind.title()}), most strongly: {'; '.join(pairs)}."
