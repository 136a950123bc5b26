"""The conventions for results with one output or several."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from skuq._utils._selection import position
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import warn

OutputNames = tuple[str, ...] | None  # None stands for a one-dimensional y

_VALUE_ROUNDING = 64 * np.finfo(float).eps  # relative; a prediction sums many terms, each with its own rounding
# A fit magnifies the rounding of its runs. A real spread as small as this would keep only two or three digits.
_CONSTANT_SPREAD = 1e-13


class FieldNames(tuple[str, ...]):
    """The names of a field's outputs, with the `shape` of one run's result and any `coordinates` of its last axis.

    Everything inside skuq sees the outputs as one flat axis. What is needed to restore the user's view travels with
    their names, which every fitter hands on.
    """

    shape: tuple[int, ...]
    coordinates: Array | None

    @classmethod
    def of(cls, shape: tuple[int, ...], coordinates: Array | None = None) -> "FieldNames":
        """Name the outputs y0, y1, ... or, with two axes, y0_0, y0_1, ..."""
        names = cls("y" + "_".join(map(str, index)) for index in np.ndindex(shape))
        names.shape = shape
        names.coordinates = coordinates
        return names


def output_shape(output_names: OutputNames) -> tuple[int, ...]:
    """Return the shape of one run's result: (), (m,) or (states, times)."""
    if output_names is None:
        return ()
    return output_names.shape if isinstance(output_names, FieldNames) else (len(output_names),)


def output_coordinates(output_names: OutputNames) -> Array | None:
    """Return the numbers or times that labelled the columns of y, if any did."""
    return output_names.coordinates if isinstance(output_names, FieldNames) else None


def output_position(output: Any, output_names: OutputNames) -> int:
    """Return the flat position of an output given by name, by position or, in a field with two axes, by a pair."""
    shape = output_shape(output_names)
    if len(shape) < 2 or isinstance(output, str):
        return position("output", output, output_names or ["y"])
    try:
        state, time = output
        return range(shape[0])[state] * shape[1] + range(shape[1])[time]
    except (TypeError, ValueError, IndexError):
        raise ValueError(f"output must be a pair of positions within the results' {shape}; got {output!r}.") from None


@lru_cache(maxsize=4)
def default_output_names(m: int) -> tuple[str, ...]:
    """Name outputs that came without names."""
    return tuple(f"y{j}" for j in range(m))


def shaped(values: Array, output_names: OutputNames, axis: int = 0) -> Any:
    """Give the outputs' axis the shape that it had in y, which may be none; a lone number becomes a float."""
    axis %= values.ndim
    shape = (*values.shape[:axis], *output_shape(output_names), *values.shape[axis + 1 :])
    if shape != values.shape:
        values = values.reshape(shape).copy()  # the caller may change it, and it may be a part of the fit
    return float(values) if values.ndim == 0 else values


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
