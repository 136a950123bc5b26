"""The size of a fit's error, and the error model of a fit of which nothing more is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from skuq._fitting._modes import ErrorModes, correlated_like, finest_coefficients, prepared
from skuq._polynomials import Expansion, next_share
from skuq._utils._typing import Array
from skuq.statistics import Integrable, Representation, Response, mean_and_variance

_ROUNDING = 1e-12  # of the mean: a smaller error is what rounding leaves in a sum of many terms
_RANK_SLACK = 1e-9  # keeps a product that is a whole number, such as 0.95 * 20, from being rounded up past it
# The shares of a squared error that lie in the mean and in the fit's leading terms. The rest is in missing terms.
_SHIFT = 0.12
_MISFIT = 0.25


def squared_rounding(mean: Array) -> Array:
    """Return the squared error that rounding alone can leave in a fit of outputs with some mean, (m,)."""
    return np.square(_ROUNDING * mean)


def relative_error_of(fit: Integrable, squared_error: Array) -> Array:
    """Divide a fit's squared error (m,) by the model's variance, which it and the fit's own variance make up.

    The result lies in [0, 1]. An error as small as the rounding of the mean counts as none.
    """
    rounding = squared_rounding(fit.mean()) + np.finfo(float).tiny
    return squared_error / (fit.variance() + squared_error + rounding)


def normal_interval(response: Response, points: Array, std: Array, confidence: float) -> Array:
    """Return the central interval (n, m, 2) of a normal error with deviations (n, m) about the predictions."""
    predictions = response.representation.evaluator(len(points))(points)
    half_width = special.ndtri((1 + confidence) / 2) * std
    return np.stack([predictions - half_width, predictions + half_width], axis=-1)


def error_over_variance(squares: Array, values: Array, weights: Array | None = None) -> Array:
    """Divide the mean of squared errors (n, m) by the variance of values (n, m). Rounding counts as no error."""
    rounding = squared_rounding(np.average(values, axis=0, weights=weights)) + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        return np.average(squares, axis=0, weights=weights) / (weighted_variance(values, weights) + rounding)


def weighted_variance(values: Array, weights: Array | None) -> Array:
    """Return the variance (m,) of values (n, m)."""
    return np.average(np.square(values - np.average(values, axis=0, weights=weights)), axis=0, weights=weights)


def conformal_rank(n_errors: int, confidence: float) -> int:
    """Return the position, among ascending held-out errors, of the one that bounds a new error with some confidence."""
    rank = int(np.ceil(confidence * (n_errors + 1) - _RANK_SLACK)) - 1
    if rank >= n_errors:
        needed = np.ceil(confidence / (1 - confidence) - _RANK_SLACK)
        raise ValueError(
            f"A {confidence:g} interval needs at least {needed:.0f} runs that can be held out; there are "
            f"{n_errors}. Add runs, or lower the confidence."
        )
    return rank


def common_sites(point_sets: Sequence[Array]) -> tuple[int, list[Array]]:
    """Count the points in a union of sets (n, d) of distinct ones, and return each set's positions in it."""
    first = point_sets[0]
    if all(np.array_equal(points, first) for points in point_sets):
        return len(first), [np.arange(len(first))] * len(point_sets)
    distinct, positions = np.unique(np.vstack(point_sets), axis=0, return_inverse=True)
    return len(distinct), np.split(positions, np.cumsum([len(points) for points in point_sets])[:-1])


def beyond_top_degree(expansion: Expansion) -> Array:
    """Extrapolate the variance (m,) that terms of the next total degree would add."""
    degrees = expansion.indices.total_degrees
    squares = np.square(expansion.coef)
    is_top = degrees == max(degrees.max(), 1)
    is_lower = ~is_top & (degrees > 0)
    return next_share(is_top @ squares, is_lower @ squares)


class ModalErrorModel:
    """The part of an `ErrorModel` that follows from the size of the error, which a subclass gives as `relative`.

    The error is taken to be a random polynomial whose expected mean square is that size. Like a real error, it is
    largest in the tails. Unless `_modes` is overridden, it does not know where the runs were.
    """

    if TYPE_CHECKING:

        @property
        def relative(self) -> Array: ...

    is_validated = False

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""
        return None

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the central interval of the normal error about the prediction, (n, m, 2)."""
        return normal_interval(response, points, self.std(response, points), confidence)

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""
        return prepared(self, response, self._prepare).std(points)

    def draw(self, response: Response, seed: int) -> Representation:
        """Return the fit plus one draw of the error."""
        modes = prepared(self, response, self._prepare)
        return modes.with_error(modes.error(np.random.default_rng(seed)))

    def _prepare(self, response: Response) -> ErrorModes:
        held_out = self.held_out()
        errors = finest_coefficients(response) if held_out is None else np.subtract(*held_out)
        return self._modes(response, correlated_like(errors) * np.sqrt(self._mean_square(response)))

    def _modes(self, response: Response, mixing: Array) -> ErrorModes:
        """Return the shapes of an error that has the sizes and correlations of `mixing` (r, m)."""
        return ErrorModes.spread(response, mixing, _SHIFT, _MISFIT)

    def _mean_square(self, response: Response) -> Array:
        """Return the squared error in the outputs' own units, (m,), by undoing `relative_error_of`."""
        if np.isnan(self.relative).any():
            raise ValueError("Nothing has measured this regressor's error. Wrap a search that scores by R² instead.")
        if not np.all(self.relative < 1):
            raise ValueError(
                "The fit explains none of an output's variance, so the size of its error is unknown. Add runs."
            )
        _, variance = mean_and_variance(response)
        return variance * self.relative / (1 - self.relative)


@dataclass(frozen=True, eq=False)
class SimpleErrorModel(ModalErrorModel):
    """An `ErrorModel` for any representation, made from the size of the error alone."""

    relative: Array
    is_validated: bool = False
    coverage_gap: str = ""
    held_out_runs: tuple[Array, Array] | None = None

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""
        return self.held_out_runs
