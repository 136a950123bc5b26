"""A fit over parameters and random inputs, cut at fixed parameters into a response of the inputs alone.

The fit has one output, and its leading k standard variables are the parameters, on [-1, 1]. A section at `t` (k,)
in those variables is a jet. `scales` are dt/ds for the derivatives that are wanted: all k, or none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skuq._polynomials import Basis, Expansion, MultiIndices, sum_rows
from skuq._systems._model import EXACT_STEP
from skuq._utils._differences import batched, central_differences
from skuq._utils._typing import Array
from skuq.statistics import Differentiable, Representation, Response

_SAMPLE_SIZE = 2**13  # moments are sampled at every step of a search, so this trades their accuracy for speed


class FactoredBasis:
    """A basis, with each term split into its factor in the k parameters and its factor in the random inputs."""

    def __init__(self, basis: Basis, k: int) -> None:
        degrees = basis.indices.to_dense()
        distinct, self._groups = MultiIndices.from_dense(degrees[:, k:]).unique()
        self._of_parameters = Basis(basis.families[:k], MultiIndices.from_dense(degrees[:, :k]))
        self._of_inputs = Basis(basis.families[k:], distinct)

    def section(self, coef: Array, t: Array, scales: Array) -> Expansion:
        """Cut the expansion that has these coefficients, (n_terms, 1).

        Terms that share their factor in the inputs are not orthogonal at fixed parameters. Summing them into one
        keeps the cross terms of the variance in Eldred's eq. 44.
        """
        values = self._of_parameters.matrix(t[None])[0]
        derivatives = [scale * self._of_parameters.matrix(t[None], (i,))[0] for i, scale in enumerate(scales)]
        jets = coef * np.transpose([values, *derivatives])
        return Expansion(self._of_inputs, sum_rows(self._groups, len(self._of_inputs), jets))


@dataclass(frozen=True, eq=False)
class Section:
    """The section of any representation, which is evaluated with the parameters filled in."""

    whole: Representation
    t: Array
    scales: Array

    @property
    def n_outputs(self) -> int:
        return 1 + len(self.scales)

    def select(self, outputs: slice) -> "Section":
        assert not outputs.start, "the derivatives are never wanted without the value"
        n_kept = len(range(self.n_outputs)[outputs])
        return replace(self, scales=self.scales[: n_kept - 1])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        evaluate = self.whole.evaluator(n_points)
        n_derivatives = len(self.scales)

        def jets(points: Array) -> Array:
            values = evaluate(_with_parameters(self.t, points))
            if not n_derivatives:
                return values
            slopes = self._slopes(evaluate, points)[:, 0, :n_derivatives]
            return np.hstack([values, slopes * self.scales])

        return jets

    def _slopes(self, evaluate: Callable[[Array], Array], points: Array) -> Array:
        """Return the derivatives in the leading variables, (n, 1, at least k), by differences if need be."""
        if isinstance(self.whole, Differentiable):
            return self.whole.gradient(_with_parameters(self.t, points))
        values_at = batched(lambda t: evaluate(_with_parameters(t, points)))
        return central_differences(values_at, self.t, EXACT_STEP, lower=-1, upper=1)


class SampledResponse(Response):
    """The response of a `Section`, which has no integrals of its own and takes them from a small sample."""

    @property
    def n_samples(self) -> int:
        return _SAMPLE_SIZE


def _with_parameters(t: Array, points: Array) -> Array:
    """Put the same parameters (k,) in front of each point (n, d)."""
    return np.hstack([np.tile(t, (len(points), 1)), points])
