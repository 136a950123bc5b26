"""The nodes that a locally refined spline could take next: each halves one cell of a node that it has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skuq._fitting import AxisDistribution
from skuq._polynomials import MultiIndices, encode
from skuq._splines import Axis, Hierarchy, parent_rows, per_factor, relabelled
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.designs import Warp
from skuq.inputs import Inputs, Nataf

_FINEST = 2.0**-32  # the narrowest cell that is still halved, in standard units
_TAILS = 2.0 ** -np.arange(2, 15)  # the fractions at which nodes step into an open end
_NEGLIGIBLE = 1e-18  # a probability for which no run is made
_FLATTENING = 0.16  # the power of a discrete input's probabilities by which its values are spaced


def extended_knots(inputs: Inputs, i: int, knots: Array) -> Array:
    """Append to the knots of standard variable i a new one in each cell that has room for it."""
    measure, ends = AxisDistribution.of(inputs, i), np.sort(knots)
    if measure.family.atoms is not None:
        values, masses = measure.family.atoms
        likely = (masses > _NEGLIGIBLE) | np.isin(values, knots)
        values, masses = values[likely], masses[likely]
        spacing = np.cumsum(masses**_FLATTENING) - masses**_FLATTENING / 2
        edges = np.r_[-1, np.searchsorted(values, ends), len(values)]
        first, last = edges[:-1][np.diff(edges) > 1] + 1, edges[1:][np.diff(edges) > 1] - 1
        return np.r_[knots, values[np.searchsorted(spacing, (spacing[first] + spacing[last]) / 2).clip(first, last)]]

    joint, warp = inputs._joint, Warp.of(inputs._joint, i)
    below, above = np.array(measure.bounds)[:, None] if warp is None else (warp(_TAILS), warp(1 - _TAILS))
    middles = ((ends[1:] + ends[:-1]) / 2)[np.diff(ends) > _FINEST]
    new = np.r_[below[below < ends[0] - _FINEST][:1], middles, above[above > ends[-1] + _FINEST][:1]]
    if isinstance(joint, Nataf):  # the model must be able to tell the knots apart
        old, own = (joint.column_from_standard(i, t) for t in (knots, new))
        new = new[np.isfinite(own) & ~np.isin(own, old)]
    return np.r_[knots, new]


@dataclass(frozen=True, eq=False)
class Children:
    """Candidate nodes, named by the knots of `hats`: linear axes on the spline's knots and those that could follow."""

    hats: tuple[Axis, ...]
    nodes: MultiIndices
    parents: Array  # for each entry of `nodes.codes`, the row of the node whose cell it halves, or -1

    @classmethod
    def of(cls, hats: tuple[Axis, ...], nodes: MultiIndices, openers: Array) -> "Children":
        """List the children of `nodes` in the variables where they are off centre, and of `openers` in all."""
        halved = [hat.hierarchy.neighbours.max(axis=1) for hat in hats]
        halves = [_halves(hat.hierarchy, dim) for dim, hat in enumerate(hats)]
        found = []
        for side in range(2):
            following = per_factor(nodes, [own[:, side] for own in halves]) * (nodes.codes > 0)
            rows, columns = np.nonzero(following)
            codes = nodes.codes[rows]
            codes[np.arange(len(rows)), columns] = following[rows, columns]
            free = (nodes[openers].to_dense() == 0) & [own[0, side] > 0 for own in halves]
            rows, dims = np.nonzero(free)
            added = np.column_stack([nodes.codes[openers[rows]], np.array([own[0, side] for own in halves])[dims]])
            found += [MultiIndices(codes, nodes.n_dims), MultiIndices.from_codes(added, nodes.n_dims)]
        children = MultiIndices.concatenate(found).unique()[0]
        children = children[nodes.locate(children) < 0]
        return cls(hats, children, parent_rows(children, halved, among=nodes))

    @cached_property
    def norms(self) -> Array:
        """The root mean square of each one's hat function."""
        return np.sqrt(per_factor(self.nodes, [hat.squares for hat in self.hats]).prod(axis=1))

    @cached_property
    def means(self) -> Array:
        """The mean of each one's hat function."""
        return np.abs(per_factor(self.nodes, [hat.means for hat in self.hats]).prod(axis=1))

    @cached_property
    def levels(self) -> Array:
        """How many halvings each one is from the centre."""
        return per_factor(self.nodes, [hat.hierarchy.depths for hat in self.hats]).sum(axis=1)

    @property
    def costs(self) -> Array:
        """About how many runs each one takes: its own, and one for each parent that is lacking."""
        return 1 + ((self.parents < 0) & (self.nodes.codes > 0)).sum(axis=1)

    def values(self, points: Array) -> sparse.csr_array:
        """Return the size of each one's hat function at some points, (n_children, n_points)."""
        tables = [abs(hat.hierarchy.matrix(x)).T.toarray() for hat, x in zip(self.hats, points.T, strict=True)]
        parts = (per_factor(self.nodes[block], tables) for block in blocks(len(self.nodes), 4 * len(points)))
        rows = [sparse.csr_array(part.prod(axis=1)) for part in parts]
        return sparse.vstack(rows, format="csr") if rows else sparse.csr_array((0, len(points)))


def _halves(hierarchy: Hierarchy, dim: int) -> Array:
    """Return the codes (n_knots, 2) of the knots that halve the cells to the left and right of each; 0 if none."""
    children, x = np.arange(1, len(hierarchy.knots)), hierarchy.knots
    parents, halves = hierarchy.neighbours.max(axis=1)[1:], np.zeros((len(x), 2), dtype=np.int64)
    halves[parents, (x[children] > x[parents]).astype(int)] = encode(dim, children)
    return halves


def with_ancestors(new: MultiIndices, nodes: MultiIndices, parents: list[Array]) -> tuple[MultiIndices, Array]:
    """Add the ancestors that `nodes` lack. Also return, for each, the first row of `new` that needs it."""
    found, turns = new, np.arange(len(new))
    frontier, owners = found, turns
    while len(frontier):
        rows, columns = np.nonzero(frontier.codes)
        codes = frontier.codes[rows]
        codes[np.arange(len(rows)), columns] = encode(frontier.dims, per_factor(frontier, parents))[rows, columns]
        above = MultiIndices.from_codes(codes, nodes.n_dims)
        lacking = nodes.locate(above) < 0
        frontier, owners = _earliest(above[lacking], owners[rows][lacking])
        found, turns = MultiIndices.concatenate([found, frontier]), np.r_[turns, owners]
    return _earliest(found, turns)


def _earliest(nodes: MultiIndices, turns: Array) -> tuple[MultiIndices, Array]:
    distinct, inverse = nodes.unique()
    first = np.full(len(distinct), np.iinfo(np.intp).max)
    np.minimum.at(first, inverse, turns)
    return distinct, first


def compacted(nodes: MultiIndices, tables: list[Array]) -> tuple[MultiIndices, tuple[Array, ...]]:
    """Drop the knots that no node uses."""
    used = MultiIndices(np.union1d(nodes.codes, [0]), nodes.n_dims)
    kept = [
        np.isin(np.arange(len(table)), np.r_[0, used.degrees[used.dims == dim]]) for dim, table in enumerate(tables)
    ]
    numbers = [np.cumsum(own) - 1 for own in kept]
    return relabelled(nodes, numbers), tuple(table[own] for table, own in zip(tables, kept, strict=True))
