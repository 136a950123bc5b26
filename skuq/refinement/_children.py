"""The nodes that a locally refined spline could take next: each halves one cell of a node that it has.

A node is a multi-index, whose entry for each variable is the position of a knot in that variable's table.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from skuq._fitting import AxisDistribution
from skuq._polynomials import MultiIndices, encode
from skuq._splines import Axis, Hierarchy, parent_rows, per_factor, relabelled
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.designs import Warp
from skuq.inputs import Inputs, joint_of

_FINEST_CELL = 2.0**-32  # in standard units; this leaves a cell some 20 bits to tell its own points apart
_TAIL_FRACTIONS = 2.0 ** -np.arange(2, 15)  # where the equidistant rule's levels have their outermost nodes
_NEGLIGIBLE = 1e-18  # a probability below the rounding of 1, for which no run is made
# A discrete input's values are spaced by this power of their probabilities. At 1 the tails would come too late, and at
# 0 too soon; 1 / 2.5**2 widens a bell by the factor with which continuous nodes are spread.
_FLATTENING = 0.16


def extended_knots(inputs: Inputs, i: int, knots: Array) -> Array:
    """Append to the knots of standard variable i a new one in each cell that has room for it."""
    distribution = AxisDistribution.of(inputs, i)
    if distribution.family.atoms is not None:
        return np.r_[knots, _middle_values(*distribution.family.atoms, knots)]

    # Beyond each outermost knot comes the bound; or, where there is none, the next step into the tail.
    joint = joint_of(inputs)
    warp = Warp.of(joint, i)
    if warp is None:
        lower, upper = np.array(distribution.bounds)[:, None]
    else:
        lower = warp(_TAIL_FRACTIONS)
        upper = warp(1 - _TAIL_FRACTIONS)
    ends = np.sort(knots)
    first = lower[lower < ends[0] - _FINEST_CELL][:1]
    last = upper[upper > ends[-1] + _FINEST_CELL][:1]
    middles = ((ends[1:] + ends[:-1]) / 2)[np.diff(ends) > _FINEST_CELL]
    new = np.r_[first, middles, last]
    if joint.marginal(i) is not None:  # the model must be able to tell the knots apart
        physical = joint.column_from_standard(i, new)
        new = new[np.isfinite(physical) & ~np.isin(physical, joint.column_from_standard(i, knots))]
    return np.r_[knots, new]


def _middle_values(values: Array, masses: Array, knots: Array) -> Array:
    """Return the middle one of a discrete variable's values in each gap between or beyond its knots."""
    is_likely = (masses > _NEGLIGIBLE) | np.isin(values, knots)
    values = values[is_likely]
    widths = masses[is_likely] ** _FLATTENING
    positions = np.cumsum(widths) - widths / 2
    edges = np.r_[-1, np.searchsorted(values, np.sort(knots)), len(values)]
    has_room = np.diff(edges) > 1
    first = edges[:-1][has_room] + 1
    last = edges[1:][has_room] - 1
    middles = np.searchsorted(positions, (positions[first] + positions[last]) / 2)
    return values[middles.clip(first, last)]


def cell_owners(hierarchy: Hierarchy) -> Array:
    """Return, for each knot, the one whose cell it halves: the later of its two neighbors; -1 for the centre."""
    return hierarchy.neighbours.max(axis=1)


@dataclass(frozen=True, eq=False)
class Children:
    """Candidate nodes, named by the knots of `hats`: linear axes on the spline's knots and those that could follow."""

    hats: tuple[Axis, ...]
    nodes: MultiIndices
    parents: Array  # for each entry of `nodes.codes`, the row of the spline's node whose cell it halves, or -1

    @classmethod
    def of(cls, hats: tuple[Axis, ...], nodes: MultiIndices, openers: Array) -> Self:
        """List the children of `nodes` in the variables where they are off centre, and of the rows `openers` in all."""
        halves = [_halves(hat.hierarchy, dim) for dim, hat in enumerate(hats)]
        found = []
        for side in range(2):
            tables = [codes[:, side] for codes in halves]
            found += [_in_own_variables(nodes, tables), _in_new_variables(nodes[openers], tables)]
        children, _ = MultiIndices.concatenate(found).unique()
        children = children[nodes.locate(children) < 0]
        owners = [cell_owners(hat.hierarchy) for hat in hats]
        return cls(hats, children, parent_rows(children, owners, among=nodes))

    @cached_property
    def norms(self) -> Array:
        """The root mean square of each one's hat function."""
        return np.sqrt(per_factor(self.nodes, [hat.squares for hat in self.hats]).prod(axis=1))

    @cached_property
    def means(self) -> Array:
        """The size of the mean of each one's hat function."""
        return np.abs(per_factor(self.nodes, [hat.means for hat in self.hats]).prod(axis=1))

    @cached_property
    def levels(self) -> Array:
        """How many halvings each one is from the centre."""
        return per_factor(self.nodes, [hat.hierarchy.depths for hat in self.hats]).sum(axis=1)

    @property
    def costs(self) -> Array:
        """About how many runs each one takes: its own, and one for each parent that is lacking."""
        is_lacking = (self.parents < 0) & (self.nodes.codes > 0)
        return 1 + is_lacking.sum(axis=1)

    def values(self, points: Array) -> sparse.csr_array:
        """Return the size of each one's hat function at standard points (n, d), as (n_children, n)."""
        tables = [abs(hat.hierarchy.matrix(x)).T.toarray() for hat, x in zip(self.hats, points.T, strict=True)]
        rows = []
        for block in blocks(len(self.nodes), self.nodes.codes.shape[1] * len(points)):
            rows.append(sparse.csr_array(per_factor(self.nodes[block], tables).prod(axis=1)))
        return sparse.vstack(rows, format="csr") if rows else sparse.csr_array((0, len(points)))


