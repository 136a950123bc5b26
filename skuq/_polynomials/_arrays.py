"""Small operations on arrays that polynomials, grids and splines all need."""

import numpy as np
from scipy import sparse

from skuq._utils._typing import Array


def sum_rows(groups: Array, n_groups: int, rows: Array) -> Array:
    """Add up `rows` (n, m) by the group (n,) that each belongs to, giving (n_groups, m)."""
    n = len(groups)
    # A sparse product is far faster than np.add.at.
    membership = sparse.csc_array((np.ones(n), groups, np.arange(n + 1)), shape=(n_groups, n))
    return membership @ rows


def start_positions(sizes: Array) -> Array:
    """Return where each piece starts, when pieces of these sizes lie end to end: [2, 3, 1] gives [0, 2, 5]."""
    return np.cumsum(sizes) - sizes


def joined_ranges(starts: Array | int, sizes: Array) -> Array:
    """Lay ranges of integers end to end, with no loop: starts [10, 20] and sizes [2, 3] give [10, 11, 20, 21, 22]."""
    values = np.repeat(starts - start_positions(sizes), sizes)
    values += np.arange(len(values))
    return values


def next_share(last: Array, before: Array) -> Array:
    """Continue a geometric sequence of variances by one step, without letting it grow.

    This is how a fit guesses what it has left out: `last` is the variance in its finest terms, and `before` the
    variance in the terms one step coarser.
    """
    larger = np.maximum(last, before)
    ratio = last / np.maximum(larger, np.finfo(float).tiny)
    return last * ratio
