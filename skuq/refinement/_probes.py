"""Quasi-random runs off the grid, which show what all the nodes have missed."""

from functools import lru_cache

import numpy as np

from skuq._normal_space import normal_blocks
from skuq._utils._typing import Array
from skuq.inputs import Inputs


def is_discrete(inputs: Inputs) -> bool:
    """Say whether every input is discrete. Probes would then fall on nodes."""
    return all(family.atoms is not None for family in inputs._families)


def probe_points(inputs: Inputs, n: int) -> Array:
    """Return the first n probes in physical units, (n, d)."""
    return inputs._joint.from_normal(_normal_probes(n, len(inputs)))


def mean_square(residuals: Array) -> Array:
    """Average the squares over the probes, (m,); 0 if there are none yet."""
    return np.square(residuals).sum(axis=0) / max(len(residuals), 1)


@lru_cache(maxsize=4)
def _normal_probes(n: int, n_inputs: int) -> Array:
    return next(normal_blocks(n, n_inputs, seed=1))
