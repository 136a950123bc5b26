"""Checking the arguments of `fit`."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skuq._utils._columns import column_names, match_names, readable
from skuq._utils._labels import refuse_factors
from skuq._utils._outputs import OutputNames, output_shape
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs import (
    Inputs,
    check_weights,
    column_order,
    fit_columns,
    has_names,
    ignored_dependence,
    warn_outside_support,
    were_learnt,
    with_doubt,
)
from skuq.simulation import RunTable, read_outputs

_TIED = 0.03  # the variance of a sum of standardised columns; independent ones leave over 0.15 with so many rows
_ROWS_PER_COLUMN = 3
_MAX_ROWS_FOR_TIES = 2000


def check_runs(
    estimator: BaseEstimator,
    inputs: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    gradients: Any = None,
    hessians: Any = None,
) -> RunTable:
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
    if gradients is not None:
        refuse_factors(estimator.inputs_.names, "A fit to gradients", "It has no derivative; leave the gradients out.")
    _warn_of_shuffled_index(X, y)
    counted = array if weights is None else array[weights > 0]
    warn_outside_support(estimator.inputs_, counted)
    if were_learnt(estimator.inputs_) and not ignored_dependence(estimator.inputs_):
        estimator.inputs_ = _with_doubt_of_ties(estimator.inputs_, counted)
    # Derivatives have an axis for the outputs only if y has.
    gradient_shape = (len(values), *output_shape(output_names), array.shape[1])
    hessian_shape = (*gradient_shape, array.shape[1])
    gradient_order = _gradient_order(estimator.inputs_, X, gradients)
    hessian_order = column_order(estimator.inputs_, X)
    return RunTable(
        array,
        values,
        output_names,
        weights,
        _read_derivatives("gradients", gradients, gradient_shape, gradient_order, output_names),
        _read_derivatives("hessians", hessians, hessian_shape, hessian_order, output_names),
    )


def _with_doubt_of_ties(inputs: Inputs, X: Array) -> Inputs:
    """Note columns that determine each other though no two are much correlated, as fractions of a whole do."""
    varying = np.flatnonzero(np.ptp(X, axis=0) > 0)
    rows = X[:: 1 + len(X) // _MAX_ROWS_FOR_TIES, varying]
    if len(varying) < 3 or len(rows) < _ROWS_PER_COLUMN * len(varying) or not np.ptp(rows, axis=0).all():
        return inputs
    variances, directions = np.linalg.eigh(np.corrcoef(rows.T))
    if not variances[0] < _TIED:
        return inputs
    weights = np.abs(directions[:, 0])
    tied = np.array(inputs.names)[varying[weights > weights.max() / 4]]
    return with_doubt(
        inputs,
        f"The inputs were learnt from X as independent, but a weighted sum of {listing(tied)} is nearly constant "
        "there, so this statistic covers combinations that the data never show. Drop a column that the others "
        "determine, and state the dependence of the rest.",
    )


def _gradient_order(inputs: Inputs, X: Any, gradients: Any) -> list[int] | None:
    """Return each input's column of the gradients: by name if they have names, else as in X. None means as they are."""
    order = column_order(inputs, X)
    columns = column_names(gradients)
    if not columns:
        return order
    wanted = inputs.names if order is not None or has_names(inputs) else column_names(X)
    return match_names(columns, wanted or columns, "gradients")


def _warn_of_shuffled_index(X: Any, y: Any) -> None:
    """Warn if pandas would pair the rows of X and y otherwise than scikit-learn does."""
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame | pd.Series)) or X.index.equals(y.index):
        return
    # A plain range is what pandas gives to an array: it says nothing of where the rows came from.
    if not isinstance(y.index, pd.RangeIndex) and X.index.isin(y.index).all():
        warn("X and y have the same index in another order, but their rows are paired by position.", DataWarning)


def _read_derivatives(
    name: str, given: Any, shape: tuple[int, ...], order: list[int] | None, output_names: OutputNames
) -> Array | None:
    """Check derivatives of some `shape`, and return them with an axis for the outputs and in the inputs' order."""
    if given is None:
        return None
    values = np.asarray(readable(given, name), dtype=float)
    if values.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, with the samples first; got {values.shape}.")
    values = values.reshape(len(values), -1, *shape[1 + len(output_shape(output_names)) :])
    if order is not None:
        for axis in range(2, values.ndim):
            values = values.take(order, axis=axis)
    return values
