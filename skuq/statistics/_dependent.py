"""Conditional variances with dependent inputs: what all routes share, and the two that sample."""

from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.statistics._response import Response
from skuq.statistics._variances import ConditionalVariances

_N_SAMPLES = 2**16  # leaves an error in the third decimal of an index
_N_TRIAL_SAMPLES = 2**10  # for each of the many fits behind an interval, of which only the differences count
# More neighbours lower the noise but lie farther off. Only along a single input are they close enough to take many.
_NEIGHBOURS_ON_A_LINE = 32
_NEIGHBOURS = 4
_NEIGHBOUR_SLACK = 1.0  # a neighbour may be twice as far as the true one, which makes the search much faster
_MOST_CONDITIONED = 4  # in more dimensions, even the nearest of the samples is far


class DependentVariances(ConditionalVariances):
    """Conditional variances that are computed one set at a time, and cost enough to be remembered."""

    def __init__(self, response: Response) -> None:
        self.response = response
        self._known: dict[bytes, Array] = {}

    @property
    def n_inputs(self) -> int:
        return self.response.n_inputs

    def closed(self, inside: Array) -> Array:
        if not inside.any():
            return np.zeros(self.response.n_outputs)
        key = inside.tobytes()
        if key not in self._known:
            self._known[key] = np.maximum(self._compute(inside), 0)
        return self._known[key]

    def _normals(self, n_dims: int) -> Array:
        """Return the normal sample (n, n_dims) of a route that samples."""
        if self.response.trial:
            return _trial_normals(n_dims, self.response.trial.comparison.seed)
        return normal_sample(_N_SAMPLES // self.response.thinning, n_dims, self.response.replicate)

    @abstractmethod
    def _compute(self, inside: Array) -> Array:
        """Return the closed variance (m,) of a set that is not empty. Noise may take it below zero."""


@lru_cache(maxsize=1)
def _trial_normals(n_dims: int, seed: int) -> Array:
    return normal_sample(_N_TRIAL_SAMPLES, n_dims, seed)


def revealed_projector(factor: Array, inside: Array) -> Array:
    """Return the projector (d, d) on the directions of normal space that some inputs of a Gaussian copula reveal.

    The inputs' normal scores are `factor @ u`, so knowing an input fixes u along its row of the factor.
    """
    directions = np.linalg.qr(factor[inside].T).Q
    return directions @ directions.T


class PickFreeze(DependentVariances):
    """Any representation under a Gaussian copula: keep what a set of inputs reveals, and resample the rest."""

    def __init__(self, response: Response, factor: Array) -> None:
        super().__init__(response)
        self._factor = factor

    @cached_property
    def _sample(self) -> tuple[Array, Array, Array, Array]:
        """Two independent normal samples (n, d), and the outputs (n, m) at each."""
        U, V = np.hsplit(self._normals(2 * self.n_inputs), 2)
        function = self.response.function(len(U))
        return U, V, function(U), function(V)

    def _compute(self, inside: Array) -> Array:
        U, V, y, other = self._sample
        variance = y.var(axis=0)
        if inside.all():
            return variance
        function = self.response.function(len(U))
        # These points agree with U in the set's inputs, and with V in all that is independent of them.
        frozen = function(V + (U - V) @ revealed_projector(self._factor, inside))
        unexplained = np.mean((y - frozen) ** 2, axis=0) / 2  # Jansen's estimator
        explained = np.mean((y - y.mean(axis=0)) * (frozen - other), axis=0)  # Saltelli's
        # Each estimator is the more accurate where its own part of the variance is the smaller.
        return np.where(unexplained < variance / 2, variance - unexplained, explained)


class NearestNeighbours(DependentVariances):
    """Any joint distribution: a point's nearest neighbours in X_S stand in for repeats of X_S."""

    @cached_property
    def _sample(self) -> tuple[Array, Array]:
        """The inputs' normal scores (n, d), in which distances depend on no unit or tail, and the outputs (n, m)."""
        U = self._normals(self.n_inputs)
        ranks = stats.rankdata(self.response.joint.from_normal(U), axis=0)
        scores = stats.norm.ppf(ranks / (len(U) + 1))
        return scores, self.response.function(len(U))(U)

    def _compute(self, inside: Array) -> Array:
        scores, y = self._sample
        variance = y.var(axis=0)
        if inside.all():
            return variance
        if inside.sum() > _MOST_CONDITIONED:
            warn(
                f"With a Rosenblatt map, indices that condition on over {_MOST_CONDITIONED} inputs are rough; "
                "totals come out too high."
            )
        points = scores[:, inside]
        n_neighbours = _NEIGHBOURS if inside.sum() > 1 else _NEIGHBOURS_ON_A_LINE
        _, nearest = KDTree(points).query(points, k=n_neighbours + 1, eps=_NEIGHBOUR_SLACK)
        own_rows = np.arange(len(y))
        mean_squares = []
        for rows in nearest.T[1:]:
            is_other = rows != own_rows  # a point is its own first neighbour, but among ties it may come later
            mean_squares.append(np.mean((y - y[rows])[is_other] ** 2, axis=0))
        # Half the mean square difference between repeats is E Var[Y | X_S].
        return variance - np.mean(mean_squares, axis=0) / 2
