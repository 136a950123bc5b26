"""The one grid: a signed sum of tensor grids, set by a downward-closed set of levels and a rule for each variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skuq._grids._products import Products, distinct_factors
from skuq._grids._rules import Rule
from skuq._polynomials import Basis, Expansion, MultiIndices, encode, next_share, sum_rows
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_TOLERANCE = 1e-9  # keeps levels that lie exactly on the boundary

Convert = Callable[[int, Array], Array]  # from a variable and some of its nodes to other units


@dataclass(frozen=True, eq=False)
class Grid:
    """The tensor grids at the levels `tensors`, each counted `multiples` times. A shared node is listed once."""

    rules: tuple[Rule, ...]
    tensors: MultiIndices
    multiples: Array

    @classmethod
    def from_levels(cls, rules: Sequence[Rule], levels: MultiIndices) -> "Grid":
        """Return Smolyak's sum of differences over distinct, downward-closed levels."""
        corners = Products(levels, lambda _, level: np.array([level, level - 1]))
        tensors, inverse = corners.merge()
        signs = corners.reduce(np.multiply, np.ones(len(levels)), lambda *_: np.array([1.0, -1.0]))
        multiples = np.bincount(inverse, signs)
        return cls(tuple(rules), tensors[multiples != 0], multiples[multiples != 0])

    @classmethod
    def tensor(cls, rules: Sequence[Rule], level: Sequence[int] | Array) -> "Grid":
        """Return the single tensor grid with one level for each variable."""
        return cls(tuple(rules), MultiIndices.from_dense([level]), np.ones(1))

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def levels(self) -> MultiIndices:
        """The downward-closed set."""
        return self.tensors.closure()

    @property
    def keys(self) -> MultiIndices:
        """For each node, its key in each variable's rule."""
        return self._nodes[0]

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
        parts = self._elements().reduce(np.multiply, self.multiples, lambda dim, level: self.rules[dim].weights(level))
        # Near the centre, very many large parts cancel. Their leading bits add up without rounding.
        leading = np.round(parts * 2**20) / 2**20
        parts -= leading
        return np.bincount(self._nodes[1], leading) + np.bincount(self._nodes[1], parts)

    def basis(self, project: bool = False) -> Basis:
        """Return the terms that the grid determines, by interpolation or by projection."""
        return self._plan(project).basis

    def expansion(self, values: Array, project: bool = False) -> Expansion:
        """Interpolate values (n, m), or project them, on each tensor grid, and add up the results.

        Projecting tensor by tensor is the sparse pseudo-spectral method. Unlike one sparse quadrature for every
        coefficient, it reproduces each of its own terms.
        """
        plan, rows = self._plan(project), self._nodes[1]
        coef = np.empty((len(plan.basis), values.shape[1]))
        # The multiples can be large and cancel; what they multiply should be small.
        offset = values[self.weights.argmax()]
        for outputs in blocks(values.shape[1], len(rows), elements=2**22):
            centred, parts = values[:, outputs] - offset[outputs], []
            for elements, matrices in plan.batches:
                part = centred[rows[elements]]
                for stack, chosen in matrices:
                    part = part.reshape(len(chosen), stack.shape[2], -1)
                    part = part.mT @ stack[chosen].mT  # the transformed axis goes to the back
                n_tensors = len(matrices[0][1]) if matrices else 1
                parts.append(part.reshape(n_tensors, centred.shape[1], -1).mT.reshape(-1, centred.shape[1]))
            coef[:, outputs] = plan.gather @ np.concatenate(parts)
        coef[0] += offset
        return Expansion(plan.basis, coef)

    def remainder(self, expansion: Expansion, project: bool = False) -> Array:
        """Estimate the squared error (m,) of an `expansion`, supposing that its coefficients go on shrinking.

        The two outermost degrees are extrapolated separately, as one of them vanishes for an odd or even
        function. So is the highest order of interaction.
        """
        squares, indices = np.square(expansion.coef), expansion.indices
        shells = (self._plan(project).depths == np.arange(4)[:, None]) @ squares
        error = next_share(shells[0], shells[1:].sum(axis=0)) + next_share(shells[1], shells[2:].sum(axis=0))
        orders = indices.orders
        if 1 < (top := orders.max()) < np.count_nonzero(indices.max_degrees):
            # An interaction of one more variable would show in top + 1 of these, so the largest few do not count.
            subsets, inverse = indices[orders == top].supports().unique()
            shares = np.sort(sum_rows(inverse, len(subsets), squares[orders == top]), axis=0)
            error += next_share(shares[:-top].sum(axis=0), (orders == top - 1) @ squares)
        return error

    def _elements(self) -> Products:
        return Products(self.tensors, lambda dim, level: self.rules[dim].keys(level))

    @cached_property
    def _nodes(self) -> tuple[MultiIndices, Array]:
        """The distinct nodes, and which of them each node of each tensor grid is."""
        return self._elements().merge()

    @cached_property
    def _plans(self) -> dict[bool, "_ExpansionPlan"]:
        return {}

    def _plan(self, project: bool) -> "_ExpansionPlan":
        if project not in self._plans:
            self._plans[project] = _ExpansionPlan.of(self, project)
        return self._plans[project]


