"""Rules of low degree with few points, which are not products of one-dimensional rules.

Each rule here is written for scores: independent variables of mean 0 and variance 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from skuq._polynomials import Family, Hermite
from skuq._utils._typing import Array
from skuq._utils._validation import check_size
from skuq.designs._base import Design
from skuq.inputs import Inputs, Nataf

Rule = tuple[Array, Array]

_NEGLIGIBLE = 1e-11  # a skewness, say, that only the rounding of a numerical recurrence explains


class Cubature(Design):
    """A rule that integrates every polynomial up to a low total degree, in about as few points as possible.

    The smallest of these rules that suits the d inputs, and stays inside their support, is used:

    ====== ================== ==========================================================================
    degree points             rule
    ====== ================== ==========================================================================
    2      d + 1              Stroud's and Xiu's simplex, with equal weights
    3      2 d                Stroud's, with equal weights; for skewed inputs, two points on each axis
    2, 3   2 d + 1            the mean, and each input's two Gauss nodes; always inside the support
    5      d^2 + 3 d + 3      Mysovskikh's, for four or more normal variables
    5      2 d^2 + 1          Stroud's, from Gauss nodes; three more points for each skewed input
    ====== ================== ==========================================================================

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's. Each input must be continuous or fixed.
    degree : {2, 3, 5}, default=3
        The degree of exactness, in the standard variables. Projection resolves half of it: 2 and 3 give a
        linear expansion, and 5 a quadratic one.

    Attributes
    ----------
    points_ : ndarray of shape (n_points, d)
        The points, in physical units.
    weights_ : ndarray of shape (n_points,)
        Weights that sum to 1. Those of the last three rules can be negative.

    References
    ----------
    M. S. Eldred, SAMSI summer school slides (2011). For odd d, the last coordinate of the simplex is (-1)^k.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import Cubature
    >>> rule = Cubature([stats.norm()] * 6, degree=5).fit()
    >>> len(rule.points_), float((rule.weights_ @ rule.points_[:, 0] ** 4).round(12))
    (57, 3.0)
    """

    def __init__(self, inputs: Any = None, *, degree: int = 3) -> None:
        self.inputs = inputs
        self.degree = degree

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        if not isinstance(self.degree, Integral) or self.degree not in (2, 3, 5):
            raise ValueError(f"degree must be 2, 3 or 5; got {self.degree!r}. For higher degrees, use SparseGrid.")
        axes = _axes(self.inputs_, self.degree)
        check_size("The rule", 2 * len(axes) ** (2 if self.degree == 5 else 1), len(self.inputs_), "Lower degree.")
        low, high = np.reshape([axis.support for axis in axes], (-1, 2)).T
        for rule in _rules(axes, self.degree):
            if np.all((low < rule[0]) & (rule[0] < high)):
                break
        scores, weights = rule
        points = np.zeros((len(weights), len(self.inputs_)))
        for axis, column in zip(axes, scores.T, strict=True):
            points[:, axis.position] = axis.mean + axis.std * column
        return self.inputs_._joint.from_standard(points), weights


@dataclass(frozen=True)
class _Axis:
    """What the rules need to know of one standard variable. The support is that of its score."""

    position: int
    family: Family
    mean: float
    std: float
    support: tuple[float, float]

    def gauss(self, n: int) -> Rule:
        nodes, weights = self.family.gauss(n)
        scores = (nodes - self.mean) / self.std
        return np.where(np.abs(scores) < _NEGLIGIBLE, 0.0, scores), weights

    @property
    def skewness(self) -> float:
        return float(self.gauss(2)[0].sum())


def _axes(inputs: Inputs, degree: int) -> list[_Axis]:
    """Describe the inputs that vary, and refuse those that no rule can serve."""
    axes, joint = [], inputs._joint
    for i, (name, family) in enumerate(zip(inputs.names, inputs._families, strict=True)):
        support = np.array([-np.inf, np.inf])  # the rules also fit inside any mapped uniform variable
        if isinstance(joint, Nataf):
            marginal = joint.marginals[i]
            if marginal.kind == "fixed":
                continue
            if marginal.kind == "discrete":
                raise ValueError(
                    f"Input {name!r} is discrete, or learnt from data, and a cubature rule would give it values "
                    "that it cannot take. State a continuous distribution, or use SparseGrid or TensorGrid."
                )
            if joint.bases[i] == "native":
                support = (np.array(marginal.support) - marginal.placement[0]) / marginal.placement[1]
        if family.available((degree + 1) // 2) < (degree + 1) // 2:
            raise ValueError(f"Input {name!r} has too few finite moments for degree {degree}; use basis='normal'.")
        (mean,), (std,) = family.recurrence(1)
        axes.append(_Axis(i, family, mean, std, tuple((support - mean) / std)))
    return axes


def _rules(axes: Sequence[_Axis], degree: int) -> Iterator[Rule]:
    """Yield rules of rising size. The last has only Gauss nodes and means, so it is inside any support."""
    d = len(axes)
    if d > 1 and degree == 2:
        yield _simplex(d)
    if d > 1 and degree <= 3:
        skewness = np.array([axis.skewness for axis in axes])
        if np.abs(skewness).max() < _NEGLIGIBLE:
            yield _circles(d, 2 * d, 2 * np.arange(d // 2) + 1)
        yield _star(skewness)
    if d >= 4 and degree == 5 and all(isinstance(axis.family, Hermite) for axis in axes):
        yield _mysovskikh(d)
    yield _anchored(axes, degree)


def _circles(d: int, n: int, frequencies: Array) -> Rule:
    """Return n equally weighted points at which each pair of coordinates goes round a circle."""
    k = np.arange(n)
    angles = 2 * np.pi * np.outer(k, frequencies) / n
    pairs = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(n, -1)
    return np.column_stack([pairs, (-1.0) ** k])[:, :d], np.full(n, 1 / n)


def _simplex(d: int) -> Rule:
    return _circles(d, d + 1, np.arange(d // 2) + 1)


def _star(skewness: Array) -> Rule:
    """Return two points on each axis, of weight 1 / d together, that match its first three moments."""
    d = len(skewness)
    gap = np.sqrt(skewness**2 + 4 * d)
    below, above = (skewness - gap) / 2, (skewness + gap) / 2
    return np.vstack([np.diag(below), np.diag(above)]), np.r_[above / gap, -below / gap] / d


def _mysovskikh(d: int) -> Rule:
    """Return the centre and, on one sphere, a simplex's vertices and edge midpoints with their opposites."""
    vertices = _simplex(d)[0]
    edges = vertices[np.array(np.triu_indices(d + 1, 1))].sum(axis=0)
    vertex_weight, edge_weight = np.array([d**2 * (7 - d) / 2, 2 * (d - 1) ** 2]) / ((d + 1) * (d + 2)) ** 2
    directions = np.vstack([vertices, edges])
    sphere = np.sqrt(d + 2) * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    weights = np.repeat([vertex_weight, edge_weight], [len(vertices), len(edges)])
    return _weighty(np.vstack([np.zeros(d), sphere, -sphere]), np.r_[2 / (d + 2), weights, weights])


