"""Quasi-random samples of independent standard normals."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.stats import qmc

from skuq._utils._typing import Array
from skuq._utils._validation import blocks


def normal_blocks(n_samples: int, n_dims: int, seed: int, n_outputs: int = 1) -> Iterator[Array]:
    """Yield a scrambled Sobol sample of independent standard normals, in blocks that fit the cache."""
    engine = qmc.Sobol(n_dims, bits=52, rng=seed)
    rows = 2 ** int(np.clip(21 - np.ceil(np.log2(max(n_dims, n_outputs))), 4, 15))
    rows = min(rows, 2 ** int(n_samples).bit_length())  # a small sample need not draw a whole block
    for block in blocks(n_samples, 1, elements=rows):
        yield special.ndtri(engine.random(rows)[: block.stop - block.start] + 2.0**-53)
