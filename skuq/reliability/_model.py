"""A model together with the distribution of its inputs."""

from typing import Any

import numpy as np

from skuq.inputs import Inputs, as_inputs, has_names, joint_of
from skuq.simulation import RunCounter
from skuq.surrogates import as_surrogate, knows_inputs, warn_of_extrapolation

BLOCK_ELEMENTS = 2**18  # a large sample is run in blocks of 2 MiB, which leaves room for the model's own arrays


def model_and_inputs(model: Any, inputs: Any) -> tuple[Any, Inputs]:
    """Read a user's arguments. With `inputs=None`, the model is a fitted surrogate, and they are its own."""
    if inputs is None and knows_inputs(model):
        model = as_surrogate(model)  # which takes physical points, as the last step of a pipeline may not
    inputs = as_inputs(getattr(model, "inputs_", None) if inputs is None else inputs)
    warn_of_extrapolation(model, inputs)
    return model, inputs


class RandomModel(RunCounter):
    """A counted model of random inputs."""

    def __init__(self, model: Any, inputs: Any) -> None:
        model, self.inputs = model_and_inputs(model, inputs)
        self.joint = joint_of(self.inputs)
        self.continuous = np.flatnonzero(self.joint.is_continuous)  # the positions of those that can vary smoothly
        super().__init__(model, self.inputs.names if has_names(self.inputs) else None)
