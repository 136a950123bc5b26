"""From values, and perhaps gradients, at sparse nodes to the spline that matches them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from skuq._polynomials import MultiIndices
from skuq._splines._axis import Axis
from skuq._splines._hierarchy import Hierarchy
from skuq._splines._spline import Spline
from skuq._splines._sweeps import Sweeps, apply, parent_rows, relabelled, transform
from skuq._utils._typing import Array


def interpolate(axes: Sequence[Axis], nodes: MultiIndices, values: Array, gradients: Array | None = None) -> Spline:
    """Match values (n, m) and, on Hermite axes, gradients (n, m, d).

    A node names a knot of each axis. With each node come those that have a knot's parent in its place.
    """
    hierarchies, first = [axis.hierarchy for axis in axes], values[nodes.orders.argmin()]
    if gradients is None:
        terms, rows = nodes.unique()
        sweeps, data = Sweeps(terms), np.empty(values.shape)
        data[rows] = values - first  # a constant then has surpluses of exactly zero
    else:
        sweeps, data = _hermite_data(hierarchies, nodes, values - first, gradients)
    coef = apply(sweeps.downward([hierarchy.surpluses for hierarchy in hierarchies]), data)
    coef[0] += first
    return Spline(tuple(axes), sweeps.terms, coef)


def _hermite_data(
    hierarchies: Sequence[Hierarchy], nodes: MultiIndices, values: Array, gradients: Array
) -> tuple[Sweeps, Array]:
    """Return the terms of a Hermite spline, and the derivative at a node that each stands for.

    Products of cubics need mixed derivatives, which models do not give. Taking them as zero would miss even x y, and
    converge at first order on a sparse grid. So the derivative in a set S of variables is estimated as

        sum over j in S of D[S without j] (df/dx_j)  -  (|S| - 1) D[S] f,

    where D differentiates an interpolant of values alone. The leading errors of the parts cancel.
    """
    n, d = len(nodes), nodes.n_dims
    plain = relabelled(nodes, [np.arange(0, len(hierarchy), 2) for hierarchy in hierarchies])
    given = MultiIndices.concatenate([plain, *(plain.raised(np.full(n, dim)) for dim in range(d))])
    companions, hierarchise, kinks, evaluate = zip(*map(_differentiation, hierarchies), strict=True)
    terms = transform(given, companions, np.empty((len(given), 0)))[0]
    sweeps = Sweeps(terms)
    steps = [*sweeps.downward(hierarchise), *sweeps.upward(kinks), *sweeps.downward(evaluate)]
    rows = terms.locate(plain)

    def derivatives(at_nodes: Array) -> Array:
        spread = np.zeros((len(terms), values.shape[1]))
        spread[rows] = at_nodes
        return apply(steps, spread)

    differentiated = terms.degrees % 2 == 1
    without = parent_rows(terms, [hierarchy.parents for hierarchy in hierarchies])[differentiated]
    owners, dims = np.nonzero(differentiated)[0], terms.dims[differentiated]
    data = (1 - differentiated.sum(axis=1))[:, None] * derivatives(values)
    for dim in range(d):
        data[owners[dims == dim]] += derivatives(gradients[..., dim])[without[dims == dim]]
    return sweeps, data


@lru_cache(maxsize=256)
def _differentiation(hierarchy: Hierarchy) -> tuple[sparse.sparray, ...]:
    """Return the functions that each one brings into the terms, and the three steps from values to slopes.

    The steps find the surpluses of a piecewise cubic through the values, pass the slope at the ends of each of its
    functions up to the knots there, and add the functions up.
    """
    cubic, x, n = replace(hierarchy, hermite=False), hierarchy.knots, len(hierarchy.knots)
    identity = sparse.eye_array(n)

    def place(matrix: sparse.sparray, row: int, column: int) -> sparse.sparray:
        return sparse.kron(matrix, sparse.coo_array(([1.0], ([row], [column])), shape=(2, 2)), format="csc")

    # A value brings the slope at its own knot, and at the first knot if that is its parent.
    later, second = np.arange(1, n), np.flatnonzero(hierarchy.knot_parents == 0)
    brought = sparse.coo_array((np.ones(n - 1 + len(second)), (np.r_[later, 0 * second], np.r_[later, second])), (n, n))

    knots, sides = np.nonzero(cubic.neighbours >= 0)
    knots, sides = knots[knots >= cubic.n_global], sides[knots >= cubic.n_global]
    ends = cubic.neighbours[knots, sides]
    shares = np.where((x[ends] == x.min()) | (x[ends] == x.max()), 1.0, 0.5)  # the mean of the slopes on both sides
    kinks = sparse.coo_array((shares * cubic.evaluate(knots, x[ends], slope=True), (ends, knots)), shape=(n, n))
    values, slopes = cubic.matrix(x), cubic.matrix(x, slope=True)
    kinks += sparse.triu(slopes * (np.arange(n) < cubic.n_global), 1)
    return (
        sparse.eye_array(2 * n) + place(brought, 1, 0),
        place(cubic.surpluses, 0, 0),
        place(identity, 0, 0) + place(kinks, 1, 0),
        place(sparse.tril(values), 0, 0) + place(sparse.tril(slopes), 1, 0) + place(identity, 1, 1),
    )
