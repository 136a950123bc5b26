"""A table of runs, whether a user hands them over or a model makes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skuq._utils._columns import column_names, readable
from skuq._utils._labels import factors_of
from skuq._utils._outputs import FieldNames, OutputNames, default_output_names
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_option, listing
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._wrappers import as_simulator

_LARGEST = 1e75  # the kurtosis needs fourth powers


@dataclass(frozen=True, eq=False)
class RunTable:
    """Runs in physical units and the inputs' order: X (n, d), y (n, m), gradients (n, m, d), Hessians (n, m, d, d).

    A failed run has NaN or infinity among its results.
    """

    X: Array
    y: Array
    output_names: OutputNames
    weights: Array | None = None
    gradients: Array | None = None
    hessians: Array | None = None

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Any) -> "RunTable":
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)

    def outputs(self, columns: Sequence[int]) -> "RunTable":
        """Keep some of the outputs."""
        return replace(
            self,
            y=self.y[:, columns],
            output_names=self.output_names and tuple(self.output_names[j] for j in columns),
            gradients=None if self.gradients is None else self.gradients[:, columns],
            hessians=None if self.hessians is None else self.hessians[:, columns],
        )

    @property
    def failed(self) -> Array:
        """Which runs have a result that is not finite, (n,)."""
        failed = np.zeros(len(self), dtype=bool)
        for values in (self.y, self.gradients, self.hessians):
            if values is not None:
                for block in blocks(len(self), values[:1].size):
                    failed[block] |= ~np.isfinite(values[block]).all(axis=tuple(range(1, values.ndim)))
        return failed


def read_outputs(y: Any, names: OutputNames = None) -> tuple[Array, OutputNames]:
    """Return y as floats (n, m), NaN allowed, and its columns' names, which are None if it has one axis.

    Results (n, states, times) are flattened. The names remember that, and any numbers that labelled the columns.
    """
    names = names or tuple(column_names(y) or ())
    values = check_array(
        readable(y, "y"), dtype=np.float64, ensure_2d=False, allow_nd=True, ensure_all_finite=False, input_name="y"
    )
    if values.ndim > 3 or not values.size:
        raise ValueError(f"y must have shape (runs,), (runs, outputs) or (runs, states, times); got {values.shape}.")
    largest = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
    if 0 < largest < 1 / _LARGEST or _LARGEST < largest < np.inf:
        warn(
            f"The largest result is {largest:g} in size, and its powers do not fit in double precision. Rescale the "
            "results, and mark any failed run with NaN.",
            DataWarning,
        )
    if values.ndim == 1:
        return values[:, None], None
    coordinates = _column_coordinates(y)
    if values.ndim == 3 or coordinates is not None:
        return values.reshape(len(values), -1), FieldNames.of(values.shape[1:], coordinates)
    return values, names or default_output_names(values.shape[1])


def _column_coordinates(y: Any) -> Array | None:
    """Return a data frame's column labels if they are numbers, dates or time spans other than pandas' default."""
    if not isinstance(y, pd.DataFrame):
        return None
    labels = y.columns.infer_objects().to_numpy()
    if labels.dtype.kind not in "iufmM" or y.columns.equals(pd.RangeIndex(len(labels))):
        return None
    return labels.copy()


def run_table(
    model: Any, names: Sequence[str], X: Array, *, gradients: bool = False, on_error: str = "raise"
) -> RunTable:
    """Run a model at X, with its gradients if they are wanted and it has them."""
    gradients = gradients and not factors_of(names)  # a factor has no derivative
    runs = as_simulator(model, on_error)._run(X, names, gradients=gradients)
    y, output_names = read_outputs(runs.y, runs.output_names)
    slopes = None if runs.gradients is None else runs.gradients.reshape(*y.shape, X.shape[1])
    return RunTable(X, y, output_names, gradients=slopes)


def without_failures(table: RunTable, on_nan: str) -> RunTable:
    """Refuse failed runs, or drop them and say how many."""
    check_option("on_nan", on_nan, ("raise", "drop"))
    failed = table.failed
    if not failed.any():
        return table
    if on_nan == "raise" or failed.all():
        refuse_failures(table, "To fit the rest, use PolynomialChaos(on_nan='drop').")
    warn(f"{_count(failed)} and were dropped. Where runs fail, the surrogate extrapolates.", DataWarning)
    return table[~failed]


def good_runs_by_output(table: RunTable, on_nan: str) -> list[tuple[Array, RunTable]]:
    """Refuse failed runs, or group the outputs by the runs that they lack, and warn.

    Return each group's positions and the table of its own good runs, the longest table first.
    """
    m = table.y.shape[1]
    if on_nan != "drop" or m == 1 or not (failed := table.failed).any():
        return [(np.arange(m), without_failures(table, on_nan))]
    is_good = np.isfinite(table.y)
    for derivatives in (table.gradients, table.hessians):
        if derivatives is not None:
            is_good &= np.isfinite(derivatives).reshape(*is_good.shape, -1).all(axis=2)
    counts = is_good if table.weights is None else is_good[table.weights > 0]
    if not (has_runs := counts.any(axis=0)).all():
        names = listing(np.array(table.output_names)[~has_runs])
        raise ValueError(f"{_count(failed)}, and output {names} has no good run at all. Repeat them, or leave it out.")
    warn(
        f"{_count(failed)} and were dropped for those outputs. Where runs fail, the surrogate extrapolates.",
        DataWarning,
    )
    groups: dict[bytes, list[int]] = {}
    for j, column in enumerate(is_good.T):
        groups.setdefault(column.tobytes(), []).append(j)
    tables = [(np.array(group), table.outputs(group)[is_good[:, group[0]]]) for group in groups.values()]
    return sorted(tables, key=lambda item: -len(item[1]))


def refuse_failures(table: RunTable, advice: str) -> None:
    """Raise an error that names the runs whose results are not finite, if there are any."""
    if (failed := table.failed).any():
        rows = listing(np.flatnonzero(failed))
        raise ValueError(f"{_count(failed)}, at rows {rows}. Repeat them. {'' if failed.all() else advice}".rstrip())


def _count(failed: Array) -> str:
    return f"{failed.sum():,} of {len(failed):,} runs have NaN or infinity in their results"
