"""A weighted sum of fits of the same outputs, and the account of its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from skuq._fitting._gaussian_process._representation import ProjectedIntegrals
from skuq._fitting._result import ErrorModel
from skuq._fitting._weighted_sum import WeightedSum
from skuq._polynomials import Expansion, MultiIndices
from skuq._utils._typing import Array
from skuq.statistics import Representation, Response


@dataclass(frozen=True, eq=False)
class ScaledSum(WeightedSum):
    """A `Representation` whose parts each have all m outputs, and a weight (n_parts, m) for each."""

    parts: tuple[Representation, ...]
    weights: Array

    def simplified(self) -> Representation:
        """Return the same function as one expansion if it is that, which makes its statistics exact."""
        return self._summed(self.parts) or self

    @cached_property
    def integrals(self) -> ProjectedIntegrals | None:
        """The integrals from an expansion of each part, if each has one."""
        projections = (getattr(part, "integrals", None) for part in self.parts)
        total = self._summed([getattr(own, "expansion", None) for own in projections])
        return None if total is None else ProjectedIntegrals(total)

    def select(self, outputs: slice) -> "ScaledSum":
        """Keep some of the outputs."""
        return ScaledSum(tuple(part.select(outputs) for part in self.parts), self.weights[:, outputs])

    def combine(self, pieces: Sequence[Array]) -> Array:
        """Sum an array (n, m, ...) for each part, with the weights."""
        return np.einsum("pnm...,pm->nm...", pieces, self.weights)

    def _summed(self, pieces: Sequence[object]) -> Expansion | None:
        """Sum one piece for each part with the weights, if all are expansions in the same polynomials."""
        expansions = [piece for piece in pieces if isinstance(piece, Expansion)]
        if len(expansions) < len(pieces) or len({own.basis.families for own in expansions}) > 1:
            return None
        indices = MultiIndices.concatenate([own.indices for own in expansions])
        coef = np.vstack([own.coef * weights for own, weights in zip(expansions, self.weights, strict=True)])
        return Expansion.from_terms(expansions[0].basis.families, indices, coef)


@dataclass(frozen=True, eq=False)
class ScaledSumErrorModel:
    """The `ErrorModel` of a sum whose parts err independently. It needs only the joint from a `response`."""

    total: ScaledSum
    errors: tuple[ErrorModel, ...]  # of each part
    widening: Array  # (n_parts, m), a factor on each part's error
    relative: Array
    held_out_runs: tuple[Array, Array] | None

    @property
    def is_validated(self) -> bool:
        """Whether the error of every part was measured on held-out runs."""
        return all(error.is_validated for error in self.errors)

    @property
    def coverage_gap(self) -> str:
        """What the runs of some model leave unexplored."""
        return next(filter(None, (error.coverage_gap for error in self.errors)), "")

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the fine runs' results, and their predictions from runs of any model at other points, each (n, m)."""
        return self.held_out_runs

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return an interval about the prediction, (n, m, 2), in which the parts' half-widths add in squares."""
        widths = [np.diff(error.prediction_interval(part, points, confidence)) for part, error in self._parts(response)]
        values = self.total.evaluator(len(points))(points)
        return values[..., None] + self._in_squares(widths) * [-0.5, 0.5]

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""
        return self._in_squares([error.std(part, points) for part, error in self._parts(response)])

    def draw(self, response: Response, seed: int) -> Representation:
        """Return the sum of one plausible fit of each part."""
        seeds = np.random.default_rng(seed).integers(2**31, size=len(self.errors)).tolist()
        drawn = [error.draw(part, own) for (part, error), own in zip(self._parts(response), seeds, strict=True)]
        # A draw departs further from its fit if it counts for more, and the fit for less than nothing.
        weights = np.vstack([self.total.weights * self.widening, self.total.weights * (1 - self.widening)])
        is_used = np.count_nonzero(weights, axis=1) > 0
        return ScaledSum(tuple(compress([*drawn, *self.total.parts], is_used)), weights[is_used]).simplified()

    def _in_squares(self, spreads: list[Array]) -> Array:
        factors = self.total.weights * self.widening
        return np.sqrt(np.einsum("pnm...,pm->nm...", np.square(spreads), np.square(factors)))

    def _parts(self, response: Response) -> list[tuple[Response, ErrorModel]]:
        pairs = zip(self.total.parts, self.errors, strict=True)
        return [(Response(part, response.joint), error) for part, error in pairs]
