"""Ways to sum an expansion over a block of points without building its basis matrix."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from skuq._polynomials._basis import Basis, products
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

Kernel = Callable[[Array], Array]  # points (n, d) to values (n, m)

_COMPILED_WORK = 2e8  # points times terms from which numba repays its import
_FEW_OUTPUTS = 4
_LANES = 128  # points that the compiled loop handles at once


def choose_kernel(basis: Basis, coef: Array, n_points: int) -> Kernel:
    """Pick the fastest kernel. The choice rests on sizes alone, so that equal calls give equal bits."""
    work = n_points * len(basis)
    if coef.shape[1] > _FEW_OUTPUTS or work < 2**19 or n_points < 256:
        return matrix_kernel(basis, coef)
    if work >= _COMPILED_WORK and _compiled_walk() is not None:
        return compiled_kernel(basis, coef)
    return split_kernel(basis, coef)


def matrix_kernel(basis: Basis, coef: Array) -> Kernel:
    """Build a block of the basis matrix and let BLAS multiply: best with many outputs or little work."""

    def kernel(points: Array) -> Array:
        values = np.empty((len(points), coef.shape[1]))
        for block in blocks(len(points), len(basis), elements=2**19):
            np.matmul(basis.matrix(points[block]), coef, out=values[block])
        return values

    return kernel


def split_kernel(basis: Basis, coef: Array) -> Kernel:
    """Sum in NumPy as left' C right, where left and right are the far fewer terms in each half of the variables."""
    indices, tabulator = basis.indices, basis.tabulator
    load = np.cumsum(indices.max_degrees)
    first_half = load <= load[-1] / 2
    left, rows = indices.restricted(first_half).unique()
    right, columns = indices.restricted(~first_half).unique()
    left_slots, right_slots = tabulator.slots(left), tabulator.slots(right)

    # Both halves rise in degree, so C is close to a staircase: keep one dense panel for each step.
    widths = np.zeros(len(left), dtype=int)
    np.maximum.at(widths, rows, columns + 1)
    widths = np.maximum.accumulate(widths[::-1])[::-1]
    starts = np.unique(np.ceil(np.log2(widths)), return_index=True)[1][::-1]
    stops = np.r_[starts[1:], len(left)]
    if (stops - starts) @ widths[starts] > 50 * len(basis):
        return matrix_kernel(basis, coef)
    panels = []
    for start, stop in zip(starts, stops, strict=True):
        inside = (start <= rows) & (rows < stop)
        panel = np.zeros((coef.shape[1], stop - start, widths[start]))
        panel[:, rows[inside] - start, columns[inside]] = coef[inside].T
        panels.append((slice(start, stop), slice(0, widths[start]), panel))
    block_size = np.clip(2**18 // (len(left) + len(right) + len(tabulator)), 64, 4096)

    def kernel(points: Array) -> Array:
        values = np.zeros((coef.shape[1], len(points)))
        for block in blocks(len(points), 1, elements=block_size):
            table = tabulator(points[block])[0]
            lefts, rights = products(table, left_slots), products(table, right_slots)
            for height, width, panel in panels:
                if panel.shape[1] <= panel.shape[2]:
                    values[:, block] += np.einsum("mtn,tn->mn", panel @ rights[width], lefts[height])
                else:
                    values[:, block] += np.einsum("mtn,tn->mn", panel.mT @ lefts[height], rights[width])
        return values.T

    return kernel


def compiled_kernel(basis: Basis, coef: Array) -> Kernel:
    """Sum with numba, walking the tree in which each term is its parent times one factor."""
    walk, tabulator = _compiled_walk(), basis.tabulator
    order = np.lexsort(basis.indices.codes.T[::-1])  # depth first
    slots, depths = basis.slots[order], np.maximum(basis.indices.orders[order], 1)
    # How many leading factors a term's parent has in common with the previous term's parent.
    common = np.r_[0, np.cumprod(slots[1:] == slots[:-1], axis=1).sum(axis=1)]
    shared = np.minimum(common, np.minimum(depths, np.r_[1, depths[:-1]]) - 1)
    tree = (slots, depths, shared, np.ascontiguousarray(coef[order]))

    def kernel(points: Array) -> Array:
        values = np.empty((len(points), coef.shape[1]))
        walk(
            np.require(points, float, ["C", "W"]),
            tabulator.dims,
            tabulator.a,
            tabulator.b,
            tabulator.counts,
            *tree,
            values,
        )
        return values

    return kernel


@cache
def _compiled_walk() -> Any:
    try:
        import numba
    except ImportError:
        return None
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(_walk, cache=True, **options)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(_walk, **options)


def _walk(
    points: Array,
    dims: Array,
    a: Array,
    b: Array,
    counts: Array,
    slots: Array,
    depths: Array,
    shared: Array,
    coef: Array,
    values: Array,
) -> None:
    """The loops of `compiled_kernel`. The innermost runs over points, so that it vectorises."""
    x = np.zeros((len(dims), _LANES))
    table = np.ones((1 + counts.sum(), _LANES))
    parents = np.ones((slots.shape[1], _LANES))
    sums = np.empty((coef.shape[1], _LANES))
    for start in range(0, len(points), _LANES):
        size = min(_LANES, len(points) - start)
        for j in range(size):
            for i in range(len(dims)):
                x[i, j] = points[start + j, dims[i]]
        row = 1
        for k in range(len(counts)):
            for i in range(counts[k]):
                current = row - counts[k - 1] if k > 0 else 0
                previous = current - counts[k - 2] if k > 1 else 0
                centre, lag, scale = a[k, i], (b[k - 1, i] if k > 0 else 0.0), 1 / b[k, i]
                for j in range(_LANES):
                    table[row, j] = ((x[i, j] - centre) * table[current, j] - lag * table[previous, j]) * scale
                row += 1
        sums[:] = 0.0
        for term in range(len(slots)):
            depth = depths[term] - 1
            for level in range(shared[term], depth):
                child, parent, factor = parents[level + 1], parents[level], table[slots[term, level]]
                for j in range(_LANES):
                    child[j] = parent[j] * factor[j]
            parent, factor = parents[depth], table[slots[term, depth]]
            for output in range(coef.shape[1]):
                weight, total = coef[term, output], sums[output]
                for j in range(_LANES):
                    total[j] += weight * parent[j] * factor[j]
        for j in range(size):
            for output in range(coef.shape[1]):
                values[start + j, output] = sums[output, j]
