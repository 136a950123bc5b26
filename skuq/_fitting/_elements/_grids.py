"""Full, sparse and anisotropic grids for an element."""

from dataclasses import replace

import numpy as np

from skuq._fitting._elements._box import Box
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._runs import ElementRuns
from skuq._grids import Grid, Rule
from skuq._polynomials import Legendre, MultiIndices, Truncation
from skuq._utils._typing import Array

_MAX_NODES = 9  # along one axis, which gives degree 8, the most that any local expansion has
_GAUSS = Rule.of(Legendre(), "gauss", "slow")  # level i has i + 1 nodes
_NESTED = Rule.of(Legendre(), "clenshaw_curtis")
_LENGTHENING = 1.3  # of the first axis, along which the level moves when the quantile is corrected
_LEAST_HALF_WIDTH = 1e-6  # a fixed input has no spread, yet is divided by it
_ROUNDING = 1e-9  # keeps an exact root, such as that of 125, from being rounded down


def least_grid_runs(kind: str, n_continuous: int) -> int:
    """Return the cost of the smallest grid of a kind that can follow a slope along every axis; 0 for "auto"."""
    costs = {"full": 2**n_continuous, "sparse": 2 * n_continuous + 1, "anisotropic": _MAX_NODES * (n_continuous + 1)}
    return costs.get(kind, 0)


def run_grid(runs: ElementRuns, placement: Placement, kind: str, n: int) -> Placement:
    """Run the largest grid that n runs pay for, if there is one, and return the plan with that grid's box and terms."""
    n_dims = runs.space.n_dims
    n_axes = runs.space.n_continuous
    if n < least_grid_runs(kind, n_axes):
        return placement
    box = _box_near_level(placement)

    def run(points: Array) -> Array:
        with_fixed_inputs = np.pad(points, [(0, 0), (0, n_dims - n_axes)])
        return runs.run(box.from_local(with_fixed_inputs))

    if kind == "full":
        n_nodes = min(int(n ** (1 / n_axes) + _ROUNDING), _MAX_NODES)
        grid = Grid.tensor([_GAUSS] * n_axes, [n_nodes - 1] * n_axes)
    elif kind == "sparse":
        grid = _largest_sparse_grid(n_axes, n)
    else:
        along_each_axis = np.kron(np.eye(n_axes), _GAUSS.nodes(_MAX_NODES - 1)[:, None])
        profiles = run(along_each_axis).reshape(n_axes, _MAX_NODES)
        grid = Grid.tensor([_GAUSS] * n_axes, _anisotropic_levels(profiles, n - profiles.size))
    run(grid.points())
    terms = MultiIndices(grid.basis().indices.codes, n_dims)
    if runs.space.local_degree is not None:
        terms = terms[terms.total_degrees <= runs.space.local_degree]
    return replace(placement, box=box, terms=terms)


def _box_near_level(placement: Placement) -> Box:
    """Shrink a box to the points near the level: a grid's few terms cannot follow the response across the rest."""
    axes = placement.box.axes
    coordinates = placement.near @ axes
    middle = (coordinates.max(axis=0) + coordinates.min(axis=0)) / 2
    half_widths = np.ptp(coordinates, axis=0) / 2 + _LEAST_HALF_WIDTH
    half_widths[0] *= _LENGTHENING
    return Box(axes, middle - half_widths, middle + half_widths)


def _largest_sparse_grid(n_axes: int, n: int) -> Grid:
    """Return the Smolyak grid of the highest level, at least 1, that has no more than n points."""

    def smolyak(level: int) -> Grid:
        return Grid.from_levels([_NESTED] * n_axes, Truncation.total(n_axes, level).indices())

    level = 1
    while _NESTED.size(level + 1) <= _MAX_NODES and len(smolyak(level + 1)) <= n:
        level += 1
    return smolyak(level)


def _anisotropic_levels(profiles: Array, n: int) -> Array:
    """Return the levels (k,) of a tensor grid with at most n points, from the response along each axis, (k, n_nodes).

    Nodes are added one at a time, to the axis whose profile has the most variance above its present degree.
    """
    filled = np.where(np.isnan(profiles), np.nanmean(profiles), profiles)
    squared_coef = np.square(filled @ _GAUSS.matrix(_MAX_NODES - 1).T)
    unresolved = squared_coef.sum(axis=1, keepdims=True) - np.cumsum(squared_coef, axis=1)
    levels = np.zeros(len(profiles), dtype=int)
    while True:
        n_nodes = levels + 1.0  # as floats, whose product cannot overflow
        sizes_if_raised = np.prod(n_nodes) * (n_nodes + 1) / n_nodes
        can_rise = (sizes_if_raised <= n) & (n_nodes < _MAX_NODES)
        if not can_rise.any():
            return levels
        needs = unresolved[np.arange(len(levels)), levels]
        levels[np.where(can_rise, needs, -np.inf).argmax()] += 1
