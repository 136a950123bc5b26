"""The inner loop of second-order probability, and the outer surrogate that may stand in for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from skuq._systems import Analysis, Output, SurrogateTemplate, check_point, named_parameters
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.inputs import Inputs, as_inputs
from skuq.statistics import widened_normals

# Steps of 0.1 in the normal score, out to the furthest quantile that the inner sample resolves.
LEVELS = special.ndtr(np.linspace(-4, 4, 81))
BOUND_ROUNDING = 1e-9  # of a parameter's range; a distribution that ends on a bound may pass it by this much

_N_INNER = 2**15  # the points of the inner surrogate behind each member's quantiles
_POOR_FIT = 0.1  # the outer surrogate's error at an extreme draw, in deviations, that gets a warning
_ROUNDING = 1e-10  # of the measure's size, so that a constant measure gets none


class Members:
    """The measure and an output's quantiles at any parameters. One inner sample serves all, so both are smooth.

    The analysis has two measures: the one that is asked for, and the mean of the output.
    """

    def __init__(self, analysis: Analysis, output: Output) -> None:
        analysis.is_quiet = True  # a doubt matters only at an extreme
        self.analysis = analysis
        self.measure = analysis.measures[0]
        self._output = output
        self._rows: dict[bytes, Array] = {}
        self._sample, self._weights = widened_normals(_N_INNER, len(analysis.system.input_names), widening=1.0)

    def table(self, points: Array) -> Array:
        """Return a row for each point (n, k): the measure, and then the quantiles at `LEVELS`."""
        return np.array([self._row(point) for point in points])

    def extremes(self) -> list[Array]:
        """Return the points (k,), of those analysed, with the least and the greatest measure."""
        keys = [pick(self._rows, key=lambda key: self._rows[key][0]) for pick in (min, max)]
        return [np.frombuffer(key) for key in keys]

    def _row(self, point: Array) -> Array:
        key = point.tobytes()
        if key not in self._rows:
            value, mean = self.analysis.values(point)
            is_random = bool(self.analysis.system.input_names)
            quantiles = self._quantiles(point) if is_random else np.full(len(LEVELS), mean)
            self._rows[key] = np.r_[value, quantiles]
        return self._rows[key]

    def _quantiles(self, point: Array) -> Array:
        function = self.analysis.response(point, self._output).function(_N_INNER)
        y = function(self._sample)[:, 0]
        order = np.argsort(y)
        weights = self._weights[order]
        # Each value stands in the middle of its own step of the distribution function.
        return np.interp(LEVELS, np.cumsum(weights) - weights / 2, y[order])


def fit_outer(outer: Any, members: Members, inputs: Inputs, order: Sequence[int], columns: slice) -> Any:
    """Fit a copy of the outer surrogate to some columns of the members' table.

    `inputs` is the parameters' distribution, and `order` holds the position in it of each of the system's parameters.
    """
    system = members.analysis.system

    def run(X: Array, gradients: bool) -> tuple[Array, None]:
        requested = X[:, order]
        points = np.clip(requested, *system.bounds.T)
        is_outside = np.abs(points - requested) > BOUND_ROUNDING * np.ptp(system.bounds, axis=1)
        for point in requested[is_outside.any(axis=1)]:
            check_point(system, point, "A point of the outer surrogate")
        table = members.table(points)
        is_infinite = np.isinf(table[:, 0])
        if is_infinite.any():
            where = named_parameters(system, points[is_infinite.argmax()])
            raise ValueError(f"{members.measure!r} is infinite at {where}, so outer cannot expand it.")
        return table[:, columns], None

    return SurrogateTemplate(_without_inputs(outer, inputs), system).fit(inputs, run, gradients=False)


def _without_inputs(outer: Any, inputs: Inputs) -> Any:
    """Return a copy of the outer surrogate that states no inputs. Any that it had must be the given ones."""
    if isinstance(outer, type) or not hasattr(outer, "fit_model"):
        raise TypeError(f"outer must be a skuq surrogate, or None to sample; got {outer!r}.")
    stated = {key: item for key, item in outer.get_params().items() if key.rpartition("__")[2] == "inputs"}
    if any(item is not None and as_inputs(item) != inputs for item in stated.values()):
        raise ValueError("outer has inputs that are not the parameters' distributions. Leave them out.")
    return clone(outer).set_params(**dict.fromkeys(stated))


def check_outer(members: Members, points: Array, predicted: Array, std: float) -> None:
    """Compare the least and greatest of the outer surrogate's predictions (n,) at points (n, k) with analyses."""
    rows = [predicted.argmin(), predicted.argmax()]
    exact = members.table(points[rows])[:, 0]
    errors = np.abs(predicted[rows] - exact)
    if errors.max() > _POOR_FIT * std + _ROUNDING * np.abs(predicted).max():
        worst = errors.argmax()
        row = rows[worst]
        warn(
            f"The outer surrogate gives {members.measure!r} = {predicted[row]:.4g} at "
            f"{named_parameters(members.analysis.system, points[row])}, where it is {exact[worst]:.4g}, so the tails "
            "of the result are doubtful. Use a finer one, or outer=None to sample."
        )
