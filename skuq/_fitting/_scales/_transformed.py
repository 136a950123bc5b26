"""A fit of scores, seen as a fit of the outputs themselves: its values, its derivatives and its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._error import error_over_variance, weighted_variance
from skuq._fitting._result import ErrorModel, FitResult
from skuq._fitting._scales._maps import OutputMap
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.inputs import joint_of, were_learnt
from skuq.simulation import RunTable
from skuq.statistics import Representation, Response, gradient_of, widened_normals

_N_PROBES = 1024  # points at which the error is averaged over the distribution; widened, they reach past 4 deviations


@dataclass(frozen=True, eq=False)
class Transformed:
    """A representation of scores, and for each output the map back to its values. Its statistics are sampled."""

    fit: Representation
    maps: tuple[OutputMap, ...]

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return len(self.maps)

    def select(self, outputs: slice) -> "Transformed":
        """Keep some of the outputs."""
        return Transformed(self.fit.select(outputs), self.maps[outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        scores = self.fit.evaluator(n_points)
        return lambda points: _to_values(self.maps, scores(points))

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d), if the fit of the scores has any."""
        slopes, _ = self._derivatives(points)
        return slopes[..., None] * gradient_of(self.fit, points, "A gradient")

    def chain_hessians(self, points: Array, hessians: Array) -> Array:
        """Turn the scores' Hessians (n, m, d, d) at points (n, d) into those of the values."""
        slopes, curvatures = self._derivatives(points)
        squares = _outer(gradient_of(self.fit, points, "A Hessian"))
        return slopes[..., None, None] * hessians + curvatures[..., None, None] * squares

    def _derivatives(self, points: Array) -> Array:
        """Return the maps' first and second derivatives, (2, n, m). They are zero where a bound holds the value."""
        scores = self.fit.evaluator(len(points))(points)
        values = _to_values(self.maps, scores)
        low, high = np.transpose([(output.low, output.high) for output in self.maps])
        with np.errstate(all="ignore"):
            return np.where((low < values) & (values < high), _map_derivatives(self.maps, scores), 0)


@dataclass(frozen=True, eq=False)
class TransformedErrorModel:
    """The `ErrorModel` of a `Transformed` fit: that of its scores, carried through the maps."""

    of_scores: ErrorModel
    maps: tuple[OutputMap, ...]
    relative: Array

    @property
    def is_validated(self) -> bool:
        """Whether the scores' error was measured on held-out runs."""
        return self.of_scores.is_validated

    @property
    def coverage_gap(self) -> str:
        """What the runs leave unexplored."""
        return self.of_scores.coverage_gap

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""
        scores = self.of_scores.held_out()
        return None if scores is None else (_to_values(self.maps, scores[0]), _to_values(self.maps, scores[1]))

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the image of the scores' interval, (n, m, 2), which keeps its coverage. A map may fall."""
        ends = self.of_scores.prediction_interval(_of_scores(response), points, confidence)
        return np.sort(_to_values(self.maps, ends), axis=-1)

    def std(self, response: Response, points: Array) -> Array:
        """Return half the width of the image of one standard deviation to either side, (n, m)."""
        inner = _of_scores(response)
        scores = inner.representation.evaluator(len(points))(points)
        return _half_widths(self.maps, scores, self.of_scores.std(inner, points))

    def draw(self, response: Response, seed: int) -> Transformed:
        """Return one plausible fit of the scores, mapped."""
        return Transformed(self.of_scores.draw(_of_scores(response), seed), self.maps)


def runs_as_scores(runs: RunTable, maps: Sequence[OutputMap]) -> RunTable:
    """Return the same runs with scores for results, and with their derivatives by the chain rule."""
    values = np.where(np.isfinite(runs.y), runs.y, np.nan)  # a failed run must not become a finite score
    scores = np.column_stack([output.to_scores(column) for output, column in zip(maps, values.T, strict=True)])
    if runs.gradients is None:
        return replace(runs, y=scores)
    slopes, curvatures = _map_derivatives(maps, scores)
    gradients = runs.gradients / slopes[..., None]
    hessians = runs.hessians
    if hessians is not None:
        hessians = (hessians - curvatures[..., None, None] * _outer(gradients)) / slopes[..., None, None]
    return replace(runs, y=scores, gradients=gradients, hessians=hessians)