def _halves(hierarchy: Hierarchy, dim: int) -> Array:
    """Return the codes (n_knots, 2) of the knots that halve the cells to the left and right of each; 0 if none."""
    knots = hierarchy.knots
    children = np.arange(1, len(knots))
    owners = cell_owners(hierarchy)[1:]
    sides = (knots[children] > knots[owners]).astype(int)
    halves = np.zeros((len(knots), 2), dtype=np.int64)
    halves[owners, sides] = encode(dim, children)
    return halves


def _in_own_variables(nodes: MultiIndices, halves: list[Array]) -> MultiIndices:
    """Replace each off-centre knot of each node, in turn, by its half on one side; `halves` has those by variable."""
    replacements = per_factor(nodes, halves) * (nodes.codes > 0)
    rows, entries = np.nonzero(replacements)
    codes = nodes.codes[rows]
    codes[np.arange(len(rows)), entries] = replacements[rows, entries]
    return MultiIndices(codes, nodes.n_dims)


def _in_new_variables(nodes: MultiIndices, halves: list[Array]) -> MultiIndices:
    """Move each node, in turn, off each centre at which it still lies, to the half on one side."""
    first_halves = np.array([table[0] for table in halves])
    rows, dims = np.nonzero((nodes.to_dense() == 0) & (first_halves > 0))
    return MultiIndices.from_codes(np.column_stack([nodes.codes[rows], first_halves[dims]]), nodes.n_dims)


def with_ancestors(new: MultiIndices, nodes: MultiIndices, parents: list[Array]) -> tuple[MultiIndices, Array]:
    """Add to `new` the ancestors that `nodes` lack. Also return, for each node, the first row of `new` that needs it.

    `parents` has the parent of each knot, by variable.
    """
    generation = new
    needed_by = np.arange(len(new))
    generations = [generation]
    all_needed_by = [needed_by]
    while len(generation):
        rows, entries = np.nonzero(generation.codes)
        parent_codes = encode(generation.dims, per_factor(generation, parents))
        codes = generation.codes[rows]
        codes[np.arange(len(rows)), entries] = parent_codes[rows, entries]
        ancestors = MultiIndices.from_codes(codes, nodes.n_dims)
        is_lacking = nodes.locate(ancestors) < 0
        generation, needed_by = _distinct(ancestors[is_lacking], needed_by[rows][is_lacking])
        generations.append(generation)
        all_needed_by.append(needed_by)
    return _distinct(MultiIndices.concatenate(generations), np.concatenate(all_needed_by))


def _distinct(nodes: MultiIndices, needed_by: Array) -> tuple[MultiIndices, Array]:
    """Merge repeated nodes, keeping the least `needed_by` of each."""
    distinct, inverse = nodes.unique()
    least = np.full(len(distinct), np.iinfo(np.intp).max)
    np.minimum.at(least, inverse, needed_by)
    return distinct, least


def compacted(nodes: MultiIndices, tables: list[Array]) -> tuple[MultiIndices, tuple[Array, ...]]:
    """Drop from each variable's table the knots that no node uses, and renumber the nodes."""
    entries = MultiIndices(np.union1d(nodes.codes, [0]), nodes.n_dims)
    new_positions = []
    new_tables = []
    for dim, table in enumerate(tables):
        is_used = np.isin(np.arange(len(table)), np.r_[0, entries.degrees[entries.dims == dim]])
        new_positions.append(np.cumsum(is_used) - 1)
        new_tables.append(table[is_used])
    return relabelled(nodes, new_positions), tuple(new_tables)
