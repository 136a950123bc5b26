"""The predictions of a whole workflow as one polynomial expansion, where its steps allow that."""

from dataclasses import replace
from typing import Any

import numpy as np

from skuq._polynomials import Basis, Expansion, MultiIndices, re_expand
from skuq.inputs import ChaosFeatures, Inputs, has_names, joint_of, unstandardize
from skuq.surrogates._base import Surrogate, get_result, undoes_steps
from skuq.surrogates._workflow._parts import Workflow
from skuq.surrogates._workflow._steps import Upstream, affine_placement

_N_PROBES = 8  # rows of features at which a regressor must agree with its coefficients


def exact_expansion(workflow: Workflow, inputs: Inputs) -> Expansion | None:
    """Return the workflow's predictions in the polynomials of `inputs`, which are its columns in order; or None."""
    placements = [affine_placement(transformer) for transformer in reversed(workflow.targets)]
    if any(placement is None for placement in placements):
        return None
    expansion = _in_transformed_outputs(workflow, inputs)
    if expansion is None:
        return None
    coef = expansion.coef.copy()
    for shift, scale in filter(None, placements):
        coef *= scale
        coef[0] += shift
    return replace(expansion, coef=coef)


def _in_transformed_outputs(workflow: Workflow, inputs: Inputs) -> Expansion | None:
    final = workflow.final
    if isinstance(final, Surrogate):
        result = get_result(final)
        if not isinstance(result.representation, Expansion):
            return None
        upstream = Upstream.of(workflow.steps)
        if undoes_steps(final):
            upstream = replace(upstream, preprocessing=None)
        return _converted(result.representation, result.inputs, upstream, inputs)
    if not (workflow.steps and isinstance(features := workflow.steps[-1], ChaosFeatures)):
        return None
    expansion = _linear_in_features(final, features)
    upstream = Upstream.of(workflow.steps[:-1])
    return None if expansion is None else _converted(expansion, features.inputs_, upstream, inputs)


def _linear_in_features(regressor: Any, features: ChaosFeatures) -> Expansion | None:
    """Return the expansion that a regressor's coefficients make, if its predictions are truly linear in them."""
    indices = MultiIndices.from_dense(features.multi_indices_)
    if np.shape(getattr(regressor, "coef_", ()))[-1:] != (len(indices),) or not hasattr(regressor, "intercept_"):
        return None
    coef = np.array(regressor.coef_, dtype=float, ndmin=2).T
    coef[0] += regressor.intercept_  # the first feature is 1
    expansion = Expansion(Basis(joint_of(features.inputs_).families, indices), coef)
    X = features.inputs_.sample(_N_PROBES, random_state=0, as_frame=hasattr(features, "feature_names_in_"))
    table = features.transform(X)
    predicted = np.reshape(regressor.predict(table), (_N_PROBES, -1))
    return expansion if np.allclose(predicted, np.asarray(table) @ coef, rtol=1e-9, atol=0) else None


def _converted(expansion: Expansion, fitted: Inputs, upstream: Upstream, inputs: Inputs) -> Expansion | None:
    """Move an expansion from the `fitted` inputs, which describe the columns that `upstream` gives, to `inputs`."""
    if upstream.opaque is not None or not upstream.is_from_start or len(fitted) != len(inputs):
        return None
    named = [own.names for own in (fitted, upstream.inputs, inputs) if own is not None and has_names(own)]
    if len(set(named)) > 1:  # some step may reorder the columns
        return None
    preprocessing = upstream.preprocessing
    if preprocessing is None and fitted == inputs:
        return expansion
    old = joint_of(fitted)
    new = joint_of(inputs)
    between = [] if preprocessing is None or preprocessing.joint is None else [preprocessing.joint]
    if not all(joint.is_affine and joint.is_independent for joint in (old, new, *between)):
        return None
    X = unstandardize(new, np.outer([0.0, 1.0], np.ones(len(inputs))))
    at_zero, at_one = old.to_standard(X if preprocessing is None else preprocessing.apply(X))
    return re_expand(expansion, new.families, at_zero, at_one - at_zero)
