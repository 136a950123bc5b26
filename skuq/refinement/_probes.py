"""Probes: quasi-random runs off the grid, which show what all the nodes have missed."""

from functools import lru_cache

import numpy as np

from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq.inputs import Inputs, joint_of

# Without probes, nothing can show a hidden term, so this many nodes are run before any stop. It trades runs on a
# simple model against the chance to miss an interaction.
BLIND_NODES = 256


def is_discrete(inputs: Inputs) -> bool:
    """Say whether every input is discrete. Probes would then fall on nodes, so there are none."""
    return all(family.atoms is not None for family in joint_of(inputs).families)


def probe_points(inputs: Inputs, n: int) -> Array:
    """Return the first n probes in physical units, (n, d)."""
    return joint_of(inputs).from_normal(_normal_probes(n, len(inputs)))


def mean_square(residuals: Array) -> Array:
    """Average the squares of residuals (n, m) over the probes, (m,); 0 if there are none yet."""
    return np.square(residuals).sum(axis=0) / max(len(residuals), 1)


def with_batch(node_rows: Array, probe_rows: Array, n_nodes: int, n_probes: int) -> tuple[Array, Array]:
    """Extend the rows, among all runs, of the nodes and of the probes by those of a batch, whose nodes come first."""
    batch = len(node_rows) + len(probe_rows) + np.arange(n_nodes + n_probes)
    return np.r_[node_rows, batch[:n_nodes]], np.r_[probe_rows, batch[n_nodes:]]


@lru_cache(maxsize=4)
def _normal_probes(n: int, n_inputs: int) -> Array:
    return normal_sample(n, n_inputs, seed=1)  # a fixed seed, as a resumed refinement must find the same probes
