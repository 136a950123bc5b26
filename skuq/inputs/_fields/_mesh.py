"""The length, area or volume that each node of a mesh stands for, from the coordinates alone."""

from math import factorial

import numpy as np
from scipy.spatial import Delaunay

from skuq._utils._typing import Array

_FLAT = 1e-6  # an extent this far below the largest is the rounding of coordinates in a plane or on a line
_BRIDGE = 3  # an edge this many times longer than is usual at its ends crosses a hole or a notch
_LEAST_WEIGHT = 1e-4  # of the mean weight; the modes are divided by the roots of the weights
_MOST_DIMENSIONS = 3  # in more, a triangulation is too slow, and the coordinates are hardly a mesh


def node_weights(coordinates: Array) -> Array:
    """Return weights (n,) with which a sum over the nodes (n, dim) is an integral over their domain."""
    nodes, inverse, repeats = np.unique(coordinates, axis=0, return_inverse=True, return_counts=True)
    nodes = _in_own_span(nodes)
    if not 0 < nodes.shape[1] <= _MOST_DIMENSIONS:
        return np.full(len(coordinates), 1 / len(coordinates))
    simplices = _simplices(nodes)
    n_dims = nodes.shape[1]
    volumes = np.abs(np.linalg.det(nodes[simplices[:, 1:]] - nodes[simplices[:, :1]])) / factorial(n_dims)
    # Each simplex is shared equally among its corners, as in a lumped mass matrix.
    weights = np.bincount(simplices.ravel(), np.repeat(volumes / (n_dims + 1), n_dims + 1), len(nodes))
    weights = np.maximum(weights, _LEAST_WEIGHT * weights.mean())
    return (weights / repeats)[inverse.ravel()]


def _in_own_span(nodes: Array) -> Array:
    """Drop the directions in which the nodes do not extend, as for a plate given in three coordinates."""
    centred = nodes - nodes.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred, full_matrices=False)
    extends = extents > _FLAT * extents[0]
    return centred if extends.sum() == nodes.shape[1] else centred @ axes[extends].T


def _simplices(nodes: Array) -> Array:
    """Cover the domain with segments, triangles or tetrahedra, as rows of node numbers."""
    if nodes.shape[1] == 1:
        order = np.argsort(nodes[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    mesh = Delaunay(nodes)
    starts, neighbours = mesh.vertex_neighbor_vertices
    owners = np.repeat(np.arange(len(nodes)), np.diff(starts))
    lengths = np.linalg.norm(nodes[owners] - nodes[neighbours], axis=1)
    by_node = np.append(lengths[np.lexsort((lengths, owners))], 0)  # the 0 is for a last node that has no edge
    usual = by_node[(starts[:-1] + starts[1:]) // 2]  # the median edge of each node
    # The triangulation fills the convex hull, of which the domain may be only a part.
    corners = nodes[mesh.simplices]
    first, second = np.triu_indices(corners.shape[1], 1)
    longest = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).max(axis=1)
    is_inside = longest <= _BRIDGE * usual[mesh.simplices].max(axis=1)
    return mesh.simplices[is_inside] if is_inside.any() else mesh.simplices
