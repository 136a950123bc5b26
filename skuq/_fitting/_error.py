"""The size of a fit's error, and the error model of a fit of which nothing more is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skuq._polynomials import Basis, Expansion, MultiIndices, next_share
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.statistics import Integrable, Representation, Response, gradient_of, mean_and_variance

_ROUNDING = 1e-12  # of the mean: a smaller error is what rounding leaves in a sum of many terms
_RANK_SLACK = 1e-9  # keeps a product that is a whole number, such as 0.95 * 20, from being rounded up past it
_MAX_ERROR_TERMS = 2000  # about; more would make the error's shape richer, and each draw slower to evaluate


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


@dataclass(frozen=True, eq=False)
class SimpleErrorModel:
    """An `ErrorModel` for any representation, made from the size of the error alone.

    The error is taken to be a random polynomial whose orthonormal terms have independent normal coefficients of one
    variance, such that its expected mean square is that which `relative` states. Like a real error, it is largest
    in the tails. It is independent between outputs, and does not know where the runs were.
    """

    relative: Array
    is_validated: bool = False
    coverage_gap: str = ""
    held_out_runs: tuple[Array, Array] | None = None

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""
        return self.held_out_runs

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the central interval of the normal error about the prediction, (n, m, 2)."""
        return normal_interval(response, points, self.std(response, points), confidence)

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""
        mean_square = self._mean_square(response)
        return np.sqrt(np.outer(self._profile(response, points), mean_square))

    def draw(self, response: Response, seed: int) -> Representation:
        """Return the fit plus one draw of the error. An expansion stays one, and keeps its exact statistics."""
        mean_square = self._mean_square(response)
        unit_errors = self._unit_errors(response, np.random.default_rng(seed))
        error = Expansion(unit_errors.basis, unit_errors.coef * np.sqrt(mean_square))
        fit = response.representation
        if not isinstance(fit, Expansion):
            return Perturbed(fit, error)
        terms = MultiIndices.concatenate([fit.indices, error.indices])
        return Expansion.from_terms(fit.basis.families, terms, np.vstack([fit.coef, error.coef]))

    def _profile(self, response: Response, points: Array) -> Array:
        """Return the variance of `_unit_errors` at points (n, d), as (n,). Its mean over the distribution is 1."""
        basis = _error_terms(response)
        profile = np.empty(len(points))
        for block in blocks(len(points), len(basis)):
            profile[block] = np.square(basis.matrix(points[block])).mean(axis=1)
        return profile

    def _unit_errors(self, response: Response, rng: np.random.Generator) -> Expansion:
        """Draw for each output an error whose expected mean square is 1."""
        basis = _error_terms(response)
        return Expansion(basis, rng.standard_normal((len(basis), response.n_outputs)) / np.sqrt(len(basis)))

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
class Perturbed:
    """A representation plus a polynomial with the same outputs. Its statistics are sampled."""

    fit: Representation
    error: Expansion

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.fit.n_outputs

    def select(self, outputs: slice) -> "Perturbed":
        """Keep some of the outputs."""
        return Perturbed(self.fit.select(outputs), self.error.select(outputs))

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        fit = self.fit.evaluator(n_points)
        error = self.error.evaluator(n_points)
        return lambda points: fit(points) + error(points)

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d), if the fit has any."""
        return gradient_of(self.fit, points, "The gradient of a drawn fit") + self.error.gradient(points)


def _error_terms(response: Response) -> Basis:
    """Return the terms in which the error is taken to lie: the leading ones, and those one degree above them.

    The first stand for wrong coefficients and the second for truncation. The leading terms of an expansion are its
    largest; those of any other fit are the constant and the linear ones.
    """
    fit = response.representation
    families = fit.basis.families if isinstance(fit, Expansion) else response.joint.families
    constant = MultiIndices.zero(len(families))
    if isinstance(fit, Expansion):
        shares = np.square(fit.coef[1:]) / np.maximum(fit.variance(), np.finfo(float).tiny)
        ranked = fit.indices[1:][np.argsort(-shares.max(axis=1), kind="stable")]
    else:
        ranked = constant.neighbours()
    leading = constant.union(ranked[: _MAX_ERROR_TERMS // len(families)])
    terms = leading.union(leading.neighbours())
    # A discrete or heavy-tailed input has only so many polynomials.
    highest = np.array([family.available(int(top)) for family, top in zip(families, terms.max_degrees, strict=True)])
    exists = (terms.degrees <= highest[terms.dims]).all(axis=1)
    return Basis(families, terms[exists])
