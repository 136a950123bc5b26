"""A strategy on the learning loop, and the checkpoint from which that goes on in a later call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skuq._fitting import LearningLoop, StopReason
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import silenced
from skuq.refinement._requests import RequestedRuns, Requests
from skuq.refinement._strategy import HistoryRow, Strategy, Task
from skuq.simulation import RunCollection, RunTable, Simulator, Source
from skuq.surrogates import Surrogate, get_result


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that a refinement keeps between two calls, besides its fit. It is plain data, and holds no model."""

    strategy: Strategy
    requests: Requests
    runs: RunTable | None  # in the order of arrival; None before the first
    history: tuple[HistoryRow, ...]
    signature: dict[str, str]  # the parameters that must not change
    limits: tuple[float, int]  # `tol` and `max_evaluations`, as they were when points were last looked for
    source: Source  # what is known of the model that made the runs; empty if they were told
    is_reordered: bool = False  # whether `fit` was given the columns in another order than the inputs'


class StrategyLearner:
    """A refinement during one call: the `Learner` of its own `loop`, resumed from a checkpoint.

    A batch may be answered in parts, so a round of the loop begins with whatever is still pending.
    """

    def __init__(self, task: Task, start: Checkpoint, stop_reason: StopReason | None) -> None:
        self.task = task
        self.strategy = start.strategy
        self._start = start
        self._limits = start.limits
        self._n_workers = 1
        collection = RunCollection(None, task.inputs.names, budget=task.max_evaluations)
        if start.runs is not None:
            collection.add(start.runs)
        self.runs = RequestedRuns(start.requests, collection, keeps_failures=task.drops_failures)
        self.loop = LearningLoop(self, self.runs, history=start.history)
        self.loop.stop_reason = stop_reason

    def checkpoint(self) -> Checkpoint:
        """Return the state as it now is."""
        return replace(
            self._start,
            strategy=self.strategy,
            requests=self.runs.requests,
            runs=self.runs.collection.table if self.runs.n_evaluations else None,
            history=tuple(self.loop.history),
            limits=self._limits,
        )

    @property
    def n_absorbed(self) -> int:
        """The number of runs in the complete batches that the strategy has seen."""
        return self.loop.history[-1].n_evaluations if self.loop.history else 0

    def surrogate(self) -> Surrogate:
        """Return the estimator, fitted to those batches."""
        return self.strategy.surrogate(self.task, self.runs.table(self.n_absorbed))

    def run(self, simulator: Simulator) -> None:
        """Run a model until there is a reason to stop."""
        with_gradients = self.strategy.uses_gradients(self.task)
        if with_gradients and simulator.gradient is None:
            raise ValueError("This interpolant needs gradients; pass Simulator(func, gradient=...) as the model.")
        if with_gradients is None:  # they are optional, but must come with every run or with none
            with_gradients = not self.runs.n_evaluations or self.runs.collection.table.gradients is not None
        self.runs.simulator = simulator
        self.runs.with_gradients = with_gradients
        self._n_workers = effective_n_jobs(simulator.n_jobs)
        self._reopen()
        self.loop.run()

    def ask(self) -> Array:
        """Return the points (n, d) that are needed next; none if the loop has a reason to stop."""
        self._reopen()
        points = self.loop.ask()
        return self.runs.requests.points[:0].copy() if points is None else points

    def tell(self, results: RunTable) -> None:
        """Record a user's runs, and refit if they complete the batch."""
        needs_gradients = self.strategy.uses_gradients(self.task)
        if needs_gradients is not None and needs_gradients != (results.gradients is not None):
            verb = "needs" if needs_gradients else "cannot use"
            raise ValueError(f"This estimator {verb} gradients in a refinement.")
        self.runs.tell(results, takes_any_point=self.strategy.scattered)
        if self._has_complete_batch:
            self.loop.refit()

    def replay(self, results: RunTable) -> int:
        """Take earlier runs, batch by batch, for as long as they hold the points asked for. Count those left over."""
        if self.strategy.scattered:
            self.tell(results)
            return 0
        while len(results) and len(self.ask()):
            is_asked = self.runs.requests.locate(results.X) >= 0
            if not is_asked.any():
                break
            self.tell(results[is_asked])
            results = results[~is_asked]
        if not self.loop.history:
            missing = self.runs.requests.points[self.runs.requests.pending].tolist()
            raise ValueError(
                f"strategy={self.task.strategy_name!r} chooses its own points, and X lacks {listing(missing, 3)}. "
                "Use fit_model, or ask and tell; for scattered runs, strategy='sequential'."
            )
        return len(results)

    def propose(self, room: int) -> Array | StopReason:
        """Return the points that are pending, or else ask for the strategy's next batch."""
        task = self.task
        requests = self.runs.requests
        if len(requests.pending):
            return requests.points[requests.pending]
        at_least = min(task.batch_size or self._n_workers, room)
        proposal = self.strategy.propose(task, at_least, room)
        if proposal is None and not self.loop.history:
            raise ValueError(
                f"max_evaluations={task.max_evaluations} is too few for the first batch of "
                f"strategy={task.strategy_name!r} in {len(task.inputs)} inputs. Raise it, or use a smaller design."
            )
        if proposal is None:
            return "budget"
        strategy, points = proposal
        if not len(points):
            return "exhausted"
        self.runs.requests = requests.asking(points)
        self.strategy = strategy
        return points

    def refit(self) -> HistoryRow | None:
        """Hand the strategy its batch, unless a budget that was lowered has left part of that pending."""
        if not self._has_complete_batch:
            return None
        runs = self.runs.table(len(self.runs.requests))
        self.task.goal.thresholds(runs.y.shape[1])  # raises an error unless there is one for each output
        with silenced():  # the fit that the user gets gives its own warnings
            self.strategy, row = self.strategy.absorb(self.task, runs)
            # An infinite change means that the runs are still too few to have shown any surprise.
            if self.task.statistic is not None and np.isfinite(row.change):
                row = replace(row, change=self._interval_width(self.task.statistic, runs))
        return row

    def _interval_width(self, statistic: Callable[[Surrogate], Any], runs: RunTable) -> float:
        """Return the greatest width of the intervals on a statistic; infinite if there is none yet."""
        surrogate = self.strategy.surrogate(self.task, runs)
        if not np.all(get_result(surrogate).error.relative < 1):
            return np.inf
        table = surrogate.confidence_interval(statistic).to_frame()
        return float(np.nan_to_num((table["high"] - table["low"]).max(), nan=np.inf))

    def has_converged(self, history: Sequence[HistoryRow]) -> bool:
        """Say whether the last change is within the tolerance. A batch that has been asked for is finished first."""
        return bool(history) and history[-1].change <= self.task.tol and self.n_absorbed == len(self.runs.requests)

    @property
    def _has_complete_batch(self) -> bool:
        requests = self.runs.requests
        return len(requests) > self.n_absorbed and not len(requests.pending)

    def _reopen(self) -> None:
        """Prepare to look for points under today's limits, and make up for a refit that was interrupted."""
        self._limits = self.task.limits
        self.loop.stop_reason = None
        if self._has_complete_batch:
            self.loop.refit()
