"""The runs of `failure_probability`, as points in normal space."""

from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skuq._fitting import within_the_bounds
from skuq._utils._progress import Progress
from skuq._utils._typing import Array
from skuq.inputs import Inputs, joint_of
from skuq.reliability._event import EventOptions, FailureEvent
from skuq.simulation import RunCollection, RunTable, as_simulator, run_table

_FARTHEST = 8.0  # in any normal variable; beyond it, a probability rounds to 1
_PLATEAU = 0.25  # of the runs
_FEWEST_RESULTS = 3  # among the first runs; with fewer, there is nothing to fit and validate


class Campaign:
    """A `RunSource` for normal points. `U` (n, d) holds those of all the runs, with or without a result."""

    event: FailureEvent  # known after `begin`

    def __init__(self, model: Any, inputs: Inputs, options: EventOptions, budget: int) -> None:
        self.inputs = inputs
        kinds = joint_of(inputs).kinds
        self.is_random = np.not_equal(kinds, "fixed")
        self.U = np.empty((0, len(inputs)))
        self.n_rounds = 0
        self._options = options
        # Some runs go where the inputs hardly ever do, so a plain function need not work everywhere.
        self._simulator = as_simulator(model, on_error="nan")
        self.n_workers: int = effective_n_jobs(self._simulator.n_jobs)
        self.has_gradients = self._simulator.gradient is not None and "discrete" not in kinds
        self._collection = RunCollection(self._simulator, inputs.names, budget=budget, gradients=self.has_gradients)
        self._progress = Progress(budget, self._simulator.progress, "run")

    @property
    def n_evaluations(self) -> int:
        """How many runs have been made."""
        return self._collection.n_evaluations

    @property
    def left(self) -> int:
        """How many runs may still be made."""
        return self._collection.left

    @property
    def members(self) -> RunTable:
        """Every run, with the outputs that take part in the event."""
        return self._collection.table.outputs(self.event.outputs)

    @property
    def has_result(self) -> Array:
        """Which runs gave all of those outputs, (n,)."""
        return ~self.members.failed

    @property
    def has_crossed(self) -> bool:
        """Whether the system has failed in any run."""
        return bool(self.event.has_failed(self._collection.table.y[self.has_result]).any())

    @property
    def has_plateau(self) -> bool:
        """Whether a good part of the runs share one value of an output, as those of a flag or a clipped one do."""
        y = self.good_runs().y
        return max(np.unique(column, return_counts=True)[1].max() for column in y.T) > max(_PLATEAU * len(y), 1)

    def good_runs(self) -> RunTable:
        """Return those of `members` that have a result."""
        return self.members[self.has_result]

    def begin(self, U: Array, in_one_batch: bool) -> None:
        """Make the first runs, and learn the event from the model's outputs.

        Unless workers are waiting, one run goes ahead, so that a misspelt output does not cost them all.
        """
        U = self.untried(U)
        if not in_one_batch:
            first = run_table(self._simulator, self.inputs.names, self._physical(U[:1]), gradients=self.has_gradients)
            if first.failed.all():  # it may not even show how many outputs there are
                self._collection.n_evaluations += 1
            else:
                self.event = self._options.event(first.output_names or ["y"])
                self._collection.add(first)
                self.U = U[:1]
            self._progress.advance(1)
            U = U[1:]
        self.run(U)
        table = self._collection.table
        if np.isfinite(table.y).any():
            self.event = self._options.event(table.output_names or ["y"])
            if self.has_result.sum() >= min(_FEWEST_RESULTS, len(table)):
                return
        raise ValueError(
            f"Nearly all of the first {self.n_evaluations} runs failed, or gave NaN or infinity. Call the model at "
            f"{np.array2string(table.X[table.failed][0], threshold=8)} to see why."
        )

    def run(self, U: Array) -> None:
        """Run the model at as many of the points (n, d) as the budget allows."""
        U = U[: self.left]
        if len(U):
            with np.errstate(all="ignore"):
                self._collection.run(self._physical(U))
        self.U = np.vstack([self.U, U.clip(-_FARTHEST, _FARTHEST)])
        self.n_rounds += 1
        self._progress.advance(len(U))

    def close(self) -> None:
        """End the display of progress."""
        self._progress.close()

    def is_untried(self, U: Array) -> Array:
        """Say which points (n, d) repeat neither a run nor an earlier point, as those of discrete inputs may."""
        if not len(U):
            return np.zeros(0, dtype=bool)
        X = np.vstack([self._collection.table.X, self._physical(U)])
        _, firsts = np.unique(X, axis=0, return_index=True)
        return np.isin(np.arange(len(X) - len(U), len(X)), firsts)

    def untried(self, U: Array) -> Array:
        """Return those points."""
        return U[self.is_untried(U)]

    def _physical(self, U: Array) -> Array:
        return within_the_bounds(self.inputs, U.clip(-_FARTHEST, _FARTHEST))
