"""The small protocol between the loop of asking and telling, and the strategies that choose the points."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from skuq._utils._typing import Array
from skuq.inputs import Inputs, set_inputs
from skuq.refinement._goals import Goal
from skuq.simulation import RunTable
from skuq.statistics import Representation
from skuq.surrogates import Surrogate


@dataclass(frozen=True, eq=False)
class Task:
    """What the user asked for. It is made afresh for each call and never stored; `tol` may change between calls."""

    estimator: Any
    inputs: Inputs
    goal: Goal
    tol: float

    def unfitted(self, **params: Any) -> Any:
        """Return a new estimator with the inputs resolved. Cloning would copy every distribution, which is slow."""
        return type(self.estimator)(**self.estimator.get_params(deep=False) | {"inputs": self.inputs} | params)

    def surrogate(self, representation: Representation, runs: RunTable, error: Array) -> Surrogate:
        """Return a copy of the estimator, fitted with a representation; `error` (m,) is as in `HistoryRow`."""
        fitted = self.unfitted()
        set_inputs(fitted, self.inputs)
        fitted._finish(representation, runs.output_names, len(runs), error)
        return fitted


@dataclass(frozen=True, eq=False)
class HistoryRow:
    """Where a refinement stands: one row of its history."""

    mean: Array  # (m,)
    variance: Array  # (m,)
    error: Array  # (m,), the expected squared error over the variance
    change: float  # how far the goal may still move, relatively; the work stops once this is at most tol


class Strategy(Protocol):
    """The state of a refinement, as a frozen dataclass of plain data, so that it can be saved between any two calls.

    The loop calls `start`, then `propose` and `absorb` in turn. `runs` always holds every point proposed so far, in
    the order of proposal, with finite results. A method may append in place to the lists of the state that it returns.
    """

    scattered: ClassVar[bool]  # whether `runs` may also hold points that were not proposed, and failed runs

    @classmethod
    def start(cls, task: Task) -> Self:
        """Check that the estimator suits the strategy, and return the state before any run."""

    def uses_gradients(self, task: Task) -> bool | None:
        """Say whether runs need gradients; None if they are welcome but optional."""

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Choose new physical points (n, d): `at_least` so many where that is sensible, and never over `at_most`.

        Return None, with the state unchanged, if the smallest step is over `at_most`; and no points if nothing is
        left to refine.
        """

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Take in the results at the points last proposed, which are the last rows of `runs`."""

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, fitted to what has been absorbed. Points proposed since then are not in `runs`."""
