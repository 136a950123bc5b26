"""Every statistic for any fitted regressor, in the user's own inputs and units."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import check_is_fitted

from skuq._fitting import FitResult, FittedRegressor, Fitter, SimpleErrorModel
from skuq._utils._columns import match_names
from skuq._utils._outputs import FieldNames, OutputNames, default_output_names
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import silenced
from skuq.inputs import (
    Inputs,
    InputsTransformer,
    as_inputs,
    has_names,
    joint_of,
    lists_inputs,
    rescaled,
    set_inputs,
    were_learnt,
)
from skuq.simulation import RunTable
from skuq.surrogates._base import Surrogate, get_result, standalone, undoes_steps
from skuq.surrogates._exact_workflow import exact_expansion
from skuq.surrogates._workflow._gradients import original_outputs
from skuq.surrogates._workflow._parts import Workflow
from skuq.surrogates._workflow._steps import Upstream, are_alike


def as_surrogate(estimator: Any, inputs: Any = None) -> Any:
    """Return a fitted regressor as a surrogate, with every statistic, in the user's own inputs and units.

    Statistics are exact for one of skuq's polynomial fits, or a linear model on `ChaosFeatures`, behind designs,
    a `Standardizer` and scikit-learn's linear scalers of X or y. Any others come from a quasi-random sample.

    Parameters
    ----------
    estimator : fitted regressor
        A pipeline, a search, a ``TransformedTargetRegressor``, any nest of these, or any other regressor.
    inputs : Inputs, dict, list or distribution, optional
        The distribution of the columns that `estimator.predict` takes; by default, that which a step has. Names
        are matched to those of the columns that it was fitted to.

    Returns
    -------
    surrogate
        One of skuq's own is returned as it is. `predict` takes and gives physical units. The
        `error_estimate_` is that of the skuq estimator inside, or else 1 - R² of a search that scored by R². It
        is NaN where nothing has measured the error: the statistics are then the regressor's, however poor it is.

    Examples
    --------
    >>> from scipy import stats
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skuq import StochasticCollocation, TensorGrid, as_surrogate
    >>> grid = TensorGrid({"a": stats.norm(), "b": stats.norm()}, n_nodes=5)
    >>> a, b = grid.generate().T
    >>> pipe = make_pipeline(grid, StandardScaler(), StochasticCollocation()).fit(None, a**2 + b)
    >>> surrogate = as_surrogate(pipe)
    >>> round(surrogate.mean(), 9), round(surrogate.var(), 9), surrogate.predict([[2, 1]]).round(9)
    (1.0, 3.0, array([5.]))
    """
    _check_regressor(estimator)
    if isinstance(estimator, Surrogate) and undoes_steps(estimator):  # the last step, taken out of its pipeline
        estimator = standalone(estimator, estimator.inputs_)
    workflow = Workflow.of(estimator)
    upstream = Upstream.of(workflow.steps)
    own = _own_inputs(workflow, upstream)
    inputs = _chosen_inputs(estimator, inputs, own or (upstream.inputs if upstream.is_from_start else None))
    keeps_names = own is not None and (own.names == inputs.names or not has_names(inputs))
    if own is not None and keeps_names and not workflow.targets and are_alike(own, inputs):
        if estimator is workflow.final:
            return estimator
        return _with_columns_of(estimator, standalone(workflow.final, own))
    return RegressorSurrogate(estimator, inputs)._adopt(estimator, inputs)


def knows_inputs(estimator: Any) -> bool:
    """Say whether an object is one of skuq's surrogates, or has one, or one of skuq's transformers, inside it."""
    workflow = Workflow.of(estimator)
    return isinstance(workflow.final, Surrogate) or any(isinstance(step, InputsTransformer) for step in workflow.steps)


class RegressorSurrogate(Surrogate):
    """What `as_surrogate` returns, where the regressor is not just one of skuq's in the user's own variables."""

    def __init__(self, estimator: Any, inputs: Any = None) -> None:
        self.estimator = estimator
        self.inputs = inputs

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a clone of the regressor to points X (n, d) and results y, (n,) or (n, m)."""
        self._forget()
        fitted = clone(self.estimator).fit(X, y)
        return self._adopt(fitted, _chosen_inputs(fitted, self.inputs, None))

    def predict(self, X: Any) -> Array:
        """Evaluate the regressor at physical points (n, d), giving (n,) or (n, m)."""
        representation = self._fitted.representation
        if isinstance(representation, FittedRegressor):  # rounding in standard variables could cross a tree's split
            return representation.predict(self._check(X))
        return super().predict(X)

    def _adopt(self, fitted: Any, inputs: Inputs) -> Self:
        """Take a fitted regressor as the fit."""
        workflow = Workflow.of(fitted)
        order = _column_order(fitted, workflow, inputs)
        regressor = FittedRegressor(deepcopy(fitted), np.arange(0), joint_of(inputs), order)
        with silenced():
            prediction = regressor.predict(inputs.from_normal(np.zeros((1, len(inputs)))))
        regressor = replace(regressor, outputs=np.arange(prediction.size))
        expansion = exact_expansion(workflow, inputs) if order is None else None
        inner = get_result(workflow.final) if isinstance(workflow.final, Surrogate) else None
        set_inputs(self, inputs)
        self._result = FitResult(
            representation=regressor if expansion is None else expansion,
            inputs=inputs,
            output_names=_output_names(prediction, inner),
            n_evaluations=0 if inner is None else inner.n_evaluations,
            error=_error(fitted, workflow, inner, prediction.size),
        )
        return _with_columns_of(fitted, self)

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
        raise TypeError(f"{type(self.estimator).__name__} has no design of its own. Run the model, and use fit(X, y).")

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if not self.n_evaluations_:
            del facts["runs"]  # a plain regressor does not tell
        is_sampled = isinstance(self._result.representation, FittedRegressor)
        return {"regressor": type(self.estimator).__name__, **facts, "statistics": "sampled" if is_sampled else "exact"}


