"""What every grid strategy keeps: its nodes, a few probes off the grid, and how far each batch moved the fit."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skuq._fitting import ErrorModel, FitResult, GridErrorModel, SimpleErrorModel
from skuq._grids import Grid
from skuq._polynomials import MultiIndices
from skuq._utils._typing import Array
from skuq.designs import GivenGrid, physical_points
from skuq.inputs import joint_of
from skuq.refinement._goals import Crossings, Goal, spread
from skuq.refinement._probes import BLIND_NODES, is_discrete, mean_square, probe_points, with_batch
from skuq.refinement._rules import interpolant_of
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable
from skuq.statistics import Representation, Response
from skuq.surrogates import Surrogate, get_result, with_result

_FEWEST_PROBES = 2  # from the second batch on; a single one may lie where a hidden term is small
_NODES_PER_PROBE = 64  # for each further probe, so that they take under 2% of a long refinement's runs
_CLOSING_PROBES = 8  # before a stop, which is when a missed term would do harm
_MOST_PROBES = 16  # they need only show the error's order of magnitude
# One batch can change little by chance, so the change that is compared with tol is the sum over several: those that
# brought this newest share of the nodes, and at least so many nodes.
_WINDOW_SHARE = 0.3
_SHORTEST_WINDOW = 8
_SURPRISE = 5.0  # how many times more the probes must be off than the fit has lately moved; a few probes are noisy
_ROUNDING = 1e-12  # of the outputs' size, by which the probes may be off without a surprise
_MAX_COVARIED = 32  # outputs, up to which their covariances are watched; the cost grows with the square


@dataclass(frozen=True, eq=False)
class BatchEffect:
    """What one batch did to the fit."""

    n_before: int  # the nodes before it
    change: float  # in the goal, relatively
    movement: Array  # (m,), the root mean square of the fit's change at the probes


class _Verdict(NamedTuple):
    """How good a fit is. The fields are as in `GridState`."""

    scale: Array
    error: Array
    change: float
    is_surprised: bool


@dataclass(frozen=True, eq=False)
class GridState:
    """The runs of a grid strategy, and the fit to them.

    Changes between grids cannot show what all of them miss, such as x1 x2 x3, which vanishes on every plane through
    the centre. So a few runs are made at quasi-random points. While the fit is far worse at these probes than its
    changes would suggest, the state `is_surprised`: it does not let the work stop, and strategies explore.
    """

    nodes: MultiIndices  # the keys of all that were asked for
    rows: Array  # of the nodes, among the runs
    probe_rows: Array
    asked: Grid | None = None  # the grid whose nodes were asked for last
    grid: Grid | None = None  # the grid of the fit
    n_fitted: int = 0  # the nodes that had been run by then
    representation: Any = None  # of the fit
    crossings: tuple[Crossings, ...] = ()  # of the fit, if the goal is a probability
    scale: Array | None = None  # (m,), what makes each output's changes relative; infinite for one that does not count
    error: Array | None = None  # as in `HistoryRow`
    window: tuple[BatchEffect, ...] = ()  # of the latest batches
    change: float = np.inf  # as in `HistoryRow`
    is_surprised: bool = False
    is_closing: bool = False  # whether the next batch is for the last checks before a stop

    @classmethod
    def empty(cls, n_inputs: int) -> Self:
        """Return the state before any run."""
        return cls(MultiIndices.zero(n_inputs)[:0], np.zeros(0, dtype=int), np.zeros(0, dtype=int))

    def probes_due(self, task: Task) -> int:
        """Say how many probes the next batch should hold."""
        if self.grid is None or is_discrete(task.inputs):
            return 0
        wanted = _FEWEST_PROBES + len(self.nodes) // _NODES_PER_PROBE
        if self.is_closing:
            wanted = max(wanted, _CLOSING_PROBES)
        return max(min(wanted, _MOST_PROBES) - len(self.probe_rows), 0)

    def rows_of(self, keys: MultiIndices) -> Array:
        """Return the rows, among the runs, of some nodes."""
        return self.rows[self.nodes.locate(keys)]

    def fit(self, task: Task, runs: RunTable, grid: Grid) -> Surrogate:
        """Return the estimator, fitted on a grid whose nodes have been run."""
        return task.fitted(runs[self.rows_of(grid.keys)], design=GivenGrid(grid=grid))

    def absorbing(self, task: Task, runs: RunTable, is_thorough: bool) -> tuple[Self, HistoryRow]:
        """Fit on the grid last asked for, and judge how far the goal may still move.

        Unless the strategy `is_thorough`, having no check of its own left to make, and there are enough probes, a
        change within the tolerance is held back, and the state `is_closing`.
        """
        assert self.asked is not None
        result = get_result(self.fit(task, runs, self.asked))
        representation: Any = result.representation
        mean = representation.mean()
        variance = representation.variance()
        crossings = task.goal.crossings(Response(representation, joint_of(task.inputs)))
        window = self._window_with(self._effect(task, representation, crossings))
        scale, error, change, is_surprised = _judge(task, result, mean, variance, window, runs.y[self.probe_rows])

        if not is_discrete(task.inputs):
            is_thorough &= len(self.probe_rows) >= _CLOSING_PROBES
        elif len(self.asked) == _n_combinations(task):  # the fit is the model
            change = 0.0
            error = np.zeros(len(mean))
            is_thorough = True
        elif len(self.nodes) < BLIND_NODES:
            change = np.inf
            is_surprised = True

        is_closing = change <= task.tol and not is_thorough
        if is_closing:
            change = self.change if self.change > task.tol else np.inf
        state = replace(
            self,
            grid=self.asked,
            n_fitted=len(self.nodes),
            representation=representation,
            crossings=crossings,
            scale=scale,
            error=error,
            window=window,
            change=change,
            is_surprised=is_surprised,
            is_closing=is_closing,
        )
        return state, HistoryRow(len(runs), mean, variance, error, change)

    def _effect(self, task: Task, new: Representation, crossings: tuple[Crossings, ...]) -> BatchEffect:
        """Compare a new fit with the last."""
        old = self.representation
        if old is None:
            return BatchEffect(0, np.inf, np.full(new.n_outputs, np.inf))
        change = _probability_change(old, new, crossings) if crossings else _moment_change(task.goal, old, new)
        movement = np.sqrt(mean_square(_at_probes(task, new) - _at_probes(task, old)))
        return BatchEffect(self.n_fitted, change, movement)

    def _window_with(self, latest: BatchEffect) -> tuple[BatchEffect, ...]:
        """Add a batch to the window, and drop those that are no longer needed to span it."""
        effects = (*self.window, latest)
        n_nodes = len(self.nodes)
        start = max(min((1 - _WINDOW_SHARE) * n_nodes, n_nodes - _SHORTEST_WINDOW), 0)
        first = max(i for i, effect in enumerate(effects) if effect.n_before <= start)
        return effects[first:]


@dataclass(frozen=True, eq=False)
class GridStrategy:
    """The part of `Strategy` that all refinements of a grid share."""

    scattered: ClassVar[bool] = False

    state: GridState

    def uses_gradients(self, task: Task) -> bool | None:
        """Say whether the interpolant needs gradients."""
        interpolant = interpolant_of(task)
        return interpolant is not None and interpolant.uses_gradients

    def asking(self, task: Task, grid: Grid, at_most: int) -> tuple[Self, Array] | None:
        """Propose a grid's new nodes, and the probes that are due and fit; or return None if the nodes are too many."""
        state = self.state
        new = grid.keys[state.nodes.locate(grid.keys) < 0]
        if max(len(new), 1) > at_most:
            return None
        n_probes = min(state.probes_due(task), at_most - len(new))
        points = probe_points(task.inputs, _MOST_PROBES)[len(state.probe_rows) :][:n_probes]
        if len(new):
            points = np.vstack([physical_points(task.inputs, grid.tables, new), points])
        nodes = MultiIndices.concatenate([state.nodes, new])
        rows, probe_rows = with_batch(state.rows, state.probe_rows, len(new), n_probes)
        state = replace(state, nodes=nodes, rows=rows, probe_rows=probe_rows, asked=grid)
        return replace(self, state=state), points

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, fitted on the grid, with an error that allows for the probes."""
        state = self.state
        assert state.grid is not None and state.error is not None
        estimator = state.fit(task, runs, state.grid)
        result = get_result(estimator)
        error: ErrorModel = SimpleErrorModel(state.error, coverage_gap=result.error.coverage_gap)
        if isinstance(result.error, GridErrorModel):
            error = replace(result.error, measured=state.error)
        return with_result(estimator, replace(result, error=error))


def _judge(
    task: Task, result: FitResult, mean: Array, variance: Array, window: tuple[BatchEffect, ...], probed: Array
) -> _Verdict:
    """Weigh what the latest batches changed against what the fit misses of the results (n, m) at the probes."""
    missed = np.sqrt(mean_square(probed - _at_probes(task, result.representation)[: len(probed)]))
    moved = np.linalg.norm([effect.movement for effect in window], axis=0)
    std = spread(mean, variance + missed**2)  # the model's, which a fit that is still constant would not show
    is_watched = task.goal.watched(len(mean))
    scale = np.where(is_watched, std, np.inf)
    rounding = _ROUNDING * (np.abs(mean) + np.sqrt(variance))
    surprises = (missed / scale)[missed > _SURPRISE * moved + rounding]

    change = sum(effect.change for effect in window)
    error = result.error.rough if isinstance(result.error, GridErrorModel) else result.error.relative
    if np.isfinite(change):
        # A goal can stand still by accident, as the mean does under odd terms; not so the share of the variance
        # that is still moving or missing.
        unsettled = np.square(np.maximum(missed, moved) / scale).max()
        change = max(change, surprises.max(initial=0), unsettled)
        # The fit's own estimate goes by its last terms, which are large in an input that is resolved exactly.
        error = np.where(is_watched, np.minimum(error, np.square(moved / std)), error)
    error = np.maximum(error, np.square(missed / std))
    return _Verdict(scale, error, float(change), bool(surprises.any()))


def _at_probes(task: Task, representation: Representation) -> Array:
    """Evaluate a fit at all the probes, run or not, (n_probes, m)."""
    points = joint_of(task.inputs).to_standard(probe_points(task.inputs, _MOST_PROBES))
    return representation.evaluator(_MOST_PROBES)(points)


def _n_combinations(task: Task) -> int:
    """Count the points that discrete inputs can take."""
    return prod(len(family.atoms[0]) for family in joint_of(task.inputs).families if family.atoms)


def _probability_change(old: Representation, new: Representation, crossings: tuple[Crossings, ...]) -> float:
    """Return how far a probability has moved between two fits, for the worst output, letting no moves cancel."""
    changes = []
    for crossing in crossings:
        points = crossing.points
        moves = new.evaluator(len(points))(points) - old.evaluator(len(points))(points)
        changes.append(crossing.weights @ np.abs(moves[:, crossing.output]))
    return float(max(changes))


def _moment_change(goal: Goal, old: Any, new: Any) -> float:
    """Return how far a goal that is made of moments has moved between two fits."""
    mean = new.mean()
    variance = new.variance()
    variance_change = variance - old.variance()
    if goal.name == "covariance" and 1 < len(mean) <= _MAX_COVARIED:
        ratios = np.sqrt(variance) / spread(mean, variance)[:, None]  # puts each column in its own output's units
        variance_change = np.abs((new.covariance() - old.covariance()) * ratios).max(axis=0)
    return goal.change(mean, variance, mean - old.mean(), variance_change)
