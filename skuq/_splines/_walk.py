"""Evaluation of a spline that visits, at each point, only the terms that are not zero there.

Terms whose factors have the same depths form a layer. Their supports do not overlap, so a point meets at most one,
and finds it from the one that it met in the layer above. The cost follows the layers, not the terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skuq._polynomials import MultiIndices
from skuq._splines._hierarchy import Hierarchy
from skuq._splines._sweeps import per_factor, relabelled
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

# These are empirical, and affect only the speed.
_WORTH_DROPPING = 0.4  # the share of points that meet a term, below which the others are left behind
_PATCHY_DEPTH = 3  # deeper, even a layer that has all its terms may cover little
_BLOCK_ELEMENTS = 2**18  # a block's sums and tables stay in the cache
_LEAST_WIDTH = 16  # numbers counted for each point of a block, since the recursion holds several arrays
_TABLE_ROWS_PER_WIDTH = 8  # a row of the tables counts for less, as few are in use at a time


@dataclass(eq=False)
class _Layer:
    """The terms whose factors have the same depths. Row 0 stands for no term, and leads to row 0 again."""

    dim: int  # the last variable in these terms
    depth: int  # of the factor in that variable
    coef: Array  # (n_terms + 1, m); row 0 is zeros
    steps: Array  # the row here, from the row in the layer above and the factor's rank among its siblings
    is_patchy: bool  # whether many points may meet no term
    deeper: "_Layer | None" = None  # the next layer in the same variable
    branches: list["_Layer"] = field(default_factory=list)  # those that add a later variable


@dataclass(frozen=True, eq=False)
class _AliveFunctions:
    """By variable and by depth from 1, the function alive at each point of a block: its rank, value and slope."""

    ranks: dict[int, Array]
    values: dict[int, Array]
    slopes: dict[int, Array]


class _Adjoint(NamedTuple):
    """What `_sum` needs to find the gradients as well, by the product rule."""

    shared: Array  # (n_rows, 1), the product of the factors that `_sum` leaves out
    gradients: Array  # (d, n_block, m), to which it adds the slopes of the other factors


class Walk:
    """Sums a spline, by Horner's rule over its layers. `parents` is `Spline.parents`."""

    def __init__(self, hierarchies: Sequence[Hierarchy], terms: MultiIndices, parents: Array, coef: Array) -> None:
        self.hierarchies = hierarchies
        self.n_outputs = coef.shape[1]
        depths = relabelled(terms, [hierarchy.depths for hierarchy in hierarchies])
        self.max_depths = depths.max_degrees
        self.root = _link_layers(hierarchies, terms, depths, parents, coef)

    def values(self, points: Array) -> Array:
        """Return the values, (n, m)."""
        values = np.empty((len(points), self.n_outputs))
        for block in self._blocks(len(points)):
            rows = np.ones(block.stop - block.start, dtype=np.intp)  # every point meets the constant
            values[block] = _sum(self.root, rows, None, self._tabulate(points[block], with_slopes=False))
        return values

    def gradients(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        gradients = np.zeros((points.shape[1], len(points), self.n_outputs))
        for block in self._blocks(len(points)):
            rows = np.ones(block.stop - block.start, dtype=np.intp)
            adjoint = _Adjoint(np.ones((len(rows), 1)), gradients[:, block])
            _sum(self.root, rows, None, self._tabulate(points[block], with_slopes=True), adjoint)
        return gradients.transpose(1, 2, 0)

    def _blocks(self, n_points: int) -> Iterator[slice]:
        width = max(_LEAST_WIDTH, self.n_outputs, self.max_depths.sum() / _TABLE_ROWS_PER_WIDTH)
        return blocks(n_points, width, elements=_BLOCK_ELEMENTS)

    def _tabulate(self, points: Array, with_slopes: bool) -> _AliveFunctions:
        alive = _AliveFunctions({}, {}, {})
        for dim in np.flatnonzero(self.max_depths).tolist():
            hierarchy = self.hierarchies[dim]
            x = np.ascontiguousarray(points[:, dim])
            paths = hierarchy.paths(x)[1:]
            alive.ranks[dim] = hierarchy.ranks.take(paths)
            alive.values[dim] = hierarchy.evaluate(paths, x)[..., None]
            if with_slopes:
                alive.slopes[dim] = hierarchy.evaluate(paths, x, slope=True)[..., None]
        return alive


def _link_layers(
    hierarchies: Sequence[Hierarchy], terms: MultiIndices, depths: MultiIndices, parents: Array, coef: Array
) -> _Layer:
    """Sort the terms into layers by the `depths` of their factors, and return the constant's, which leads to all.

    A term hangs from the one that has the parent of its last factor.
    """
    term_above = _of_last_factor(terms, parents)
    ranks = _of_last_factor(terms, per_factor(terms, [hierarchy.ranks for hierarchy in hierarchies]))

    layer_depths, layer_of_term = depths.unique()  # by rising total depth, so a layer follows the one above it
    last_dims = _of_last_factor(layer_depths, layer_depths.dims).tolist()
    last_depths = _of_last_factor(layer_depths, layer_depths.degrees).tolist()
    functions_by_depth = [np.bincount(hierarchy.depths) for hierarchy in hierarchies]
    full_sizes = per_factor(layer_depths, functions_by_depth).prod(axis=1, dtype=float)
    most_siblings = {dim: _most_siblings(hierarchies[dim]) for dim in set(last_dims)}
    groups = np.split(np.argsort(layer_of_term, kind="stable"), np.cumsum(np.bincount(layer_of_term))[:-1])

    row_in_layer = np.empty(len(terms), dtype=np.intp)
    layers: list[_Layer] = []
    for members, dim, depth, full_size in zip(groups, last_dims, last_depths, full_sizes, strict=True):
        row_in_layer[members] = np.arange(1, len(members) + 1)
        padded_coef = np.concatenate([np.zeros((1, coef.shape[1])), coef[members]])
        is_patchy = len(members) < full_size or depth > _PATCHY_DEPTH
        layer = _Layer(dim, depth, padded_coef, np.zeros(0), is_patchy)
        if layers:
            above = layers[layer_of_term[term_above[members[0]]]]
            layer.steps = np.zeros((len(above.coef), most_siblings[dim][depth]), dtype=np.intp)
            layer.steps[row_in_layer[term_above[members]], ranks[members]] = row_in_layer[members]
            if depth > 1:
                above.deeper = layer
            else:
                above.branches.append(layer)
        layers.append(layer)
    return layers[0]


def _of_last_factor(indices: MultiIndices, array: Array) -> Array:
    """From an array shaped like `indices.codes`, pick in each row the entry of the last factor."""
    return array[np.arange(len(indices)), np.maximum(indices.orders - 1, 0)]


def _most_siblings(hierarchy: Hierarchy) -> Array:
    """Return the size of the largest set of siblings at each depth."""
    sizes = np.zeros(hierarchy.depths.max() + 1, dtype=np.intp)
    np.maximum.at(sizes, hierarchy.depths, hierarchy.ranks[:-1] + 1)
    return sizes


def _sum(
    layer: _Layer, rows: Array, points: Array | None, alive: _AliveFunctions, adjoint: _Adjoint | None = None
) -> Array:
    """Sum a layer and all that branches from it, without the factors that they share, giving (n_rows, m).

    `rows` has the term of this layer that each point meets. `points` says which of the block's points those are.
    Here and below, None stands for all, and saves the indexing.
    """
    total = layer.coef.take(rows, axis=0)
    for first in layer.branches:
        # Go down one more variable. The points still in play are `in_block` of the block, and `in_total` of `total`.
        branch: _Layer | None = first
        branch_rows = rows
        in_block = points
        in_total = None
        while branch is not None:
            dim = branch.dim
            table_row = branch.depth - 1
            n_siblings = branch.steps.shape[1]
            if n_siblings > 1:  # a flat index into `steps` is faster than a pair
                branch_rows = branch_rows * n_siblings + _pick(alive.ranks[dim][table_row], in_block)
            branch_rows = branch.steps.take(branch_rows)

            if branch.is_patchy and np.count_nonzero(branch_rows) < _WORTH_DROPPING * len(branch_rows):
                kept = np.flatnonzero(branch_rows)
                if not len(kept):
                    break
                branch_rows = branch_rows.take(kept)
                in_block = kept if in_block is None else in_block.take(kept)
                in_total = kept if in_total is None else in_total.take(kept)

            factor = _pick(alive.values[dim][table_row], in_block)
            if adjoint is None:
                inner = _sum(branch, branch_rows, in_block, alive)
            else:
                shared = _pick(adjoint.shared, in_total)
                inner = _sum(branch, branch_rows, in_block, alive, _Adjoint(shared * factor, adjoint.gradients))
                slope = _pick(alive.slopes[dim][table_row], in_block)
                _add(adjoint.gradients[dim], in_block, inner * (shared * slope))
            inner *= factor
            _add(total, in_total, inner)
            branch = branch.deeper
    return total


def _pick(array: Array, rows: Array | None) -> Array:
    return array if rows is None else array.take(rows, axis=0)


def _add(array: Array, rows: Array | None, values: Array) -> None:
    if rows is None:
        array += values
    else:
        array[rows] = array.take(rows, axis=0) + values
