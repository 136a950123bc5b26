"""The findings for a terminal, and for other programs."""

import json
import math
import textwrap
from typing import Any

from skuq._report._findings import Estimate, Findings, OutputFindings
from skuq._report._words import method_of, percent, sentences, span, trust_in

JSON_VERSION = 1
_WIDTH = 100
_MOST_INPUTS = 15  # in a terminal; the report and the JSON have them all


def as_text(findings: Findings) -> str:
    """Return each output's findings, how far to trust them, and its Sobol indices."""
    blocks = []
    for output in findings.outputs:
        trust = trust_in(findings, output)
        paragraphs = [*sentences(findings, output), f"{trust.headline} {trust.reason}"]
        blocks.append("\n".join(textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs))
        if not output.is_constant:
            blocks.append(_table_of_indices(output, findings.confidence))
    blocks += [textwrap.fill(f"Warning: {text}", _WIDTH, subsequent_indent="  ") for text in findings.warnings]
    return "\n\n".join(blocks)


def _table_of_indices(output: OutputFindings, confidence: float) -> str:
    interval = f"{100 * confidence:g}% interval"
    rows = [["share of variance", "alone", interval, "in all", interval]]
    for name, first in list(output.first_order.items())[:_MOST_INPUTS]:
        total = output.total_order[name]
        rows.append([name, percent(first.value), span(first), percent(total.value), span(total)])
    first_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join(["", name.ljust(first_width), *map(str.rjust, cells, widths)]) for name, *cells in rows]
    n_hidden = len(output.first_order) - _MOST_INPUTS
    return "\n".join(lines + [f"  and {n_hidden:,} smaller ones"] * (n_hidden > 0))


def as_json(findings: Findings) -> str:
    """Return one object, in a format that users keep. It depends on the runs, and not on how their file was saved."""
    content: dict[str, Any] = {
        "version": JSON_VERSION,
        "method": method_of(findings),
        "n_runs": findings.surrogate.n_evaluations_,
        "confidence": findings.confidence,
        "outputs": {output.name: _output(output) for output in findings.outputs},
        "warnings": findings.warnings,
    }
    if failure := findings.failure:
        content["failure"] = {
            "output": failure.output,
            "tail": failure.tail,
            "threshold": failure.threshold,
            "probability": _values(failure.probability),
            "interval": _intervals(failure.probability),
            "converged": failure.converged,
            "n_runs": failure.n_evaluations,
        }
    return json.dumps(content, indent=2, allow_nan=False)


def _output(output: OutputFindings) -> dict[str, Any]:
    estimates = {
        "mean": output.mean,
        "std": output.std,
        "quantiles": {str(level): estimate for level, estimate in output.quantiles.items()},
        "first_order": output.first_order,
        "total_order": output.total_order,
    }
    return _values(estimates) | {"intervals": _intervals(estimates), "error_estimate": _finite(output.error_estimate)}


def _values(item: Any) -> Any:
    return _finite(item.value) if isinstance(item, Estimate) else {key: _values(own) for key, own in item.items()}


def _intervals(item: Any) -> Any:
    if isinstance(item, Estimate):
        return [_finite(item.low), _finite(item.high)]
    return {key: _intervals(own) for key, own in item.items()}


def _finite(value: float) -> float | None:
    """JSON has no NaN."""
    return value if math.isfinite(value) else None
