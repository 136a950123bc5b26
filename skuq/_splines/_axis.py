"""One variable's hierarchical basis under its probability measure, rewritten in orthonormal multiwavelets.

The wavelets of a cell are the polynomials on its two parts that are orthogonal to the polynomials on the whole. A
hierarchical function needs only those of the cells that hold its own, so a sparse spline stays sparse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skuq._splines._hierarchy import Hierarchy, tree_depths
from skuq._utils._typing import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """A hierarchy, and a Gauss rule (n_cells, n) of the measure on each cell, exact for a spline's fourth power."""

    hierarchy: Hierarchy
    points: Array
    weights: Array
    is_complete: bool  # whether the variable takes no value but the knots

    @classmethod
    def of(cls, hierarchy: Hierarchy, points: Array, weights: Array) -> "Axis":
        """Condense a measure, given as weighted points that integrate polynomials on every cell."""
        knots = np.sort(hierarchy.knots)
        cells = np.r_[np.arange(len(knots) + 1), np.searchsorted(knots, points)]  # a weightless point in each cell
        order = np.argsort(cells, kind="stable")
        x, weights = np.r_[knots, knots[-1], points][order], np.r_[np.zeros(len(knots) + 1), weights][order]
        cells, starts = cells[order], np.flatnonzero(np.diff(cells[order], prepend=-1))
        centres, values = _cell_polynomials(x, weights, cells, 2 * hierarchy.degree + 1)
        shifted = values * (x - centres[cells])[:, None]
        jacobi = np.stack([np.add.reduceat(values * column[:, None], starts) for column in shifted.T], axis=1)
        offsets, vectors = np.linalg.eigh(jacobi)
        masses = np.add.reduceat(weights, starts)[:, None] * vectors[:, 0] ** 2
        return cls(hierarchy, centres[:, None] + offsets, masses, np.array_equal(knots, points))

    @cached_property
    def wavelets(self) -> sparse.csc_array:
        """The coefficients (n_wavelets, n_functions) of each function. Wavelet 0 is the constant."""
        hierarchy, size = self.hierarchy, self.hierarchy.degree + 1
        functions = sparse.diags_array(np.sqrt(self.weights.ravel())) @ self._values
        products = (self._sample_wavelets().T @ functions).tocoo()
        rows, columns = products.coords
        norms = np.sqrt(np.bincount(columns, products.data**2))
        # A function is a polynomial on each cell that a later knot splits, so what is left there is rounding.
        kept = (rows // size <= columns // hierarchy.per_knot + 1) & (np.abs(products.data) > 1e-14 * norms[columns])
        kept &= columns > 0
        rows = np.unique(np.r_[0, rows[kept]], return_inverse=True)[1]
        entries = np.r_[1.0, products.data[kept]], (rows, np.r_[0, columns[kept]])
        return sparse.csc_array(entries, shape=(rows.max() + 1, len(hierarchy)))

    @cached_property
    def means(self) -> Array:
        """Each function's mean."""
        return np.r_[1.0, (self.weights.ravel() @ self._values)[1:]]

    @cached_property
    def squares(self) -> Array:
        """Each function's mean square."""
        return np.r_[1.0, (self.weights.ravel() @ self._values.power(2))[1:]]

    @cached_property
    def _values(self) -> sparse.csr_array:
        return self.hierarchy.matrix(self.points.ravel())

    def _sample_wavelets(self) -> sparse.csr_array:
        """Return root weights times values, (n_points, n_wavelets): the polynomials, then knot by knot the wavelets."""
        size, (n_cells, per_cell) = self.hierarchy.degree + 1, self.points.shape
        x, weights, order = self.points.ravel(), self.weights.ravel(), np.argsort(self.hierarchy.knots)
        depths = tree_depths(self.hierarchy.neighbours.max(axis=1))[order]
        coarse = np.zeros(len(x), dtype=np.intp)
        whole = _cell_polynomials(x, weights, coarse, size)[1]
        values, owners = [whole], [coarse]
        for depth in range(depths.max() + 1):
            fine = np.repeat(np.r_[0, np.cumsum(depths <= depth)], per_cell)
            parts = _cell_polynomials(x, weights, fine, size)[1]
            starts = np.flatnonzero(np.diff(coarse, prepend=-1))
            right = (fine > fine[starts][coarse])[:, None]
            both = np.hstack([parts * ~right, parts * right])
            overlap = np.add.reduceat(both[:, :, None] * whole[:, None], starts)
            present = np.add.reduceat(both**2, starts)[:, None] * np.eye(2 * size)  # a part may hold few atoms, or none
            shares, vectors = np.linalg.eigh(present - overlap @ overlap.mT)
            vectors = (vectors * (shares > 0.5)[:, None])[..., size:]
            splitters = np.zeros(len(starts), dtype=np.intp)
            splitters[coarse[: (n_cells - 1) * per_cell : per_cell][depths == depth]] = order[depths == depth] + 1
            values.append(np.einsum("pi,pij->pj", both, vectors[coarse]))
            owners.append(splitters[coarse])
            coarse, whole = fine, parts
        table = np.array(values)
        layer, point, column = np.nonzero(table)
        entries = table[layer, point, column], (point, size * np.array(owners)[layer, point] + column)
        return sparse.csr_array(entries, shape=(len(x), size * n_cells))


def _cell_polynomials(x: Array, weights: Array, cells: Array, n: int) -> tuple[Array, Array]:
    """Return each cell's mean, and root weights times its first n orthonormal polynomials, (n_points, n).

    `cells` ascends from 0 without gaps. Polynomials that a cell's measure does not have are zero.
    """
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    mass = np.add.reduceat(weights, starts)
    origins = x[starts]
    shifts = np.add.reduceat(weights * (x - origins[cells]), starts) / np.where(mass > 0, mass, 1.0)
    offsets, values, following = x - (origins + shifts)[cells], np.zeros((n, len(x))), np.sqrt(weights)
    for k in range(n):
        before = np.add.reduceat(following**2, starts)
        for _ in range(2 if k else 0):  # once is not enough where the weights differ by many orders
            overlaps = np.add.reduceat(values[:k] * following, starts, axis=1)
            following = following - (overlaps[:, cells] * values[:k]).sum(axis=0)
        after = np.add.reduceat(following**2, starts)
        values[k] = following / np.sqrt(np.where(after > 1e-18 * before + 1e-290, after, np.inf))[cells]
        following = offsets * values[k]
    return origins + shifts, values.T
