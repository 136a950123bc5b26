"""The hierarchical basis of piecewise polynomials in one variable, on any knots.

Knots are inserted one at a time. Each brings a function that is 1 there and 0 outside the cell that it splits, so no
earlier value is disturbed. The coefficient, or surplus, is what the interpolant so far missed at the knot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skuq._utils._typing import Array


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Piecewise polynomials of a given degree on `knots`, which are in the order of insertion.

    Function k belongs to knot k, and function 0 is the constant. If `hermite`, the pieces are cubic, and knot k has
    function 2 k for its value and 2 k + 1 for its slope. The outermost pieces go on for ever. `closed` says, for the
    lowest and the highest knot, whether it is a bound of the variable.
    """

    knots: Array
    degree: int
    hermite: bool = False
    closed: tuple[bool, bool] = (False, False)

    def __len__(self) -> int:
        return len(self.knots) * self.per_knot

    @property
    def per_knot(self) -> int:
        """The number of functions for each knot."""
        return 2 if self.hermite else 1

    @cached_property
    def neighbours(self) -> Array:
        """The nearest earlier knots to the left and right of each knot, (n_knots, 2); -1 where there is none."""
        order = np.argsort(self.knots)
        links = np.empty((len(order) + 1, 2), dtype=np.intp)
        links[order] = np.column_stack([np.r_[-1, order[:-1]], np.r_[order[1:], -1]])
        chain = links.tolist()
        for left, right in chain[-2::-1]:  # unlink the latest knot first; the spare last row takes the -1s
            chain[left][1], chain[right][0] = right, left
        return np.array(chain[:-1])

    @cached_property
    def n_global(self) -> int:
        """How many first knots share one polynomial, so that few knots already have the full degree."""
        if self._reach > 1:
            return 3
        return 1 if len(self.knots) > 2 and self.neighbours[2].max() == 0 else 2

    @cached_property
    def knot_parents(self) -> Array:
        """For each knot, the last one whose function is not zero there; -1 for the first."""
        return np.minimum(np.maximum(self.neighbours.max(axis=1), self.n_global - 1), np.arange(len(self.knots)) - 1)

    @cached_property
    def parents(self) -> Array:
        """The functions form a tree in which each support lies within its parent's, and siblings do not overlap."""
        if not self.hermite:
            return self.knot_parents
        return np.column_stack([2 * self.knot_parents + 1, np.arange(0, len(self), 2)]).ravel()

    @cached_property
    def depths(self) -> Array:
        """Each function's distance from the constant, in the tree."""
        return tree_depths(self.parents)

    @cached_property
    def ranks(self) -> Array:
        """Each function's position among its siblings, and a last 0 for the absent function, -1."""
        order = np.argsort(self.parents, kind="stable")
        ranks = np.zeros(len(self) + 1, dtype=np.intp)
        ranks[order] = np.arange(len(self)) - np.searchsorted(self.parents[order], self.parents[order])
        return ranks

    @cached_property
    def surpluses(self) -> sparse.csr_array:
        """The map from the values (and slopes) at the knots to the coefficients."""
        stencils, per_knot = self._stencils[0][1:], self.per_knot
        weights = _cardinals(self.knots, self.knots[1:], stencils, self.hermite, self.degree)[:, :per_knot]
        knot, derivative, column = np.nonzero(weights)
        rows = per_knot * (knot + 1) + derivative
        columns = per_knot * stencils[knot, column // per_knot] + column % per_knot
        predictions = sparse.csr_array((weights[knot, derivative, column], (rows, columns)), shape=(len(self),) * 2)
        return sparse.eye_array(len(self), format="csr") - predictions

    def paths(self, x: Array) -> Array:
        """Return the one function of each depth that is alive at each point, or else -1, as (n_depths, n_points)."""
        return self._paths.take(np.searchsorted(self._ascending, x), axis=1)

    def evaluate(self, functions: Array, x: Array, slope: bool = False) -> Array:
        """Evaluate functions, or their slopes, at points in their supports. The two arrays broadcast."""
        centres, powers = self._pieces
        offsets = x - centres.take(functions)
        pieces = 2 * functions + (offsets > 0)
        if slope:
            powers = powers[1:] * np.arange(1, len(powers))[:, None]
        values = powers[-1].take(pieces)
        for coefficients in powers[-2::-1]:
            values *= offsets
            values += coefficients.take(pieces)
        return values

    def matrix(self, x: Array, slope: bool = False) -> sparse.csr_array:
        """Evaluate every function, or its slope, as (n_points, n_functions)."""
        paths = self.paths(x)
        alive = paths >= 0
        entries = self.evaluate(paths, x, slope)[alive], (np.nonzero(alive)[1], paths[alive])
        return sparse.csr_array(entries, shape=(len(x), len(self)))

    @property
    def _reach(self) -> int:
        """How many other knots determine each piece."""
        return 1 if self.hermite else self.degree

    @cached_property
    def _ascending(self) -> Array:
        return np.sort(self.knots)

    @cached_property
    def _stencils(self) -> Array:
        """The knots that fix the piece in which each knot lands, and the new pieces to its left and right."""
        x, reach = self.knots.tolist(), self._reach
        found: list[tuple[list[int], ...]] = [([], [0], [0])]
        for k, (parent, ends) in enumerate(zip(self.knot_parents.tolist(), self.neighbours.tolist(), strict=True)):
            if k:
                before = found[parent][1 + (x[k] > x[parent])]
                if reach == 1:
                    found.append((before, *([k, end if end >= 0 else max(ends)] for end in ends)))
                else:
                    nearest = [j for *_, j in sorted((j not in ends, abs(x[j] - x[k]), j) for j in before)]
                    found.append((before, [k, *nearest[:reach]], [k, *nearest[:reach]]))
        padded = [[stencil + [-1] * (reach + 1 - len(stencil)) for stencil in row] for row in found]
        return np.array(padded).transpose(1, 0, 2)

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        """Each function's knot, and by power of the offset from it, the left and right pieces of each in turn."""
        sides = [_cardinals(self.knots, self.knots, side, self.hermite, self.degree) for side in self._stencils[1:]]
        powers = np.array(sides)[..., : self.per_knot].transpose(2, 1, 3, 0).reshape(self.degree + 1, -1)
        return np.r_[np.repeat(self.knots, self.per_knot), 0.0], np.pad(powers, ((0, 0), (0, 2)))

    @cached_property
    def _paths(self) -> Array:
        order = np.argsort(self.knots)
        latest = np.maximum(np.r_[-1, order], np.r_[order, -1]).clip(min(self.n_global, len(order)) - 1)
        if len(order) > 1:  # beyond a bound, the last cell inside is the best guide
            latest[[0, -1]] = np.where(self.closed, latest[[1, -2]], latest[[0, -1]])
        paths = np.full((self.depths.max() + 1, len(latest)), -1)
        cells, functions = np.arange(len(latest)), (latest + 1) * self.per_knot - 1
        while len(cells):
            paths[self.depths[functions], cells] = functions
            cells, functions = cells[functions > 0], self.parents[functions[functions > 0]]
        return paths


def tree_depths(parents: Array) -> Array:
    """Return the distances from node 0, in a tree whose parents come before their children."""
    depths = [0]
    for parent in parents[1:].tolist():
        depths.append(depths[parent] + 1)
    return np.array(depths)


def insertion_order(x: Array, levels: Array, closed: tuple[bool, bool]) -> Array:
    """Order knots level by level, and within a level by repeated halving. A bound comes as early as it can."""
    ascending = np.argsort(x)
    turns, turn = np.full(len(x), -1), 0
    for level in np.unique(levels):
        while len(waiting := np.flatnonzero((turns < 0) & (levels[ascending] == level))):
            cells, first, counts = np.unique(np.cumsum(turns >= 0)[waiting], return_index=True, return_counts=True)
            chosen = waiting[first + (counts - (cells > 0)) // 2]  # a tie in an outer cell goes inwards
            if turn and closed[0] and waiting[0] == 0:
                chosen[0] = 0
            if turn and closed[1] and waiting[-1] == len(x) - 1:
                chosen[-1] = len(x) - 1
            turns[chosen], turn = turn, turn + 1
    return ascending[np.argsort(turns, kind="stable")]


def _cardinals(knots: Array, centres: Array, stencils: Array, hermite: bool, degree: int) -> Array:
    """Return the polynomials that are 1 in one datum of a stencil and 0 in the rest, as (n, n_powers, n_data).

    They are in powers of the offset from each centre. Stencils are padded with -1.
    """
    per_knot, sizes = 1 + hermite, (stencils >= 0).sum(axis=1)
    result = np.zeros((len(stencils), degree + 1, per_knot * stencils.shape[1]))
    for size in np.unique(sizes):
        rows, n = sizes == size, size * per_knot
        offsets = (knots[stencils[rows, :size]] - centres[rows, None])[..., None]
        scales = np.abs(offsets).max(axis=1, keepdims=True)
        scales[scales == 0] = 1.0
        powers = np.arange(n)
        conditions = [(offsets / scales) ** powers, powers * (offsets / scales) ** (powers - 1).clip(0)]
        inverse = np.linalg.inv(np.stack(conditions[:per_knot], axis=2).reshape(-1, n, n))
        result[rows, :n, :n] = inverse * scales ** (powers % per_knot - powers[:, None])
    return result
