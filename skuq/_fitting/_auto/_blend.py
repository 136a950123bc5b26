"""A weighted sum of fits, with weights of its own for each output, and the account of its error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skuq._fitting._result import ErrorModel
from skuq._fitting._weighted_sum import WeightedSum
from skuq._polynomials import Expansion
from skuq._utils._typing import Array
from skuq.statistics import Representation, Response


@dataclass(frozen=True, eq=False)
class Blend(WeightedSum):
    """A `Representation` whose parts each cover some adjacent outputs. Its statistics are sampled."""

    parts: tuple[Representation, ...]
    starts: tuple[int, ...]  # the first output of each part
    weights: Array  # (n_parts, m); each column adds up to 1, and is zero for the parts that do not cover it

    @property
    def spans(self) -> list[slice]:
        """The outputs of each part."""
        return [slice(start, start + part.n_outputs) for start, part in zip(self.starts, self.parts, strict=True)]

    def simplified(self) -> Representation:
        """Return the same function as one part or one expansion if it is that, which makes its statistics exact."""
        used = np.flatnonzero(self.weights.any(axis=1))
        parts = [self.parts[k] for k in used]
        if len(parts) == 1:
            return parts[0]
        expansions = [part for part in parts if isinstance(part, Expansion)]
        is_side_by_side = sum(part.n_outputs for part in parts) == self.n_outputs
        if is_side_by_side and len(expansions) == len(parts) and len({part.basis.families for part in expansions}) == 1:
            return Expansion.side_by_side(expansions)
        return Blend(tuple(parts), tuple(self.starts[k] for k in used), self.weights[used])

    def select(self, outputs: slice) -> Representation:
        """Keep some adjacent outputs."""
        first, stop, _ = outputs.indices(self.n_outputs)
        weights = self.weights[:, outputs]
        used = np.flatnonzero(weights.any(axis=1))
        parts = tuple(self.parts[k].select(slice(max(first - self.starts[k], 0), stop - self.starts[k])) for k in used)
        return Blend(parts, tuple(max(self.starts[k] - first, 0) for k in used), weights[used]).simplified()

    def combine(self, pieces: Sequence[Array]) -> Array:
        """Sum an array (n, its outputs, ...) for each part with the weights, giving (n, m, ...)."""
        n_points, _, *further_axes = pieces[0].shape
        total = np.zeros((n_points, self.n_outputs, *further_axes))
        for piece, span, weights in zip(pieces, self.spans, self.weights, strict=True):
            total[:, span] += piece * weights[span].reshape(-1, *[1] * len(further_axes))
        return total


@dataclass(frozen=True, eq=False)
class BlendErrorModel:
    """The `ErrorModel` of a blend: the truth is like one of its parts, each with the probability of its weight.

    So the doubt is that of the parts together with their disagreement. It needs only the joint from a `response`.
    """

    blend: Blend
    errors: tuple[ErrorModel, ...]  # of each part
    relative: Array
    is_validated: bool
    coverage_gap: str
    held_out_runs: tuple[Array, Array] | None
    scatter: Array  # (m,), the variance of repeated runs about the averages, which are all that the parts saw

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""
        return self.held_out_runs

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the weighted mean of the parts' intervals, widened for the scatter of repeats, as (n, m, 2)."""
        intervals = [error.prediction_interval(part, points, confidence) for part, error in self._parts(response)]
        ends = self.blend.combine(intervals)
        half_width = np.diff(ends) / 2
        of_repeats = special.ndtri((1 + confidence) / 2) * np.sqrt(self.scatter)[:, None]
        return ends + (np.hypot(half_width, of_repeats) - half_width) * [-1, 1]

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the drawn fits about the blend at points (n, d), as (n, m)."""
        values = [part.evaluator(len(points))(points) for part in self.blend.parts]
        mean = self.blend.combine(values)
        squares = [
            np.square(error.std(part, points)) + np.square(own - mean[:, span])
            for (part, error), own, span in zip(self._parts(response), values, self.blend.spans, strict=True)
        ]
        return np.sqrt(self.blend.combine(squares))

    def draw(self, response: Response, seed: int) -> Representation:
        """Pick a part for each output, by one random number for all, and draw from those parts."""
        weights = self.blend.weights
        level = np.random.default_rng([seed, 1]).random()  # a stream apart from that of the parts' draws
        picks = np.argmax(weights.cumsum(axis=0) > level * weights.sum(axis=0), axis=0)
        is_picked = np.arange(len(weights))[:, None] == picks
        parts = [
            error.draw(part, seed) if is_used else part.representation
            for (part, error), is_used in zip(self._parts(response), is_picked.any(axis=1), strict=True)
        ]
        return Blend(tuple(parts), self.blend.starts, is_picked.astype(float)).simplified()

    def _parts(self, response: Response) -> list[tuple[Response, ErrorModel]]:
        pairs = zip(self.blend.parts, self.errors, strict=True)
        return [(Response(part, response.joint), error) for part, error in pairs]
