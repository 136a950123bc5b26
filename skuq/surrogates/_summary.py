"""A fitted surrogate at a glance."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._validation import listing
from skuq._utils._warnings import once

_MAX_OUTPUTS = 12  # whose indices are listed one by one; more make a field, which gets averages
_MAX_ROWS = 40  # of a printed table, about a screen
_INDEX_DECIMALS = 4  # so that an index which is only rounding prints as 0
_CONFIDENCE = 0.95
_IDLE = 1e-3  # inputs with smaller indices are printed as one line: such a share moves the deviation by 0.05%


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What ``summary()`` returns.

    Attributes
    ----------
    title : str
        The estimator's class.
    facts : dict of str
        The number of runs, and the like.
    outputs : DataFrame
        Each output's mean, standard deviation and error estimate. Columns such as `mean_low` and `mean_high` are the
        ends of 95% intervals, unless the outputs are over 12 or the runs too few for any.
    inputs : DataFrame
        Each input's Sobol indices, with such ends; for many outputs, their averages weighted by variance. It has every
        input, in the order of ``inputs_.names``. In print they are sorted by total index, and the idle ones are folded.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> pce = PolynomialChaos({"a": stats.norm(), "b": stats.norm()}, degree=1, random_state=0)
    >>> pce.fit_model(lambda X: 1 + 3 * X[:, 0] + 4 * X[:, 1]).summary()
    PolynomialChaos
    runs: ..., terms: 3, highest degree: 1, solver: lstsq, intervals: 95%
    <BLANKLINE>
            mean       std  error_estimate
    y   1 [1, 1]  5 [5, 5]  ...
    <BLANKLINE>
                 first_order        total_order
    input
    b      0.64 [0.64, 0.64]  0.64 [0.64, 0.64]
    a      0.36 [0.36, 0.36]  0.36 [0.36, 0.36]
    """

    title: str
    facts: dict[str, str]
    outputs: pd.DataFrame
    inputs: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return the table of outputs."""
        return self.outputs.copy()

    def __repr__(self) -> str:
        ranked, folded = _ranked(self.inputs)
        tables = [_as_text(table).to_string(max_rows=_MAX_ROWS) for table in (self.outputs, ranked)]
        return "\n\n".join([f"{self.title}\n{self._line}", *tables]) + (f"\n{folded}" if folded else "")

    def _repr_html_(self) -> str:
        ranked, folded = _ranked(self.inputs)
        tables = [_as_text(table).to_html(escape=True, max_rows=_MAX_ROWS) for table in (self.outputs, ranked)]
        if folded:
            tables.append(f"<p>{escape(folded)}</p>")
        return f"<div><p><b>{escape(self.title)}</b><br>{escape(self._line)}</p>{''.join(tables)}</div>"

    @property
    def _line(self) -> str:
        return ", ".join(f"{name}: {value}" for name, value in self.facts.items())


def _ranked(indices: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Sort each output's inputs by falling total index. Return them without the idle ones, and a line on those."""
    # A dependent input can have a large first-order index and no total one. NaN, of a constant output, is not idle.
    is_small = (indices[["first_order", "total_order"]] < _IDLE).all(axis=1)
    is_idle = is_small.groupby(level="input").transform("all")
    idle = indices.index[is_idle].unique("input")
    # Folding a single input would save no line; and among a thousand equal ones, none is idle.
    shown = indices[~is_idle] if len(idle) > 1 and not is_idle.all() else indices
    outputs = shown.index.get_level_values(0).factorize()[0] if shown.index.nlevels > 1 else np.zeros(len(shown))
    ranked = shown.iloc[np.lexsort((-shown["total_order"].to_numpy(), outputs))]
    if len(shown) == len(indices):
        return ranked, ""
    return ranked, f"{len(idle):,} idle inputs, with indices below {_IDLE:g}: {listing(list(idle))}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Write each number with its interval, if it has one. An error estimate deserves only two digits."""
    text = table.map("{:.5g}".format)
    if "error_estimate" in table:
        text["error_estimate"] = table["error_estimate"].map("{:.2g}".format)
    for name in table:
        if f"{name}_low" in table:
            text[name] += " [" + text.pop(f"{name}_low") + ", " + text.pop(f"{name}_high") + "]"
    return text


@once()
def summarize(surrogate: Any, facts: dict[str, str]) -> Summary:
    """Gather a fitted surrogate's main results."""
    columns = {"std": surrogate.std(), "mean": surrogate.mean()}  # in this order, as only the first warning is heard
    outputs = pd.DataFrame(
        {name: np.ravel(columns[name]) for name in ("mean", "std")}, index=surrogate.output_names_ or ["y"]
    )
    outputs["error_estimate"] = np.ravel(surrogate.error_estimate_)
    indices = surrogate.sobol_indices()
    if len(outputs) > _MAX_OUTPUTS:
        inputs = indices.aggregate().to_frame()
        facts = facts | {"indices": f"averaged over {len(outputs):,} outputs, by variance"}
    else:
        inputs = indices.to_frame()
        facts = facts | {"intervals": _add_intervals(surrogate, outputs, inputs)}
    return Summary(type(surrogate).__name__, facts, outputs, inputs.round(_INDEX_DECIMALS))


def _add_intervals(surrogate: Any, outputs: pd.DataFrame, inputs: pd.DataFrame) -> str:
    """Add the ends of intervals to the two tables, and return their level or why there are none."""

    def numbers(fit: Any) -> dict[str, Any]:
        indices = fit.sobol_indices()
        return {
            "mean": fit.mean(),
            "std": fit.std(),
            "first_order": indices.first_order,
            "total_order": indices.total_order,
        }

    try:
        interval = surrogate.confidence_interval(numbers, confidence=_CONFIDENCE)
    except ValueError:
        return "none, as the error's size is unknown"
    for name in interval.estimate:
        table = outputs if name in outputs else inputs
        table[f"{name}_low"] = np.ravel(interval.low[name])
        table[f"{name}_high"] = np.ravel(interval.high[name])
    return f"{_CONFIDENCE:.0%}"
