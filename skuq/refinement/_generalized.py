"""The generalized sparse grid: a set of levels that grows, greedily, where the runs do the goal most good."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np

from skuq._grids import Grid, Increment, Products, Rule
from skuq._polynomials import MultiIndices, encode
from skuq._utils._typing import Array
from skuq.designs import TensorGrid
from skuq.refinement._frontier import Frontier
from skuq.refinement._grid_state import GridState, GridStrategy
from skuq.refinement._rules import BOTH_SIDES, grid_rules, interpolant_of, level_with, new_nodes, projects
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable

_GROWTH = 0.07  # of the nodes, in each batch; so all the refits together cost some fifteen times the last
_WORTHWHILE = 0.01  # of the best candidate's benefit; a poorer one waits, as the next refit may offer better
_ELSEWHERE = 0.1  # what a difference counts for where the goal does not look, as the goal's view may be wrong as yet


@dataclass(frozen=True, eq=False)
class GeneralizedStrategy(GridStrategy):
    """The indices so far, and the size of the difference that each made to the fit.

    The algorithm in Eldred (2011) runs every admissible index, and extends the one with the largest benefit for
    each run. Here that benefit is forecast from the indices below, so only the promising candidates are run. All that
    are run stay in the grid.
    """

    rules: tuple[Rule, ...]
    levels: MultiIndices  # those beyond `sizes` have been asked for
    sizes: Array  # (n, m), in the outputs' units

    @classmethod
    def start(cls, task: Task) -> Self:
        """Begin with the centre, the first level of each input, and the design's levels."""
        design = task.estimator.design
        rules = grid_rules(task)
        if isinstance(design, TensorGrid):
            raise ValueError("strategy='generalized' grows a sparse grid. For a TensorGrid, use 'sobol' or 'decay'.")
        center = MultiIndices.zero(len(rules))
        varying = np.flatnonzero([rule.has(1) for rule in rules])
        levels = center.union(center[np.zeros_like(varying)].raised(varying))
        if design is not None:
            levels = levels.union(task.grid(design).levels)
        return cls(GridState.empty(len(rules)), rules, levels, np.zeros((0, 0)))

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Add the best candidates; or, before a stop, the last checks."""
        levels = self.levels
        if self.state.is_closing:
            levels = MultiIndices.concatenate([levels, self._untried_sides()])
        elif len(self.sizes):
            frontier = self._frontier(levels)
            if not len(frontier):
                return self, np.empty((0, levels.n_dims))
            n_probes = self.state.probes_due(task)
            levels = self._grown(frontier, at_least - n_probes, max(at_most - n_probes, 1))
            if len(levels) == len(self.levels):
                return None
        return replace(self, levels=levels).asking(task, Grid.from_levels(self.rules, levels), at_most)

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Refit, and measure the new indices."""
        state, row = self.state.absorbing(task, runs, is_thorough=not len(self._untried_sides()))
        # A limit state moves with the fit, and then every index must be measured again.
        n_kept = 0 if state.crossings else len(self.sizes)
        kept = self.sizes[:n_kept].reshape(-1, runs.y.shape[1])
        sizes = np.vstack([kept, self._measure(task, state, runs.y, self.levels[n_kept:])])
        return replace(self, state=state, sizes=sizes), row

    def _untried_sides(self) -> MultiIndices:
        """List the next level of each input that has been tried on only one side of its centre."""
        tops = self.levels.max_degrees
        is_one_sided = [
            top < level_with(rule, BOTH_SIDES) and rule.has(top + 1)
            for rule, top in zip(self.rules, tops.tolist(), strict=True)
        ]
        dims = np.flatnonzero(is_one_sided)
        return MultiIndices(encode(dims, tops[dims] + 1)[:, None], len(tops))

    def _frontier(self, levels: MultiIndices) -> Frontier:
        return Frontier(levels, new_nodes(self.rules, levels.max_degrees + 1))

    def _grown(self, frontier: Frontier, at_least: float, room: float) -> MultiIndices:
        """Return the levels with the best candidates; and, while workers would be idle, with those behind them."""
        sizes = (self.sizes / self.state.scale).max(axis=1)
        wanted = _GROWTH * len(self.state.nodes)
        while True:
            forecast = frontier.forecast(sizes)
            chosen = self._choose(frontier, forecast, wanted, at_least, room)
            levels = MultiIndices.concatenate([frontier.levels, frontier[chosen]])
            spent = frontier.costs[chosen].sum()
            if not len(chosen) or spent >= at_least:
                return levels
            # Take the forecasts for measurements, and look one step further, only to fill the batch.
            frontier = self._frontier(levels)
            sizes = np.r_[sizes, forecast[chosen]]
            at_least -= spent
            room -= spent
            wanted = 0

    def _choose(self, frontier: Frontier, forecast: Array, wanted: float, at_least: float, room: float) -> Array:
        """Pick good candidates for `wanted` runs, and then any for `at_least` so many, all within `room`."""
        costs = frontier.costs
        benefits = forecast / costs
        best_first = np.argsort(-benefits, kind="stable")
        chosen = best_first[:0]
        if self.state.is_surprised:  # the forecasts have missed something, so give twice the runs to what is simplest
            simplest_first = best_first[np.argsort(frontier.depths[best_first], kind="stable")]
            chosen = _extended(chosen, simplest_first, costs, 2 * wanted, room)
        good = best_first[benefits[best_first] >= _WORTHWHILE * benefits.max(initial=0)]
        chosen = _extended(chosen, good, costs, wanted, room)
        if wanted and not len(chosen):  # no good one fits, and the rest of the budget is not for poor ones alone
            return chosen
        return _extended(chosen, best_first, costs, at_least - costs[chosen].sum(), room)

    def _measure(self, task: Task, state: GridState, y: Array, new: MultiIndices) -> Array:
        """Return the size (k, m) of the difference that each of k new indices makes, from all the results y."""
        if not len(new):
            return y[:0]
        interpolant = interpolant_of(task)
        project = projects(task)
        rules: Sequence[Any] = self.rules if interpolant is None else interpolant.adapt(task.inputs, self.rules)

        def keys_of(dim: int, level: int) -> Array:
            return rules[dim].difference(level, project)[0]

        # One search finds the runs at the nodes of all the indices, laid end to end.
        keys, inverse = Products(new, keys_of).merge()
        rows = state.rows_of(keys)[inverse]
        sizes = []
        start = 0
        for dims, levels in zip(new.dims.tolist(), new.degrees.tolist(), strict=True):
            index = tuple((dim, level) for dim, level in zip(dims, levels, strict=True) if level)
            stop = start + prod(len(keys_of(dim, level)) for dim, level in index)
            # A difference ignores constants, and taking one off keeps a large mean from rounding it away.
            values = y[rows[start:stop]] - y[rows[start]]
            sizes.append(_size(task, state, Increment(rules, index, project), values))
            start = stop
        return np.array(sizes)


