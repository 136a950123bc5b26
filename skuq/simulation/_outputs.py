"""What a model returns, as an array of floats with a layout."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skuq._utils._typing import Array

Names = tuple[str, ...] | None


class Layout(NamedTuple):
    """The shape of one point's result, and the outputs' names if they have any."""

    shape: tuple[int, ...]
    labels: Names = None

    def __str__(self) -> str:
        if self.labels:
            return f"the outputs {list(self.labels)}"
        return f"shape {self.shape}" if self.shape else "a single number"

    @property
    def columns(self) -> list[str]:
        """The outputs' names in a table."""
        if self.labels:
            return list(self.labels)
        return ["y" + "_".join(map(str, index)) for index in np.ndindex(self.shape)]

    def fits(self, other: "Layout") -> bool:
        """Whether both hold the same outputs, in any order. Outputs with no names go by position."""
        if self.labels and other.labels and sorted(self.labels) != sorted(other.labels):
            return False
        return self.shape == other.shape


def default_names(n_inputs: int) -> tuple[str, ...]:
    """Name inputs that have no names."""
    return tuple(f"x{position}" for position in range(n_inputs))


def as_numbers(returned: Any, vectorised: bool) -> tuple[Array, Names]:
    """Turn a result into floats, points first. A dict, named tuple, DataFrame or one point's Series has labels."""
    if not isinstance(returned, np.ndarray | float):
        if hasattr(returned, "_asdict"):
            returned = returned._asdict()
        if isinstance(returned, Mapping):
            columns = [as_numbers(value, vectorised)[0] for value in returned.values()]
            return np.stack(np.broadcast_arrays(*columns), axis=1), tuple(map(str, returned))
    values = np.asarray(returned)
    if returned is None or values.dtype.kind not in "fiubO":
        raise TypeError(f"got {type(returned).__name__} of {values.dtype}")
    if values.dtype == object and (pandas := sys.modules.get("pandas")):  # without pandas there is no `pd.NA`
        values = np.where(pandas.isna(values), np.nan, values)
    values = values.astype(float)  # a copy: the function may fill the same buffer next time
    if isinstance(returned, np.ma.MaskedArray):
        values[np.ma.getmaskarray(returned)] = np.nan
    axes: Any = getattr(returned, "axes", ())
    has_axis_of_outputs = len(axes) == (2 if vectorised else 1)
    is_labelled = has_axis_of_outputs and all(isinstance(label, str) for label in axes[-1])
    labels = tuple(axes[-1]) if is_labelled else None
    return values if vectorised else values[None], labels
