"""How a surrogate reads the runs given to `fit`, in the light of the pipeline that they came through."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skuq._utils._columns import column_names
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.designs import Design, Match, are_quadrature_nodes
from skuq.inputs import (
    Inputs,
    as_inputs,
    column_order,
    has_names,
    joint_of,
    lists_inputs,
    read_points,
    were_learnt,
    with_doubt,
)
from skuq.simulation import RunTable
from skuq.surrogates._data import check_runs
from skuq.surrogates._workflow._gradients import warn_of_untransformed_derivatives, with_chain_rule
from skuq.surrogates._workflow._parts import Workflow
from skuq.surrogates._workflow._steps import Preprocessing, Upstream, are_alike

_N_REFERENCE = 256  # points of the stated inputs, against which rows are judged
# Rows may be of some inputs if their mean is within this many deviations of the inputs', and their spread within
# this factor. It is generous, because the nodes of a grid spread far more widely than a sample.
_PLAUSIBLE = 4.0


@dataclass(frozen=True, eq=False)
class Arrival:
    """The runs in the units of the estimator's `inputs_`, and what else its pipeline has to say."""

    runs: RunTable
    preprocessing: Preprocessing | None  # which must be undone in every later X
    design: Design | None  # a step whose nodes are among the runs, and which stands in for the estimator's own


def receive_runs(estimator: Any, stated: Any, X: Any, y: Any, **arguments: Any) -> Arrival:
    """Do the work of `check_runs` for an estimator that may be the last step of a pipeline."""
    workflow = Workflow.around(estimator)
    upstream = Upstream.of(workflow.steps)
    inputs, preprocessing = _inputs_and_preprocessing(stated, upstream, X)
    if preprocessing is not None:
        names_in = preprocessing.names_in if has_names(inputs) else None
        preprocessing = replace(preprocessing, names_in=names_in, names_out=tuple(column_names(X) or ()) or None)
        X = preprocessing.undo(X, inputs)
    runs = check_runs(estimator, inputs, X, y, **arguments)
    if were_learnt(estimator.inputs_) and (doubt := _doubt_of_learning(upstream, runs.X)):
        estimator.inputs_ = with_doubt(estimator.inputs_, doubt)
    if runs.gradients is not None and (workflow.targets or not upstream.is_unchanged):
        is_physical = preprocessing is not None and not preprocessing.is_identity
        runs = _with_own_gradients(runs, workflow, upstream, is_physical, column_order(estimator.inputs_, X))
    takes_design = stated is None and inputs is not None and getattr(estimator, "design", False) is None
    design: Any = upstream.design
    if takes_design and isinstance(design, estimator._node_designs) and Match.of(design.points_, runs.X).counts.all():
        return Arrival(runs, preprocessing, design)
    return Arrival(runs, preprocessing, None)


def _inputs_and_preprocessing(stated: Any, upstream: Upstream, X: Any) -> tuple[Any, Preprocessing | None]:
    """Return the inputs to fit with, and the map from them to the columns X."""
    preprocessing = upstream.preprocessing
    if stated is None:
        is_known = upstream.inputs is not None and upstream.opaque is None
        return (upstream.inputs, preprocessing) if is_known else (None, None)
    if upstream.is_unchanged or (upstream.inputs is None and upstream.opaque is not None):
        return stated, None
    inputs = as_inputs(stated)
    if upstream.opaque is not None:
        if upstream.inputs is not None and are_alike(inputs, upstream.inputs):
            warn(
                f"The estimator has the same inputs as an earlier step, but {type(upstream.opaque).__name__} changes "
                "the columns in between, so its statistics are wrong. Leave its inputs out, and use "
                "as_surrogate(pipeline).",
                DataWarning,
            )
        return stated, None
    assert preprocessing is not None
    n_columns = len(preprocessing.shift)
    if not lists_inputs(stated):
        inputs = Inputs([stated] * n_columns)  # one distribution for every column
    if len(inputs) != n_columns:
        return stated, None  # for `check_runs` to refuse
    if upstream.inputs is None:
        return (inputs, preprocessing) if _are_before_scaling(inputs, preprocessing, X) else (stated, None)
    if are_alike(inputs, upstream.inputs):
        return inputs, preprocessing
    if has_names(inputs) and inputs.names == upstream.inputs.names:
        # They describe the standard variables under the physical names, which a Standardizer may have changed.
        return inputs, Preprocessing.identity(n_columns)
    return stated, None


def _are_before_scaling(inputs: Inputs, preprocessing: Preprocessing, X: Any) -> bool:
    """Say whether inputs that only the last step states are those before the scalers, rather than after."""
    physical = replace(preprocessing, names_in=preprocessing.names_in if has_names(inputs) else None).undo(X)
    before = read_points(inputs, physical)
    after = read_points(inputs, X)
    if not _may_be_drawn_from(inputs, after):
        return True
    if not _may_be_drawn_from(inputs, before):
        return False
    warn(
        "A scaler comes before the estimator, whose inputs could describe the columns before it or after it. They are "
        "taken to be those before it. To be plain, drop the scaler, which a surrogate does not need, or use "
        "Standardizer(inputs) in its place.",
        DataWarning,
    )
    return True


def _may_be_drawn_from(inputs: Inputs, X: Array) -> bool:
    """Say whether rows have roughly the inputs' location and spread, and keep to their support."""
    reference = inputs.sample(_N_REFERENCE, random_state=0)
    varies = (np.ptp(reference, axis=0) > 0) & (np.ptp(X, axis=0) > 0)
    std = reference.std(axis=0)[varies]
    offsets = np.abs(X.mean(axis=0) - reference.mean(axis=0))[varies] / std
    factors = np.exp(np.abs(np.log(X.std(axis=0)[varies] / std)))
    low, high = np.transpose([joint_of(inputs).support(i) for i in range(len(inputs))])
    excess = np.abs(X - np.clip(X, low, high)).max(axis=0)[varies] / std
    return bool(np.all((offsets < _PLAUSIBLE) & (factors < _PLAUSIBLE) & (excess < 1 / _PLAUSIBLE)))


def _doubt_of_learning(upstream: Upstream, X: Array) -> str:
    """Say why inputs that were learnt from the rows X may not be the user's; empty if there is no reason."""
    if upstream.inputs is not None:
        return (
            f"An earlier step states the inputs, but {type(upstream.opaque).__name__} changes the columns in between, "
            "so this statistic is over the rows that the last step saw. Use as_surrogate(pipeline)."
        )
    if are_quadrature_nodes(X):
        return (
            "The inputs were learnt from X, whose rows look like the nodes of a design. Nodes are no sample of the "
            "distribution, but this statistic takes them for one. State the inputs."
        )
    return ""


def _with_own_gradients(
    runs: RunTable, workflow: Workflow, upstream: Upstream, is_physical: bool, order: list[int] | None
) -> RunTable:
    """Carry the gradients through the workflow's transforms, or say why they are left as they are."""
    if upstream.opaque is not None:
        cause = f"{type(upstream.opaque).__name__} changes the columns"
    elif upstream.preprocessing is not None and order is not None and order != sorted(order):
        cause = "earlier steps scale the columns, in another order than the inputs'"
    elif runs.hessians is None:
        return with_chain_rule(runs, upstream.preprocessing, is_physical, workflow.targets)
    elif workflow.targets:
        cause = "TransformedTargetRegressor changes y"
    elif is_physical:
        return runs  # the columns are the user's again
    else:
        cause = "earlier steps scale the columns"
    warn_of_untransformed_derivatives(cause)
    return runs