def _extended(chosen: Array, order: Array, costs: Array, wanted: float, room: float) -> Array:
    """Add candidates in `order` until the new ones cost what is `wanted`, keeping all the chosen within `room`."""
    room -= costs[chosen].sum()
    order = order[(costs[order] <= room) & ~np.isin(order, chosen)]
    spent_after = np.cumsum(costs[order])
    spent_before = spent_after - costs[order]
    return np.r_[chosen, order[(spent_before < wanted) & (spent_after <= room)]]


def _size(task: Task, state: GridState, increment: Increment, values: Array) -> Array:
    """Return the norm (m,) of one index's difference, weighted to where the goal looks, from its nodes' values."""
    coef = increment.coefficients(values)
    size = np.sqrt(np.square(coef).sum(axis=0))  # the basis is orthonormal
    if task.goal.name == "mean":
        size = np.maximum(np.abs(coef[0]), _ELSEWHERE * size)
    for crossings in state.crossings:
        output = crossings.output
        differences = _evaluate(increment, coef[:, output], crossings.points)
        on_threshold = np.sqrt(np.average(np.square(differences), weights=crossings.weights))
        size[output] = max(on_threshold, _ELSEWHERE * size[output])
    return size


def _evaluate(increment: Increment, coef: Array, points: Array) -> Array:
    """Return one output's difference (n,) at standard points (n, d), summing over one variable's terms at a time."""
    values = np.broadcast_to(coef, (len(points), len(coef)))
    for dim, level in increment.level:
        rule = increment.rules[dim]
        if hasattr(rule, "evaluate"):  # an interpolant's rule, which has a basis of its own
            basis = rule.evaluate(points[:, dim], level)
        else:
            basis = rule.family.evaluate(points[:, dim], rule.n_terms(level, increment.project) - 1)
        values = np.einsum("nk,nkr->nr", basis, values.reshape(*basis.shape, -1))
    return values[:, 0]
