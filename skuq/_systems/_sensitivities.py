"""Derivatives in the parameters, by differences that stay inside the bounds and outgrow the model's rounding."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skuq._systems._model import (
    EXACT_STEP,
    Output,
    ParametricModel,
    has_gradient,
    is_inserted,
    run_model,
    run_with_gradients,
)
from skuq._systems._parameters import parameter_scales
from skuq._systems._random_inputs import InputPath
from skuq._systems._rounding import rounding_share
from skuq._utils._differences import batched, central_differences, difference_quotients, forward_differences, neighbors
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

_UNROUND = np.pi / 3  # near 1 and irrational, so that an exact model does not answer in round numbers
_LEAST_STEP = 1e-10  # of a parameter's value, which leaves six of a double's digits in the step itself
_LONGEST_NESTED_STEP = 0.1  # a longer difference is no derivative

_TOLERATED_ROUNDING = 1e-3  # the share of a difference that may be rounding
_TRIAL_STEP = np.exp(1) / 100  # long enough to show through coarse rounding, and no whole multiple of a user's step
_LONGEST_RAISED_STEP = 0.05  # beyond this, curvature spoils a difference as badly as the rounding did
_LEAST_RAISE = 3  # a smaller factor gains too little to pay for repeating the runs
_HARMLESS_STEP = 1e-4  # the optimisers' default tolerance: a shorter step costs no accuracy that they ask for


def output_derivatives(
    system: ParametricModel, s: Array, path: InputPath, X: Array, y: Array, outputs: Sequence[Output]
) -> Array:
    """Return the total derivatives (n, m, k) of the outputs y (n, m), while the inputs X (n, d) follow a path.

    This is dR/ds in Eldred's eqs. 36 to 41. Without a gradient it takes k more runs for each row.
    """
    k = len(s)
    if has_gradient(system):
        _, partials = run_with_gradients(system, s, X, outputs)
        if not is_inserted(system):
            return partials[..., :k]
        return partials[..., :k] + partials[..., k:] @ cheap_derivatives(path, system, s)

    def run_neighbors(step: float) -> Array:
        ends = parameter_neighbors(system, s, step)
        moved_inputs = np.vstack([path(end) for end in ends])
        moved = run_model(system, ends.repeat(len(X), axis=0), moved_inputs, outputs)
        return moved.reshape(k, *y.shape)

    moved = run_neighbors(system.difference_step)
    if _raise_step_over_rounding(system, run_neighbors, y, moved, outputs):
        moved = run_neighbors(system.difference_step)
    return difference_quotients(moved - y, s, parameter_neighbors(system, s, system.difference_step))


def costly_derivatives(function: Callable[[Array], Any], system: ParametricModel, s: Array, step: float) -> Array:
    """Differentiate a function of the parameters that makes runs, (..., k), by one-sided relative steps."""
    steps = _step_lengths(system, s, step)
    return forward_differences(batched(function), s, function(s), steps, upper=system.bounds[:, 1])


def cheap_derivatives(function: Callable[[Array], Any], system: ParametricModel, s: Array) -> Array:
    """Differentiate a function of the parameters that makes no runs, (..., k), by central differences."""
    low, high = system.bounds.T
    return central_differences(batched(function), s, _step_lengths(system, s, EXACT_STEP), lower=low, upper=high)


def nested_step(system: ParametricModel) -> float:
    """Return the relative step for a difference of differences, which magnifies noise twice.

    With relative noise e, the best step is about e^(1/2) for a first difference, and e^(1/3) for a second.
    """
    return min(system.difference_step ** (2 / 3), _LONGEST_NESTED_STEP)


def _step_lengths(system: ParametricModel, s: Array, step: float) -> Array:
    """Turn a relative step into one for each parameter, (k,). Half the range always fits on one side."""
    lengths = _UNROUND * step * parameter_scales(system, s)
    return np.clip(lengths, _LEAST_STEP * np.abs(s), np.ptp(system.bounds, axis=1) / 2)


def parameter_neighbors(system: ParametricModel, s: Array, step: float) -> Array:
    """Return k points (k, k), each a step from s in one parameter: forwards, unless that would cross its bound."""
    return neighbors(s, _step_lengths(system, s, step), upper=system.bounds[:, 1])


def _raise_step_over_rounding(
    system: ParametricModel, run_neighbors: Callable[[float], Array], y: Array, moved: Array, outputs: Sequence[Output]
) -> bool:
    """Raise the system's difference step if rounding swallows the changes from y (n, m) to `moved` (k, n, m).

    Return whether it was raised. `run_neighbors` gives results like `moved` for any relative step.
    """
    if not system._may_round:
        return False
    # Measuring costs runs, so it is done once for each output. One run shows less than many, and counts apart.
    keys = [(output, len(y) == 1) for output in outputs]
    is_swallowed = rounding_share(y, moved) > _TOLERATED_ROUNDING
    suspects = [j for j in np.flatnonzero(is_swallowed) if keys[j] not in system._rounding_measured]
    if not suspects:
        return False

    # The output may merely be flat here. One long step tells that from rounding.
    shares = rounding_share(y, np.vstack([moved, run_neighbors(_TRIAL_STEP)]))[suspects]
    system._rounding_measured.update(keys[j] for j in suspects)
    # The rounding, relative to the change over a step of 1. An output that never changed has none.
    noise = np.nan_to_num(_TRIAL_STEP * shares, posinf=0)
    # The root of the noise balances it against the truncation error. One digit of that is enough.
    step = min(float(f"{np.sqrt(noise.max()):.1g}"), _LONGEST_RAISED_STEP)
    if step <= _LEAST_RAISE * system.difference_step:
        return False
    if step >= _HARMLESS_STEP:
        coarsest = outputs[int(suspects[noise.argmax()])]
        warn(
            f"Output {coarsest!r} has too few digits for difference_step={system.difference_step:g}, which is now "
            f"{step:g}. Optima are found to about that part of the parameters' ranges. Have the model return more "
            "digits, or give it a gradient."
        )
    system.difference_step = step
    return True