@dataclass(frozen=True, eq=False)
class _ExpansionPlan:
    """All that `Grid.expansion` can work out before it has values.

    Tensor grids of one shape form a batch: the positions of their nodes, and for each axis the distinct matrices
    with each grid's choice among them. `gather` adds the coefficients of all batches, by term.
    `depths` says how many degrees each term lies below the edge of the terms.
    """

    basis: Basis
    batches: list[tuple[Array, list[tuple[Array, Array]]]]
    gather: sparse.csc_array
    depths: Array

    @classmethod
    def of(cls, grid: Grid, project: bool) -> "_ExpansionPlan":
        rules = grid.rules
        pairs, numbers = distinct_factors(grid.tensors)
        matrices = [np.ones((1, 1))] + [rules[dim].matrix(level, project) for dim, level in pairs]
        shapes = np.array([matrix.shape for matrix in matrices])[numbers]
        n_terms, n_nodes = shapes.prod(axis=1).T
        starts = np.cumsum(n_nodes) - n_nodes
        shapes = shapes.reshape(len(shapes), -1)
        order = np.lexsort(shapes.T)
        batches = []
        for members in np.split(order, 1 + np.flatnonzero(np.diff(shapes[order], axis=0).any(axis=1))):
            axes = [np.unique(column, return_inverse=True) for column in numbers[members].T if column[0]]
            stacks = [(np.array([matrices[k] for k in used]), chosen) for used, chosen in axes]
            batches.append(((starts[members, None] + np.arange(n_nodes[members[0]])).ravel(), stacks))

        degrees = Products(grid.tensors[order], lambda dim, level: np.arange(rules[dim].n_terms(level, project)))
        terms, inverse = degrees.merge()
        terms, ranks = terms.unique()
        gather = sparse.csc_array(
            (np.repeat(grid.multiples[order], n_terms[order]), ranks[inverse], np.arange(len(inverse) + 1))
        )
        depths, far = np.zeros(len(terms)), np.full(len(order), np.inf)
        own = degrees.reduce(np.minimum, far, lambda dim, k: _depths(rules[dim], k, project), np.inf)
        np.maximum.at(depths, gather.indices, own)
        return cls(Basis(tuple(rule.family for rule in rules), terms), batches, gather, depths)