def _with_columns_of(estimator: Any, surrogate: Any) -> Any:
    """Let a surrogate whose inputs have no names check a table's columns against those that `estimator` saw."""
    if not has_names(surrogate.inputs_) and hasattr(estimator, "feature_names_in_"):
        surrogate.feature_names_in_ = estimator.feature_names_in_
    return surrogate


def _check_regressor(estimator: Any) -> None:
    name = type(estimator).__name__
    if hasattr(estimator, "cv_results_") and not hasattr(estimator, "best_estimator_"):
        raise ValueError(f"This {name} has kept no estimator. Search with refit=True.")
    if not (hasattr(estimator, "fit") and hasattr(estimator, "predict")):
        raise TypeError(f"A fitted regressor is needed; got {name}, which cannot fit and predict.")
    if hasattr(estimator, "__sklearn_tags__"):
        if is_classifier(estimator):
            raise TypeError(f"A fitted regressor is needed; got the classifier {name}.")
        check_is_fitted(estimator)


def _own_inputs(workflow: Workflow, upstream: Upstream) -> Inputs | None:
    """Return the last step's inputs as those of the workflow's X, if it is a surrogate and they can be traced there."""
    final = workflow.final
    if not isinstance(final, Surrogate) or upstream.opaque is not None or not upstream.is_from_start:
        return None
    scaling = upstream.preprocessing
    if scaling is None or undoes_steps(final):
        return final.inputs_
    if were_learnt(final.inputs_) and scaling.joint is None:
        return rescaled(final.inputs_, scaling.shift, scaling.scale, scaling.names_in)
    return None


def _chosen_inputs(estimator: Any, given: Any, default: Inputs | None) -> Inputs:
    """Resolve the argument `inputs`, and check its size."""
    if given is None:
        if default is None:
            raise ValueError(
                f"No step of this {type(estimator).__name__} states the distribution of the columns that it takes. "
                "Use as_surrogate(estimator, inputs), with Inputs.from_data(X) if X is a sample of them."
            )
        return default
    n_columns = getattr(estimator, "n_features_in_", None)
    inputs = as_inputs(given if lists_inputs(given) or n_columns is None else [given] * n_columns)
    if n_columns not in (None, len(inputs)):
        raise ValueError(
            f"The {type(estimator).__name__} takes {n_columns} columns, but there are {len(inputs)} inputs: "
            f"{listing(inputs.names)}."
        )
    return inputs


def _column_order(estimator: Any, workflow: Workflow, inputs: Inputs) -> list[int] | None:
    """Return the input for each of the estimator's columns; None if they are in order, or known by position only."""
    columns = getattr(estimator, "feature_names_in_", None)
    first = getattr((*workflow.steps, workflow.final)[0], "inputs_", None)
    if isinstance(first, Inputs) and has_names(first):
        columns = first.names
    if columns is None or not has_names(inputs):
        return None
    order = match_names(inputs.names, list(columns), "inputs")
    return None if order == sorted(order) else order


def _output_names(prediction: Array, inner: FitResult | None) -> OutputNames:
    if prediction.ndim == 1:
        return None
    names = None if inner is None else inner.output_names
    if names and len(names) == prediction.size:
        return names
    return FieldNames.of(prediction.shape[1:]) if prediction.ndim > 2 else default_output_names(prediction.size)


def _error(estimator: Any, workflow: Workflow, inner: FitResult | None, n_outputs: int) -> SimpleErrorModel:
    """Gather what the workflow knows of its own error."""
    if inner is None:
        is_scored_by_r2 = hasattr(estimator, "best_score_") and estimator.scoring in (None, "r2")
        relative = np.clip(1 - estimator.best_score_, 0, 1) if is_scored_by_r2 else np.nan
        return SimpleErrorModel(np.full(n_outputs, relative), is_validated=is_scored_by_r2)
    error = inner.error
    relative = error.relative if len(error.relative) == n_outputs else np.full(n_outputs, error.relative.max())
    held_out = error.held_out()
    if held_out is not None and workflow.targets:
        observed, predicted = (original_outputs(values, workflow.targets) for values in held_out)
        held_out = (observed, predicted)
        if error.is_validated:  # then the runs are a sample, and measure the error in the user's units
            squared_error = np.square(observed - predicted).mean(axis=0)
            relative = squared_error / (observed.var(axis=0) + squared_error + np.finfo(float).tiny)
    return SimpleErrorModel(relative, error.is_validated, error.coverage_gap, held_out)
