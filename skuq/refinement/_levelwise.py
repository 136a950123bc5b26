"""Refinement a whole level at a time, alike in all inputs or favouring some, on a tensor or a sparse grid."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np

from skuq._grids import Grid, Rule, count_within, level_costs, levels_within
from skuq._polynomials import Expansion, MultiIndices
from skuq._utils._typing import Array
from skuq.designs import TensorGrid
from skuq.refinement._grid_state import GridStrategy, Survey
from skuq.refinement._rules import grid_rules, interpolant, level_with, new_nodes
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable

_GROWTH = 0.2  # of the nodes: the smallest step between two updates of the preferences
_LEAST = 1e-8  # the smallest share of the spread that is told apart from none; so no input is left out for good
_DECADES_PER_LEVEL = 1.0  # by which an input's effects are taken to shrink, to turn Sobol indices into levels


@dataclass(frozen=True, eq=False)
class Levelwise(GridStrategy):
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
        design, rules = task.estimator.design, grid_rules(task)
        if guide == "decay" and interpolant(task) is not None and task.estimator.interpolant != "hermite":
            raise ValueError("strategy='decay' needs polynomial coefficients, which splines lack. Use 'sobol'.")
        if isinstance(design, TensorGrid):
            counts = task.inputs._per_input("n_nodes", design.n_nodes)
            tops = [level_with(rule, n) for rule, n in zip(rules, counts, strict=True)]
            levels = MultiIndices.from_dense([tops])
        elif design is not None:
            levels = design._grid(task.inputs).levels
        else:
            level = max(level_with(rule, 3) for rule in rules)
            axes = [np.r_[0, np.ones(len(costs) - 1)] for costs in _costs(rules, level, None)]
            levels = levels_within(axes, 1)
        return cls(Survey.empty(len(rules)), rules, guide, isinstance(design, TensorGrid), levels)

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Find the lowest level at which the present preferences give enough new nodes."""
        if self.survey.grid is None:
            return self._asking(task, at_most)
        if self.survey.closing:
            last = (self._all_raised() if self.guide else None) or self.levels
            too_many = self.is_tensor and self._count(last.max_degrees.tolist()) > len(self.survey.nodes) + at_most
            return None if too_many else replace(self, levels=last)._asking(task, at_most)
        n_nodes, preference = len(self.survey.nodes), self._preference()
        wanted = max(at_least - self.survey.probes_due(task), _GROWTH * n_nodes if self.guide else 1)
        state, best, level = self, None, 0
        while not state._is_exhausted:
            level += 1
            if (levels := state._reaching(level, preference, n_nodes + at_most)) is None:
                return best
            if len(levels) == len(state.levels) and np.array_equal(levels.max_degrees, state.levels.max_degrees):
                continue
            state = replace(self, levels=levels)
            if (proposal := state._asking(task, at_most)) is None:
                return best
            if n_new := len(proposal[0].survey.nodes) - n_nodes:
                best = proposal
            if n_new >= wanted:
                break
        return best or (self, np.empty((0, len(self.rules))))

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Refit. A small change needs a step in every input, as the favoured ones may be the wrong ones."""
        thorough = not self.guide or self.survey.closing or self._all_raised() is None
        survey, progress = self.survey.absorbing(task, runs, thorough)
        return replace(self, survey=survey), progress

    def _all_raised(self) -> MultiIndices | None:
        """Return the levels with one more in each input that has one, or None if none has."""
        tops = self.levels.max_degrees
        rises = np.array([rule.has(top + 1) for rule, top in zip(self.rules, tops.tolist(), strict=True)])
        if not rises.any():
            return None
        if self.is_tensor:
            return MultiIndices.from_dense([tops + rises])
        return self.levels.union(MultiIndices.from_dense(np.diag(tops + rises)))

    def _count(self, tops: list[int]) -> int:
        return prod(rule.size(top) for rule, top in zip(self.rules, tops, strict=True))

    def _asking(self, task: Task, at_most: int) -> tuple[Self, Array] | None:
        grid = (
            Grid(self.rules, self.levels, np.ones(1)) if self.is_tensor else Grid.from_levels(self.rules, self.levels)
        )
        proposal = self.survey.asking(task, grid, at_most)
        return proposal and (replace(self, survey=proposal[0]), proposal[1])

    @property
    def _is_exhausted(self) -> bool:
        is_full = self.is_tensor or len(self.levels) == prod((self.levels.max_degrees + 1).tolist())
        return is_full and self._all_raised() is None

    def _reaching(self, level: int, preference: Array, most: int) -> MultiIndices | None:
        """Return the levels, joined by a grid's; or None, before listing them, if it has far over `most` nodes."""
        if self.is_tensor:
            reach = np.round(level * preference / preference.max()).astype(int).tolist()
            tops = self.levels.max_degrees.tolist()
            for i, rule in enumerate(self.rules):
                while tops[i] < reach[i] and rule.has(tops[i] + 1):
                    tops[i] += 1
            return MultiIndices.from_dense([tops]) if self._count(tops) <= most else None
        costs = _costs(self.rules, level, preference)
        counts = new_nodes(self.rules, np.array([len(own) - 1 for own in costs]))
        if count_within(costs, level, list(counts), 4 * most) > 4 * most:  # a Gauss grid lacks some lower nodes
            return None
        return self.levels.union(levels_within(costs, level))

    def _preference(self) -> Array:
        """Say how much each input deserves, for the output that needs it most."""
        fitted, scale = self.survey.fitted, self.survey.scale
        if self.guide is None or self.survey.surprised or scale is None:
            return np.ones(len(self.rules))
        return (_by_sobol if self.guide == "sobol" else _by_decay)(fitted, scale)


def _costs(rules: tuple[Rule, ...], level: int, preference: Array | None) -> list[Array]:
    """Price the levels that the rules have."""
    costs = level_costs(rules, level, preference)
    return [own[: sum(map(rule.has, range(len(own))))] for rule, own in zip(rules, costs, strict=True)]


def _by_sobol(fitted: Any, scale: Array) -> Array:
    """Prefer by total Sobol index. The indices themselves span decades, and would starve all but a few inputs."""
    subsets, variances = fitted.anova()
    effects = np.sqrt(np.maximum((subsets.to_sparse().T @ variances / scale / scale).max(axis=1), _LEAST**2))
    return 1 / (1 + np.log10(effects.max() / effects) / _DECADES_PER_LEVEL)


def _by_decay(fitted: Expansion, scale: Array) -> Array:
    """Prefer the inputs whose coefficients fall most slowly with their degree.

    The fit is to the norm of all terms of at least each degree, which a vanishing coefficient does not disturb.
    """
    indices, squares = fitted.indices, np.square(fitted.coef / scale)
    tops = indices.max_degrees
    shares = np.zeros((indices.n_dims, tops.max() + 1, len(scale)))
    for dims, degrees in zip(indices.dims.T, indices.degrees.T, strict=True):
        np.add.at(shares, (dims, degrees), squares)
    tails = np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1].max(axis=2)
    degrees = np.arange(1, tops.max() + 1) * (np.arange(tops.max()) < tops[:, None])
    decades = -np.log10(np.maximum(tails, np.finfo(float).eps ** 2)) / 2
    rates = (degrees * decades).sum(axis=1) / np.maximum(np.square(degrees).sum(axis=1), 1)
    return 1 / np.clip(rates, 0.25, 4.0)
