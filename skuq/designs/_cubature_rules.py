"""Rules of low degree with few points, which are not products of one-dimensional rules.

Each rule here is written for scores: d independent variables of mean 0 and variance 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skuq._polynomials import Family, Hermite
from skuq._utils._typing import Array

Quadrature = tuple[Array, Array]  # nodes, (n,) or (n, d), and weights (n,)

_NEGLIGIBLE = 1e-11  # a skewness, say, that only the rounding of a numerical recurrence explains
_CANCELED = 1e-14  # a weight that is zero but for rounding


@dataclass(frozen=True)
class CubatureAxis:
    """What the rules need to know of one standard variable. The support is that of its score."""

    family: Family
    mean: float
    std: float
    support: tuple[float, float]

    def gauss(self, n: int) -> Quadrature:
        """Return the score's Gauss rule of n nodes. A node at the mean is exactly 0."""
        nodes, weights = self.family.gauss(n)
        scores = (nodes - self.mean) / self.std
        return np.where(np.abs(scores) < _NEGLIGIBLE, 0.0, scores), weights

    @property
    def skewness(self) -> float:
        """The score's third moment. Its two Gauss nodes are the roots of t^2 - skewness t - 1."""
        nodes, _ = self.gauss(2)
        return float(nodes.sum())


def smallest_rule(axes: Sequence[CubatureAxis], degree: int) -> Quadrature:
    """Return the smallest rule of degree 2, 3 or 5 whose nodes are inside every axis's support."""
    low, high = np.reshape([axis.support for axis in axes], (-1, 2)).T
    for nodes, weights in _small_rules(axes, degree):
        if np.all((low < nodes) & (nodes < high)):
            return nodes, weights
    return _anchored(axes, degree)  # it has only Gauss nodes and means, which are inside any support


def _small_rules(axes: Sequence[CubatureAxis], degree: int) -> Iterator[Quadrature]:
    """Yield, by rising size, the rules that are exact for these axes but may leave their support."""
    d = len(axes)
    if d > 1 and degree == 2:
        yield _simplex(d)
    if d > 1 and degree <= 3:
        skewness = np.array([axis.skewness for axis in axes])
        if np.abs(skewness).max() < _NEGLIGIBLE:
            yield _stroud_3(d)
        yield _star(skewness)
    if d >= 4 and degree == 5 and all(isinstance(axis.family, Hermite) for axis in axes):
        yield _mysovskikh(d)


def _circles(d: int, n: int, frequencies: Array) -> Quadrature:
    """Return n equally weighted points at which each pair of coordinates goes round a circle at its own frequency.

    For odd d, the coordinate that is left over alternates between 1 and -1.
    """
    k = np.arange(n)
    angles = 2 * np.pi * np.outer(k, frequencies) / n
    pairs = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(n, -1)
    nodes = np.column_stack([pairs, (-1.0) ** k])[:, :d]
    return nodes, np.full(n, 1 / n)


def _simplex(d: int) -> Quadrature:
    """Return the rule of degree 2 on the d + 1 vertices of a regular simplex."""
    return _circles(d, d + 1, frequencies=np.arange(d // 2) + 1)


def _stroud_3(d: int) -> Quadrature:
    """Return 2 d points of degree 3 for symmetric variables. Odd frequencies give each point its opposite."""
    return _circles(d, 2 * d, frequencies=2 * np.arange(d // 2) + 1)


def _star(skewness: Array) -> Quadrature:
    """Return two points on each axis, of weight 1 / d together, that match its first three moments."""
    d = len(skewness)
    gap = np.sqrt(skewness**2 + 4 * d)  # between the roots of t^2 - skewness t - d
    below = (skewness - gap) / 2
    above = (skewness + gap) / 2
    nodes = np.vstack([np.diag(below), np.diag(above)])
    return nodes, np.r_[above / gap, -below / gap] / d


def _mysovskikh(d: int) -> Quadrature:
    """Return the center and, on one sphere, a simplex's vertices and edge midpoints with their opposites."""
    vertices, _ = _simplex(d)
    first, second = np.triu_indices(d + 1, 1)
    edges = vertices[first] + vertices[second]
    directions = np.vstack([vertices, edges])
    on_sphere = np.sqrt(d + 2) * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    denominator = ((d + 1) * (d + 2)) ** 2
    vertex_weight = d**2 * (7 - d) / 2 / denominator
    edge_weight = 2 * (d - 1) ** 2 / denominator
    center_weight = 2 / (d + 2)
    weights = np.repeat([vertex_weight, edge_weight], [len(vertices), len(edges)])
    return _without_zero_weights(
        np.vstack([np.zeros(d), on_sphere, -on_sphere]), np.r_[center_weight, weights, weights]
    )


def _anchored(axes: Sequence[CubatureAxis], degree: int) -> Quadrature:
    """Integrate the cuts through the mean along each axis and, for degree 5, over each pair of axes.

    A monomial that is linear in some score has integral zero, and these cuts give it zero too. Up to degree 5
    any other monomial has one variable, or two of degree 2 or 3, for which two Gauss nodes each suffice.
    """
    lines = [_sum_off_center([axis.gauss(3 if degree == 5 else 2)]) for axis in axes]
    planes: dict[tuple[int, ...], Quadrature] = {}
    if degree == 5:
        # A symmetric input's three nodes include the mean, so they cost the planes no more than two would.
        sides = [line if len(line[0]) == 2 else axis.gauss(2) for axis, line in zip(axes, lines, strict=True)]
        planes = {(i, j): _product(sides[i], sides[j]) for i in range(len(axes)) for j in range(i)}
        # Each plane also integrates the functions of one of its axes alone, so the lines must take that back.
        masses = np.array([weights.sum() for _, weights in sides])
        for i, (nodes, weights) in enumerate(sides):
            other_masses = masses.sum() - masses[i]
            lines[i] = _sum_off_center([lines[i], (nodes, -other_masses * weights)])
    cuts: dict[tuple[int, ...], Quadrature] = {(i,): line for i, line in enumerate(lines)}
    return _join_cuts(cuts | planes, len(axes))


def _product(first: Quadrature, second: Quadrature) -> Quadrature:
    """Return the tensor product of two rules of two nodes each."""
    nodes = np.column_stack([np.repeat(first[0], 2), np.tile(second[0], 2)])
    return nodes, np.outer(first[1], second[1]).ravel()


def _sum_off_center(rules: Sequence[Quadrature]) -> Quadrature:
    """Add one-dimensional rules, leaving out the node at the mean."""
    all_nodes, all_weights = map(np.concatenate, zip(*rules, strict=True))
    nodes, positions = np.unique(all_nodes, return_inverse=True)
    weights = np.bincount(positions, all_weights)
    return nodes[nodes != 0], weights[nodes != 0]


def _join_cuts(cuts: dict[tuple[int, ...], Quadrature], d: int) -> Quadrature:
    """Embed rules, keyed by the axes that they vary, in d dimensions. The mean comes first, with the weight left."""
    weights = np.concatenate([np.zeros(1), *(cut_weights for _, cut_weights in cuts.values())])
    weights[0] = 1 - weights.sum()
    points = np.zeros((len(weights), d))
    start = 1
    for columns, (nodes, _) in cuts.items():
        points[start : start + len(nodes), columns] = nodes.reshape(len(nodes), len(columns))
        start += len(nodes)
    return _without_zero_weights(points, weights)


def _without_zero_weights(points: Array, weights: Array) -> Quadrature:
    """Drop the points whose weights cancel, as some do in particular dimensions: they are not worth a run."""
    keep = np.abs(weights) > _CANCELED
    return points[keep], weights[keep]