def _depths(rule: Rule, level: int, project: bool) -> Array:
    """Return how far each degree lies below the highest; infinitely far if nothing is to be extrapolated.

    Many degrees are counted in bands, since a kink's coefficients fall too slowly to show from one to the next.
    """
    n = rule.n_terms(level, project)
    exact = rule.is_complete(level) and n == rule.size(level)
    depths = np.r_[np.inf, np.full(n - 1, np.inf) if exact else np.arange(n - 1)[::-1] // max(1, n // 8)]
    depths[1:2] += n == 3  # a slope is the yardstick for a curvature, and has none of its own
    return depths


@dataclass(frozen=True, eq=False)
class Increment:
    """What one level index adds to any grid that holds the levels below it. The cost does not depend on the grid.

    `level` lists the (variable, level) pairs above level 0, by ascending variable.
    """

    rules: Sequence[Rule]
    level: tuple[tuple[int, int], ...]
    project: bool = False

    @cached_property
    def _differences(self) -> list[tuple[Array, Array]]:
        return [self.rules[dim].difference(level, self.project) for dim, level in self.level]

    @cached_property
    def keys(self) -> MultiIndices:
        """The nodes whose values it needs, old and new, named as in `Grid.keys`."""
        return self._product([keys for keys, _ in self._differences])

    @cached_property
    def terms(self) -> MultiIndices:
        """The terms that it changes, the constant first."""
        return self._product([np.arange(len(matrix)) for _, matrix in self._differences])

    def coefficients(self, values: Array) -> Array:
        """Return the change (n_terms, m) in the coefficients, from the values (n_keys, m)."""
        part = values
        for _, matrix in self._differences:
            part = part.reshape(matrix.shape[1], -1).T @ matrix.T
        return part.reshape(values.shape[1], -1).T

    def _product(self, labels: list[Array]) -> MultiIndices:
        codes = np.zeros([*map(len, labels), max(1, len(labels))], dtype=np.int64)
        for j, ((dim, _), own) in enumerate(zip(self.level, np.ix_(*labels), strict=True)):
            codes[..., j] = encode(dim, own)
        return MultiIndices.from_codes(codes.reshape(-1, codes.shape[-1]), len(self.rules))


def look_up(tables: Sequence[Array], keys: MultiIndices) -> Array:
    """Turn the keys of n nodes into points (n, d), given each variable's nodes by key."""
    sizes = np.array([len(table) for table in tables])
    starts, nodes = np.cumsum(sizes) - sizes, np.concatenate(tables)
    points = np.empty((len(keys), len(tables)))
    for block in blocks(len(keys), len(tables), elements=2**18):
        part, own = points[block], keys[block]
        part[:] = nodes[starts]
        # Padding names node 0 of variable 0, so it is written first and then overwritten.
        for dims, key in zip(own.dims.T[::-1], own.degrees.T[::-1], strict=True):
            part[np.arange(len(part)), dims] = nodes[starts[dims] + key]
    return points


def level_costs(rules: Sequence[Rule], level: float, preference: Array | None = None) -> list[Array]:
    """Price each variable's levels, as far as `level` can pay. A variable preferred half as much pays double."""
    shares = np.ones(len(rules)) if preference is None else preference / preference.max()
    ladders = [rule.ladder[1] for rule in rules]
    return [
        costs[: np.searchsorted(costs, level * share + _TOLERANCE)] / (share or 1.0)
        for costs, share in zip(ladders, shares, strict=True)
    ]


def count_within(costs: Sequence[Array], level: float, sizes: Sequence[Array], most: float) -> float:
    """Sum the product of `sizes` over `levels_within`, without listing them. A sum above `most` may fall short."""
    spent, counts = np.zeros(1), np.ones(1)
    for own, size in zip(costs, sizes, strict=True):
        rows, columns = np.nonzero(spent[:, None] + own <= level + _TOLERANCE)
        spent, inverse = np.unique((spent[rows] + own[columns]).round(12), return_inverse=True)
        counts = np.bincount(inverse, counts[rows] * size[columns]).astype(float)
        if counts.sum() > most:
            break
    return float(counts.sum())


def levels_within(costs: Sequence[Array], level: float) -> MultiIndices:
    """List the level indices whose costs add up to at most `level`."""
    dims = np.repeat(np.arange(len(costs)), [len(own) - 1 for own in costs])
    codes = encode(dims, np.concatenate([np.arange(1, len(own)) for own in costs]))
    prices = np.concatenate([own[1:] for own in costs])
    found = [MultiIndices.zero(len(costs))]
    indices, spent, last = np.zeros((1, 0), dtype=np.int64), np.zeros(1), np.array([-1])
    # Each pass extends the indices of the last pass by a level in a later variable.
    while len(rows := np.flatnonzero(spent + prices.min(initial=np.inf) <= level + _TOLERANCE)):
        pairs = []
        for block in blocks(len(rows), len(dims)):
            own = rows[block, None]
            i, j = np.nonzero((last[own] < dims) & (spent[own] + prices <= level + _TOLERANCE))
            pairs.append([own[i, 0], j])
        parents, added = np.concatenate(pairs, axis=1)
        indices = np.column_stack([indices[parents], codes[added]])
        spent, last = spent[parents] + prices[added], dims[added]
        if len(indices):
            found.append(MultiIndices(indices, len(costs)))
    return MultiIndices.concatenate(found)
