"""Refinement a whole level at a time, alike in all inputs or favouring some, on a tensor or a sparse grid."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np

from skuq._grids import Grid, Rule, count_within, level_costs, levels_within
from skuq._polynomials import Expansion, MultiIndices
from skuq._utils._typing import Array
from skuq.designs import TensorGrid
from skuq.inputs import per_input
from skuq.refinement._grid_state import GridState, GridStrategy
from skuq.refinement._rules import BOTH_SIDES, grid_rules, interpolant_of, level_with, new_nodes
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable

_GROWTH = 0.2  # of the nodes: the least step between updates of the preferences; it trades refits against runs
_LEAST_EFFECT = 1e-8  # the smallest share of the spread that is told apart from none, so no input is left out for good
_DECADES_PER_LEVEL = 1.0  # by which an input's effects are taken to shrink, to turn Sobol indices into levels
_DECAY_RANGE = (0.25, 4.0)  # decades for each degree; a few coefficients give a rough rate, which must starve no input
_OVERCOUNT = 4  # a Gauss grid drops some lower nodes, so a count over all its levels may be several times too high


@dataclass(frozen=True, eq=False)
class LevelwiseStrategy(GridStrategy):
    """A grid that grows by whole levels. An input of half the preference gets half the levels.

    `guide` is what sets the preferences: nothing, "sobol" or "decay". No input ever loses a level.
    """

    rules: tuple[Rule, ...]
    guide: str | None
    is_tensor: bool
    levels: MultiIndices  # a tensor grid's one index, or a sparse grid's downward-closed set

    @classmethod
    def start(cls, task: Task, guide: str | None = None) -> Self:
        """Begin with the design's grid, or else a sparse one with three nodes on each axis."""
        design = task.estimator.design
        rules = grid_rules(task)
        makes_splines = interpolant_of(task) is not None and task.estimator.interpolant != "hermite"
        if guide == "decay" and makes_splines:
            raise ValueError("strategy='decay' needs polynomial coefficients, which splines lack. Use 'sobol'.")
        if isinstance(design, TensorGrid):
            counts = per_input(task.inputs, "n_nodes", design.n_nodes)
            tops = [level_with(rule, n) for rule, n in zip(rules, counts, strict=True)]
            levels = MultiIndices.from_dense([tops])
        elif design is not None:
            levels = task.grid(design).levels
        else:
            levels = _axes_only(rules)
        return cls(GridState.empty(len(rules)), rules, guide, isinstance(design, TensorGrid), levels)

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Ask for the first grid, the last checks, or the next level."""
        if self.state.grid is None:
            return self._asking_for(task, self.levels, at_most)
        if self.state.is_closing:
            return self._last_checks(task, at_most)
        return self._next_level(task, at_least, at_most)

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Refit. A small change needs a step in every input, as the favoured ones may be the wrong ones."""
        is_thorough = not self.guide or self.state.is_closing or self._all_raised() is None
        state, row = self.state.absorbing(task, runs, is_thorough)
        return replace(self, state=state), row

    def _last_checks(self, task: Task, at_most: int) -> tuple[Self, Array] | None:
        """Ask for the probes that are due; and, if some inputs were favoured, for one more level in all."""
        levels = self._all_raised() if self.guide else None
        if levels is None:
            levels = self.levels
        if self.is_tensor and self._tensor_size(levels.max_degrees.tolist()) > len(self.state.nodes) + at_most:
            return None
        return self._asking_for(task, levels, at_most)

    def _next_level(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Find the lowest level at which the preferences give enough new nodes, or else the highest that fits."""
        n_nodes = len(self.state.nodes)
        preferences = self._preferences()
        least_step = _GROWTH * n_nodes if self.guide else 1
        wanted = max(at_least - self.state.probes_due(task), least_step)
        best = None
        latest = self.levels
        level = 0
        while not self._is_exhausted(latest):
            level += 1
            levels = self._joined(latest, level, preferences, n_nodes + at_most)
            if levels is None:
                return best
            if len(levels) == len(latest) and np.array_equal(levels.max_degrees, latest.max_degrees):
                continue
            latest = levels
            proposal = self._asking_for(task, levels, at_most)
            if proposal is None:
                return best
            n_new = len(proposal[0].state.nodes) - n_nodes
            if n_new:
                best = proposal
            if n_new >= wanted:
                break
        return best or (self, np.empty((0, len(self.rules))))

    def _asking_for(self, task: Task, levels: MultiIndices, at_most: int) -> tuple[Self, Array] | None:
        grid = Grid(self.rules, levels, np.ones(1)) if self.is_tensor else Grid.from_levels(self.rules, levels)
        return replace(self, levels=levels).asking(task, grid, at_most)

    def _can_rise(self, levels: MultiIndices) -> Array:
        """Say which inputs have a level beyond these, (d,)."""
        tops = levels.max_degrees.tolist()
        return np.array([rule.has(top + 1) for rule, top in zip(self.rules, tops, strict=True)])

    def _all_raised(self) -> MultiIndices | None:
        """Return the levels with one more in each input that has one, or None if none has."""
        can_rise = self._can_rise(self.levels)
        if not can_rise.any():
            return None
        tops = self.levels.max_degrees + can_rise
        if self.is_tensor:
            return MultiIndices.from_dense([tops])
        return self.levels.union(MultiIndices.from_dense(np.diag(tops)))

    def _is_exhausted(self, levels: MultiIndices) -> bool:
        """Say whether the levels are the full tensor product of all that the rules have."""
        is_full = self.is_tensor or len(levels) == prod((levels.max_degrees + 1).tolist())
        return is_full and not self._can_rise(levels).any()

    def _tensor_size(self, tops: list[int]) -> int:
        return prod(rule.size(top) for rule, top in zip(self.rules, tops, strict=True))

    def _joined(self, levels: MultiIndices, level: int, preferences: Array, max_nodes: int) -> MultiIndices | None:
        """Join to `levels` those of an anisotropic grid; or return None, before listing them, if it is too large."""
        if self.is_tensor:
            targets = np.round(level * preferences / preferences.max()).astype(int).tolist()
            tops = levels.max_degrees.tolist()
            for i, rule in enumerate(self.rules):
                while tops[i] < targets[i] and rule.has(tops[i] + 1):
                    tops[i] += 1
            return MultiIndices.from_dense([tops]) if self._tensor_size(tops) <= max_nodes else None
        costs = _level_costs(self.rules, level, preferences)
        counts = new_nodes(self.rules, np.array([len(axis) - 1 for axis in costs]))
        limit = _OVERCOUNT * max_nodes
        if count_within(costs, level, list(counts), limit) > limit:
            return None
        return levels.union(levels_within(costs, level))

    def _preferences(self) -> Array:
        """Say how much each input deserves, (d,), for the output that needs it most."""
        state = self.state
        if self.guide is None or state.is_surprised or state.scale is None:
            return np.ones(len(self.rules))
        if self.guide == "sobol":
            return _by_sobol(state.representation, state.scale)
        return _by_decay(state.representation, state.scale)


def _level_costs(rules: tuple[Rule, ...], level: int, preferences: Array | None) -> list[Array]:
    """Price each input's levels, as far as `level` can pay and its rule goes."""
    costs = []
    for rule, prices in zip(rules, level_costs(rules, level, preferences), strict=True):
        n_levels = sum(rule.has(rule_level) for rule_level in range(len(prices)))
        costs.append(prices[:n_levels])
    return costs


def _axes_only(rules: tuple[Rule, ...]) -> MultiIndices:
    """List the levels that give each axis a node on both sides of the centre, with no interactions."""
    level = max(level_with(rule, BOTH_SIDES) for rule in rules)
    # If every level above zero costs 1, then a total of 1 buys any of them, but in one input only.
    flat_costs = [np.r_[0, np.ones(len(costs) - 1)] for costs in _level_costs(rules, level, None)]
    return levels_within(flat_costs, 1)


def _by_sobol(representation: Any, scale: Array) -> Array:
    """Prefer by total Sobol index. The indices themselves span decades, and would starve all but a few inputs."""
    subsets, variances = representation.anova()
    total_indices = (subsets.to_sparse().T @ variances / scale / scale).max(axis=1)
    effects = np.sqrt(np.maximum(total_indices, _LEAST_EFFECT**2))
    levels_behind = np.log10(effects.max() / effects) / _DECADES_PER_LEVEL
    return 1 / (1 + levels_behind)


def _by_decay(expansion: Expansion, scale: Array) -> Array:
    """Prefer the inputs whose coefficients fall most slowly with their degree.

    The rate is fitted to the norm of all terms of at least each degree, which a vanishing coefficient does not disturb.
    """
    indices = expansion.indices
    squares = np.square(expansion.coef / scale)
    tops = indices.max_degrees
    shares = np.zeros((indices.n_dims, tops.max() + 1, len(scale)))  # of the variance, by input, degree and output
    for dims, degrees in zip(indices.dims.T, indices.degrees.T, strict=True):
        np.add.at(shares, (dims, degrees), squares)
    tails = np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1].max(axis=2)  # (d, top), from degree 1 upwards
    decades = -np.log10(np.maximum(tails, np.finfo(float).eps ** 2)) / 2

    # Least squares for decades = rate * degree. A degree that an input lacks is set to 0, and so has no weight.
    every_degree = np.arange(1, tops.max() + 1)
    degrees = np.where(every_degree <= tops[:, None], every_degree, 0)
    rates = (degrees * decades).sum(axis=1) / np.maximum(np.square(degrees).sum(axis=1), 1)
    return 1 / np.clip(rates, *_DECAY_RANGE)
