"""Whether an output's moments exist. A polynomial in normal scores has them all, even where the model has none."""

import numpy as np
from scipy import special

from skuq._fitting._result import ErrorModel
from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq.inputs import Marginal
from skuq.statistics import Response

_FAR_SCORES = np.array([3.0, 5.0, 7.0])  # at which an input's tail shows its form
_STEADY = 1.25  # the most that a power law's index grows between them; a lognormal's grows by 1.45
_LIGHT = 10.0  # an index above which no ordinary response loses a moment
_NEAR_SCORES = np.array([1.5, 2.3])  # far enough to show a trend, and near enough for a hundred runs to reach
_N_LINES = 32
_CLEARLY = 2.0  # times the fit's error: a smaller move may come from a spurious term
_ROUNDING = 1e-9  # of the output's size


def tail_indices(response: Response, error: ErrorModel, outputs: slice) -> tuple[Array, Array]:
    """Return for each output the order (m,) from which its moments may not exist, and the input that causes that.

    If an input's tail falls as x^-a, and the output grows as x^p along it, then the output's falls as y^(-a / p).
    The `response` holds some `outputs` of the fit whose `error` is given.
    """
    orders = np.full(response.n_outputs, np.inf)
    causes = np.zeros(response.n_outputs, dtype=int)
    for i, kind in enumerate(response.joint.kinds):
        marginal = response.joint.marginal(i) if kind == "continuous" else None
        if marginal is None:
            continue
        for sign, end in zip((-1, 1), marginal.support, strict=True):
            if np.isinf(end) and (index := _power_law_index(marginal, sign)) < _LIGHT:
                powers = _powers(response, i, sign, error.relative[outputs])
                own = np.divide(index, powers, out=np.full(len(powers), np.inf), where=powers > 0)
                causes[own < orders] = i
                orders = np.minimum(orders, own)
    return orders, causes


def _power_law_index(marginal: Marginal, sign: int) -> float:
    """Return the a of a tail whose probability falls as x^-a; infinite if it falls faster than any power."""
    with np.errstate(all="ignore"):
        median, *values = marginal.from_normal(np.r_[0, sign * _FAR_SCORES])
        growth = np.diff(np.log(np.abs(np.array(values) - median)))
        nearer, further = -np.diff(special.log_ndtr(-_FAR_SCORES)) / growth
    return float(further) if 0 < further < _STEADY * nearer else np.inf


def _powers(response: Response, i: int, sign: int, relative: Array) -> Array:
    """Return the p (m,) with which the outputs grow along one tail of an input; 0 where the fit's error hides it."""
    U = np.tile(normal_sample(_N_LINES, response.n_inputs, seed=0), (3, 1))
    U[:, i] = np.repeat(np.r_[0, sign * _NEAR_SCORES], _N_LINES)
    at_median, *along = np.split(
        np.column_stack([response.joint.from_normal(U)[:, i], response.function(len(U))(U)]), 3
    )
    # The root mean square of the move from the median, over some values of the other inputs.
    nearer, further = (np.sqrt(np.square(values - at_median).mean(axis=0)) for values in along)
    y = at_median[:, 1:]
    blur = _CLEARLY * np.sqrt(np.minimum(np.nan_to_num(relative), 1)) * y.std(axis=0) + _ROUNDING * np.abs(y).max(
        axis=0
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.log(further / nearer)
        return np.where((further[1:] > blur) & (nearer[1:] > 0), growth[1:] / growth[0], 0)
