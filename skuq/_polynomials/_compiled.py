"""Summing an expansion with numba, which is optional.

The terms form a tree, in which each is its parent times one more factor. Visited depth first, a term finds its
parent's product already there, so it costs one multiplication however many factors it has.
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
_CACHE_FILES = "*._walk-*.nb[ic]"  # numba's index and its code
_SIGNATURE = (  # of `_walk`; f8[:, ::1] is a matrix of floats in C order
    "(f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[:, ::1], i8[::1], i8[::1], f8[:, ::1], f8[:, ::1])"
)


def compiled_kernel(basis: Basis, coef: Array) -> Callable[[Array], Array]:
    """Return a function from points (n, d) to values (n, m). `compiled_walk` must not be None."""
    walk = compiled_walk()
    tabulator = basis.tabulator
    depth_first = np.lexsort(basis.indices.codes.T[::-1])
    slots = np.ascontiguousarray(basis.slots[depth_first])
    sorted_coef = np.ascontiguousarray(coef[depth_first], dtype=float)

    # A term's depth is the number of its parent's factors. Of those, it can reuse the product of the leading ones
    # that the previous term's parent has too.
    depths = np.maximum(basis.indices.orders[depth_first] - 1, 0)
    previous_depths = np.r_[0, depths[:-1]]
    n_common = np.r_[0, np.cumprod(slots[1:] == slots[:-1], axis=1).sum(axis=1)]
    n_reused = np.minimum(n_common, np.minimum(depths, previous_depths))
    recurrences = (tabulator.dims, tabulator.a, tabulator.b, tabulator.counts)

    def kernel(points: Array) -> Array:
        points = np.require(
            tabulator.arguments(points), float, ["C", "W"]
        )  # any other kind of array would be compiled for anew
        values = np.empty((len(points), coef.shape[1]))
        walk(points, *recurrences, slots, depths, n_reused, sorted_coef, values)
        return values

    return kernel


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
    slots: Array,
    depths: Array,
    n_reused: Array,
    coef: Array,
    values: Array,
) -> None:
    """Write the expansion at `points` (n, d) into `values` (n, m).

    `dims`, `a`, `b` and `counts` are a `Tabulator`'s. The next four have a row for each term, depth first.
    Each innermost loop runs over a fixed number of points, the lanes, so that it vectorises.
    """
    x = np.zeros((len(dims), _LANES))
    table = np.ones((1 + counts.sum(), _LANES))
    prefixes = np.ones((slots.shape[1], _LANES))  # row k is the product of the present term's first k factors
    sums = np.empty((coef.shape[1], _LANES))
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

        # Add each term: bring its parent's product up to date, and multiply by the last factor.
        sums[:] = 0.0
        for term in range(len(slots)):
            depth = depths[term]
            for level in range(n_reused[term], depth):
                child = prefixes[level + 1]
                parent = prefixes[level]
                factor = table[slots[term, level]]
                for lane in range(_LANES):
                    child[lane] = parent[lane] * factor[lane]
            parent = prefixes[depth]
            factor = table[slots[term, depth]]
            for output in range(coef.shape[1]):
                weight = coef[term, output]
                total = sums[output]
                for lane in range(_LANES):
                    total[lane] += weight * parent[lane] * factor[lane]

        for lane in range(n_used):
            for output in range(coef.shape[1]):
                values[start + lane, output] = sums[output, lane]
