"""Ways to sum an expansion over many points without building its whole basis matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skuq._polynomials._basis import Basis, multiply_rows
from skuq._polynomials._compiled import compiled_kernel, compiled_walk
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

Kernel = Callable[[Array], Array]  # points (n, d) to values (n, m)

# These sizes are empirical, and affect only the speed and the rounding. Work is points times terms.
_FEW_OUTPUTS = 4  # with more, they share the cost of the basis matrix, and BLAS wins
_LEAST_WORK = 2**19  # with less, or with fewer points, no kernel repays its preparation
_LEAST_POINTS = 256
_COMPILED_WORK = 2e8  # from here, numba repays its import
_MATRIX_ELEMENTS = 2**19  # in a block of the basis matrix: small for the cache, large enough for BLAS
_SPLIT_ELEMENTS = 2**18  # likewise, in the tables of one block of `split_kernel`
_SPLIT_POINTS = (64, 4096)  # the fewest and most points in that block
_MOST_PANEL_ENTRIES = 50  # for each term; beyond, BLAS spends its advantage on zeros


def choose_kernel(basis: Basis, coef: Array, n_points: int) -> Kernel:
    """Pick the fastest kernel. The choice rests on sizes alone, so that equal calls give equal bits."""
    work = n_points * len(basis)
    if coef.shape[1] > _FEW_OUTPUTS or work < _LEAST_WORK or n_points < _LEAST_POINTS:
        return matrix_kernel(basis, coef)
    if work >= _COMPILED_WORK and compiled_walk() is not None:
        return compiled_kernel(basis, coef)
    return split_kernel(basis, coef)


def matrix_kernel(basis: Basis, coef: Array) -> Kernel:
    """Build a block of the basis matrix and let BLAS multiply: best with many outputs or little work."""

    def kernel(points: Array) -> Array:
        values = np.empty((len(points), coef.shape[1]))
        for block in blocks(len(points), len(basis), elements=_MATRIX_ELEMENTS):
            np.matmul(basis.matrix(points[block]), coef, out=values[block])
        return values

    return kernel


def split_kernel(basis: Basis, coef: Array) -> Kernel:
    """Sum in NumPy as left' C right, which leaves most of the work to BLAS.

    Each term is a left part, in the first half of the variables, times a right part, in the others. There are far
    fewer distinct parts than terms. C[i, j] is the coefficient of the term with left part i and right part j.
    """
    tabulator = basis.tabulator
    cumulative_degrees = np.cumsum(basis.indices.max_degrees)
    is_left = cumulative_degrees <= cumulative_degrees[-1] / 2
    left, rows = basis.indices.restricted(is_left).unique()
    right, columns = basis.indices.restricted(~is_left).unique()

    steps = _staircase(rows, columns, len(left))
    if sum((stop - start) * width for start, stop, width in steps) > _MOST_PANEL_ENTRIES * len(basis):
        return matrix_kernel(basis, coef)
    panels = [_panel(step, rows, columns, coef) for step in steps]
    left_slots = tabulator.slots(left)
    right_slots = tabulator.slots(right)
    numbers_per_point = len(left) + len(right) + len(tabulator)
    block_size = np.clip(_SPLIT_ELEMENTS // numbers_per_point, *_SPLIT_POINTS)

    def kernel(points: Array) -> Array:
        values = np.zeros((coef.shape[1], len(points)))
        for block in blocks(len(points), 1, elements=block_size):
            table = tabulator(points[block])[0]
            left_values = multiply_rows(table, left_slots)
            right_values = multiply_rows(table, right_slots)
            for (start, stop, width), panel in zip(steps, panels, strict=True):
                lefts = left_values[start:stop]
                rights = right_values[:width]
                # BLAS sums over the panel's longer side, and the slower einsum over the shorter.
                if stop - start <= width:
                    values[:, block] += np.einsum("mtn,tn->mn", panel @ rights, lefts)
                else:
                    values[:, block] += np.einsum("mtn,tn->mn", panel.mT @ lefts, rights)
        return values.T

    return kernel


class _StairStep(NamedTuple):
    """The rectangle C[start:stop, :width]."""

    start: int
    stop: int
    width: int


def _staircase(rows: Array, columns: Array, n_rows: int) -> list[_StairStep]:
    """Cover the entries of C, at `rows` and `columns`, with a few rectangles, each narrower than the one above.

    Both kinds of part are listed by rising degree, and a high degree on the left leaves room only for a low one on
    the right. So the rows of C get shorter. A rectangle takes the rows whose lengths round up to one power of two.
    """
    widths = np.zeros(n_rows, dtype=int)
    np.maximum.at(widths, rows, columns + 1)
    widths = np.maximum.accumulate(widths[::-1])[::-1]  # no row is shorter than a later one
    _, starts = np.unique(np.ceil(np.log2(widths)), return_index=True)
    starts = starts[::-1]
    stops = np.r_[starts[1:], n_rows]
    return [_StairStep(start, stop, widths[start]) for start, stop in zip(starts, stops, strict=True)]


def _panel(step: _StairStep, rows: Array, columns: Array, coef: Array) -> Array:
    """Return one rectangle of C as a dense array (m, height, width)."""
    is_inside = (step.start <= rows) & (rows < step.stop)
    panel = np.zeros((coef.shape[1], step.stop - step.start, step.width))
    panel[:, rows[is_inside] - step.start, columns[is_inside]] = coef[is_inside].T
    return panel
