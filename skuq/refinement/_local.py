"""Point-wise refinement of a spline, led by its hierarchical surpluses."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone

from skuq._fitting import INTERPOLANTS, AxisDistribution, SplineInterpolant, standard_gradients
from skuq._grids import look_up
from skuq._polynomials import MultiIndices, sum_rows
from skuq._splines import Hierarchy, Spline, interpolate, parent_rows, per_factor, relabelled
from skuq._utils._typing import Array
from skuq.designs import SparseGrid, physical_points
from skuq.refinement._children import Children, compacted, extended_knots, with_ancestors
from skuq.refinement._goals import spread
from skuq.refinement._limit_state import limit_states
from skuq.refinement._probes import is_discrete, mean_square, probe_points
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable
from skuq.statistics import Response
from skuq.surrogates import Surrogate

_GROWTH = (0.03, 0.15)  # the least and the greatest share of the nodes that a batch adds
_GOOD = 0.2  # within those limits, it takes the children that are worth this share of the best
_FEWEST_PROBES, _MOST_PROBES, _NODES_PER_PROBE = 4, 32, 32
_SURPRISE = 4.0  # how many times more the probes must be off than the surpluses foretell
_INHERITED = 0.01  # the share of its parents' surplus that a node is credited with, as its own may vanish by chance
_ELSEWHERE = 0.01  # how much an error counts away from the threshold of a probability
_MAX_OPENINGS = 10_000  # children in new variables that are weighed at once, besides four for each node
_BLIND_NODES = 256  # how long to go on exploring where no point is off the grid
_DOUBT = 1e-4  # the share of its largest parent's surplus that is expected of a child, whatever else is known


@dataclass(frozen=True, eq=False)
class LocalStrategy:
    """The nodes of a spline, with those that could come next, the most promising first.

    Surpluses cannot show what vanishes at every node so far, such as x1 x2 x3. So a few runs are made at quasi-random
    probes; while the spline is far worse there than the surpluses foretell, the coarsest children come first.
    """

    scattered: ClassVar[bool] = False

    knots: tuple[Array, ...]  # each variable's, in the order of insertion
    nodes: MultiIndices  # all that were asked for
    rows: Array  # of those nodes, among the runs; none before the first batch
    probe_rows: Array
    spline: Spline | None = None
    error: Array | None = None
    queue: MultiIndices | None = None  # named by `extended_knots`
    n_wanted: int = 0  # how many nodes the next batch should add

    @classmethod
    def start(cls, task: Task) -> "LocalStrategy":
        """Begin with the estimator's design, or with the ends of each input."""
        kind, estimator = _kind(task), clone(task.estimator)
        if estimator.design is None:
            estimator.set_params(design=SparseGrid(level=1, rule=kind.rule))
        knots, nodes = kind.nodes(task.inputs, estimator._grid(task.inputs))
        return cls(knots, nodes, np.zeros(0, dtype=int), np.zeros(0, dtype=int))

    def uses_gradients(self, task: Task) -> bool | None:
        """Say whether the spline needs gradients."""
        return _kind(task).uses_gradients

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple["LocalStrategy", Array] | None:
        """Take the best children, with the ancestors that they lack, and any probes that are due."""
        due = min(_FEWEST_PROBES + len(self.nodes) // _NODES_PER_PROBE, _MOST_PROBES) - len(self.probe_rows)
        state = self
        if self.queue is not None:
            if not len(self.queue):
                return self, np.empty((0, len(task.inputs)))
            state = self._grown(task, max(at_least, self.n_wanted), at_most)
        new = state.nodes[len(self.rows) :]
        if not 0 < len(new) <= at_most:
            return None
        first = len(self.probe_rows)
        probes = _probes(task)[first : first + min(due, at_most - len(new))]
        rows = len(self.rows) + first + np.arange(len(new) + len(probes))
        state = replace(
            state, rows=np.r_[self.rows, rows[: len(new)]], probe_rows=np.r_[self.probe_rows, rows[len(new) :]]
        )
        return state, np.vstack([physical_points(task.inputs, state.knots, new), probes])

    def absorb(self, task: Task, runs: RunTable) -> tuple["LocalStrategy", HistoryRow]:
        """Fit the spline, and rank the children by what they are expected to change."""
        spline, probed = self._fit(task, runs[self.rows]), runs[self.probe_rows]
        mean, variance = spline.mean(), spline.variance()
        probes = task.inputs._joint.to_standard(_probes(task)[: len(probed)])
        residuals = np.abs(probed.y - spline.evaluate(probes))
        missed = mean_square(residuals)
        std, counts = spread(mean, variance + missed), ~np.isnan(task.goal.thresholds(len(mean)))

        sizes = self._surpluses(spline) / std
        children = self._children(task, sizes[:, counts].max(axis=1))
        # A level down, a surplus halves on a kink, and falls by 2^(degree + 1) where the model is smooth.
        expected = _forecast(children, self.nodes, sizes) / 2 ** (_kind(task).degree / 2 + 1)
        gains, change = _gains(task, spline, children, expected, std)
        foretold = 2 * np.square(children.norms) @ np.square(expected)  # later generations add as much again

        # A probe that has landed on a kink, where the spline is being refined already, is no surprise.
        unforeseen = np.maximum(residuals / std - _SURPRISE * (children.values(probes).T @ expected), 0)
        misfit = np.sqrt(mean_square(unforeseen))
        surprises = misfit * (misfit > _SURPRISE * np.sqrt(foretold) + 1e-11) * counts
        discrete = is_discrete(task.inputs)
        blind = len(self.nodes) < _BLIND_NODES if discrete else len(probed) < _FEWEST_PROBES
        change = np.inf if blind and len(gains) else max(change, surprises.max())
        exploring = surprises.any() or (blind and discrete)
        urgent = exploring & (children.levels == children.levels.min(initial=2**31))
        worth, n = gains / children.costs, len(self.nodes)
        queue = children.nodes[np.lexsort((children.levels, -worth, ~urgent))]
        n_good = np.clip(np.count_nonzero(worth >= _GOOD * worth.max(initial=0)), *(n * np.array(_GROWTH)))
        n_wanted = int(max(n_good, min(urgent.sum(), 2 * n), 2))
        error = foretold + misfit**2
        state = replace(self, spline=spline, error=error, queue=queue, n_wanted=n_wanted)
        return state, HistoryRow(mean, variance, error, float(change))

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, with the spline of the last batch."""
        assert self.spline is not None and self.error is not None
        return task.surrogate(self.spline, runs, self.error)

    def _fit(self, task: Task, table: RunTable) -> Spline:
        inputs, kind = task.inputs, _kind(task)
        axes = [kind.axis(AxisDistribution.of(inputs, i), knots) for i, knots in enumerate(self.knots)]
        gradients = standard_gradients(inputs, look_up(self.knots, self.nodes), table) if kind.uses_gradients else None
        return interpolate(axes, self.nodes, table.y, gradients)

    def _children(self, task: Task, sizes: Array) -> Children:
        """List the children; with many inputs, only the weightier nodes have them in new variables."""
        d = len(self.knots)
        hats = tuple(AxisDistribution.of(task.inputs, i).axis(self._extended(task, i), 1, False) for i in range(d))
        energy = sizes**2 * per_factor(self.nodes, [hat.squares for hat in hats]).prod(axis=1)
        openers = np.argsort(-energy, kind="stable")
        children = Children.of(hats, self.nodes, openers[: 1 + (_MAX_OPENINGS + 4 * len(openers)) // (2 * d)])
        return children if len(children.nodes) else Children.of(hats, self.nodes, openers)

    def _extended(self, task: Task, i: int) -> Array:
        return extended_knots(task.inputs, i, self.knots[i])[: _kind(task).max_knots]

    def _grown(self, task: Task, wanted: int, at_most: int) -> "LocalStrategy":
        assert self.queue is not None
        tables = [self._extended(task, i) for i in range(len(self.knots))]
        parents = [Hierarchy(table, _kind(task).degree).knot_parents for table in tables]
        new, turns = with_ancestors(self.queue[: min(wanted, at_most)], self.nodes, parents)
        totals = np.cumsum(np.bincount(turns))
        n_taken = min(np.searchsorted(totals, wanted) + 1, np.searchsorted(totals, at_most, side="right"))
        nodes, knots = compacted(MultiIndices.concatenate([self.nodes, new[turns < n_taken]]), tables)
        return replace(self, nodes=nodes, knots=knots)

    def _surpluses(self, spline: Spline) -> Array:
        """Return the size (n_nodes, m) of what each node added, or that its parents or its mirror image suggest."""
        hierarchies = [axis.hierarchy for axis in spline.axes]
        owners = self.nodes.locate(relabelled(spline.terms, [np.arange(len(h)) // h.per_knot for h in hierarchies]))
        squares = per_factor(self.nodes, [axis.squares[:: axis.hierarchy.per_knot] for axis in spline.axes]).prod(
            axis=1
        )
        energy = np.square(spline.coef) * spline.squares[:, None]
        energy[0] = spline.variance()
        sizes = np.sqrt(sum_rows(owners, len(self.nodes), energy) / np.maximum(squares, 1e-300)[:, None])
        # The two knots beside the centre may share their surpluses out in any way.
        halved = [h.neighbours.max(axis=1) for h in hierarchies]
        pairs = relabelled(self.nodes, [np.where(own == 0, 1, np.arange(len(own))) for own in halved]).unique()[1]
        shared = np.zeros(sizes.shape)
        np.maximum.at(shared, pairs, sizes)
        # An interaction inherits nothing from the variables on their own, or none could be ruled out.
        rows = parent_rows(self.nodes, halved)
        rows[(self.nodes.orders[rows] < self.nodes.orders[:, None]) & (self.nodes.orders[rows] > 0)] = -1
        above = np.vstack([shared[pairs], np.full(sizes.shape[1], np.nan)])[rows]
        return np.fmax(shared[pairs], _INHERITED * np.fmin.reduce(above, axis=1))


def _forecast(children: Children, nodes: MultiIndices, sizes: Array) -> Array:
    """Guess each child's surplus (n_children, m), up to a factor: as a rule, midway between those of its parents.

    Most variables hardly interact, though. So the guess is at most twice the largest surplus yet seen in the child's
    set of variables or, for a new set, is lowered by the smallest parent.
    """
    unknown = np.full(sizes.shape[1], np.nan)
    known = np.vstack([sizes, unknown])[children.parents]
    largest, least = np.fmax.reduce(known, axis=1), np.fmin.reduce(known, axis=1)
    subsets, inverse = nodes.supports().unique()
    peaks = np.zeros((len(subsets), sizes.shape[1]))
    np.maximum.at(peaks, inverse, sizes)
    seen = np.vstack([peaks, unknown])[subsets.locate(children.nodes.supports())]
    cap = np.where(np.isnan(seen), np.sqrt(largest * least), 2 * seen)
    return np.clip(cap, _DOUBT * largest, (largest + least) / 2)


def _gains(task: Task, spline: Spline, children: Children, expected: Array, std: Array) -> tuple[Array, float]:
    """Say how much each child is worth to the goal, and how far all of them together may move it."""
    goal, thresholds = task.goal, task.goal.thresholds(len(std))
    shifts, squares = children.means @ expected, np.square(children.norms) @ np.square(expected)
    gains = expected * (children.means if goal.name == "mean" else children.norms)[:, None] * ~np.isnan(thresholds)
    changes = [0.0]
    if goal.name == "probability":
        for limit in limit_states(Response(spline, task.inputs._joint), thresholds):
            j = limit.output
            moves = expected[:, j] * std[j] * (children.values(limit.points) @ limit.weights)
            gains[:, j] = np.maximum(moves, _ELSEWHERE * expected[:, j] * std[j] * children.means * limit.weights.sum())
            shifts[j] = squares[j] = 0.0  # the moments no longer count
            changes.append(moves.sum())
    scale = np.where(np.isfinite(std), std, 0.0)
    moved = goal.change(spline.mean(), scale**2, (shifts * scale)[None], ((2 * shifts + squares) * scale**2)[None])
    return gains.max(axis=1), max(*moved, *changes)


def _kind(task: Task) -> SplineInterpolant:
    name: Any = getattr(task.estimator, "interpolant", None)
    if not isinstance(name, str) or not isinstance(kind := INTERPOLANTS.get(name), SplineInterpolant):
        raise ValueError(
            "strategy='local' refines splines, so it needs StochasticCollocation with interpolant='linear', "
            f"'quadratic' or 'cubic'; got {task.estimator!r}."
        )
    return kind


def _probes(task: Task) -> Array:
    """Return the physical probes; none if all inputs are discrete."""
    return np.empty((0, len(task.inputs))) if is_discrete(task.inputs) else probe_points(task.inputs, _MOST_PROBES)
