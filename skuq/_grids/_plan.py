"""The linear map from values at the nodes of a grid to the coefficients of its expansion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skuq._grids._products import Products, distinct_factors
from skuq._grids._rules import Rule
from skuq._polynomials import Basis, MultiIndices, start_positions
from skuq._utils._typing import Array

_N_BANDS = 8  # many degrees are grouped into about this many bands, each of one depth


@dataclass(frozen=True, eq=False)
class _TensorBatch:
    """Tensor grids of one shape, which are transformed together.

    `positions` says where their nodes lie among those of all the tensor grids. `axes` has a pair for each variable
    above level 0: the distinct matrices (n_matrices, n_terms, n_nodes), and each grid's choice among them.
    """

    n_tensors: int
    positions: Array
    axes: list[tuple[Array, Array]]

    def coefficients(self, values: Array) -> Array:
        """Turn the values (n_positions, m) into each grid's own coefficients, end to end, an axis at a time."""
        n_outputs = values.shape[1]
        for matrices, chosen in self.axes:
            values = values.reshape(self.n_tensors, matrices.shape[2], -1)
            values = values.mT @ matrices[chosen].mT  # the transformed axis goes to the back
        # Now the outputs come first within each grid. Move them back behind the terms.
        return values.reshape(self.n_tensors, n_outputs, -1).mT.reshape(-1, n_outputs)


@dataclass(frozen=True, eq=False)
class ExpansionPlan:
    """All that `Grid.expansion` can work out before it has values.

    `gather` adds up the coefficients of all the batches by term, each times its tensor grid's multiple.
    `depths` (n_terms,) says how many degrees each term lies below the edge of the terms.
    """

    basis: Basis
    batches: list[_TensorBatch]
    gather: sparse.csc_array
    depths: Array

    @classmethod
    def of(cls, rules: Sequence[Rule], tensors: MultiIndices, multiples: Array, project: bool) -> "ExpansionPlan":
        """Plan for the grid that has these rules, tensors and multiples."""
        batches, order, n_terms = _batch_by_shape(rules, tensors, project)
        own_terms = Products(tensors[order], lambda dim, level: np.arange(rules[dim].n_terms(level, project)))
        merged, merged_rows = own_terms.merge()
        terms, sorted_rows = merged.unique()
        rows = sorted_rows[merged_rows]  # the term of each coefficient of each tensor grid
        entries = np.repeat(multiples[order], n_terms[order])
        gather = sparse.csc_array((entries, rows, np.arange(len(rows) + 1)))

        # In one tensor grid, a term is as deep as its shallowest factor. In the sum, its greatest depth counts.
        unbounded = np.full(len(tensors), np.inf)
        own_depths = own_terms.reduce(
            np.minimum, unbounded, lambda dim, level: _depths(rules[dim], level, project), neutral=np.inf
        )
        depths = np.zeros(len(terms))
        np.maximum.at(depths, rows, own_depths)
        return cls(Basis(tuple(rule.family for rule in rules), terms), batches, gather, depths)

    def coefficients(self, values: Array, tensor_rows: Array) -> Array:
        """Return the coefficients (n_terms, m), from values (n, m) at the distinct nodes and `Grid.tensor_rows`."""
        parts = [batch.coefficients(values[tensor_rows[batch.positions]]) for batch in self.batches]
        return self.gather @ np.concatenate(parts)


def _batch_by_shape(
    rules: Sequence[Rule], tensors: MultiIndices, project: bool
) -> tuple[list[_TensorBatch], Array, Array]:
    """Return the batches, the order in which they take the tensor grids, and each grid's number of terms."""
    pairs, numbers = distinct_factors(tensors)
    matrices = [np.ones((1, 1))]  # for the padding
    matrices += [rules[dim].matrix(level, project) for dim, level in pairs]
    shapes = np.array([matrix.shape for matrix in matrices])[numbers]  # (n_tensors, width, 2)
    n_terms, n_nodes = shapes.prod(axis=1).T
    starts = start_positions(n_nodes)

    shapes = shapes.reshape(len(tensors), -1)
    order = np.lexsort(shapes.T)
    changes_shape = np.diff(shapes[order], axis=0).any(axis=1)
    batches = []
    for members in np.split(order, 1 + np.flatnonzero(changes_shape)):
        axes = []
        for column in numbers[members].T:
            is_padding = column[0] == 0
            if not is_padding:
                used, chosen = np.unique(column, return_inverse=True)
                axes.append((np.array([matrices[number] for number in used]), chosen))
        positions = starts[members, None] + np.arange(n_nodes[members[0]])
        batches.append(_TensorBatch(len(members), positions.ravel(), axes))
    return batches, order, n_terms


def _depths(rule: Rule, level: int, project: bool) -> Array:
    """Return how far each degree of one rule lies below the highest; infinitely far if there is nothing beyond.

    Many degrees are counted in bands, since a kink's coefficients fall too slowly to show from one to the next.
    """
    n_terms = rule.n_terms(level, project)
    depths = np.full(n_terms, np.inf)  # degree 0 says nothing of this variable
    is_exact = rule.is_complete(level) and n_terms == rule.size(level)
    if not is_exact:
        band_width = max(1, n_terms // _N_BANDS)
        depths[1:] = np.arange(n_terms - 1)[::-1] // band_width
    if n_terms == 3:
        depths[1] += 1  # a slope is the yardstick for a curvature, and has none of its own
    return depths
