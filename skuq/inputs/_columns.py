"""How an estimator turns its `inputs` parameter and a user's X into `inputs_` and an array."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skuq._utils._columns import column_names, readable
from skuq._utils._labels import factors_of, with_factors
from skuq._utils._text_columns import encoded
from skuq._utils._typing import Array
from skuq._utils._validation import check_finite, listing
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs._from_data import names_of_table
from skuq.inputs._inputs import Inputs, default_names

# A value is outside the support if it is further out than writing it with six digits explains, and, where the bound
# is zero, than rounding does among values of its column's range.
_PRINTING_TOLERANCE = 1e-5
_RANGE_TOLERANCE = 1e-9


def lists_inputs(inputs: Any) -> bool:
    """Say whether the argument has an entry for each input, rather than one distribution for all, or None."""
    return isinstance(inputs, Inputs | Mapping | Sequence | np.ndarray)


def as_inputs(inputs: Any) -> Inputs:
    """Resolve an `inputs` argument where there are no data; a single distribution is then a single input."""
    if inputs is None:
        raise ValueError("inputs are needed: there is no X to learn them from.")
    if isinstance(inputs, Real):
        raise TypeError(f"inputs must be distributions; got {inputs!r}. Give options by name, as in n_samples=.")
    if isinstance(inputs, Inputs):
        return inputs
    return Inputs(inputs if lists_inputs(inputs) else [inputs])


def set_inputs(estimator: BaseEstimator, inputs: Inputs, from_frame: bool = False) -> None:
    """Give an estimator its `inputs_`, with the attributes that scikit-learn expects beside them."""
    estimator.inputs_ = inputs
    estimator.n_features_in_ = len(inputs)
    for name in ("feature_names_in_", "_reordered"):  # left by an earlier fit
        vars(estimator).pop(name, None)
    if from_frame:
        estimator.feature_names_in_ = np.array(inputs.names, dtype=object)


def fit_columns(estimator: BaseEstimator, inputs: Any, X: Any, weights: Array | None = None) -> Array:
    """Set `inputs_` from the `inputs` parameter and X, and return X as an array in the inputs' order."""
    stated = as_inputs(inputs) if lists_inputs(inputs) else None
    if stated is not None and stated._named:
        set_inputs(estimator, stated, from_frame=column_names(X) is not None)
        order = stated._order(X)
        if order and order != sorted(order):
            estimator._reordered = True  # a later array may be meant in either order, which deserves a warning
        return check_columns(estimator, X)
    # Without names of the inputs' own, scikit-learn's rules for columns apply.
    labelled = (names_of_table(X) or ()) if inputs is None else stated.names if stated else ()
    array = validate_data(estimator, readable(encoded(X, labelled)), dtype=np.float64, ensure_all_finite=False)
    names = with_factors(column_names(X) or default_names(array.shape[1]), factors_of(labelled))
    check_finite(array, names)
    if inputs is None:
        estimator.inputs_ = Inputs._learn(array, np.ones(len(array)) if weights is None else weights, names)
    elif stated is None:  # one distribution for every column
        alike = Inputs(dict.fromkeys(names, inputs))
        estimator.inputs_ = Inputs._from_joint(alike._joint, named=False)
    else:
        estimator.inputs_ = stated
    return estimator.inputs_._check(array)


def check_columns(estimator: BaseEstimator, X: Any) -> Array:
    """Return X as an array in the order of a fitted estimator's inputs."""
    inputs: Inputs = estimator.inputs_
    if not inputs._named:
        table = readable(encoded(X, inputs.names))
        array = validate_data(estimator, table, dtype=np.float64, reset=False, ensure_all_finite=False)
        return check_finite(array, inputs.names)
    array = inputs._check(X)
    if not len(array):
        raise ValueError("X has no rows; at least 1 sample is needed.")
    if getattr(estimator, "_reordered", False):
        warn_if_unnamed(inputs, X)
    return array


def take_reordering(estimator: BaseEstimator) -> bool:
    """Say whether `fit_columns` had to reorder X, and leave it to the estimator to remember that and to warn."""
    return estimator.__dict__.pop("_reordered", False)


def warn_if_unnamed(inputs: Inputs, X: Any) -> None:
    """Warn of a plain array, for an estimator that was fitted to columns in another order than the inputs'."""
    if column_names(X) is None:
        warn(
            f"X has no column names, so it is read in the inputs' order, {listing(inputs.names)}, which is not that "
            "of the DataFrame given to fit. Pass a DataFrame.",
            DataWarning,
        )


def check_weights(sample_weight: Any, X: Any) -> Array | None:
    """Require one finite, non-negative weight for each row."""
    if sample_weight is None:
        return None
    n = X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))
    weights = np.full(n, sample_weight) if isinstance(sample_weight, int | float) else sample_weight
    weights = check_array(weights, dtype=np.float64, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},); got {weights.shape}.")
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must not be negative, and not every weight may be zero.")
    return weights


def warn_outside_support(inputs: Inputs, X: Array, fixed_only: bool = False) -> None:
    """Warn of values that the inputs, or only the fixed ones, cannot take."""
    for i, (name, x) in enumerate(zip(inputs.names, X.T, strict=True)):
        marginal = inputs._joint.marginal(i)
        if marginal is None or (fixed_only and marginal.kind != "fixed"):
            continue
        excess = np.abs(x - np.clip(x, *marginal.support))
        outside = excess > _PRINTING_TOLERANCE * np.abs(x) + _RANGE_TOLERANCE * np.ptp(x)
        if not outside.any():
            continue
        if marginal.kind == "fixed":
            fault = f"is fixed at {marginal}, so the surrogate ignores"
        else:
            fault = f"is {marginal}, whose support does not hold"
        warn(
            f"Input {name!r} {fault} {np.count_nonzero(outside):,} of its values, such as "
            f"{listing(x[outside][:3])}. Check the distribution, the units and the order of the columns.",
            DataWarning,
        )


def feature_names(estimator: BaseEstimator, input_features: Any) -> list[str]:
    """Return the names of a fitted transformer's inputs, checking those that a pipeline passes in."""
    inputs: Inputs = estimator.inputs_
    known = list(getattr(estimator, "feature_names_in_", inputs.names))
    if input_features is None:
        return known
    if len(input_features) != len(known):
        raise ValueError(f"input_features should have length equal to {len(known)}; got {len(input_features)}.")
    if inputs._named:
        return known
    if hasattr(estimator, "feature_names_in_") and list(input_features) != known:
        raise ValueError("input_features is not equal to feature_names_in_.")
    return list(input_features)
