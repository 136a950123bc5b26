"""The variables of an emulator: those arguments of the model that vary, perhaps in logarithms, and standardised."""

import numpy as np

from skuq._systems._model import ParametricModel, box_center
from skuq._systems._random_inputs import arguments, joint_at
from skuq._utils._typing import Array

_WIDE_RATIO = 30  # of a parameter's bounds: over more, designs are spread evenly in the logarithm
_CURVED_RATIO = 2  # of an argument's values: over less, its logarithm is nearly a straight line
_TELLTALE_SCORES = np.array([-3.0, 0.0, 3.0])
_SKEWED = 4  # an input's upper reach over its lower one; a lognormal has this at a coefficient of variation of 0.5
_TINY = np.finfo(float).tiny


class Variables:
    """The map from rows of Z (n, k + d) to some of their `columns`, in which the given runs have unit spread."""

    def __init__(self, Z: Array, columns: Array, is_logged: Array) -> None:
        self.columns = columns
        self._is_logged = is_logged[columns]
        self._center = self._unscaled(Z).mean(axis=0)
        self._spread = self._unscaled(Z).std(axis=0)

    def __call__(self, Z: Array) -> Array:
        return (self._unscaled(Z) - self._center) / self._spread

    def _unscaled(self, Z: Array) -> Array:
        points = Z[:, self.columns]
        points[:, self._is_logged] = np.log(np.maximum(points[:, self._is_logged], _TINY))
        return points


def variable_choices(system: ParametricModel, Z: Array, columns: Array) -> list[Variables]:
    """Return the variables that are worth a trial: as they are, and with the logarithms of sizes and long tails.

    A sum of loads is simplest in the first, and a power law in the second.
    """
    is_logged = np.r_[system.bounds[:, 0] > 0, _is_skewed(system)] & (Z.max(axis=0) > _CURVED_RATIO * Z.min(axis=0))
    masks = [np.zeros_like(is_logged), is_logged] if is_logged[columns].any() else [is_logged]
    return [Variables(Z, columns, mask) for mask in masks]


def spans_decades(system: ParametricModel) -> Array:
    """Say which parameters are positive, with a range so wide that their logarithms suit it better, (k,)."""
    low, high = system.bounds.T
    return (low > 0) & (high > _WIDE_RATIO * low)


def _is_skewed(system: ParametricModel) -> Array:
    """Say which inputs are positive, with a long tail, (d,)."""
    d = len(system.input_names)
    if not d:
        return np.zeros(0, dtype=bool)
    s = box_center(system)
    joint = joint_at(system, s)
    low, median, high = arguments(system, s, np.outer(_TELLTALE_SCORES, np.ones(d)))[:, len(s) :]
    is_positive = np.array([joint.support(i)[0] >= 0 for i in range(d)])
    return joint.is_continuous & is_positive & (high - median > _SKEWED * (median - low))
