"""Points in the box of a system's parameters, and the scale on which each parameter moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skuq._systems._model import ParametricModel, box_center
from skuq._utils._columns import match_names
from skuq._utils._typing import Array
from skuq._utils._validation import listing

_PROBE_OFFSET = 0.3  # of a parameter's range: far from the centre, and short of a bound, where inputs may degenerate
_RANGE_OVER_LEAST_SCALE = 100  # for a parameter that may fall to zero, where its value gives no scale


def check_point(system: ParametricModel, x: Any, what: str = "x") -> Array:
    """Return the parameters' values (k,), given in order or by name, if they are within their bounds."""
    names = system.parameter_names
    is_labeled_series = isinstance(x, pd.Series) and all(isinstance(key, str) for key in x.index)
    if isinstance(x, Mapping) or is_labeled_series:
        keys = list(dict(x))
        order = match_names([str(key) for key in keys], names, what)
        x = [x[keys[i]] for i in order]
    s = np.array(x, dtype=float, ndmin=1)
    if s.shape != (len(names),):
        raise ValueError(f"{what} must hold one value for each of the parameters {listing(names)}; got {x!r}.")
    for name, value, (low, high) in zip(names, s, system.bounds, strict=True):
        if not low <= value <= high:
            raise ValueError(f"{what} has {name!r} = {value:g}, outside its bounds ({low:g}, {high:g}).")
    return s


def probe_points(system: ParametricModel) -> Array:
    """Return the centre, then a point off it in each parameter, (1 + k, k). They show how the inputs depend on each."""
    center = box_center(system)
    offsets = np.diag(_PROBE_OFFSET * np.ptp(system.bounds, axis=1))
    return np.vstack([center, center + offsets])


def parameter_scales(system: ParametricModel, s: Array) -> Array:
    """Return each parameter's scale at s, (k,): its range, or its value if that is smaller and it cannot change sign.

    An area between 1e-5 and 1 is thus moved in proportion to itself, and an offset between -1 and 1 is not.
    """
    width = np.ptp(system.bounds, axis=1)
    signs = np.sign(system.bounds).prod(axis=1)
    crosses_zero = signs < 0
    touches_zero = signs == 0
    least = np.select([crosses_zero, touches_zero], [width, width / _RANGE_OVER_LEAST_SCALE], default=0)
    return np.clip(np.abs(s), least, width)
