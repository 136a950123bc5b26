"""The generalized sparse grid: a set of levels that grows, greedily, where the runs do the goal most good."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np

from skuq._grids import Grid, Increment, Products, Rule
from skuq._polynomials import MultiIndices, encode
from skuq._utils._typing import Array
from skuq.designs import TensorGrid
from skuq.refinement._frontier import Frontier
from skuq.refinement._grid_state import GridStrategy, Survey
from skuq.refinement._rules import grid_rules, interpolant, level_with, new_nodes, projects
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable

_GROWTH = 0.07  # of the nodes, in each batch; so all the refits together cost some fifteen times the last
_WORTHWHILE = 0.01  # of the best candidate's benefit, below which a batch is not filled up
_ELSEWHERE = 0.1  # what a difference counts for where the goal does not look, as the goal's view may be wrong as yet


@dataclass(frozen=True, eq=False)
class Generalized(GridStrategy):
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
        """Begin with the design's levels, or else the centre and the first level of each input."""
        design, rules = task.estimator.design, grid_rules(task)
        if isinstance(design, TensorGrid):
            raise ValueError("strategy='generalized' grows a sparse grid. For a TensorGrid, use 'sobol' or 'decay'.")
        levels = MultiIndices.zero(len(rules))
        first = np.flatnonzero([rule.has(1) for rule in rules])
        levels = levels.union(levels[np.zeros_like(first)].raised(first))
        if design is not None:
            levels = levels.union(design._grid(task.inputs).levels)
        return cls(Survey.empty(len(rules)), rules, levels, np.zeros((0, 0)))

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Add the best candidates."""
        levels = self.levels
        if self.survey.closing:
            levels = MultiIndices.concatenate([levels, self._far_sides()])
        elif len(self.sizes):
            frontier, n_probes = self._frontier(levels), self.survey.probes_due(task)
            if not len(frontier):
                return self, np.empty((0, levels.n_dims))
            levels = self._grown(frontier, at_least - n_probes, max(at_most - n_probes, 1))
            if len(levels) == len(self.levels):
                return None
        proposal = self.survey.asking(task, Grid.from_levels(self.rules, levels), at_most)
        return proposal and (replace(self, survey=proposal[0], levels=levels), proposal[1])

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Refit, and measure the new indices."""
        survey, progress = self.survey.absorbing(task, runs, thorough=not len(self._far_sides()))
        kept = self.sizes[: 0 if survey.limits else None].reshape(-1, runs.y.shape[1])  # a limit state moves
        sizes = np.vstack([kept, self._measure(task, survey, runs.y, self.levels[len(kept) :])])
        return replace(self, survey=survey, sizes=sizes), progress

    def _far_sides(self) -> MultiIndices:
        """List the indices that are lacking for every input to have been tried on both sides of its centre."""
        tops = self.levels.max_degrees.tolist()
        dims = [i for i, rule in enumerate(self.rules) if tops[i] < level_with(rule, 3) and rule.has(tops[i] + 1)]
        return MultiIndices(encode(np.array(dims, dtype=int), self.levels.max_degrees[dims] + 1)[:, None], len(tops))

    def _frontier(self, levels: MultiIndices) -> Frontier:
        return Frontier(levels, new_nodes(self.rules, levels.max_degrees + 1))

    def _grown(self, frontier: Frontier, at_least: float, room: float) -> MultiIndices:
        """Return the levels with the best candidates; and, while workers would be idle, with those behind them."""
        sizes, wanted = (self.sizes / self.survey.scale).max(axis=1), _GROWTH * len(self.survey.nodes)
        while True:
            forecast, costs = frontier.forecast(sizes), frontier.costs
            order = np.argsort(-forecast / costs, kind="stable")
            chosen = order[:0]
            if self.survey.surprised:  # the forecasts have missed something, so try what is simplest, too
                chosen = _extended(
                    chosen, order[np.argsort(frontier.depths[order], kind="stable")], costs, 2 * wanted, room
                )
            good = order[(forecast / costs)[order] >= _WORTHWHILE * (forecast / costs).max(initial=0)]
            chosen = _extended(chosen, good, costs, wanted, room)
            if len(chosen) or not wanted:
                chosen = _extended(chosen, order, costs, at_least - costs[chosen].sum(), room)
            levels, spent = MultiIndices.concatenate([frontier.levels, frontier[chosen]]), costs[chosen].sum()
            if not len(chosen) or spent >= at_least:
                return levels
            frontier, sizes = self._frontier(levels), np.r_[sizes, forecast[chosen]]
            at_least, room, wanted = at_least - spent, room - spent, 0

    def _measure(self, task: Task, survey: Survey, y: Array, new: MultiIndices) -> Array:
        """Return the size (k, m) of each new index's difference: its norm, weighted to where the goal looks."""
        if not len(new):
            return y[:0]
        own, project = interpolant(task), projects(task)
        rules: Any = self.rules if own is None else own.adapt(task.inputs, self.rules)
        keys, inverse = Products(new, lambda dim, level: rules[dim].difference(level, project)[0]).merge()
        rows, start = survey.rows_of(keys)[inverse], 0
        sizes = np.empty((len(new), y.shape[1]))
        for size, dims, levels in zip(sizes, new.dims.tolist(), new.degrees.tolist(), strict=True):
            level = tuple((dim, level) for dim, level in zip(dims, levels, strict=True) if level)
            stop = start + prod(len(rules[dim].difference(own_level, project)[0]) for dim, own_level in level)
            coef = Increment(rules, level, project).coefficients(y[rows[start:stop]] - y[rows[start]])
            size[:], start = np.sqrt(np.square(coef).sum(axis=0)), stop
            if task.goal.name == "mean":
                size[:] = np.maximum(np.abs(coef[0]), _ELSEWHERE * size)
            for limit in survey.limits:
                values = _evaluate(rules, level, project, coef[:, limit.output], limit.points)
                local = np.sqrt(np.average(np.square(values), weights=limit.weights))
                size[limit.output] = max(local, _ELSEWHERE * size[limit.output])
        return sizes


def _extended(chosen: Array, order: Array, costs: Array, wanted: float, room: float) -> Array:
    """Add candidates in order until they cost what is `wanted`, keeping all that are chosen within `room`."""
    room -= costs[chosen].sum()
    order = order[(costs[order] <= room) & ~np.isin(order, chosen)]
    spent = np.cumsum(costs[order])
    return np.r_[chosen, order[(spent - costs[order] < wanted) & (spent <= room)]]


def _evaluate(rules: Any, level: tuple[tuple[int, int], ...], project: bool, coef: Array, points: Array) -> Array:
    """Return one output's difference at standard points."""
    values = np.broadcast_to(coef, (len(points), len(coef)))
    for dim, own in level:
        rule, t = rules[dim], points[:, dim]
        table = (
            rule.evaluate(t, own)
            if hasattr(rule, "evaluate")
            else rule.family.evaluate(t, rule.n_terms(own, project) - 1)
        )
        values = np.einsum("nk,nkr->nr", table, values.reshape(*table.shape, -1))
    return values[:, 0]
