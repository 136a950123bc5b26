"""A few columns that span very many, as the outputs of a smooth field are spanned by a few shapes."""

import numpy as np

from skuq._solvers._least_squares import product
from skuq._utils._typing import Array

_RANKS = (32, 128)  # that are tried
_WORTHWHILE = 3  # the matrix must be so many times higher and wider than its rank
_ROUNDING = 1e-13  # of a column's norm


def low_rank(matrix: Array) -> tuple[Array, Array] | None:
    """Return factors (n, r) and (r, m) whose product is each column to rounding, or None if r cannot be small.

    Random sums of the columns span them all: N. Halko, P. G. Martinsson and J. A. Tropp, "Finding structure with
    randomness" (2011).
    """
    ranks = [rank for rank in _RANKS if _WORTHWHILE * rank <= min(matrix.shape)]
    if not ranks:
        return None
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))  # their squares might underflow
    sizes[sizes == 0] = 1
    scaled = matrix / sizes
    norms = np.linalg.norm(scaled, axis=0)
    rng = np.random.default_rng(0)
    for rank in ranks:
        shapes = np.linalg.qr(product(scaled, rng.standard_normal((matrix.shape[1], rank)))).Q
        amounts = product(shapes.T, scaled)
        if np.all(np.linalg.norm(scaled - product(shapes, amounts), axis=0) <= _ROUNDING * norms):
            return shapes, amounts * sizes
    return None
