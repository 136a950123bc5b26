"""The geometry of cells. A cell is a box (k, 2) of k parameters, and may have no width in some of them."""

from itertools import product

import numpy as np

from skuq._utils._typing import Array

_SNAP = 1e-12  # optimisers miss a face by rounding, which would cost a second analysis there


def from_unit(unit_points: Array, cell: Array) -> Array:
    """Map points (..., k) of the unit cube into a cell, meeting its faces exactly."""
    low, high = cell.T
    points = np.minimum(low + unit_points * (high - low), high)
    points = np.where(unit_points < _SNAP, low, points)
    points = np.where(unit_points > 1 - _SNAP, high, points)
    return points + 0.0  # turns -0.0 into 0.0, since points are looked up by their bytes


def to_unit(points: Array, cell: Array) -> Array:
    """Map points (..., k) of a cell to the unit cube. A parameter with no width goes to 0."""
    width = cell[:, 1] - cell[:, 0]
    return (points - cell[:, 0]) / np.where(width > 0, width, 1)


def has_width(cell: Array) -> Array:
    """Say which parameters can vary in a cell, (k,)."""
    return cell[:, 0] < cell[:, 1]


def hull(cells: Array) -> Array:
    """Return the least box (k, 2) that holds all cells (c, k, 2)."""
    return np.column_stack([cells[..., 0].min(axis=0), cells[..., 1].max(axis=0)])


def corners(n_parameters: int, most: int) -> Array:
    """Return the corners (2**k, k) of the unit cube, or none if they are more than `most`."""
    if 2**n_parameters > most:
        return np.empty((0, n_parameters))
    return np.array(list(product((0.0, 1.0), repeat=n_parameters)))


def into_nearest_cell(points: Array, cells: Array) -> Array:
    """Move each of some points (n, k) that lies in a gap between cells (c, k, 2) to the nearest one."""
    box = hull(cells)
    moved = np.empty_like(points)
    for i, point in enumerate(points):
        projections = np.clip(point, cells[..., 0], cells[..., 1])
        distances = np.linalg.norm(to_unit(projections, box) - to_unit(point, box), axis=1)
        moved[i] = projections[distances.argmin()]
    return moved
