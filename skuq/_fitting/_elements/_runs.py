"""The runs of a multi-element fit, as points in normal space."""

import numpy as np
from scipy import special

from skuq._fitting._elements._space import NormalSpace
from skuq._normal_space import normal_blocks
from skuq._utils._selection import position
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.simulation import RunCollection, RunTable

# The weight in the global fit of a run in the tail, beside about 1 near the origin. By its probability alone it would
# count for nothing, and the global expansion would give no hint of where the tail is.
_LEAST_WEIGHT = 0.05
# Equal parts of an exploration have a standard deviation of 1 plus these shares of the tail's distance from the origin.
_STRETCH_SHARES = np.array([0, 1 / 8, 1 / 4])
_FULL_STRETCH_INPUTS = 6  # with more inputs the stretch is eased, or nearly every weight would be the least


class ElementRuns:
    """A collection of runs, seen in normal space.

    For the runs that succeeded, `U` (n, d) holds the points, `weights` (n,) their weights in the global fit, and
    `values` (n,) the refined output times `sign`, so that its upper tail is the one that matters.
    """

    position: int  # of the refined output, which is known after the first run

    def __init__(self, space: NormalSpace, collection: RunCollection, output: int | str, sign: float) -> None:
        self.space = space
        self.sign = sign
        self.U = space.no_points()
        self.values = np.empty(0)
        self.weights = np.empty(0)
        self.n_reserved = 0  # runs of the budget that are held back for later
        self._collection = collection
        self._output = output

    @property
    def table(self) -> RunTable:
        """Every run in physical units, with all its outputs, failed or not."""
        return self._collection.table

    @property
    def n_evaluations(self) -> int:
        """How many runs have been made."""
        return self._collection.n_evaluations

    @property
    def left(self) -> int:
        """How many runs may be made now."""
        return max(self._collection.left - self.n_reserved, 0)

    @property
    def are_given(self) -> bool:
        """Whether the runs were handed over, with no model to make more."""
        return not self._collection.budget

    def run(self, U: Array, weights: Array | float = _LEAST_WEIGHT) -> Array:
        """Run the model at normal points (n, d), and return their values; NaN for a failure, or beyond the budget."""
        weights = np.broadcast_to(weights, len(U))
        if self._output not in (0, -1) and not self.n_evaluations and len(U) > 1:
            # One run shows whether the model has that output, so a slip does not cost the whole design.
            first = self.run(U[:1], weights[:1])
            return np.r_[first, self.run(U[1:], weights[1:])]
        values = np.full(len(U), np.nan)
        n = min(len(U), self.left)
        if n:
            batch = self._collection.run(self.space.to_physical(U[:n]))
            values[:n] = self._record(batch, self.space.snap(U[:n]), weights[:n])
        return values

    def add(self, batch: RunTable, U: Array) -> None:
        """Keep runs that are already made, at the normal points `U` (n, d)."""
        self._collection.add(batch)
        self._record(batch, U, np.ones(len(batch)))

    def _record(self, batch: RunTable, U: Array, weights: Array) -> Array:
        """Note the runs of a batch that succeeded, and return the values (n,) of all."""
        self.position = position("output", self._output, batch.output_names or ["y"])
        succeeded = ~batch.failed
        values = np.where(succeeded, self.sign * batch.y[:, self.position], np.nan)
        self.U = np.vstack([self.U, U[succeeded]])
        self.values = np.r_[self.values, values[succeeded]]
        self.weights = np.r_[self.weights, weights[succeeded]]
        return values


def stretched_sample(space: NormalSpace, n: int, p: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return Sobol points (n, d), most of them stretched so that many reach a tail of probability p, and weights (n,).

    The points come from a mixture of normals. A weight is the inputs' density over the mixture's, which undoes the
    stretch in the global fit.
    """
    easing = min(1.0, (_FULL_STRETCH_INPUTS / space.n_random) ** 0.5)
    stretches = (1 - special.ndtri(p) * _STRETCH_SHARES) ** easing
    parts = np.arange(n) * len(stretches) // max(n, 1)
    U = np.vstack([space.no_points(), *normal_blocks(n, space.n_dims, as_seed(rng))])
    U = U * stretches[parts, None]

    squared_radii = np.square(U[:, space.max_degrees > 0]).sum(axis=1, keepdims=True)
    log_ratios = squared_radii * (1 - stretches**-2) / 2 - space.n_random * np.log(stretches)  # of each part's density
    weights = len(stretches) * np.exp(-special.logsumexp(log_ratios, axis=1))
    return U, np.maximum(weights, _LEAST_WEIGHT)
