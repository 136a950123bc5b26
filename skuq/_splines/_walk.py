"""Evaluation of a spline that visits, at each point, only the terms that are not zero there.

Terms whose factors have the same depths form a layer. Their supports do not overlap, so a point meets at most one,
and finds it from the one that it met in the layer above. The cost follows the layers, not the terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skuq._polynomials import MultiIndices
from skuq._splines._hierarchy import Hierarchy
from skuq._splines._sweeps import per_factor, relabelled
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_WORTH_DROPPING = 0.4  # the share of points that meet a term, below which the others are left behind


@dataclass(eq=False)
class _Layer:
    dim: int  # the last variable in these terms
    depth: int
    coef: Array  # (n_terms + 1, m); row 0 is zeros, for points that meet no term
    steps: Array  # the row here, from the row in the layer above and the factor's rank among its siblings
    patchy: bool  # whether many points may meet no term
    deeper: "_Layer | None" = None  # the next layer in the same variable
    branches: list["_Layer"] = field(default_factory=list)  # those that add a later variable


@dataclass(frozen=True, eq=False)
class _Tables:
    """By variable and depth, the function alive at each point of a block: its rank, value and slope."""

    ranks: dict[int, Array]
    values: dict[int, Array]
    slopes: dict[int, Array]


class Walk:
    """Sums a spline, by Horner's rule over its layers."""

    def __init__(self, hierarchies: Sequence[Hierarchy], terms: MultiIndices, parents: Array, coef: Array) -> None:
        self.hierarchies, self.n_outputs = hierarchies, coef.shape[1]
        shapes, layer_of = relabelled(terms, [h.depths for h in hierarchies]).unique()
        self.max_depths = shapes.max_degrees
        last = np.arange(len(terms)), np.maximum(terms.orders - 1, 0)
        above, ranks = parents[last], per_factor(terms, [h.ranks for h in hierarchies])[last]
        last = np.arange(len(shapes)), np.maximum(shapes.orders - 1, 0)
        dims, depths = shapes.dims[last].tolist(), shapes.degrees[last].tolist()
        widths = {dim: _widths(hierarchies[dim]) for dim in set(dims)}
        full = per_factor(shapes, [np.bincount(h.depths) for h in hierarchies]).prod(axis=1, dtype=float)
        rows = np.empty(len(terms), dtype=np.intp)
        layers: list[_Layer] = []
        groups = np.split(np.argsort(layer_of, kind="stable"), np.cumsum(np.bincount(layer_of))[:-1])
        for members, dim, depth, size in zip(groups, dims, depths, full, strict=True):
            rows[members] = np.arange(1, len(members) + 1)
            padded = np.concatenate([np.zeros((1, coef.shape[1])), coef[members]])
            layer = _Layer(dim, depth, padded, np.zeros(0), len(members) < size or depth > 3)
            if layers:
                parent = layers[layer_of[above[members[0]]]]
                layer.steps = np.zeros((len(parent.coef), widths[dim][depth]), dtype=np.intp)
                layer.steps[rows[above[members]], ranks[members]] = rows[members]
                if depth > 1:
                    parent.deeper = layer
                else:
                    parent.branches.append(layer)
            layers.append(layer)
        self.root = layers[0]

    def values(self, points: Array) -> Array:
        """Return the values, (n, m)."""
        values = np.empty((len(points), self.n_outputs))
        for block in self._blocks(len(points), self.n_outputs):
            rows = np.ones(block.stop - block.start, dtype=np.intp)
            values[block] = _sum(self.root, rows, None, self._tabulate(points[block], False))
        return values

    def gradients(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        gradients = np.zeros((points.shape[1], len(points), self.n_outputs))
        for block in self._blocks(len(points), self.n_outputs):
            rows = np.ones(block.stop - block.start, dtype=np.intp)
            tables = self._tabulate(points[block], True)
            _sum(self.root, rows, None, tables, (np.ones((len(rows), 1)), gradients[:, block]))
        return gradients.transpose(1, 2, 0)

    def _blocks(self, n: int, width: int) -> list[slice]:
        return list(blocks(n, max(16, width, self.max_depths.sum() / 8), elements=2**18))

    def _tabulate(self, points: Array, slopes: bool) -> _Tables:
        tables = _Tables({}, {}, {})
        for dim in np.flatnonzero(self.max_depths).tolist():
            hierarchy, x = self.hierarchies[dim], np.ascontiguousarray(points[:, dim])
            paths = hierarchy.paths(x)[1:]
            tables.ranks[dim] = hierarchy.ranks.take(paths)
            tables.values[dim] = hierarchy.evaluate(paths, x)[..., None]
            if slopes:
                tables.slopes[dim] = hierarchy.evaluate(paths, x, slope=True)[..., None]
        return tables


def _widths(hierarchy: Hierarchy) -> Array:
    """Return the size of the largest set of siblings at each depth."""
    widths = np.zeros(hierarchy.depths.max() + 1, dtype=np.intp)
    np.maximum.at(widths, hierarchy.depths, hierarchy.ranks[:-1] + 1)
    return widths


def _sum(
    layer: _Layer, rows: Array, points: Array | None, tables: _Tables, adjoint: tuple[Array, Array] | None = None
) -> Array:
    """Sum a layer and all that branches from it, without the factors that they share.

    `points` says which of the block's points the `rows` belong to, if not to all. `adjoint` holds the product of the
    shared factors, and the gradients (d, n, m) to which the slopes of the other factors are added.
    """
    total = layer.coef.take(rows, axis=0)
    for first in layer.branches:
        branch: _Layer | None = first
        own, where, part = rows, points, None
        while branch is not None:
            dim, at, width = branch.dim, branch.depth - 1, branch.steps.shape[1]
            own = branch.steps.take(own if width == 1 else own * width + _pick(tables.ranks[dim][at], where))
            if branch.patchy and np.count_nonzero(own) < _WORTH_DROPPING * len(own):
                if not len(kept := np.flatnonzero(own)):
                    break
                own = own.take(kept)
                where, part = (kept if index is None else index.take(kept) for index in (where, part))
            factor = _pick(tables.values[dim][at], where)
            if adjoint is None:
                inner = _sum(branch, own, where, tables)
            else:
                shared, gradients = _pick(adjoint[0], part), adjoint[1]
                inner = _sum(branch, own, where, tables, (shared * factor, gradients))
                _add(gradients[dim], where, inner * (shared * _pick(tables.slopes[dim][at], where)))
            inner *= factor
            _add(total, part, inner)
            branch = branch.deeper
    return total


def _pick(array: Array, rows: Array | None) -> Array:
    return array if rows is None else array.take(rows, axis=0)


def _add(array: Array, rows: Array | None, values: Array) -> None:
    if rows is None:
        array += values
    else:
        array[rows] = array.take(rows, axis=0) + values
