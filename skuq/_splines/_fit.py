"""From values, and perhaps gradients, at sparse nodes to the spline that matches them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skuq._polynomials import MultiIndices
from skuq._splines._axis import Axis
from skuq._splines._hierarchy import Hierarchy
from skuq._splines._spline import Spline
from skuq._splines._sweeps import Sweeps, apply, parent_rows, relabelled, transform
from skuq._utils._typing import Array

# The order of a knot's two data, on a Hermite axis.
_VALUE = 0
_SLOPE = 1


def interpolate(axes: Sequence[Axis], nodes: MultiIndices, values: Array, gradients: Array | None = None) -> Spline:
    """Match values (n, m) and, on Hermite axes, gradients (n, m, d).

    A node names a knot of each axis. With each node come those that have a knot's parent in its place.
    """
    hierarchies = [axis.hierarchy for axis in axes]
    offset = values[nodes.orders.argmin()]  # without it, a constant would not have surpluses of exactly zero
    if gradients is None:
        terms, rows = nodes.unique()
        sweeps = Sweeps(terms)
        data = np.empty(values.shape)
        data[rows] = values - offset
    else:
        sweeps, data = _hermite_data(hierarchies, nodes, values - offset, gradients)
    coef = apply(sweeps.downward([hierarchy.surpluses for hierarchy in hierarchies]), data)
    coef[0] += offset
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
    maps = [_slope_maps(hierarchy) for hierarchy in hierarchies]
    value_terms = relabelled(nodes, [np.arange(0, len(hierarchy), 2) for hierarchy in hierarchies])
    slope_terms = [value_terms.raised(np.full(len(nodes), dim)) for dim in range(nodes.n_dims)]
    given = MultiIndices.concatenate([value_terms, *slope_terms])
    no_coefficients = np.empty((len(given), 0))
    terms, _ = transform(given, [own.companions for own in maps], no_coefficients)

    sweeps = Sweeps(terms)
    steps = [
        *sweeps.downward([own.surpluses for own in maps]),
        *sweeps.upward([own.from_descendants for own in maps]),
        *sweeps.downward([own.from_ancestors for own in maps]),
    ]
    value_rows = terms.locate(value_terms)

    def differentiate(at_nodes: Array) -> Array:
        """Apply D: from a function at the nodes (n, m) to the derivative that each term stands for."""
        spread = np.zeros((len(terms), at_nodes.shape[1]))
        spread[value_rows] = at_nodes
        return apply(steps, spread)

    # A term's odd factors are slopes, and make up its S. The parent of a slope is the value at the same knot.
    is_slope = terms.degrees % 2 == 1
    slope_rows, _ = np.nonzero(is_slope)
    slope_dims = terms.dims[is_slope]
    rows_without_slope = parent_rows(terms, [hierarchy.parents for hierarchy in hierarchies])[is_slope]
    data = (1 - is_slope.sum(axis=1))[:, None] * differentiate(values)
    for dim in range(nodes.n_dims):
        is_own = slope_dims == dim
        data[slope_rows[is_own]] += differentiate(gradients[..., dim])[rows_without_slope[is_own]]
    return sweeps, data


class _SlopeMaps(NamedTuple):
    """D in one variable, on vectors with a value and a slope for each knot.

    The last three are applied in turn. D is split so because a sweep can only go up the tree, or only down.
    """

    companions: sparse.sparray  # a column marks the functions that must be among the terms if its own is
    surpluses: sparse.sparray  # from the values to the surpluses of a piecewise cubic through them
    from_descendants: sparse.sparray  # gives each knot the slopes there of later functions
    from_ancestors: sparse.sparray  # adds the values and slopes there of its own function and earlier ones


@lru_cache(maxsize=256)
def _slope_maps(hierarchy: Hierarchy) -> _SlopeMaps:
    cubic = replace(hierarchy, hermite=False)
    n = len(hierarchy.knots)
    identity = sparse.eye_array(n)
    values = cubic.matrix(hierarchy.knots)
    slopes = cubic.matrix(hierarchy.knots, slope=True)
    # A global function has no ends, but a slope at every earlier knot.
    global_slopes = sparse.triu(slopes * (np.arange(n) < cubic.n_global), 1)

    # A value brings the slope at its own knot, and at the first knot if that is its parent.
    later = np.arange(1, n)
    children_of_first = np.flatnonzero(hierarchy.knot_parents == 0)
    slope_knots = np.r_[later, np.zeros_like(children_of_first)]
    value_knots = np.r_[later, children_of_first]
    brought = sparse.coo_array((np.ones(len(value_knots)), (slope_knots, value_knots)), shape=(n, n))

    return _SlopeMaps(
        companions=sparse.eye_array(2 * n) + _interleaved(brought, _SLOPE, _VALUE),
        surpluses=_interleaved(cubic.surpluses, _VALUE, _VALUE),
        from_descendants=(
            _interleaved(identity, _VALUE, _VALUE) + _interleaved(_end_slopes(cubic) + global_slopes, _SLOPE, _VALUE)
        ),
        from_ancestors=(
            _interleaved(sparse.tril(values), _VALUE, _VALUE)
            + _interleaved(sparse.tril(slopes), _SLOPE, _VALUE)
            + _interleaved(identity, _SLOPE, _SLOPE)
        ),
    )


def _end_slopes(cubic: Hierarchy) -> sparse.coo_array:
    """Return the slope of each local function (columns) at the knots (rows) where its support ends."""
    x = cubic.knots
    is_local = np.arange(len(x)) >= cubic.n_global
    functions, sides = np.nonzero((cubic.neighbours >= 0) & is_local[:, None])
    ends = cubic.neighbours[functions, sides]
    # There is a kink at each end. An inner knot takes the mean of the slopes on its two sides.
    is_outermost = (x[ends] == x.min()) | (x[ends] == x.max())
    slopes = np.where(is_outermost, 1.0, 0.5) * cubic.evaluate(functions, x[ends], slope=True)
    return sparse.coo_array((slopes, (ends, functions)), shape=(len(x), len(x)))


def _interleaved(matrix: sparse.sparray, target: int, source: int) -> sparse.sparray:
    """Widen a map between knots to one that reads each knot's `source` datum, and writes its `target`."""
    return sparse.kron(matrix, sparse.coo_array(([1.0], ([target], [source])), shape=(2, 2)), format="csc")
