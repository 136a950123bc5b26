"""Quasi-random samples of independent standard normals."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special
from scipy.stats import qmc

from skuq._utils._typing import Array
from skuq._utils._validation import blocks

Function = Callable[[Array], Array]  # normal points (n, d) to values (n,)

_BITS = 52  # a float's whole fraction, so that the far tails are reached
_HALF_CELL = 2.0 ** -(_BITS + 1)  # moves a point off 0, whose normal score is infinite
# Blocks have 2 ** k rows, which keeps each one balanced as a Sobol sample.
_LOG2_BLOCK_ELEMENTS = 21  # 16 MiB of floats
_LOG2_FEWEST_ROWS = 4  # with fewer, Python's overhead would dominate
_LOG2_MOST_ROWS = 15  # with more, a block's columns would leave the cache


def normal_blocks(n_samples: int, n_dims: int, seed: int, n_outputs: int = 1) -> Iterator[Array]:
    """Yield a scrambled Sobol sample of standard normals, in blocks (n, d) that leave room for their outputs."""
    engine = qmc.Sobol(n_dims, bits=_BITS, rng=seed)
    log2_width = np.ceil(np.log2(max(n_dims, n_outputs)))
    log2_rows = int(np.clip(_LOG2_BLOCK_ELEMENTS - log2_width, _LOG2_FEWEST_ROWS, _LOG2_MOST_ROWS))
    n_rows = 2 ** min(log2_rows, int(n_samples).bit_length())  # a small sample need not draw a whole block
    for block in blocks(n_samples, 1, elements=n_rows):
        uniforms = engine.random(n_rows)[: block.stop - block.start]
        yield special.ndtri(uniforms + _HALF_CELL)


def normal_sample(n_samples: int, n_dims: int, seed: int) -> Array:
    """Return the same sample whole, (n, d)."""
    return np.vstack(list(normal_blocks(n_samples, n_dims, seed)))
