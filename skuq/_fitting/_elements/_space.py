"""The normal space of some inputs, and the runs made in it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from skuq._normal_space import normal_blocks
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed, listing
from skuq.inputs import Inputs, Nataf
from skuq.simulation import RunTable, SimulationError, as_simulator, run_table

_LEAST_WEIGHT = 0.05  # of a run in the global fit, beside about 1 for a run near the origin
_EDGE = 4.0  # the normal score that stands in for a value on the very bound of its support


class Space:
    """Inputs as the user stated them, and the same inputs with a standard normal as every standard variable."""

    def __init__(self, inputs: Inputs) -> None:
        self.stated, self.inputs, joint = inputs, inputs, inputs._joint
        kinds = [marginal.kind for marginal in joint.marginals] if isinstance(joint, Nataf) else [""] * len(inputs)
        self.continuous = ~np.isin(kinds, ["discrete", "fixed"])
        self.n_dims, self.n_continuous = len(kinds), int(self.continuous.sum())
        self.n_random = len(kinds) - kinds.count("fixed")
        self._discrete = "discrete" in kinds
        if isinstance(joint, Nataf) and self.n_continuous:
            bases = tuple("native" if kind == "fixed" else "normal" for kind in kinds)
            if bases != joint.bases:
                self.inputs = Inputs._from_joint(replace(joint, bases=bases), inputs._named, inputs._correlation)
        # The greatest degree that each variable can carry.
        self.limits = np.full(self.n_dims, 30)
        for i in np.flatnonzero(~self.continuous):
            self.limits[i] = joint.families[i].available(30) if kinds[i] == "discrete" else 0
        self.local_limits = np.r_[self.limits[self.continuous], self.limits[~self.continuous]]  # along a box's axes
        self.is_normal = self.inputs is inputs or all(kind in ("normal", "lognormal", "fixed") for kind in kinds)

    def physical(self, U: Array) -> Array:
        """Map normal points to physical ones. Far out they would round onto a bound, which has no normal score."""
        joint = self.inputs._joint
        X = joint.from_normal(U)
        if isinstance(joint, Nataf):
            for i in np.flatnonzero(self.continuous):
                low, high = joint.marginals[i].support
                X[:, i] = X[:, i].clip(np.nextafter(low, high), np.nextafter(high, low))
        return X

    def snap(self, U: Array) -> Array:
        """Move each discrete variable to the score of the value that it stands for."""
        return self.inputs._joint.standard_from_normal(U) if self._discrete or not self.n_continuous else U


def off_the_bounds(inputs: Inputs, X: Array) -> Array:
    """Move values that lie on a bound of their support, where the normal score is infinite, just inside it."""
    if not isinstance(inputs._joint, Nataf):
        return X
    X = X.copy()
    for marginal, x in zip(inputs._joint.marginals, X.T, strict=True):
        if marginal.kind not in ("discrete", "fixed"):
            for bound, score in zip(marginal.support, (-_EDGE, _EDGE), strict=True):
                if (rows := x == bound).any():
                    x[rows] = marginal.from_normal(np.array([score]))
    return X


class ElementRuns:
    """Every run so far. `values` holds the refined output, signed so that its upper tail is the one that matters."""

    def __init__(
        self, space: Space, sign: float, output: int | str, model: Any = None, budget: int = 0, on_error: str = "raise"
    ) -> None:
        self.space, self.sign, self._output, self.budget = space, sign, output, budget
        self._model = None if model is None else as_simulator(model, on_error)
        self.U, self.values, self.weights = np.empty((0, space.n_dims)), np.empty(0), np.empty(0)
        self.n_evaluations = 0
        self.table: RunTable  # with the failed runs
        self.position: int  # of the refined output

    @property
    def left(self) -> int:
        """How many runs may still be made."""
        return max(self.budget - self.n_evaluations, 0)

    def run(self, U: Array, weights: Any = _LEAST_WEIGHT) -> Array:
        """Run the model at normal points, and return their values; NaN for a failure, or beyond the budget."""
        if self._output != 0 and not self.n_evaluations and len(U) > 1:  # one run shows whether that output exists
            weights = np.broadcast_to(weights, len(U))
            return np.r_[self.run(U[:1], weights[:1]), self.run(U[1:], weights[1:])]
        values, n = np.full(len(U), np.nan), min(len(U), self.left)
        if n:
            X = self.space.physical(U[:n])
            try:
                table = run_table(self._model, self.space.inputs.names, X)
            except SimulationError as error:
                if self.n_evaluations:  # hand over the earlier batches too
                    y = self.table.y if self.table.output_names else self.table.y[:, 0]
                    error.X = np.vstack([self.table.X, error.X])
                    error.y = np.concatenate([y, error.y.reshape(-1, *y.shape[1:])])
                raise
            values[:n] = self.add(table, self.space.snap(U[:n]), np.broadcast_to(weights, len(U))[:n])
        return values

    def explore(self, n: int, p: float, rng: np.random.Generator) -> None:
        """Run n Sobol points, two thirds of them stretched so that many reach a tail of probability p."""
        d = self.space.n_dims
        stretches = (1 - special.ndtri(p) * np.array([0, 1 / 8, 1 / 4])) ** min(1.0, (6 / self.space.n_random) ** 0.5)
        U = np.vstack([self.U[:0], *normal_blocks(n, d, as_seed(rng))]) * stretches[np.arange(n) * 3 // max(n, 1), None]
        squares = np.square(U[:, self.space.limits > 0]).sum(axis=1, keepdims=True)
        ratios = squares * (1 - stretches**-2) / 2 - self.space.n_random * np.log(stretches)
        self.run(U, np.maximum(3 * np.exp(-special.logsumexp(ratios, axis=1)), _LEAST_WEIGHT))

    def add(self, table: RunTable, U: Array, weights: Array) -> Array:
        """Record runs, with their weights in the global fit, and return their values."""
        if self.n_evaluations:
            self.table = replace(table, X=np.vstack([self.table.X, table.X]), y=np.vstack([self.table.y, table.y]))
        else:
            self.table, self.position = table, self._find_output(table)
        self.n_evaluations += len(table)
        good = ~table.failed
        values = np.where(good, self.sign * table.y[:, self.position], np.nan)
        self.U, self.values = np.vstack([self.U, U[good]]), np.r_[self.values, values[good]]
        self.weights = np.r_[self.weights, weights[good]]
        return values

    def _find_output(self, table: RunTable) -> int:
        names, output = table.output_names or (), self._output
        position = names.index(output) if output in names else output
        if isinstance(position, str) or position >= table.y.shape[1]:
            raise ValueError(
                f"output must be a position below {table.y.shape[1]}"
                f"{f' or one of {listing(names)}' if names else ''}; got {output!r}."
            )
        return position
