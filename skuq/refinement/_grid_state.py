"""What every grid strategy keeps: its nodes, a few probes off the grid, and how far each batch moved the fit."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, ClassVar

import numpy as np

from skuq._grids import Grid
from skuq._polynomials import MultiIndices
from skuq._utils._outputs import shaped
from skuq._utils._typing import Array
from skuq.designs import GivenGrid, physical_points
from skuq.refinement._goals import spread
from skuq.refinement._limit_state import Crossings, limit_states
from skuq.refinement._probes import is_discrete, mean_square, probe_points
from skuq.refinement._rules import interpolant
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable
from skuq.statistics import Response
from skuq.surrogates import Surrogate

_FEWEST_PROBES, _CLOSING_PROBES, _MOST_PROBES, _NODES_PER_PROBE = 2, 8, 16, 64
_WINDOW = 0.3  # the newest share of the nodes, whose changes add up to the one that is compared with tol
_SHORTEST_WINDOW = 8  # nodes
_SURPRISE = 5.0  # how many times more the probes must be off than the fit has lately moved there
_ROUNDING = 1e-12  # of the outputs' size, by which the probes may be off without a surprise
_BLIND_NODES = 256  # how long to go on exploring where no point is off the grid
_MAX_CROSS = 32  # outputs, up to which their covariances are watched besides their variances


@dataclass(frozen=True, eq=False)
class Step:
    """What one batch did: the change in the goal, and the distance (m,) that the fit moved at the probes."""

    n_before: int
    change: float
    movement: Array


@dataclass(frozen=True, eq=False)
class Survey:
    """The runs of a grid strategy, and the fit to them.

    Changes between grids cannot show what all of them miss, such as x1 x2 x3, which vanishes on every plane through
    the centre. So a few runs are made at quasi-random points. While the fit is far worse at these probes than its
    changes would suggest, the survey is `surprised`: it does not let the work stop, and strategies explore.
    """

    nodes: MultiIndices  # the keys of all that were asked for
    rows: Array  # of the nodes, among the runs
    probe_rows: Array
    asked: Grid | None = None  # the grid whose nodes were asked for last
    grid: Grid | None = None  # the grid of the fit
    n_fitted: int = 0  # the nodes that had been run by then
    fitted: Any = None  # its representation
    limits: tuple[Crossings, ...] = ()
    scale: Array | None = None  # (m,), what makes each output's changes relative; infinite for one that does not count
    error: Array | None = None  # (m,), as in `HistoryRow`
    steps: tuple[Step, ...] = ()
    change: float = np.inf
    surprised: bool = False
    closing: bool = False

    @classmethod
    def empty(cls, n_inputs: int) -> "Survey":
        """Return the survey before any run."""
        return cls(MultiIndices.zero(n_inputs)[:0], np.zeros(0, dtype=int), np.zeros(0, dtype=int))

    def probes_due(self, task: Task) -> int:
        """Say how many probes the next batch should hold."""
        if self.grid is None or is_discrete(task.inputs):
            return 0
        wanted = max(_FEWEST_PROBES + len(self.nodes) // _NODES_PER_PROBE, _CLOSING_PROBES * self.closing)
        return max(min(wanted, _MOST_PROBES) - len(self.probe_rows), 0)

    def asking(self, task: Task, grid: Grid, at_most: int) -> tuple["Survey", Array] | None:
        """Ask for a grid's new nodes, and for the probes that are due and fit; or None if the nodes are too many."""
        new = grid.keys[self.nodes.locate(grid.keys) < 0]
        if max(len(new), 1) > at_most:
            return None
        first, n_probes = len(self.probe_rows), min(self.probes_due(task), at_most - len(new))
        points = probe_points(task.inputs, _MOST_PROBES)[first : first + n_probes]
        if len(new):
            points = np.vstack([physical_points(task.inputs, grid.tables, new), points])
        rows = len(self.rows) + first + np.arange(len(points))
        survey = replace(
            self,
            nodes=MultiIndices.concatenate([self.nodes, new]),
            rows=np.r_[self.rows, rows[: len(new)]],
            probe_rows=np.r_[self.probe_rows, rows[len(new) :]],
            asked=grid,
        )
        return survey, points

    def rows_of(self, keys: MultiIndices) -> Array:
        """Return the runs at some nodes."""
        return self.rows[self.nodes.locate(keys)]

    def fit(self, task: Task, runs: RunTable) -> Surrogate:
        """Fit a copy of the estimator on the grid."""
        assert self.grid is not None
        table = runs[self.rows_of(self.grid.keys)]
        fitted = task.unfitted(design=GivenGrid(grid=self.grid))
        fitted.fit(table.X, table.y, **({} if table.gradients is None else {"gradients": table.gradients}))
        fitted._output_names = runs.output_names
        return fitted

    def absorbing(self, task: Task, runs: RunTable, thorough: bool) -> tuple["Survey", HistoryRow]:
        """Fit on the grid last asked for, and judge how far the goal may still move.

        Unless the strategy has been `thorough` and there are enough probes, a change within the tolerance is held
        back, and the survey is `closing`: the next batch is for those last checks.
        """
        survey = replace(self, grid=self.asked, n_fitted=len(self.nodes))
        estimator: Any = survey.fit(task, runs)
        fitted, error = estimator._representation, estimator.error_estimate_
        mean, variance, thresholds = fitted.mean(), fitted.variance(), task.goal.thresholds(fitted.n_outputs)
        response = Response(fitted, task.inputs._joint)
        limits = tuple(limit_states(response, thresholds)) if task.goal.name == "probability" else ()
        steps = self._window(self._step(task, fitted, limits))

        missed = np.sqrt(mean_square(runs.y[self.probe_rows] - _at_probes(task, fitted)[: len(self.probe_rows)]))
        moved = np.linalg.norm([step.movement for step in steps], axis=0)
        std, counts = spread(mean, variance + missed**2), ~np.isnan(thresholds)
        scale = np.where(counts, std, np.inf)
        surprise = (missed / scale)[missed > _SURPRISE * moved + _ROUNDING * (np.abs(mean) + np.sqrt(variance))]
        change, surprised = sum(step.change for step in steps), bool(surprise.any())
        if np.isfinite(change):
            # A goal can stand still by accident, as the mean does under odd terms; not so the share of the variance
            # that is still moving or missing.
            change = max(change, surprise.max(initial=0), np.square(np.maximum(missed, moved) / scale).max())
            error = np.where(counts, np.minimum(error, np.square(moved / std)), error)
        error = np.maximum(error, np.square(missed / std))

        if not is_discrete(task.inputs):
            thorough &= len(self.probe_rows) >= _CLOSING_PROBES
        elif self._is_complete(task):
            change, error, thorough = 0.0, np.zeros(len(mean)), True
        elif len(self.nodes) < _BLIND_NODES:
            change, surprised = np.inf, True
        if closing := bool(change <= task.tol and not thorough):
            change = self.change if self.change > task.tol else np.inf
        survey = replace(survey, fitted=fitted, limits=limits, scale=scale, error=error, steps=steps)
        survey = replace(survey, change=float(change), surprised=surprised, closing=closing)
        return survey, HistoryRow(mean, variance, error, survey.change)

    def _step(self, task: Task, fitted: Any, limits: tuple[Crossings, ...]) -> Step:
        if self.fitted is None:
            return Step(0, np.inf, np.full(fitted.n_outputs, np.inf))
        moved = _at_probes(task, fitted) - _at_probes(task, self.fitted)
        return Step(self.n_fitted, _change(task, self.fitted, fitted, limits), np.sqrt(mean_square(moved)))

    def _window(self, last: Step) -> tuple[Step, ...]:
        steps, n = (*self.steps, last), len(self.nodes)
        start = max(min((1 - _WINDOW) * n, n - _SHORTEST_WINDOW), 0)
        return steps[max(i for i, step in enumerate(steps) if step.n_before <= start) :]

    def _is_complete(self, task: Task) -> bool:
        assert self.asked is not None
        return len(self.asked) == prod(len(family.atoms[0]) for family in task.inputs._families if family.atoms)


