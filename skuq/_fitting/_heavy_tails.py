"""Whether an output's moments exist. A polynomial in normal scores has them all, even where the model has none."""

import numpy as np
from scipy import special

from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq.inputs import Marginal
from skuq.statistics import Response

_FAR_SCORES = np.array([3.0, 5.0, 7.0])  # at which an input's tail shows its form
_STEADY = 1.25  # the most that a power law's index grows between them; a lognormal's grows by 1.45
_LIGHT = 10.0  # an index above which no ordinary response loses a moment
_NEAR_SCORES = np.array([1.5, 2.3])  # far enough to show a trend, and near enough for a hundred runs to reach
_N_LINES = 32


def tail_indices(response: Response) -> tuple[Array, Array]:
    """Return for each output the order (m,) from which its moments may not exist, and the input that causes that.

    If an input's tail falls as x^-a, and the output grows as x^p along it, then the output's falls as y^(-a / p).
    """
    orders = np.full(response.n_outputs, np.inf)
    causes = np.zeros(response.n_outputs, dtype=int)
    for i, kind in enumerate(response.joint.kinds):
        marginal = response.joint.marginal(i) if kind == "continuous" else None
        if marginal is None:
            continue
        for sign, end in zip((-1, 1), marginal.support, strict=True):
            if np.isinf(end) and (index := _power_law_index(marginal, sign)) < _LIGHT:
                with np.errstate(divide="ignore", invalid="ignore"):
                    powers = _growth_of_outputs(response, i, sign) / _growth_of_input(marginal, sign * _NEAR_SCORES)
                    own = np.where(powers > 0, index / powers, np.inf)
                causes[own < orders] = i
                orders = np.minimum(orders, own)
    return orders, causes


def _power_law_index(marginal: Marginal, sign: int) -> float:
    """Return the a of a tail whose probability falls as x^-a; infinite if it falls faster than any power."""
    with np.errstate(all="ignore"):
        nearer, further = -np.diff(special.log_ndtr(-_FAR_SCORES)) / _growth_of_input(marginal, sign * _FAR_SCORES)
    return float(further) if 0 < further < _STEADY * nearer else np.inf


def _growth_of_input(marginal: Marginal, scores: Array) -> Array:
    """Return the rise in the logarithm of the distance from the median, from each normal score to the next."""
    median, *values = marginal.from_normal(np.r_[0, scores])
    return np.diff(np.log(np.abs(np.array(values) - median)))


def _growth_of_outputs(response: Response, i: int, sign: int) -> Array:
    """Return the same for each output, (m,), in the root mean square over some values of the other inputs."""
    U = np.tile(normal_sample(_N_LINES, response.n_inputs, seed=0), (3, 1))
    U[:, i] = np.repeat(np.r_[0, sign * _NEAR_SCORES], _N_LINES)
    at_median, nearer, further = np.split(response.function(len(U))(U), 3)
    return np.log(np.linalg.norm(further - at_median, axis=0) / np.linalg.norm(nearer - at_median, axis=0))
