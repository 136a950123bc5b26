"""Point-wise refinement of a spline, led by its hierarchical surpluses."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from skuq._fitting import (
    INTERPOLANTS,
    AxisDistribution,
    FitResult,
    SimpleErrorModel,
    SplineInterpolant,
    standard_gradients,
)
from skuq._grids import look_up
from skuq._polynomials import MultiIndices
from skuq._splines import Hierarchy, Spline, interpolate, per_factor
from skuq._utils._typing import Array
from skuq.designs import SparseGrid, physical_points
from skuq.inputs import joint_of
from skuq.refinement._children import Children, compacted, extended_knots, with_ancestors
from skuq.refinement._goals import spread
from skuq.refinement._probes import BLIND_NODES, is_discrete, mean_square, probe_points, with_batch
from skuq.refinement._strategy import HistoryRow, Task
from skuq.refinement._surpluses import forecast_surpluses, surplus_sizes
from skuq.simulation import RunTable
from skuq.statistics import Response
from skuq.surrogates import Surrogate, with_result

# The share of the nodes that a batch adds. Less would mean many refits, and more would spend runs on stale forecasts.
_LEAST_GROWTH = 0.03
_MOST_GROWTH = 0.15
_GOOD = 0.2  # within those limits, a batch takes the children that are worth this share of the best
_EXPLORING_GROWTH = 2  # while exploring, forecasts are of no use, and a batch may add so many times the nodes
_SMALLEST_BATCH = 2  # the two halves of a cell
# Twice as many probes as a polynomial grid takes, since a spline's error lies in small patches, which a probe may miss.
_FEWEST_PROBES = 4
_MOST_PROBES = 32
_NODES_PER_PROBE = 32
_SURPRISE = 4.0  # how many times more the probes must be off than the surpluses foretell, which they do only roughly
_ROUNDING = 1e-11  # of an output's spread, by which the probes may be off without a surprise
_ELSEWHERE = 0.01  # how much an error counts away from the threshold of a probability, which may yet move there
# Each node has up to 2 d children in new variables. To bound the cost of a batch, only so many are weighed, and so
# many more for each node.
_MAX_OPENINGS = 10_000
_OPENINGS_PER_NODE = 4


@dataclass(frozen=True, eq=False)
class LocalStrategy:
    """The nodes of a spline, with those that could come next, the most promising first.

    Surpluses cannot show what vanishes at every node so far, such as x1 x2 x3. So a few runs are made at quasi-random
    probes; while the spline is far worse there than the surpluses foretell, the coarsest children come first.
    """

    scattered: ClassVar[bool] = False

    knots: tuple[Array, ...]  # each variable's, in the order of insertion
    nodes: MultiIndices  # all that were asked for; before the first batch, those that it will hold
    rows: Array  # of the nodes that were asked for, among the runs
    probe_rows: Array
    spline: Spline | None = None
    error: Array | None = None  # as in `HistoryRow`
    queue: MultiIndices | None = None  # the children, named by `extended_knots`
    n_wanted: int = 0  # how many nodes the next batch should add

    @classmethod
    def start(cls, task: Task) -> Self:
        """Begin with the estimator's design, or with the ends of each input."""
        interpolant = _spline_interpolant(task)
        design = task.estimator.design
        if design is None:
            design = SparseGrid(level=1, rule=interpolant.rule)
        knots, nodes = interpolant.nodes(task.inputs, task.grid(design))
        return cls(knots, nodes, np.zeros(0, dtype=int), np.zeros(0, dtype=int))

    def uses_gradients(self, task: Task) -> bool | None:
        """Say whether the spline needs gradients."""
        return _spline_interpolant(task).uses_gradients

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Take the best children, with the ancestors that they lack, and any probes that are due."""
        grown = self
        if self.queue is not None:
            if not len(self.queue):
                return self, np.empty((0, len(task.inputs)))
            grown = self._grown(task, self.queue, max(at_least, self.n_wanted), at_most)
        new = grown.nodes[len(self.rows) :]
        if not 0 < len(new) <= at_most:
            return None
        n_due = _FEWEST_PROBES + len(self.nodes) // _NODES_PER_PROBE
        probes = _probes(task)[len(self.probe_rows) : n_due][: at_most - len(new)]
        rows, probe_rows = with_batch(self.rows, self.probe_rows, len(new), len(probes))
        points = np.vstack([physical_points(task.inputs, grown.knots, new), probes])
        return replace(grown, rows=rows, probe_rows=probe_rows), points

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Fit the spline, and rank the children by what they are expected to change."""
        spline = self._fit(task, runs[self.rows])
        mean = spline.mean()
        variance = spline.variance()
        probes = joint_of(task.inputs).to_standard(_probes(task)[: len(self.probe_rows)])
        residuals = np.abs(runs.y[self.probe_rows] - spline.evaluate(probes))
        # The model's spread, which a spline that is still constant would not show. All sizes below are relative to it.
        std = spread(mean, variance + mean_square(residuals))
        is_watched = task.goal.watched(len(mean))

        sizes = surplus_sizes(spline, self.nodes) / std
        children = self._children(task, sizes[:, is_watched].max(axis=1))
        expected = forecast_surpluses(children, self.nodes, sizes, _spline_interpolant(task).degree)
        gains, change = _gains(task, spline, children, expected, std)
        foretold_error = 2 * np.square(children.norms) @ np.square(expected)  # later generations add as much again

        # A probe that has landed on a kink, where the spline is being refined already, is no surprise.
        foretold_residuals = children.values(probes).T @ expected
        unforeseen = np.sqrt(mean_square(np.maximum(residuals / std - _SURPRISE * foretold_residuals, 0)))
        is_surprising = is_watched & (unforeseen > _SURPRISE * np.sqrt(foretold_error) + _ROUNDING)
        change = max(change, (unforeseen * is_surprising).max())
        is_exploring = bool(is_surprising.any())
        if is_discrete(task.inputs):
            is_blind = len(self.nodes) < BLIND_NODES
            is_exploring |= is_blind
        else:
            is_blind = len(probes) < _FEWEST_PROBES
        if is_blind and len(children.nodes):
            change = np.inf

        error = foretold_error + unforeseen**2
        queue, n_wanted = self._ranked(children, gains, is_exploring)
        strategy = replace(self, spline=spline, error=error, queue=queue, n_wanted=n_wanted)
        return strategy, HistoryRow(len(runs), mean, variance, error, float(change))

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, with the spline of the last batch."""
        assert self.spline is not None and self.error is not None
        result = FitResult(self.spline, task.inputs, runs.output_names, len(runs), SimpleErrorModel(self.error))
        return with_result(task.unfitted(), result)

    def _fit(self, task: Task, runs: RunTable) -> Spline:
        """Interpolate the runs at the nodes."""
        inputs = task.inputs
        interpolant = _spline_interpolant(task)
        axes = [interpolant.axis(AxisDistribution.of(inputs, i), knots) for i, knots in enumerate(self.knots)]
        gradients = None
        if interpolant.uses_gradients:
            gradients = standard_gradients(inputs, look_up(self.knots, self.nodes), runs)
        return interpolate(axes, self.nodes, runs.y, gradients)

    def _extended_knots(self, task: Task) -> list[Array]:
        """Return each variable's knots, followed by those that could come next."""
        max_knots = _spline_interpolant(task).max_knots
        return [extended_knots(task.inputs, i, knots)[:max_knots] for i, knots in enumerate(self.knots)]

    def _children(self, task: Task, sizes: Array) -> Children:
        """List the children. With many inputs, only the nodes that weigh most, by `sizes` (n,), open new variables."""
        tables = self._extended_knots(task)
        hats = tuple(AxisDistribution.of(task.inputs, i).axis(knots, 1, False) for i, knots in enumerate(tables))
        energy = sizes**2 * per_factor(self.nodes, [hat.squares for hat in hats]).prod(axis=1)
        heaviest_first = np.argsort(-energy, kind="stable")
        n_openers = 1 + (_MAX_OPENINGS + _OPENINGS_PER_NODE * len(self.nodes)) // (2 * len(hats))
        children = Children.of(hats, self.nodes, heaviest_first[:n_openers])
        # Only the whole list can show that nothing is left to refine.
        return children if len(children.nodes) else Children.of(hats, self.nodes, heaviest_first)

    def _ranked(self, children: Children, gains: Array, is_exploring: bool) -> tuple[MultiIndices, int]:
        """Return the children in the order in which to run them, and how many nodes the next batch should add."""
        levels = children.levels
        coarsest = levels.min() if len(levels) else 0
        is_urgent = is_exploring & (levels == coarsest)
        worth = gains / children.costs
        order = np.lexsort((levels, -worth, ~is_urgent))  # by the last key first

        n_nodes = len(self.nodes)
        n_good = np.count_nonzero(worth >= _GOOD * worth.max(initial=0))
        n_usual = np.clip(n_good, _LEAST_GROWTH * n_nodes, _MOST_GROWTH * n_nodes)
        n_urgent = min(is_urgent.sum(), _EXPLORING_GROWTH * n_nodes)
        return children.nodes[order], int(max(n_usual, n_urgent, _SMALLEST_BATCH))

    def _grown(self, task: Task, queue: MultiIndices, wanted: int, at_most: int) -> Self:
        """Add children from the queue, each with its ancestors, until `wanted` nodes are new; never over `at_most`."""
        tables = self._extended_knots(task)
        degree = _spline_interpolant(task).degree
        parents = [Hierarchy(table, degree).knot_parents for table in tables]
        new, needed_by = with_ancestors(queue[: min(wanted, at_most)], self.nodes, parents)
        totals = np.cumsum(np.bincount(needed_by))  # the new nodes, if the queue is taken up to each child
        n_enough = np.searchsorted(totals, wanted) + 1
        n_affordable = np.searchsorted(totals, at_most, side="right")
        taken = new[needed_by < min(n_enough, n_affordable)]
        nodes, knots = compacted(MultiIndices.concatenate([self.nodes, taken]), tables)
        return replace(self, nodes=nodes, knots=knots)


