"""Full, sparse and anisotropic grids for an element."""

from dataclasses import replace
from itertools import count

import numpy as np

from skuq._fitting._elements._box import Box
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._space import ElementRuns
from skuq._grids import Grid, Rule
from skuq._polynomials import Legendre, MultiIndices, Truncation
from skuq._utils._typing import Array

_MAX_NODES = 9  # along one axis
_GAUSS = Rule.of(Legendre(), "gauss", "slow")  # level i has i + 1 nodes
_NESTED = Rule.of(Legendre(), "clenshaw_curtis")


def least_runs(kind: str, n_continuous: int) -> int:
    """Return the cost of the smallest grid of a kind that can follow a slope along every axis."""
    costs = {"full": 2**n_continuous, "sparse": 2 * n_continuous + 1, "anisotropic": _MAX_NODES * (n_continuous + 1)}
    return costs.get(kind, 0)


def run_grid(runs: ElementRuns, site: Placement, kind: str, n: int) -> Placement:
    """Run the largest grid that n runs pay for, if there is one, and return the site with that grid's box and terms.

    The box shrinks to the points near the level, since a grid's few terms cannot follow the response across the rest.
    """
    k, along = runs.space.n_continuous, site.near @ site.box.axes
    if n < least_runs(kind, k):
        return site
    middle, reach = (along.max(axis=0) + along.min(axis=0)) / 2, np.ptp(along, axis=0) / 2 + 1e-6
    reach[0] *= 1.3
    inner = Box(site.box.axes, middle - reach, middle + reach)

    def run(points: Array) -> Array:
        return runs.run(inner.from_local(np.pad(points, [(0, 0), (0, runs.space.n_dims - k)])))

    if kind == "full":
        grid = Grid.tensor([_GAUSS] * k, [min(int(n ** (1 / k) + 1e-9), _MAX_NODES) - 1] * k)
    elif kind == "sparse":
        grid = _sparse(k, n)
    else:
        profiles = run(np.kron(np.eye(k), _GAUSS.nodes(_MAX_NODES - 1)[:, None])).reshape(k, -1)
        grid = Grid.tensor([_GAUSS] * k, _anisotropic_levels(profiles, n - profiles.size))
    run(grid.points())
    return replace(site, box=inner, terms=MultiIndices(grid.basis().indices.codes, runs.space.n_dims))


def _sparse(k: int, n: int) -> Grid:
    grids = (Grid.from_levels([_NESTED] * k, Truncation.total(k, level).indices()) for level in count(1))
    grid = next(grids)
    for level, larger in enumerate(grids, 2):
        if len(larger) > n or _NESTED.size(level) > _MAX_NODES:
            break
        grid = larger
    return grid


def _anisotropic_levels(profiles: Array, n: int) -> Array:
    """Add nodes one at a time to the axis whose probe, (k, n_nodes), has the most variance still unresolved."""
    known = np.where(np.isnan(profiles), np.nanmean(profiles), profiles)
    squares = np.square(known @ _GAUSS.matrix(_MAX_NODES - 1).T)
    unresolved = squares.sum(axis=1, keepdims=True) - np.cumsum(squares, axis=1)
    levels = np.zeros(len(profiles), dtype=int)
    while True:
        affordable = (np.prod(levels + 1.0) * (levels + 2) / (levels + 1) <= n) & (levels < _MAX_NODES - 1)
        if not affordable.any():
            return levels
        levels[np.where(affordable, unresolved[np.arange(len(levels)), levels], -np.inf).argmax()] += 1
