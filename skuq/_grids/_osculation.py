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

import numpy as np

from skuq._grids._grid import Grid
from skuq._grids._products import Products
from skuq._grids._rules import Rule
from skuq._polynomials import Basis, Expansion, MultiIndices, encode, next_share, sum_rows
from skuq._utils._typing import Array

MAX_MATCHED = 2000  # values and derivatives of one output, beyond which a sparse grid's gap is not closed
_MAX_PASSES = 12


@lru_cache(maxsize=1024)
def hermite_matrices(rule: Rule, level: int) -> tuple[Array, Array]:
    """Return the maps from the values and from the slopes to orthonormal coefficients, each (2 n, n)."""
    nodes = rule.nodes(level)
    with np.errstate(over="ignore", invalid="ignore"):
        conditions = np.vstack([rule.family.evaluate(nodes, 2 * len(nodes) - 1, order) for order in (0, 1)])
        scales = np.abs(conditions).max(axis=1)  # rows in a tail are larger by many orders
        inverse = np.linalg.inv(conditions / scales[:, None]) / scales
    return inverse[:, : len(nodes)], inverse[:, len(nodes) :]


def osculate(grid: Grid, values: Array, gradients: Array) -> tuple[Expansion, Array]:
    """Return the expansion of values (n, m) and gradients (n, m, d), and an estimate (m,) of its squared error.

    Derivatives in discrete variables are not used.
    """
    offset = values[grid.keys.orders.argmin()]  # the multiples cancel; what they multiply should be small
    values, points, plan = values - offset, grid.points(), _HermitePlan(grid)
    coef, missed = np.zeros((len(plan.basis), values.shape[1])), (values, gradients)
    expansion = Expansion(plan.basis, coef)  # coef is improved in place
    # A term that one interpolant lacks is aliased to lower ones only, so each pass settles the next lower terms.
    for _ in range(_MAX_PASSES):
        step = plan.outer_terms(*missed)
        coef += step
        coef[plan.inner] += grid.expansion(values - expansion.evaluate(points)).coef
        if len(grid.tensors) == 1 or np.all(np.abs(step).max(axis=0) <= 1e-13 * np.abs(coef).max(axis=0)):
            break
        missed = values - expansion.evaluate(points), gradients - expansion.gradient(points)
    error = _remainder(expansion)
    if len(grid.tensors) > 1 and len(grid) * (1 + len(plan.smooth)) <= MAX_MATCHED:
        expansion = _close_gap(plan, expansion, points, values, gradients)
    expansion.coef[0] += offset
    return expansion, error