def _gains(task: Task, spline: Spline, children: Children, expected: Array, std: Array) -> tuple[Array, float]:
    """Say how much each child is worth to the goal, (n_children,), and how far all of them together may move it.

    `expected` (n_children, m) has their surpluses, over the outputs' spreads `std` (m,).
    """
    goal = task.goal
    weights = children.means if goal.name == "mean" else children.norms
    gains = expected * weights[:, None] * goal.watched(len(std))
    # The signs are unknown, so the shifts of the mean are taken to add up.
    shifts = children.means @ expected
    squares = np.square(children.norms) @ np.square(expected)

    probability_changes = []
    for crossings in goal.crossings(Response(spline, joint_of(task.inputs))):
        output = crossings.output
        surpluses = expected[:, output] * std[output]
        on_threshold = surpluses * (children.values(crossings.points) @ crossings.weights)
        elsewhere = _ELSEWHERE * surpluses * children.means * crossings.weights.sum()
        gains[:, output] = np.maximum(on_threshold, elsewhere)
        probability_changes.append(on_threshold.sum())
        # This output's moments no longer count.
        shifts[output] = 0.0
        squares[output] = 0.0

    scale = np.where(np.isfinite(std), std, 0.0)
    # Adding e to f changes the variance by 2 Cov(f, e) + Var(e), and f is about one spread from its mean.
    moment_change = goal.change(spline.mean(), scale**2, shifts * scale, (2 * shifts + squares) * scale**2)
    return gains.max(axis=1), max([moment_change, *probability_changes])


def _spline_interpolant(task: Task) -> SplineInterpolant:
    """Return the estimator's interpolant, which must make splines."""
    name = getattr(task.estimator, "interpolant", None)
    interpolant = INTERPOLANTS.get(name) if isinstance(name, str) else None
    if not isinstance(interpolant, SplineInterpolant):
        raise ValueError(
            "strategy='local' refines splines, so it needs StochasticCollocation with interpolant='linear', "
            f"'quadratic' or 'cubic'; got {task.estimator!r}."
        )
    return interpolant


def _probes(task: Task) -> Array:
    """Return all the probes in physical units; none if all inputs are discrete."""
    return np.empty((0, len(task.inputs))) if is_discrete(task.inputs) else probe_points(task.inputs, _MOST_PROBES)