def result_as_values(result: FitResult, maps: tuple[OutputMap, ...]) -> FitResult:
    """Turn a fit of scores into one of the outputs."""
    quadrature = result.quadrature
    if quadrature is not None:
        quadrature = _to_values(maps, quadrature[0]), quadrature[1]
    with silenced():  # the points at which the error is probed are not the user's
        error = TransformedErrorModel(result.error, maps, _relative_error(result, maps))
    return replace(result, representation=Transformed(result.representation, maps), error=error, quadrature=quadrature)


def result_as_scores(result: FitResult) -> FitResult:
    """Return the fit that lies under a transformed one, or any other as it is."""
    if not isinstance(result.representation, Transformed):
        return result
    error = result.error.of_scores if isinstance(result.error, TransformedErrorModel) else result.error
    return replace(result, representation=result.representation.fit, error=error, quadrature=None)


def _relative_error(result: FitResult, maps: Sequence[OutputMap]) -> Array:
    """Return the squared error of the values over their variance, (m,), from a fit of the scores.

    A map magnifies the error in some places, which may be where there are no runs. So it is the larger of what the
    held-out runs show, and of the scores' error carried through the map all over the distribution.
    """
    estimates = []
    held_out = result.error.held_out()
    if held_out is not None and len(held_out[0]):
        values, predictions = (_to_values(maps, scores) for scores in held_out)
        estimates.append(error_over_variance(np.square(values - predictions), values))
    # Learnt inputs are taken as independent, so a sample of them could lie where no row ever will.
    if not (estimates and were_learnt(result.inputs)):
        estimates.append(_carried_error(result, maps))
    return np.where(np.isfinite(result.error.relative), np.max(estimates, axis=0), np.inf)


def _carried_error(result: FitResult, maps: Sequence[OutputMap]) -> Array:
    """Average the image of the scores' error over the distribution, and divide by the variance, (m,)."""
    response = Response(result.representation, joint_of(result.inputs))
    normals, weights = widened_normals(_N_PROBES, response.n_inputs)
    points = response.joint.standard_from_normal(normals)
    scores = result.representation.evaluator(len(points))(points)
    try:
        squares = np.square(result.error.std(response, points))
    except ValueError:  # the runs are too few to say where the error lies
        squares = np.zeros(scores.shape)
    # What `std` leaves out of the whole error, such as noise, is spread evenly.
    whole = np.nan_to_num(result.error.relative, posinf=1) * weighted_variance(scores, weights)
    squares += np.maximum(whole - weights @ squares, 0)
    errors = _half_widths(maps, scores, np.sqrt(squares))
    return error_over_variance(np.square(errors), _to_values(maps, scores), weights)


def _of_scores(response: Response) -> Response:
    assert isinstance(response.representation, Transformed)
    return Response(response.representation.fit, response.joint)


def _to_values(maps: Sequence[OutputMap], scores: Array) -> Array:
    """Map scores (n, m, ...) to values of the same shape."""
    return np.stack([output.to_values(scores[:, j]) for j, output in enumerate(maps)], axis=1)


def _half_widths(maps: Sequence[OutputMap], scores: Array, spreads: Array) -> Array:
    return np.abs(_to_values(maps, scores + spreads) - _to_values(maps, scores - spreads)) / 2


def _map_derivatives(maps: Sequence[OutputMap], scores: Array) -> Array:
    """Return the first and second derivatives of the values in the scores (n, m), as (2, n, m)."""
    return np.stack([output.derivatives(scores[:, j]) for j, output in enumerate(maps)], axis=-1)


def _outer(gradients: Array) -> Array:
    return gradients[..., :, None] * gradients[..., None, :]