def _anchored(axes: Sequence[_Axis], degree: int) -> Rule:
    """Integrate the cuts through the mean along each axis and, for degree 5, over each pair of axes.

    A monomial that is linear in some score has integral zero, and these cuts give it zero too. Up to degree 5
    any other monomial has one variable, or two of degree 2 or 3, for which two Gauss nodes each suffice.
    """
    d = len(axes)
    lines = [_off_centre([axis.gauss(3 if degree == 5 else 2)]) for axis in axes]
    parts = [([i], nodes[:, None], weights) for i, (nodes, weights) in enumerate(lines)]
    if degree == 5:
        # A symmetric input's three nodes include the mean, so they cost the pairs no more than two would.
        sides = [line if len(line[0]) == 2 else axis.gauss(2) for axis, line in zip(axes, lines, strict=True)]
        masses = np.array([weights.sum() for _, weights in sides])
        for i, (x, v) in enumerate(sides):
            nodes, weights = _off_centre([lines[i], (x, v * (masses[i] - masses.sum()))])
            parts[i] = ([i], nodes[:, None], weights)
            for j, (y, w) in enumerate(sides[:i]):
                parts.append(([i, j], np.column_stack([np.repeat(x, 2), np.tile(y, 2)]), np.outer(v, w).ravel()))
    weights = np.concatenate([np.zeros(1), *(part[2] for part in parts)])
    weights[0] = 1 - weights.sum()
    points, start = np.zeros((len(weights), d)), 1
    for columns, nodes, _ in parts:
        points[start : start + len(nodes), columns] = nodes
        start += len(nodes)
    return _weighty(points, weights)


def _off_centre(rules: Sequence[Rule]) -> Rule:
    """Add one-dimensional rules, leaving out the node at the mean."""
    nodes, positions = np.unique(np.concatenate([x for x, _ in rules]), return_inverse=True)
    weights = np.bincount(positions, np.concatenate([w for _, w in rules]))
    return nodes[nodes != 0], weights[nodes != 0]


def _weighty(points: Array, weights: Array) -> Rule:
    """Drop the points whose weights cancel, as some do in particular dimensions: they are not worth a run."""
    keep = np.abs(weights) > 1e-14
    return points[keep], weights[keep]
