"""The conventions for results with one output or several."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import warn

OutputNames = tuple[str, ...] | None  # None stands for a one-dimensional y

_VALUE_ROUNDING = 64 * np.finfo(float).eps  # relative; a prediction sums many terms, each with its own rounding
# A fit magnifies the rounding of its runs. A real spread as small as this would keep only two or three digits.
_CONSTANT_SPREAD = 1e-13


@lru_cache(maxsize=4)
def default_output_names(m: int) -> tuple[str, ...]:
    """Name outputs that came without names."""
    return tuple(f"y{j}" for j in range(m))


def shaped(values: Array, output_names: OutputNames, axis: int = 0) -> Any:
    """Drop the output axis if y was one-dimensional; a lone number becomes a float."""
    if output_names is not None:
        return values
    values = np.take(values, 0, axis=axis)
    return float(values) if np.ndim(values) == 0 else values


def rounding_of(mean: Array) -> Array:
    """Return how far rounding alone may move one value of outputs that have some mean."""
    return _VALUE_ROUNDING * np.abs(mean)


def is_constant(mean: Array, variance: Array) -> Array:
    """Say which outputs vary by no more than rounding explains. The test is relative, so units do not matter."""
    std = np.sqrt(np.maximum(variance, 0))
    return std <= _CONSTANT_SPREAD * np.abs(mean)


def is_constant_sample(values: Array) -> bool:
    """Apply the same rule to finite values (n,) of one output. An empty sample counts as constant."""
    size = np.abs(values).max(initial=0)
    if size == 0:
        return True
    scaled = values / size  # so that the squares neither overflow nor underflow
    return bool(is_constant(scaled.mean(), scaled.var()))


def usable_variance(mean: Array, variance: Array, output_names: Sequence[str] | None, what: str) -> Array:
    """Return variances to divide by. For constant outputs they are NaN, with a warning that `what` are undefined."""
    constant = is_constant(mean, variance)
    if constant.any():
        which = "The output" if output_names is None else f"Output {listing(np.array(output_names)[constant])}"
        warn(f"{which} is constant, with zero variance, so its {what} are undefined and given as NaN.")
    return np.where(constant, np.nan, variance)
