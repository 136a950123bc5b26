"""A fitted surrogate at a glance."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_MAX_OUTPUTS = 12  # whose indices are listed one by one; more make a field, which gets averages
_MAX_ROWS = 40  # of a printed table, about a screen
_INDEX_DECIMALS = 4  # so that an index which is only rounding prints as 0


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
        Each output's mean, standard deviation and error estimate.
    inputs : DataFrame
        Each input's Sobol indices; for many outputs, their averages weighted by variance.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> pce = PolynomialChaos({"a": stats.norm(), "b": stats.norm()}, degree=1, random_state=0)
    >>> pce.fit_model(lambda X: 1 + 3 * X[:, 0] + 4 * X[:, 1]).summary()
    PolynomialChaos
    runs: ..., terms: 3, highest degree: 1, solver: lstsq
    <BLANKLINE>
       mean  std  error_estimate
    y     1    5  ...
    <BLANKLINE>
           first_order  total_order
    input
    a             0.36         0.36
    b             0.64         0.64
    """

    title: str
    facts: dict[str, str]
    outputs: pd.DataFrame
    inputs: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return the table of outputs."""
        return self.outputs.copy()

    def __repr__(self) -> str:
        tables = [table.to_string(**_style(table)) for table in (self.outputs, self.inputs)]
        return "\n\n".join([f"{self.title}\n{self._line}", *tables])

    def _repr_html_(self) -> str:
        tables = [table.to_html(escape=True, **_style(table)) for table in (self.outputs, self.inputs)]
        return f"<div><p><b>{escape(self.title)}</b><br>{escape(self._line)}</p>{''.join(tables)}</div>"

    @property
    def _line(self) -> str:
        return ", ".join(f"{name}: {value}" for name, value in self.facts.items())


def _style(table: pd.DataFrame) -> dict[str, Any]:
    """Return pandas' options for printing a table. An error estimate deserves only two digits."""
    formats = {"error_estimate": "{:.2g}".format}
    return {
        "float_format": "{:.5g}".format,
        "formatters": formats if "error_estimate" in table else None,
        "max_rows": _MAX_ROWS,
    }


def summarize(surrogate: Any, facts: dict[str, str]) -> Summary:
    """Gather a fitted surrogate's main results."""
    columns = {"mean": surrogate.mean(), "std": surrogate.std(), "error_estimate": surrogate.error_estimate_}
    outputs = pd.DataFrame(columns, index=surrogate.output_names_ or ["y"])
    indices = surrogate.sobol_indices()
    if len(outputs) <= _MAX_OUTPUTS:
        inputs = indices.to_frame()
    else:
        variances = surrogate.var()
        shares = variances / max(variances.sum(), np.finfo(float).tiny)
        # A constant output has indices of NaN, and a share of 0.
        averages = {name: shares @ np.nan_to_num(getattr(indices, name)) for name in ("first_order", "total_order")}
        inputs = pd.DataFrame(averages, index=pd.Index(indices.input_names, name="input"))
        facts = facts | {"indices": f"averaged over {len(outputs):,} outputs, by variance"}
    return Summary(type(surrogate).__name__, facts, outputs, inputs.round(_INDEX_DECIMALS))
