"""The one grid: a signed sum of tensor grids, set by a downward-closed set of levels and a rule for each variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._grids._plan import ExpansionPlan
from skuq._grids._products import Products
from skuq._grids._rules import Rule
from skuq._polynomials import (
    BUDGET_TOLERANCE,
    Basis,
    Expansion,
    MultiIndices,
    next_share,
    start_positions,
    sum_rows,
)
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

Convert = Callable[[int, Array], Array]  # from a variable and some of its nodes to other units

_LEADING_SCALE = 2**20  # multiples of its inverse add up exactly, while the sum stays below 2^33
_TRANSFORM_ELEMENTS = 2**22  # values transformed at once; bounds the memory that a field of outputs takes
_LOOK_UP_ELEMENTS = 2**18  # coordinates written at once; they stay in the cache while each factor is filled in
_N_SHELLS = 4  # the outermost odd and even degree, and one of each to compare them with


@dataclass(frozen=True, eq=False)
class Grid:
    """The tensor grids at the levels `tensors`, each counted `multiples` times. A shared node is listed once."""

    rules: tuple[Rule, ...]
    tensors: MultiIndices
    multiples: Array

    @classmethod
    def from_levels(cls, rules: Sequence[Rule], levels: MultiIndices) -> "Grid":
        """Return Smolyak's sum of differences over distinct, downward-closed levels."""
        # An index stands for the product over its variables of (the rule at its level - the rule one below).
        # Multiplied out, that is a signed tensor grid at each corner of a box. Most corners cancel between boxes.
        corners = Products(levels, lambda _, level: np.array([level, level - 1]))
        tensors, inverse = corners.merge()
        signs = corners.reduce(np.multiply, np.ones(len(levels)), lambda *_: np.array([1.0, -1.0]))
        multiples = np.bincount(inverse, signs)
        remains = multiples != 0
        return cls(tuple(rules), tensors[remains], multiples[remains])

    @classmethod
    def tensor(cls, rules: Sequence[Rule], level: Sequence[int] | Array) -> "Grid":
        """Return the single tensor grid with one level for each variable."""
        return cls(tuple(rules), MultiIndices.from_dense([level]), np.ones(1))

    def __len__(self) -> int:
        """Return the number of distinct nodes."""
        return len(self.keys)

    @cached_property
    def levels(self) -> MultiIndices:
        """The downward-closed set."""
        return self.tensors.closure()

    @property
    def keys(self) -> MultiIndices:
        """For each node, its key in each variable's rule."""
        keys, _ = self._merged_nodes
        return keys

    @property
    def tensor_rows(self) -> Array:
        """The row in `keys` of each node of each tensor grid. The grids lie end to end, each in C order."""
        _, rows = self._merged_nodes
        return rows

    @cached_property
    def tables(self) -> list[Array]:
        """Each variable's nodes, by key."""
        return [rule.table(int(top)) for rule, top in zip(self.rules, self.tensors.max_degrees, strict=True)]

    def points(self, convert: Convert | None = None) -> Array:
        """Return the nodes (n, d), as a new array: in standard variables, or converted a variable at a time."""
        tables = [convert(dim, table) for dim, table in enumerate(self.tables)] if convert else self.tables
        return look_up(tables, self.keys)

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights (n,). They sum to 1, and some may be negative."""
        nodes = self._tensor_nodes()
        parts = nodes.reduce(np.multiply, self.multiples, lambda dim, level: self.rules[dim].weights(level))
        # Near the centre, very many large parts cancel. Their leading bits add up without rounding.
        leading = np.round(parts * _LEADING_SCALE) / _LEADING_SCALE
        parts -= leading
        return np.bincount(self.tensor_rows, leading) + np.bincount(self.tensor_rows, parts)

    def basis(self, project: bool = False) -> Basis:
        """Return the terms that the grid determines, by interpolation or by projection."""
        return self._plan(project).basis

    def expansion(self, values: Array, project: bool = False) -> Expansion:
        """Interpolate values (n, m), or project them, on each tensor grid, and add up the results.

        Projecting tensor by tensor is the sparse pseudo-spectral method. Unlike one sparse quadrature for every
        coefficient, it reproduces each of its own terms.
        """
        plan = self._plan(project)
        coef = np.empty((len(plan.basis), values.shape[1]))
        # The multiples can be large and cancel; what they multiply should be small.
        offset = values[self.weights.argmax()]
        for outputs in blocks(values.shape[1], len(self.tensor_rows), elements=_TRANSFORM_ELEMENTS):
            coef[:, outputs] = plan.coefficients(values[:, outputs] - offset[outputs], self.tensor_rows)
        coef[0] += offset
        return Expansion(plan.basis, coef)

    def remainder(self, expansion: Expansion, project: bool = False) -> Array:
        """Estimate the squared error (m,) of an `expansion`, supposing that its coefficients go on shrinking.

        The two outermost degrees are extrapolated separately, as one of them vanishes for an odd or even
        function. So is the highest order of interaction.
        """
        squares = np.square(expansion.coef)
        is_in_shell = self._plan(project).depths == np.arange(_N_SHELLS)[:, None]
        shells = is_in_shell @ squares  # the variance at each depth, from the outside in
        error = next_share(shells[0], shells[1:].sum(axis=0)) + next_share(shells[1], shells[2:].sum(axis=0))
        return error + _missing_interactions(expansion.indices, squares)

    def edge(self, project: bool = False) -> Array:
        """Mask the terms of the outermost odd and even degree."""
        return self._plan(project).depths <= 1

    def _tensor_nodes(self) -> Products:
        """Return the nodes of all the tensor grids, by their keys, with repeats."""
        return Products(self.tensors, lambda dim, level: self.rules[dim].keys(level))

    @cached_property
    def _merged_nodes(self) -> tuple[MultiIndices, Array]:
        return self._tensor_nodes().merge()

    @cached_property
    def _plans(self) -> dict[bool, ExpansionPlan]:
        return {}

    def _plan(self, project: bool) -> ExpansionPlan:
        if project not in self._plans:
            self._plans[project] = ExpansionPlan.of(self.rules, self.tensors, self.multiples, project)
        return self._plans[project]


def _missing_interactions(indices: MultiIndices, squares: Array) -> Array | float:
    """Guess the variance (m,) in interactions of more variables than any term has, from squared coefficients."""
    orders = indices.orders
    top = orders.max()
    n_active = np.count_nonzero(indices.max_degrees)
    if not 1 < top < n_active:  # there is no interaction to extrapolate from, or none is missing
        return 0.0
    is_top = orders == top
    subsets, inverse = indices[is_top].supports().unique()
    variances = np.sort(sum_rows(inverse, len(subsets), squares[is_top]), axis=0)
    # An interaction of one more variable would show in top + 1 of these, so the largest few do not count.
    return next_share(variances[:-top].sum(axis=0), (orders == top - 1) @ squares)


def look_up(tables: Sequence[Array], keys: MultiIndices) -> Array:
    """Turn the keys of n nodes into points (n, d), given each variable's nodes by key."""
    nodes = np.concatenate(tables)
    starts = start_positions(np.array([len(table) for table in tables]))
    points = np.empty((len(keys), len(tables)))
    for block in blocks(len(keys), len(tables), elements=_LOOK_UP_ELEMENTS):
        block_points = points[block]
        block_keys = keys[block]
        block_points[:] = nodes[starts]  # key 0 is not stored, so every coordinate starts with it
        # Padding names node 0 of variable 0. Going from right to left, it is written first and then overwritten.
        for dims, key in zip(block_keys.dims.T[::-1], block_keys.degrees.T[::-1], strict=True):
            block_points[np.arange(len(block_points)), dims] = nodes[starts[dims] + key]
    return points


def level_costs(rules: Sequence[Rule], level: float, preference: Array | None = None) -> list[Array]:
    """Return the costs of each variable's levels, as far as a budget of `level` can pay, for `levels_within`.

    A variable with half the highest `preference` (d,) pays double, and one with none stays at level 0.
    """
    shares = np.ones(len(rules)) if preference is None else preference / preference.max()
    costs = []
    for rule, share in zip(rules, shares, strict=True):
        n_affordable = np.searchsorted(rule.ladder.costs, level * share + BUDGET_TOLERANCE)
        costs.append(rule.ladder.costs[:n_affordable] / (share or 1.0))
    return costs
