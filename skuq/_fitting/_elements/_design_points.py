"""Finding the design points of a polynomial, and telling which of them belong together."""

import numpy as np

from skuq._fitting._elements._piecewise import Piece
from skuq._fitting._elements._space import NormalSpace
from skuq._normal_space import Function, descend, screen, squared_distances
from skuq._utils._typing import Array

_SAME_HILL = 1.2  # design points nearer to each other than this share an element, whatever lies between them
_VALLEY_PARTS = 10  # a dip of less than one such part of the way to the median does not divide two hills
_ALONG_LINE = np.linspace(0.1, 0.9, 9)[:, None]  # where to look for a dip between two points


def find_design_points(space: NormalSpace, piece: Piece, level: float, starts: Array) -> Array:
    """Return the design points (k, d) of a piece at a level that are found from `starts` (n, d), most probable first.

    Discrete variables keep their start's values.
    """
    discrete = starts[:, ~space.continuous]
    found = [space.no_points()]
    for values in np.unique(discrete, axis=0):
        sharing = (discrete == values).all(axis=1)
        found.append(_search_slice(space, piece, level, starts[sharing]))
    return most_probable_first(np.vstack(found))


def _search_slice(space: NormalSpace, piece: Piece, level: float, starts: Array) -> Array:
    """Solve the Lagrange conditions in the continuous variables, from starts (n, d) that agree in all the others."""
    free = space.continuous

    def completed(points: Array) -> Array:
        U = np.empty((len(points), space.n_dims))
        U[:, free] = points
        U[:, ~free] = starts[0, ~free]
        return U

    def margin(points: Array) -> Array:
        return piece.values(completed(points)) - level

    def gradient(point: Array) -> Array:
        return piece.gradients(completed(point[None]))[0, free]

    found: list[Array] = []
    for start in starts:
        point = descend(margin, gradient, start[free], found)
        if point is not None:
            found.append(point)
    return completed(screen(margin, np.reshape(found, (-1, space.n_continuous))))


def most_probable_first(points: Array) -> Array:
    """Order normal points (n, d) by their distance from the origin."""
    return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]


def spread_out(points: Array, k: int) -> Array:
    """Choose the most probable of some points (n, d), and then k - 1 times the one farthest from those chosen."""
    rows = [int(np.linalg.norm(points, axis=1).argmin())]
    for _ in range(min(k, len(points)) - 1):
        gaps = squared_distances(points, points[rows]).min(axis=1)
        rows.append(int(gaps.argmax()))
    return points[rows]


def thinned(space: NormalSpace, points: Array, distance: float) -> Array:
    """Keep the points (n, d) that lie beyond `distance` from all kept before them, in the continuous variables."""
    continuous = points[:, space.continuous]
    squared_gaps = squared_distances(continuous, continuous)
    kept: list[int] = []
    for row in range(len(points)):
        if (squared_gaps[row][kept] > distance**2).all():
            kept.append(row)
    return points[kept]


def valley_floor(top: Array | float, median: float) -> Array | float:
    """Return the value below which the response has left a hill of height `top`."""
    return top - np.abs(top - median) / _VALLEY_PARTS


def label_hills(space: NormalSpace, function: Function, points: Array, level: float, median: float) -> Array:
    """Return for each of some points (n, d) on a level the row of the first point on its hill, (n,).

    Two points are on one hill if they are near, or if the function has no valley along the line between them.
    """
    labels = np.arange(len(points))
    floor = valley_floor(level, median)
    for row, point in enumerate(points):
        for first in np.unique(labels[:row]):
            step = points[first] - point
            is_near = np.linalg.norm(step[space.continuous]) < _SAME_HILL
            if is_near or function(space.snap(point + _ALONG_LINE * step)).min() > floor:
                labels[row] = first
                break
    return labels
