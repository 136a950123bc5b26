"""What a strategy is: the part of a refinement that chooses the points, and judges how far the goal has settled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

from skuq._fitting import GridFitter, RegressionFitter
from skuq._grids import Grid
from skuq._utils._typing import Array
from skuq.designs import GridDesign
from skuq.inputs import Inputs
from skuq.refinement._goals import Goal
from skuq.simulation import RunTable
from skuq.surrogates import Surrogate, get_result, make_fitter, with_result


@dataclass(frozen=True, eq=False)
class Task:
    """What the user asked for. It is made afresh for each call and never stored, as its limits may change."""

    estimator: Any
    inputs: Inputs
    strategy_name: str
    goal: Goal
    tol: float
    max_evaluations: int
    batch_size: int | None
    statistic: Callable[[Surrogate], Any] | None = None  # whose interval's width is held to `tol`, in place of the goal

    @property
    def limits(self) -> tuple[float, int]:
        """The two options that say when to stop."""
        return self.tol, self.max_evaluations

    @property
    def drops_failures(self) -> bool:
        """Whether the work goes on without the runs that fail. A grid needs every one of its nodes."""
        return self.strategy_name == "sequential" and getattr(self.estimator, "on_nan", None) == "drop"

    def unfitted(self, **params: Any) -> Any:
        """Return a new estimator with the inputs resolved. Cloning would copy every distribution, which is slow."""
        return type(self.estimator)(**self.estimator.get_params(deep=False) | {"inputs": self.inputs} | params)

    def grid(self, design: GridDesign) -> Grid:
        """Return the grid on which the estimator would fit with a design, having checked all its options."""
        fitter = make_fitter(self.unfitted(design=design), self.inputs)
        assert isinstance(fitter, GridFitter)
        return fitter.grid

    def regression(self) -> RegressionFitter:
        """Return how the estimator would fit to scattered runs, having checked all its options."""
        fitter = make_fitter(self.unfitted(design=None), self.inputs)
        assert isinstance(fitter, RegressionFitter)
        return fitter

    def fitted(self, runs: RunTable, **params: Any) -> Surrogate:
        """Return a new estimator, with some parameters changed, fitted to runs."""
        estimator = self.unfitted(**params).fit(runs.X, runs.y, gradients=runs.gradients)
        # It was given a plain array (n, m), and has made up names for the columns.
        return with_result(estimator, replace(get_result(estimator), output_names=runs.output_names))


@dataclass(frozen=True, eq=False)
class HistoryRow:
    """Where a refinement stands after one batch."""

    n_evaluations: int  # in all the batches so far
    mean: Array  # (m,)
    variance: Array  # (m,)
    error: Array  # (m,), the expected squared error over the variance
    change: float  # how far the goal may still move, relatively; the work stops once this is at most tol


class Strategy(Protocol):
    """A way to refine, with its state: a frozen dataclass of plain data, so that it can be saved between any two calls.

    After `start`, `propose` and `absorb` are called in turn. `runs` always holds every point proposed so far, in the
    order of proposal, with finite results.
    """

    scattered: ClassVar[bool]  # whether `runs` may also hold points that were not proposed, and failed runs

    @classmethod
    def start(cls, task: Task) -> Self:
        """Check that the estimator suits the strategy, and return the state before any run."""

    def uses_gradients(self, task: Task) -> bool | None:
        """Say whether runs need gradients; None if they are welcome but optional."""

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Choose new physical points (n, d): `at_least` so many where that is sensible, and never over `at_most`.

        Return None if the smallest step is over `at_most`; and no points if nothing is left to refine.
        """

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Take in the results at the points last proposed, which are the last rows of `runs`."""

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, fitted to what has been absorbed. Points proposed since then are not in `runs`."""
