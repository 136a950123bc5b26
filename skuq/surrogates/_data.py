"""The runs from which a surrogate is fitted, whether a user hands them over or a model makes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from skuq._typing import Array
from skuq._validation import blocks, check_option, column_names, listing, match_names, readable
from skuq._warnings import DataWarning, warn
from skuq.inputs import Inputs
from skuq.inputs._columns import check_weights, fit_columns, warn_outside_support
from skuq.simulation._simulator import as_simulator
from skuq.statistics._outputs import OutputNames, default_output_names

_LARGEST = 1e75  # the kurtosis needs fourth powers


@dataclass(frozen=True, eq=False)
class Table:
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

    def __getitem__(self, rows: Any) -> "Table":
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)

    @property
    def failed(self) -> Array:
        """Which runs have a result that is not finite, (n,)."""
        failed = np.zeros(len(self), dtype=bool)
        for values in (self.y, self.gradients, self.hessians):
            if values is not None:
                for block in blocks(len(self), values[:1].size):
                    failed[block] |= ~np.isfinite(values[block]).all(axis=tuple(range(1, values.ndim)))
        return failed


def read_table(
    estimator: BaseEstimator,
    inputs: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    gradients: Any = None,
    hessians: Any = None,
) -> Table:
    """Check the arguments of `fit`, and set the estimator's `inputs_`. Failed runs are left for the caller."""
    if y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None.")
    if X is None:
        raise ValueError("X is None. Pass the points, put a design first in a pipeline, or use fit_model.")
    weights = check_weights(sample_weight, X)
    array = fit_columns(estimator, inputs, X, weights)
    values, output_names = read_outputs(y)
    if len(values) != len(array):
        raise ValueError(f"X and y have inconsistent numbers of samples: {len(array)} and {len(values)} rows.")
    _warn_of_shuffled_index(X, y)
    warn_outside_support(estimator.inputs_, array if weights is None else array[weights > 0])
    order = estimator.inputs_._order(X)
    if columns := column_names(gradients):
        wanted = estimator.inputs_.names if order is not None or estimator.inputs_._named else column_names(X)
        order = match_names(columns, wanted or columns, "gradients")
    shape = (*(values.shape if output_names else values.shape[:1]), array.shape[1])
    return Table(
        array,
        values,
        output_names,
        weights,
        _read_derivatives("gradients", gradients, shape, order, output_names),
        _read_derivatives("hessians", hessians, (*shape, shape[-1]), estimator.inputs_._order(X), output_names),
    )


def read_outputs(y: Any, names: OutputNames = None) -> tuple[Array, OutputNames]:
    """Return y as floats (n, m), NaN allowed, and its columns' names, which are None if it has one axis."""
    names = names or tuple(column_names(y) or ())
    values = check_array(readable(y, "y"), dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="y")
    largest = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
    if 0 < largest < 1 / _LARGEST or _LARGEST < largest < np.inf:
        warn(
            f"The largest result is {largest:g} in size, and its powers do not fit in double precision. Rescale the "
            "results, and mark any failed run with NaN.",
            DataWarning,
        )
    if values.ndim == 1:
        return values[:, None], None
    return values, names or default_output_names(values.shape[1])


def run_table(model: Any, inputs: Inputs, X: Array, *, gradients: bool = False, on_error: str = "raise") -> Table:
    """Run a model at X, with its gradients if they are wanted and it has them."""
    runs = as_simulator(model, on_error)._run(X, inputs.names, gradients=gradients)
    y, output_names = read_outputs(runs.y, runs.output_names)
    slopes = None if runs.gradients is None else runs.gradients.reshape(*y.shape, X.shape[1])
    return Table(X, y, output_names, gradients=slopes)


def without_failures(table: Table, on_nan: str) -> Table:
    """Refuse failed runs, or drop them and say how many."""
    check_option("on_nan", on_nan, ("raise", "drop"))
    failed = table.failed
    if not failed.any():
        return table
    if on_nan == "raise" or failed.all():
        refuse_failures(table, "To fit the rest, use PolynomialChaos(on_nan='drop').")
    warn(f"{_count(failed)} and were dropped. Where runs fail, the surrogate extrapolates.", DataWarning)
    return table[~failed]


def refuse_failures(table: Table, advice: str) -> None:
    """Raise an error that names the runs whose results are not finite, if there are any."""
    if (failed := table.failed).any():
        rows = listing(np.flatnonzero(failed))
        raise ValueError(f"{_count(failed)}, at rows {rows}. Repeat them. {'' if failed.all() else advice}".rstrip())


def _count(failed: Array) -> str:
    return f"{failed.sum():,} of {len(failed):,} runs have NaN or infinity in their results"


def _warn_of_shuffled_index(X: Any, y: Any) -> None:
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame | pd.Series)) or X.index.equals(y.index):
        return
    # A plain range is what pandas gives to an array: it says nothing of where the rows came from.
    if not isinstance(y.index, pd.RangeIndex) and X.index.isin(y.index).all():
        warn("X and y have the same index in another order, but their rows are paired by position.", DataWarning)


def _read_derivatives(
    name: str, given: Any, shape: tuple[int, ...], order: list[int] | None, output_names: OutputNames
) -> Array | None:
    if given is None:
        return None
    values = np.asarray(readable(given, name), dtype=float)
    if values.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, with the samples first; got {values.shape}.")
    values = values if output_names else values[:, None]
    for axis in range(2, values.ndim if order is not None else 0):
        values = values.take(order or [], axis=axis)
    return values