@dataclass(frozen=True, eq=False)
class _HermitePlan:
    """The terms of the interpolants with H in one variable, and how their coefficients follow from the data."""

    grid: Grid

    @cached_property
    def smooth(self) -> list[int]:
        """The variables that have slopes."""
        return [dim for dim, rule in enumerate(self.grid.rules) if rule.family.atoms is None]

    @cached_property
    def basis(self) -> Basis:
        """Lagrange's terms and those beyond."""
        lagrange = self.grid.basis()
        return Basis(lagrange.families, lagrange.indices.union(self._parts[0]))

    @cached_property
    def inner(self) -> Array:
        """The rows of Lagrange's terms."""
        return self.basis.indices.locate(self.grid.basis().indices)

    def outer_terms(self, values: Array, gradients: Array) -> Array:
        """Return the coefficients beyond Lagrange's, each the mean over the interpolants that have it."""
        rows, shares = self._gather
        parts = [part.reshape(-1, values.shape[1]) for part in self._coefficients(values, gradients)]
        return sum_rows(rows, len(shares), np.concatenate([values[:0], *parts])) * shares[:, None]

    @cached_property
    def _tensors(self) -> list[tuple[list[int], list[int], Array, Array]]:
        """For each tensor grid: its variables above level 0, their levels, the other smooth ones, and its rows."""
        grid, found, start = self.grid, [], 0
        rows = Products(grid.tensors, lambda dim, level: grid.rules[dim].keys(level)).merge()[1]
        for dims, levels in zip(grid.tensors.dims, grid.tensors.degrees, strict=True):
            dims, levels = dims[levels > 0].tolist(), levels[levels > 0].tolist()
            shape = [grid.rules[dim].size(level) for dim, level in zip(dims, levels, strict=True)]
            own = rows[start : (start := start + int(np.prod(shape)))].reshape(shape)
            found.append((dims, levels, np.setdiff1d(self.smooth, dims).astype(int), own))
        return found

    def _coefficients(self, values: Array, gradients: Array) -> Iterator[Array]:
        rules = self.grid.rules
        spreads = np.array([rule.family.recurrence(1)[1][0] if rule.family.atoms is None else 0.0 for rule in rules])
        for (dims, levels, resting, rows), multiple in zip(self._tensors, self.grid.multiples, strict=True):
            lagrange = [rules[dim].matrix(level) for dim, level in zip(dims, levels, strict=True)]
            for axis, dim in enumerate(dims):
                if dim in self.smooth:
                    data = np.concatenate([values[rows], gradients[rows, :, dim]], axis=axis)
                    hermite = np.hstack(hermite_matrices(rules[dim], levels[axis]))
                    yield multiple * _multiply([*lagrange[:axis], hermite, *lagrange[axis + 1 :]], data)
            # At level 0, H adds the slope times the polynomial of degree 1.
            yield multiple * (_multiply(lagrange, gradients[rows][..., resting]) * spreads[resting]).mT

    @cached_property
    def _parts(self) -> tuple[MultiIndices, Array]:
        """The term of each coefficient in turn, and the variable in which it has H."""
        rules, terms, owners = self.grid.rules, [], []
        for dims, levels, resting, _ in self._tensors:
            shape = [rules[dim].n_terms(level) for dim, level in zip(dims, levels, strict=True)]
            for axis, dim in enumerate(dims):
                if dim in self.smooth:
                    longer = [*shape[:axis], 2 * rules[dim].size(levels[axis]), *shape[axis + 1 :]]
                    terms.append(_box(dims, longer, len(rules)))
                    owners.append(np.full(len(terms[-1]), dim))
            box = _box(dims, shape, len(rules))
            owners.append(np.tile(resting, len(box)))
            terms.append(box[np.repeat(np.arange(len(box)), len(resting))].raised(owners[-1]))
        return MultiIndices.concatenate(terms), np.concatenate(owners)

    @cached_property
    def _gather(self) -> tuple[Array, Array]:
        terms, owners = self._parts
        rows, d = self.basis.indices.locate(terms), terms.n_dims
        shares = 1 / np.bincount(np.unique(rows * d + owners) // d, minlength=len(self.basis)).clip(1)
        shares[self.inner] = 0.0
        return rows, shares


def _multiply(matrices: list[Array], array: Array) -> Array:
    """Apply a matrix to each leading axis."""
    for axis, matrix in enumerate(matrices):
        array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _box(dims: list[int], shape: list[int], n_dims: int) -> MultiIndices:
    """List the terms with degrees below `shape` in some variables, in C order."""
    if not dims:
        return MultiIndices.zero(n_dims)
    return MultiIndices.from_codes(encode(np.array(dims), np.indices(shape).reshape(len(dims), -1).T), n_dims)


def _close_gap(plan: _HermitePlan, expansion: Expansion, points: Array, values: Array, gradients: Array) -> Expansion:
    """Add the smallest polynomial, among the products of H's, that makes up what the expansion misses of the data."""
    rules = plan.grid.rules
    doubled = Products(plan.grid.tensors, lambda dim, k: np.arange(rules[dim].size(k) * (1 + (dim in plan.smooth))))
    boxes = doubled.merge()[0]
    raised = [boxes[~((boxes.dims == dim) & (boxes.codes > 0)).any(axis=1)] for dim in plan.smooth]
    raised = [own.raised(np.full(len(own), dim)) for dim, own in zip(plan.smooth, raised, strict=True)]
    terms = boxes.union(*raised)
    basis = Basis(expansion.basis.families, terms)
    matrix = np.vstack([basis.matrix(points, wrt) for wrt in [(), *((dim,) for dim in plan.smooth)]])
    coef = sum_rows(terms.locate(expansion.indices), len(terms), expansion.coef)
    missed = np.vstack([values, *(gradients[..., dim] for dim in plan.smooth)]) - matrix @ coef
    # What is missing is most likely of low degree; a steeper preference would cost the match its digits.
    sizes = np.maximum(0.5**terms.total_degrees, (1.0 + terms.total_degrees) ** -3)
    matrix *= sizes
    scales = np.linalg.norm(matrix, axis=1, keepdims=True)
    coef += sizes[:, None] * np.linalg.lstsq(matrix / scales, missed / scales, rcond=1e-13)[0]
    return Expansion(basis, coef)


def _remainder(expansion: Expansion) -> Array:
    """Extrapolate from the terms within two degrees of the edge, and the two before; a pair, as one may vanish."""
    indices, squares = expansion.indices, np.square(expansion.coef)
    endless = np.array([family.atoms is None for family in expansion.basis.families])[indices.dims]
    inside = np.ones((2, len(indices)), dtype=bool)
    for j in range(indices.codes.shape[1]):
        rows = np.flatnonzero((indices.codes[:, j] > 0) & endless[:, j])
        for shell in range(2):
            codes = indices.codes[rows]
            codes[:, j] += 2 * (shell + 1)
            inside[shell, rows] &= indices.locate(MultiIndices(codes, indices.n_dims)) >= 0
    return next_share(~inside[0] @ squares, (inside[0] & ~inside[1]) @ squares)
