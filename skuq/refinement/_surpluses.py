"""The surpluses of a spline's nodes, and those to be expected of their children.

A surplus is what the coarser nodes missed at a node. Its size is taken as the height of a basis function that would
add as much to the spline's mean square as the node did, with its slopes if it has any.
"""

import numpy as np

from skuq._polynomials import MultiIndices, sum_rows
from skuq._splines import Spline, parent_rows, per_factor, relabelled
from skuq._utils._typing import Array
from skuq.refinement._children import Children, cell_owners

_INHERITED = 0.01  # the share of its parents' surplus that a node is credited with, as its own may vanish by chance
_LEAST_SHARE = 1e-4  # of its largest parent's surplus, that is expected of a child; so none is ruled out for good
_HEADROOM = 2  # over the largest surplus seen in a set of variables, as the nodes may have missed the peak
_LEAST_SQUARE = 1e-300  # that of a basis function far in a tail underflows


def surplus_sizes(spline: Spline, nodes: MultiIndices) -> Array:
    """Return the size (n_nodes, m) of what each node added, or that its parents or its mirror image suggest."""
    owners = [cell_owners(axis.hierarchy) for axis in spline.axes]
    sizes = _shared_with_mirrors(_measured(spline, nodes), nodes, owners)

    parents = parent_rows(nodes, owners)
    # An interaction inherits nothing from the variables on their own, or none could be ruled out.
    parent_orders = nodes.orders[parents]
    parents[(parent_orders < nodes.orders[:, None]) & (parent_orders > 0)] = -1
    smallest_parent = np.fmin.reduce(_rows_or_nan(sizes, parents), axis=1)
    return np.fmax(sizes, _INHERITED * smallest_parent)


def forecast_surpluses(children: Children, nodes: MultiIndices, sizes: Array, degree: int) -> Array:
    """Guess each child's surplus (n_children, m): as a rule, from the midpoint of its parents' `sizes`.

    Most variables hardly interact, though. So that is capped by the largest surplus yet seen in the child's set of
    variables or, for a new set, by the geometric mean of the largest and the smallest parent.
    """
    of_parents = _rows_or_nan(sizes, children.parents)
    largest = np.fmax.reduce(of_parents, axis=1)
    smallest = np.fmin.reduce(of_parents, axis=1)

    subsets, subset_of_node = nodes.supports().unique()
    peaks = _group_maxima(sizes, subset_of_node, len(subsets))
    seen = _rows_or_nan(peaks, subsets.locate(children.nodes.supports()))
    cap = np.where(np.isnan(seen), np.sqrt(largest * smallest), _HEADROOM * seen)
    before_decay = np.clip(cap, _LEAST_SHARE * largest, (largest + smallest) / 2)
    # A level down, a surplus halves on a kink, and falls by 2^(degree + 1) where the model is smooth. This is the
    # geometric mean of the two.
    return before_decay / 2 ** (degree / 2 + 1)


def _measured(spline: Spline, nodes: MultiIndices) -> Array:
    """Return the size (n_nodes, m) of each node's own surplus."""
    # A knot has one term for its value and, in a cubic spline, a second for its slope.
    knot_of_term = [np.arange(len(axis.hierarchy)) // axis.hierarchy.per_knot for axis in spline.axes]
    node_of_term = nodes.locate(relabelled(spline.terms, knot_of_term))
    energy = np.square(spline.coef) * spline.squares[:, None]
    energy[0] = spline.variance()  # the centre's surplus is the model's offset, which says nothing of its children
    value_squares = [axis.squares[:: axis.hierarchy.per_knot] for axis in spline.axes]
    squares = np.maximum(per_factor(nodes, value_squares).prod(axis=1), _LEAST_SQUARE)
    return np.sqrt(sum_rows(node_of_term, len(nodes), energy) / squares[:, None])


def _shared_with_mirrors(sizes: Array, nodes: MultiIndices, owners: list[Array]) -> Array:
    """Give nodes that differ only in their side of the centre the largest of their sizes (n_nodes, m).

    The two knots beside the centre may share their surpluses out in any way, as when the model is flat on one side.
    """
    folded = [np.where(own == 0, 1, np.arange(len(own))) for own in owners]  # both of those knots become the first
    groups, group_of_node = relabelled(nodes, folded).unique()
    return _group_maxima(sizes, group_of_node, len(groups))[group_of_node]


def _group_maxima(sizes: Array, groups: Array, n_groups: int) -> Array:
    """Return the largest of sizes (n, m) in each group, (n_groups, m)."""
    maxima = np.zeros((n_groups, sizes.shape[1]))
    np.maximum.at(maxima, groups, sizes)
    return maxima


def _rows_or_nan(values: Array, rows: Array) -> Array:
    """Pick rows of values (n, m); -1 gives NaN."""
    return np.vstack([values, np.full(values.shape[1], np.nan)])[rows]
