"""Global Hermite interpolation: a polynomial that matches values and gradients at the nodes of a grid.

In one variable let L interpolate values, and H values and slopes. A product of H's would need mixed derivatives, and
with zeros in their place it misses even x y. But H in one variable and L in all others needs first derivatives only.
These d interpolants give the terms beyond Lagrange's, and Lagrange interpolation of the rest gives the others. On a
tensor grid of n nodes in each variable, that matches all the data and is exact to total degree 2 n - 1.

On a sparse grid several of the d interpolants give the same term, and are averaged. There are then fewer terms than
data, and the smallest polynomial that closes the gap is added.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from skuq._grids._grid import Grid
from skuq._grids._products import Products
from skuq._grids._rules import Rule
from skuq._polynomials import Basis, Expansion, MultiIndices, encode, next_share, sum_rows
from skuq._utils._typing import Array

MAX_MATCHED = 2000  # values and derivatives of one output, beyond which a sparse grid's gap is not closed
_MAX_PASSES = 12  # each settles one more layer of terms, and few grids are deeper
_ROUNDING = 1e-13  # a correction or a singular value this small, beside the largest, means nothing
# In closing the gap, a term of total degree k is expected to have the size max(0.5^k, (1 + k)^-3). What is missing is
# most likely of low degree, but a preference that went on falling geometrically would cost the match its digits.
_DECAY_RATIO = 0.5
_DECAY_POWER = 3


@lru_cache(maxsize=1024)
def hermite_matrices(rule: Rule, level: int) -> tuple[Array, Array]:
    """Return the maps from the values and from the slopes to orthonormal coefficients, each (2 n, n)."""
    nodes = rule.nodes(level)
    n = len(nodes)
    with np.errstate(over="ignore", invalid="ignore"):
        conditions = np.vstack([rule.family.evaluate(nodes, 2 * n - 1, derivative) for derivative in (0, 1)])
        scales = np.abs(conditions).max(axis=1)  # rows in a tail are larger by many orders
        inverse = np.linalg.inv(conditions / scales[:, None]) / scales
    return inverse[:, :n], inverse[:, n:]


def osculate(grid: Grid, values: Array, gradients: Array) -> tuple[Expansion, Array]:
    """Return the expansion of values (n, m) and gradients (n, m, d), and an estimate (m,) of its squared error.

    Derivatives in discrete variables are not used.
    """
    offset = values[grid.keys.orders.argmin()]  # the multiples cancel; what they multiply should be small
    values = values - offset
    points = grid.points()
    plan = _HermitePlan(grid)
    is_sparse = len(grid.tensors) > 1

    coef = np.zeros((len(plan.basis), values.shape[1]))
    expansion = Expansion(plan.basis, coef)  # coef is improved in place
    missed_values = values
    missed_gradients = gradients
    # A term that one interpolant lacks is aliased to lower ones only, so each pass settles the next lower terms.
    for _ in range(_MAX_PASSES):
        step = plan.outer_coefficients(missed_values, missed_gradients)
        coef += step
        coef[plan.lagrange_rows] += grid.expansion(values - expansion.evaluate(points)).coef
        has_settled = np.all(np.abs(step).max(axis=0) <= _ROUNDING * np.abs(coef).max(axis=0))
        if has_settled or not is_sparse:
            break
        missed_values = values - expansion.evaluate(points)
        missed_gradients = gradients - expansion.gradient(points)

    error = _remainder(expansion)
    n_conditions = len(grid) * (1 + len(plan.continuous))
    if is_sparse and n_conditions <= MAX_MATCHED:
        expansion = _close_gap(plan, expansion, points, values, gradients)
    expansion.coef[0] += offset
    return expansion, error


class _ComponentGrid(NamedTuple):
    """One of the tensor grids of a sparse grid."""

    dims: list[int]  # its variables above level 0
    levels: list[int]  # their levels
    resting: Array  # the continuous variables at level 0
    rows: Array  # the row of each node in the sparse grid, with an axis for each of `dims`


@dataclass(frozen=True, eq=False)
class _HermitePlan:
    """The terms of the interpolants with H in one variable, and how their coefficients follow from the data.

    `_raw_coefficients` and `_raw_terms` go through the same interpolants of the same tensor grids, in the same order.
    """

    grid: Grid

    @cached_property
    def continuous(self) -> list[int]:
        """The variables that have slopes."""
        return [dim for dim, rule in enumerate(self.grid.rules) if rule.family.atoms is None]

    @cached_property
    def basis(self) -> Basis:
        """Lagrange's terms and those beyond."""
        lagrange = self.grid.basis()
        terms, _ = self._raw_terms
        return Basis(lagrange.families, lagrange.indices.union(terms))

    @cached_property
    def lagrange_rows(self) -> Array:
        """The rows of Lagrange's terms in `basis`."""
        return self.basis.indices.locate(self.grid.basis().indices)

    def outer_coefficients(self, values: Array, gradients: Array) -> Array:
        """Return coefficients (n_terms, m): zero for Lagrange's terms, else the mean over the interpolants."""
        rows, shares = self._averaging
        parts = [part.reshape(-1, values.shape[1]) for part in self._raw_coefficients(values, gradients)]
        return sum_rows(rows, len(shares), np.concatenate(parts)) * shares[:, None]

    @cached_property
    def _tensors(self) -> list[_ComponentGrid]:
        grid = self.grid
        tensors = []
        start = 0
        for padded_dims, padded_levels in zip(grid.tensors.dims, grid.tensors.degrees, strict=True):
            dims = padded_dims[padded_levels > 0].tolist()
            levels = padded_levels[padded_levels > 0].tolist()
            shape = [grid.rules[dim].size(level) for dim, level in zip(dims, levels, strict=True)]
            stop = start + prod(shape)
            resting = np.setdiff1d(self.continuous, dims).astype(int)
            tensors.append(_ComponentGrid(dims, levels, resting, grid.tensor_rows[start:stop].reshape(shape)))
            start = stop
        return tensors

    def _raw_coefficients(self, values: Array, gradients: Array) -> Iterator[Array]:
        """Yield the coefficients of each interpolant on each tensor grid, times its multiple. Outputs come last."""
        rules = self.grid.rules
        stds = np.zeros(len(rules))
        for dim in self.continuous:
            _, b = rules[dim].family.recurrence(1)
            stds[dim] = b[0]

        for (dims, levels, resting, rows), multiple in zip(self._tensors, self.grid.multiples, strict=True):
            lagrange = [rules[dim].matrix(level) for dim, level in zip(dims, levels, strict=True)]
            for axis, dim in enumerate(dims):
                if dim in self.continuous:
                    matrices = lagrange.copy()
                    matrices[axis] = np.hstack(hermite_matrices(rules[dim], levels[axis]))
                    data = np.concatenate([values[rows], gradients[rows, :, dim]], axis=axis)
                    yield multiple * _apply_along_axes(matrices, data)
            # At level 0, H adds the slope times x - mean, which is the deviation times the polynomial of degree 1.
            slopes = _apply_along_axes(lagrange, gradients[rows][..., resting])
            yield multiple * (slopes * stds[resting]).mT

    @cached_property
    def _raw_terms(self) -> tuple[MultiIndices, Array]:
        """The term of each raw coefficient in turn, and the variable in which its interpolant has H."""
        rules = self.grid.rules
        terms = []
        hermite_dims = []
        for dims, levels, resting, _ in self._tensors:
            shape = [rules[dim].n_terms(level) for dim, level in zip(dims, levels, strict=True)]
            for axis, dim in enumerate(dims):
                if dim in self.continuous:
                    longer = shape.copy()
                    longer[axis] = 2 * rules[dim].size(levels[axis])
                    terms.append(_box(dims, longer, len(rules)))
                    hermite_dims.append(np.full(prod(longer), dim))
            box = _box(dims, shape, len(rules))
            copies = box[np.repeat(np.arange(len(box)), len(resting))]
            raised_dims = np.tile(resting, len(box))
            terms.append(copies.raised(raised_dims))
            hermite_dims.append(raised_dims)
        return MultiIndices.concatenate(terms), np.concatenate(hermite_dims)

    @cached_property
    def _averaging(self) -> tuple[Array, Array]:
        """The row in `basis` of each raw coefficient; and for each row, one over the number of its interpolants."""
        terms, hermite_dims = self._raw_terms
        rows = self.basis.indices.locate(terms)
        distinct_pairs = np.unique(rows * terms.n_dims + hermite_dims)  # of a row and a variable
        n_interpolants = np.bincount(distinct_pairs // terms.n_dims, minlength=len(self.basis))
        shares = 1 / np.maximum(n_interpolants, 1)
        shares[self.lagrange_rows] = 0.0
        return rows, shares


def _apply_along_axes(matrices: list[Array], array: Array) -> Array:
    """Apply a matrix to each leading axis."""
    for axis, matrix in enumerate(matrices):
        array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _box(dims: list[int], shape: list[int], n_dims: int) -> MultiIndices:
    """List the terms with degrees below `shape` in some variables, in C order."""
    if not dims:
        return MultiIndices.zero(n_dims)
    degrees = np.indices(shape).reshape(len(dims), -1).T
    return MultiIndices.from_codes(encode(np.array(dims), degrees), n_dims)


def _close_gap(plan: _HermitePlan, expansion: Expansion, points: Array, values: Array, gradients: Array) -> Expansion:
    """Add the smallest polynomial, among the products of H's, that makes up what the expansion misses of the data."""
    terms = _hermite_product_terms(plan)
    basis = Basis(expansion.basis.families, terms)
    coef = sum_rows(terms.locate(expansion.indices), len(terms), expansion.coef)
    matrix = np.vstack([basis.matrix(points), *(basis.matrix(points, (dim,)) for dim in plan.continuous)])
    data = np.vstack([values, *(gradients[..., dim] for dim in plan.continuous)])
    missed = data - matrix @ coef

    # There are more terms than data, and lstsq gives the least norm: measure each term by its expected size.
    sizes = np.maximum(_DECAY_RATIO**terms.total_degrees, (1.0 + terms.total_degrees) ** -_DECAY_POWER)
    matrix *= sizes
    row_norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    correction = np.linalg.lstsq(matrix / row_norms, missed / row_norms, rcond=_ROUNDING)[0]
    coef += sizes[:, None] * correction
    return Expansion(basis, coef)


def _hermite_product_terms(plan: _HermitePlan) -> MultiIndices:
    """List the terms with H in all the variables above level 0 of any tensor grid, and in at most one other."""

    def degrees(dim: int, level: int) -> Array:
        data_per_node = 2 if dim in plan.continuous else 1
        return np.arange(data_per_node * plan.grid.rules[dim].size(level))

    boxes, _ = Products(plan.grid.tensors, degrees).merge()
    raised = []
    for dim in plan.continuous:
        lacking = boxes[~boxes.is_factor_in(dim).any(axis=1)]
        raised.append(lacking.raised(np.full(len(lacking), dim)))
    return boxes.union(*raised)


def _remainder(expansion: Expansion) -> Array:
    """Estimate the squared error (m,) from the terms within two degrees of the edge, and those in the two before.

    Degrees go in pairs, as one of them vanishes for an odd or even function.
    """
    squares = np.square(expansion.coef)
    is_outermost = _is_near_edge(expansion.basis, 2)
    is_next = _is_near_edge(expansion.basis, 4) & ~is_outermost
    return next_share(is_outermost @ squares, is_next @ squares)


def _is_near_edge(basis: Basis, distance: int) -> Array:
    """Mark the terms that leave the basis if one of their continuous factors rises by `distance` degrees."""
    indices = basis.indices
    is_continuous = np.array([family.atoms is None for family in basis.families])
    can_rise = is_continuous[indices.dims] & (indices.codes > 0)
    is_near = np.zeros(len(indices), dtype=bool)
    for column in range(indices.width):
        rows = np.flatnonzero(can_rise[:, column])
        codes = indices.codes[rows]
        codes[:, column] += distance
        is_near[rows] |= indices.locate(MultiIndices(codes, indices.n_dims)) < 0
    return is_near
