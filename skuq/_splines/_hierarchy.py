"""The hierarchical basis of piecewise polynomials in one variable, on any knots.

Knots are inserted one at a time. Each brings a function that is 1 there and 0 outside the cell that it splits, so no
earlier value is disturbed. The coefficient, or surplus, is what the interpolant so far missed at the knot.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skuq._utils._typing import Array


class _Stencils(NamedTuple):
    """For each knot, the knots that fix three polynomial pieces. Each array is (n_knots, size), padded with -1."""

    old: Array  # the piece in which the knot lands
    left: Array  # the new piece to its left; the knot itself comes first
    right: Array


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
        """Return the number of functions."""
        return len(self.knots) * self.per_knot

    @property
    def per_knot(self) -> int:
        """The number of functions for each knot."""
        return 2 if self.hermite else 1

    @cached_property
    def neighbours(self) -> Array:
        """The nearest earlier knots to the left and right of each knot, (n_knots, 2); -1 where there is none."""
        # Link all the knots from left to right. A spare last row takes what is written to knot -1.
        ascending = np.argsort(self.knots)
        links = np.empty((len(ascending) + 1, 2), dtype=np.intp)
        links[ascending, 0] = np.r_[-1, ascending[:-1]]
        links[ascending, 1] = np.r_[ascending[1:], -1]
        # Unlink them from the latest to the first. Each keeps the links that it had when it left.
        chain = links.tolist()
        for left, right in reversed(chain[:-1]):
            chain[left][1] = right
            chain[right][0] = left
        return np.array(chain[:-1])

    @cached_property
    def n_global(self) -> int:
        """How many first knots share one polynomial, so that few knots already have the full degree."""
        if self._reach > 1:
            return 3
        # A piece rests on two knots. The second is local only if the third takes the other side of the first.
        is_first_in_middle = len(self.knots) > 2 and self.neighbours[2].max() == 0
        return 1 if is_first_in_middle else 2

    @cached_property
    def knot_parents(self) -> Array:
        """For each knot, the last earlier one whose function is not zero there; -1 for the first."""
        latest_alive = np.maximum(self.neighbours.max(axis=1), self.n_global - 1)
        previous = np.arange(len(self.knots)) - 1  # the global knots form a chain
        return np.minimum(latest_alive, previous)

    @cached_property
    def parents(self) -> Array:
        """Each function's parent, in a tree where a support lies within its parent's and siblings do not overlap."""
        if not self.hermite:
            return self.knot_parents
        parents_of_values = 2 * self.knot_parents + 1  # the slope at the parent knot
        parents_of_slopes = np.arange(0, len(self), 2)  # the value at the same knot
        return np.column_stack([parents_of_values, parents_of_slopes]).ravel()

    @cached_property
    def depths(self) -> Array:
        """Each function's distance from the constant, in the tree."""
        return tree_depths(self.parents)

    @cached_property
    def ranks(self) -> Array:
        """Each function's position among its siblings, and a last 0 for the absent function, -1."""
        order = np.argsort(self.parents, kind="stable")
        first_sibling = np.searchsorted(self.parents[order], self.parents[order])
        ranks = np.zeros(len(self) + 1, dtype=np.intp)
        ranks[order] = np.arange(len(self)) - first_sibling
        return ranks

    @cached_property
    def surpluses(self) -> sparse.csr_array:
        """The map from the values (and slopes) at the knots to the coefficients: the data less their predictions."""
        per_knot = self.per_knot
        stencils = self._stencils.old[1:]  # nothing predicts the first knot
        # In powers of the offset from the knot, a polynomial's first two coefficients are its value and slope there.
        weights = self._cardinals(self.knots[1:], stencils)[:, :per_knot]
        stencil, derivative, datum = np.nonzero(weights)
        rows = per_knot * (stencil + 1) + derivative
        columns = per_knot * stencils[stencil, datum // per_knot] + datum % per_knot
        entries = weights[stencil, derivative, datum]
        predictions = sparse.csr_array((entries, (rows, columns)), shape=(len(self), len(self)))
        return sparse.eye_array(len(self), format="csr") - predictions

    def paths(self, x: Array) -> Array:
        """Return the one function of each depth that is alive at each point, or else -1, as (n_depths, n_points)."""
        return self._paths_by_cell.take(np.searchsorted(self._ascending_knots, x), axis=1)

    def evaluate(self, functions: Array, x: Array, slope: bool = False) -> Array:
        """Evaluate functions, or their slopes, at points in their supports. The two arrays broadcast."""
        centres, by_power = self._pieces
        offsets = x - centres.take(functions)
        pieces = 2 * functions + (offsets > 0)
        if slope:
            by_power = by_power[1:] * np.arange(1, len(by_power))[:, None]
        values = by_power[-1].take(pieces)
        for coefficients in by_power[-2::-1]:  # Horner's rule
            values *= offsets
            values += coefficients.take(pieces)
        return values

    def matrix(self, x: Array, slope: bool = False) -> sparse.csr_array:
        """Evaluate every function, or its slope, as (n_points, n_functions)."""
        paths = self.paths(x)
        is_alive = paths >= 0
        _, rows = np.nonzero(is_alive)
        entries = self.evaluate(paths, x, slope)[is_alive]
        return sparse.csr_array((entries, (rows, paths[is_alive])), shape=(len(x), len(self)))

    @property
    def _reach(self) -> int:
        """How many other knots determine each piece."""
        return 1 if self.hermite else self.degree

    @cached_property
    def _ascending_knots(self) -> Array:
        return np.sort(self.knots)

    @cached_property
    def _stencils(self) -> _Stencils:
        """Follow the insertions: each new piece rests on its knot and some of those of the piece that it replaces."""
        x = self.knots.tolist()
        parents = self.knot_parents.tolist()
        neighbours = self.neighbours.tolist()
        reach = self._reach
        old: list[list[int]] = [[]]
        left = [[0]]
        right = [[0]]
        for k in range(1, len(x)):
            parent = parents[k]
            ends = neighbours[k]
            old.append(right[parent] if x[k] > x[parent] else left[parent])
            if reach == 1:
                # Each piece runs to the end of the cell. Where there is none, the other piece goes on.
                left.append([k, ends[0] if ends[0] >= 0 else ends[1]])
                right.append([k, ends[1] if ends[1] >= 0 else ends[0]])
            else:
                # One polynomial serves both sides. It takes the ends of the cell first, and then the nearest knots.
                ranked = sorted((j not in ends, abs(x[j] - x[k]), j) for j in old[k])
                stencil = [k] + [j for _, _, j in ranked[:reach]]
                left.append(stencil)
                right.append(stencil)
        return _Stencils(_padded(old, reach + 1), _padded(left, reach + 1), _padded(right, reach + 1))

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        """Each function's knot, and its two pieces by power of the offset from it, (degree + 1, 2 n_functions).

        Function f has its left piece in column 2 f, and its right in 2 f + 1. Both arrays end with zeros for the
        absent function, -1.
        """
        left = self._cardinals(self.knots, self._stencils.left)
        right = self._cardinals(self.knots, self._stencils.right)
        own = np.array([left, right])[..., : self.per_knot]  # (side, knot, power, datum), for the knot's own data
        by_power = own.transpose(2, 1, 3, 0).reshape(self.degree + 1, -1)
        centres = np.repeat(self.knots, self.per_knot)
        return np.r_[centres, 0.0], np.pad(by_power, ((0, 0), (0, 2)))

    @cached_property
    def _paths_by_cell(self) -> Array:
        """`paths` for each of the n_knots + 1 cells, from left to right."""
        # The deepest function on a cell belongs to the later of its two ends, or to the last global knot.
        ascending = np.argsort(self.knots)
        later_end = np.maximum(np.r_[-1, ascending], np.r_[ascending, -1])
        latest = np.maximum(later_end, min(self.n_global, len(ascending)) - 1)
        if len(ascending) > 1:  # beyond a bound, the last cell inside is the best guide
            latest[[0, -1]] = np.where(self.closed, latest[[1, -2]], latest[[0, -1]])

        # From there, climb to the constant.
        paths = np.full((self.depths.max() + 1, len(latest)), -1)
        cells = np.arange(len(latest))
        functions = (latest + 1) * self.per_knot - 1
        while len(cells):
            paths[self.depths[functions], cells] = functions
            has_parent = functions > 0
            cells = cells[has_parent]
            functions = self.parents[functions[has_parent]]
        return paths

    def _cardinals(self, centres: Array, stencils: Array) -> Array:
        """Return the polynomials that are 1 in one datum of a stencil and 0 in the rest, as (n, n_powers, n_data).

        They are in powers of the offset from each of the n centres. The data are each knot's value (and slope).
        """
        per_knot = self.per_knot
        sizes = (stencils >= 0).sum(axis=1)
        result = np.zeros((len(stencils), self.degree + 1, per_knot * stencils.shape[1]))
        for size in np.unique(sizes):
            rows = sizes == size
            n_data = size * per_knot
            offsets = (self.knots[stencils[rows, :size]] - centres[rows, None])[..., None]
            # Scaled to [-1, 1], a tiny cell is as well conditioned as a large one.
            scales = np.abs(offsets).max(axis=1, keepdims=True)
            scales[scales == 0] = 1.0
            t = offsets / scales
            powers = np.arange(n_data)
            conditions = [t**powers]
            if self.hermite:
                conditions.append(powers * t ** np.maximum(powers - 1, 0))
            inverse = np.linalg.inv(np.stack(conditions, axis=2).reshape(-1, n_data, n_data))
            # Undo the scaling: each power divides by the scale, and a datum that is a slope multiplies by it.
            is_slope = np.arange(n_data) % per_knot
            result[rows, :n_data, :n_data] = inverse * scales ** (is_slope - powers[:, None])
        return result


def _padded(stencils: list[list[int]], size: int) -> Array:
    return np.array([stencil + [-1] * (size - len(stencil)) for stencil in stencils])


def tree_depths(parents: Array) -> Array:
    """Return the distances from node 0, in a tree whose parents come before their children."""
    depths = [0]
    for parent in parents[1:].tolist():
        depths.append(depths[parent] + 1)
    return np.array(depths)


def insertion_order(x: Array, levels: Array, closed: tuple[bool, bool]) -> Array:
    """Order knots level by level, and within a level by repeated halving. A bound comes as early as it can."""
    ascending = np.argsort(x)
    turns = np.full(len(x), -1)  # when each knot goes in, from left to right; -1 while it waits
    turn = 0
    for level in np.unique(levels):
        is_in_level = levels[ascending] == level
        while len(waiting := np.flatnonzero(is_in_level & (turns < 0))):
            # In one turn, each cell between the knots so far takes the middle one of those that wait in it.
            cell_of_waiting = np.cumsum(turns >= 0)[waiting]
            cells, first, counts = np.unique(cell_of_waiting, return_index=True, return_counts=True)
            chosen = waiting[first + (counts - (cells > 0)) // 2]  # a tie in an outer cell goes inwards
            if turn > 0 and closed[0] and waiting[0] == 0:
                chosen[0] = 0
            if turn > 0 and closed[1] and waiting[-1] == len(x) - 1:
                chosen[-1] = len(x) - 1
            turns[chosen] = turn
            turn += 1
    return ascending[np.argsort(turns, kind="stable")]