@dataclass(frozen=True, eq=False)
class GridStrategy:
    """The part of `Strategy` that all refinements of a grid share."""

    scattered: ClassVar[bool] = False

    survey: Survey

    def uses_gradients(self, task: Task) -> bool | None:
        """Say whether the interpolant needs gradients."""
        return bool(getattr(interpolant(task), "uses_gradients", False))

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, fitted on the grid."""
        fitted = self.survey.fit(task, runs)
        fitted.error_estimate_ = shaped(np.asarray(self.survey.error), runs.output_names)
        return fitted


def _at_probes(task: Task, fitted: Any) -> Array:
    return fitted.evaluator(_MOST_PROBES)(task.inputs._joint.to_standard(probe_points(task.inputs, _MOST_PROBES)))


def _change(task: Task, old: Any, new: Any, limits: tuple[Crossings, ...]) -> float:
    """Return how far the goal has moved from one fit to the next."""
    if task.goal.name == "probability":
        moves = [
            new.evaluator(len(limit.points))(limit.points) - old.evaluator(len(limit.points))(limit.points)
            for limit in limits
        ]
        return float(
            max(limit.weights @ np.abs(move[:, limit.output]) for limit, move in zip(limits, moves, strict=True))
        )
    mean, variance = new.mean(), new.variance()
    d_mean, d_variance = mean - old.mean(), variance - old.variance()
    if task.goal.name == "covariance" and 1 < len(mean) <= _MAX_CROSS:
        ratios = np.sqrt(variance) / spread(mean, variance)[:, None]  # puts each column in its own output's units
        d_variance = np.abs((new.covariance() - old.covariance()) * ratios).max(axis=0)
    return float(task.goal.change(mean, variance, d_mean[None], d_variance[None])[0])
