"""Summing an expansion with numba, which is optional.

The terms form a tree, in which each is its parent times one more factor. Terms with one parent are summed before they
are multiplied by it, four at a time, since the processor's loads and stores cost more than its arithmetic. Visited
depth first, a parent finds the product of its own leading factors already there.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from skuq._polynomials._basis import Basis
from skuq._utils._typing import Array

_LANES = 128  # points handled at once: enough to vectorise, and few enough for their table to stay in the cache
_SIBLINGS = 4  # terms in one row, as `_walk` spells them out; most parents have no more
_CACHE_FILES = "*._walk-*.nb[ic]"  # numba's index and its code
_SIGNATURE = (  # of `_walk`; f8[:, ::1] is a matrix of floats in C order
    "(f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[:, ::1], i8[::1], i8[::1], i8[:, ::1], f8[:, :, ::1], "
    "f8[:, ::1])"
)


def compiled_kernel(basis: Basis, coef: Array) -> Callable[[Array], Array]:
    """Return a function from points (n, d) to values (n, m). `compiled_walk` must not be None."""
    walk = compiled_walk()
    tabulator = basis.tabulator
    recurrences = (tabulator.dims, tabulator.a, tabulator.b, tabulator.counts)
    rows = _rows_of_siblings(basis, coef)

    def kernel(points: Array) -> Array:
        # Any other kind of array would be compiled for anew.
        points = np.require(tabulator.arguments(points), float, ["C", "W"])
        values = np.empty((len(points), coef.shape[1]))
        walk(points, *recurrences, *rows, values)
        return values

    return kernel


def _rows_of_siblings(basis: Basis, coef: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Lay the terms out for `_walk`, in rows that share a parent. Slot 0 holds ones, and serves as padding."""
    last = np.arange(len(basis)), np.maximum(basis.indices.orders - 1, 0)
    of_parents = basis.slots.copy()
    of_parents[last] = 0
    depth_first = np.lexsort(of_parents.T[::-1])
    of_parents = of_parents[depth_first]
    is_eldest = np.r_[True, (of_parents[1:] != of_parents[:-1]).any(axis=1)]
    positions = np.arange(len(basis))
    places = (positions - np.maximum.accumulate(positions * is_eldest)) % _SIBLINGS
    rows = np.cumsum(places == 0) - 1

    parents = np.ascontiguousarray(of_parents[places == 0], dtype=np.int64)
    children = np.zeros((len(parents), _SIBLINGS), dtype=np.int64)
    children[rows, places] = basis.slots[last][depth_first]
    weights = np.zeros((len(parents), coef.shape[1], _SIBLINGS))
    weights[rows, :, places] = coef[depth_first]

    # A row's depth is the number of its grandparent's factors. Of those, it can reuse the product of the leading ones
    # that the previous row has too.
    depths = np.maximum(np.count_nonzero(parents, axis=1) - 1, 0)
    n_common = np.r_[0, np.cumprod(parents[1:] == parents[:-1], axis=1).sum(axis=1)]
    n_reused = np.minimum(n_common, np.minimum(depths, np.r_[0, depths[:-1]]))
    return parents, depths, n_reused, children, weights


@cache
def compiled_walk() -> Any:
    """Return `_walk` compiled, or None if numba is missing or does not work.

    numba's cache on disk only saves time. Where it cannot be used, for whatever reason, `_walk` is compiled in memory,
    which gives the same bits.
    """
    for use_disk in (True, False):
        with suppress(Exception):
            return _compile(use_disk)
    return None


def _compile(use_disk: bool) -> Any:
    """Compile `_walk` now and not at its first call, when it would be too late to choose another kernel."""
    import numba

    # Fusing a multiplication with an addition is the only liberty taken, so NaN and infinity still propagate.
    walk = numba.njit(_walk, cache=use_disk, nogil=True, fastmath={"contract"}, error_model="numpy")
    folder = walk.stats.cache_path  # None without the disk
    with _checked_cache(Path(folder)) if folder else nullcontext():
        walk.compile(_SIGNATURE)
    return walk


@contextmanager
def _checked_cache(folder: Path) -> Iterator[None]:
    """On entry, delete the cache of `_walk` unless it has the recorded checksum. On exit, record the new one.

    numba runs cached machine code unchecked. A block of zeros in it, as a crash can leave, would kill the process.
    """
    record = folder / "_walk.sha256"
    recorded = record.read_bytes() if record.exists() else b""
    if _checksum(folder) != recorded:
        for path in folder.glob(_CACHE_FILES):
            path.unlink(missing_ok=True)
    yield
    checksum = _checksum(folder)
    if checksum != recorded:
        record.write_bytes(checksum)


def _checksum(folder: Path) -> bytes:
    contents = [path.read_bytes() for path in sorted(folder.glob(_CACHE_FILES))]
    return sha256(b"".join(contents)).digest()


def _walk(
    points: Array,
    dims: Array,
    a: Array,
    b: Array,
    counts: Array,
    parents: Array,
    depths: Array,
    n_reused: Array,
    children: Array,
    weights: Array,
    values: Array,
) -> None:
    """Write the expansion at `points` (n, d) into `values` (n, m).

    `dims`, `a`, `b` and `counts` are a `Tabulator`'s. The next five are those of `_rows_of_siblings`.
    Each innermost loop runs over a fixed number of points, the lanes, so that it vectorises.
    """
    x = np.zeros((len(dims), _LANES))
    table = np.ones((1 + counts.sum(), _LANES))
    prefixes = np.ones((parents.shape[1], _LANES))  # row k is the product of the present parent's first k factors
    sums = np.empty((values.shape[1], _LANES))
    for start in range(0, len(points), _LANES):
        n_used = min(_LANES, len(points) - start)
        for lane in range(n_used):
            for i in range(len(dims)):
                x[i, lane] = points[start + lane, dims[i]]

        # Fill the table by the three-term recurrence, as `tabulate` does.
        row = 1
        for k in range(len(counts)):
            for i in range(counts[k]):
                current = row - counts[k - 1] if k > 0 else 0
                previous = current - counts[k - 2] if k > 1 else 0
                center = a[k, i]
                b_previous = b[k - 1, i] if k > 0 else 0.0
                scale = 1 / b[k, i]
                for lane in range(_LANES):
                    unscaled = (x[i, lane] - center) * table[current, lane] - b_previous * table[previous, lane]
                    table[row, lane] = unscaled * scale
                row += 1

        # Add each row: bring its grandparent's product up to date, and multiply by the rest.
        sums[:] = 0.0
        for row in range(len(parents)):
            depth = depths[row]
            for level in range(n_reused[row], depth):
                slot = parents[row, level]
                for lane in range(_LANES):
                    prefixes[level + 1, lane] = prefixes[level, lane] * table[slot, lane]
            # Without a sign, an index needs no test for counting from the end.
            prefix = np.uint64(depth)
            parent = np.uint64(parents[row, depth])
            first = np.uint64(children[row, 0])
            second = np.uint64(children[row, 1])
            third = np.uint64(children[row, 2])
            fourth = np.uint64(children[row, 3])
            for output in range(values.shape[1]):
                w1, w2, w3, w4 = weights[row, output]
                for lane in range(_LANES):
                    siblings = w1 * table[first, lane] + w2 * table[second, lane]
                    siblings += w3 * table[third, lane] + w4 * table[fourth, lane]
                    sums[output, lane] += prefixes[prefix, lane] * table[parent, lane] * siblings

        for lane in range(n_used):
            for output in range(values.shape[1]):
                values[start + lane, output] = sums[output, lane]
