"""Whether a surrogate that serves as a model is asked about inputs which its runs never saw."""

from typing import Any

import numpy as np

from skuq._normal_space import normal_sample
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs import Inputs, frame_of, has_names, joint_of, read_points
from skuq.surrogates._base import Surrogate, get_result

_N_POINTS = 256
_REACH = 3.0  # in normal scores; a few hundred runs go about so far
_MOST_BEYOND = 0.1  # of the new inputs' probability; the surrogate's own inputs have 0.003 there
_EXACT = 1e-20  # a relative squared error: the model is then the surrogate, wherever it is asked


def warn_of_extrapolation(model: Any, inputs: Inputs) -> None:
    """Warn if the model is a surrogate, and much of `inputs` lies beyond those for which it was fitted."""
    if not isinstance(model, Surrogate) or model.inputs_ is inputs or len(model.inputs_) != len(inputs):
        return
    own = model.inputs_
    X = inputs.from_normal(normal_sample(_N_POINTS, len(inputs), seed=0))
    if has_names(own) and set(map(str.casefold, own.names)) == set(map(str.casefold, inputs.names)):
        X = read_points(own, frame_of(inputs, X))
    for i, name in enumerate(own.names):
        marginal = joint_of(own).marginal(i)
        if marginal is None:
            continue
        low, high = marginal.from_normal(np.array([-_REACH, _REACH]))
        share = np.mean((X[:, i] < low) | (X[:, i] > high))
        if share > _MOST_BEYOND and np.any(get_result(model).error.relative > _EXACT):
            warn(
                f"The model is a surrogate that was fitted with input {name!r} between about {low:.4g} and {high:.4g}, "
                f"but {share:.0%} of these inputs lie outside that, where it extrapolates. Fit it again for them.",
                DataWarning,
            )
            return
