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

_NEGLIGIBLE_COEFFICIENT = 1e-14  # beside the norm of its function; dropping such rounding keeps the matrix sparse
_DEPENDENT_SHARE = 1e-18  # a polynomial left with so little of its squared norm is one that the measure lacks
_LEAST_SQUARED_NORM = 1e-290  # nearer to underflow, a norm has too few digits to divide by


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
        n_cells = len(knots) + 1  # cell k ends at knot k, and the last has no end
        # A weightless point in each cell keeps any from being empty.
        x = np.r_[knots, knots[-1], points]
        weights = np.r_[np.zeros(n_cells), weights]
        cells = np.r_[np.arange(n_cells), np.searchsorted(knots, points)]
        order = np.argsort(cells, kind="stable")
        nodes, masses = _cell_gauss_rules(x[order], weights[order], cells[order], 2 * hierarchy.degree + 1)
        return cls(hierarchy, nodes, masses, is_complete=np.array_equal(knots, points))

    @cached_property
    def wavelets(self) -> sparse.csc_array:
        """The coefficients (n_wavelets, n_functions) of each function. Wavelet 0 is the constant."""
        hierarchy = self.hierarchy
        sampled_functions = sparse.diags_array(np.sqrt(self.weights.ravel())) @ self._values
        products = (self._sample_wavelets().T @ sampled_functions).tocoo()
        wavelets, functions = products.coords
        norms = np.sqrt(np.bincount(functions, products.data**2))

        # A function is a polynomial on each cell that a later knot splits, so what is left there is rounding.
        knot_of_wavelet = wavelets // (hierarchy.degree + 1) - 1
        is_kept = knot_of_wavelet <= functions // hierarchy.per_knot
        is_kept &= np.abs(products.data) > _NEGLIGIBLE_COEFFICIENT * norms[functions]
        is_kept &= functions > 0  # the constant gets the exact coefficient 1 instead
        _, rows = np.unique(np.r_[0, wavelets[is_kept]], return_inverse=True)  # numbers only the wavelets in use
        columns = np.r_[0, functions[is_kept]]
        entries = np.r_[1.0, products.data[is_kept]]
        return sparse.csc_array((entries, (rows, columns)), shape=(rows.max() + 1, len(hierarchy)))

    @cached_property
    def means(self) -> Array:
        """Each function's mean; exactly 1 for the constant."""
        return np.r_[1.0, (self.weights.ravel() @ self._values)[1:]]

    @cached_property
    def squares(self) -> Array:
        """Each function's mean square; exactly 1 for the constant."""
        return np.r_[1.0, (self.weights.ravel() @ self._values.power(2))[1:]]

    @cached_property
    def _values(self) -> sparse.csr_array:
        """The functions at the Gauss points, (n_points, n_functions)."""
        return self.hierarchy.matrix(self.points.ravel())

    def _sample_wavelets(self) -> sparse.csr_array:
        """Return the wavelets at the Gauss points, times the roots of the weights, as (n_points, n_wavelets).

        The columns come in groups of degree + 1: the polynomials on the whole line, and then for each knot the
        wavelets of the cell that it splits. Knots of one depth split different cells, so they are done together.
        """
        group_size = self.hierarchy.degree + 1
        n_cells, per_cell = self.points.shape
        x = self.points.ravel()
        weights = self.weights.ravel()
        ascending = np.argsort(self.hierarchy.knots)
        depths = tree_depths(self.hierarchy.neighbours.max(axis=1))[ascending]  # the splits before each knot's own
        point_below_knot = per_cell * np.arange(n_cells - 1)

        # `coarse` and `fine` give each point's cell before and after the knots of one depth are put in.
        coarse = np.zeros(len(x), dtype=np.intp)
        _, coarse_polynomials = _cell_polynomials(x, weights, coarse, group_size)
        values = [coarse_polynomials]
        groups = [np.zeros(len(x), dtype=np.intp)]
        for depth in range(depths.max() + 1):
            fine = np.repeat(np.r_[0, np.cumsum(depths <= depth)], per_cell)
            _, fine_polynomials = _cell_polynomials(x, weights, fine, group_size)
            values.append(_cell_wavelets(coarse, coarse_polynomials, fine, fine_polynomials))

            is_new = depths == depth
            group_of_cell = np.zeros(coarse[-1] + 1, dtype=np.intp)  # a cell that stays whole has no wavelets
            group_of_cell[coarse[point_below_knot[is_new]]] = ascending[is_new] + 1
            groups.append(group_of_cell[coarse])
            coarse = fine
            coarse_polynomials = fine_polynomials

        table = np.array(values)
        layer, point, member = np.nonzero(table)
        columns = group_size * np.array(groups)[layer, point] + member
        return sparse.csr_array((table[layer, point, member], (point, columns)), shape=(len(x), group_size * n_cells))


# Below, the points are sorted by cell, and `cells` (n_points,) ascends from 0 without gaps. A function is held as its
# values times the roots of the weights, so that an inner product on each cell is a product and `np.add.reduceat`.


def _cell_starts(cells: Array) -> Array:
    """Return the position of the first point of each cell."""
    return np.flatnonzero(np.diff(cells, prepend=-1))


def _cell_gauss_rules(x: Array, weights: Array, cells: Array, n: int) -> tuple[Array, Array]:
    """Return the nodes and weights, each (n_cells, n), of each cell's Gauss rule, by Golub and Welsch's method."""
    starts = _cell_starts(cells)
    means, polynomials = _cell_polynomials(x, weights, cells, n)
    times_x = polynomials * (x - means[cells])[:, None]  # from the mean, so that a narrow cell keeps its digits
    jacobi_rows = [np.add.reduceat(polynomials * column[:, None], starts) for column in times_x.T]
    offsets, vectors = np.linalg.eigh(np.stack(jacobi_rows, axis=1))
    masses = np.add.reduceat(weights, starts)
    return means[:, None] + offsets, masses[:, None] * vectors[:, 0] ** 2


def _cell_wavelets(coarse: Array, coarse_polynomials: Array, fine: Array, fine_polynomials: Array) -> Array:
    """Return the n wavelets (n_points, n) of each coarse cell, which is one fine cell or two. Missing ones are zero."""
    n = coarse_polynomials.shape[1]
    starts = _cell_starts(coarse)
    is_right = (fine > fine[starts][coarse])[:, None]
    on_parts = np.hstack([fine_polynomials * ~is_right, fine_polynomials * is_right])
    overlap = np.add.reduceat(on_parts[:, :, None] * coarse_polynomials[:, None], starts)
    # This is the identity, but for zeros where a part holds too few atoms to have all its polynomials.
    identity = np.add.reduceat(on_parts**2, starts)[:, None] * np.eye(2 * n)
    # Less the coarse polynomials, it projects on the wavelets: their eigenvalues are 1, and come last. The rest are 0.
    eigenvalues, vectors = np.linalg.eigh(identity - overlap @ overlap.mT)
    is_wavelet = eigenvalues > 0.5
    vectors = (vectors * is_wavelet[:, None])[..., n:]
    return np.einsum("pi,pij->pj", on_parts, vectors[coarse])


def _cell_polynomials(x: Array, weights: Array, cells: Array, n: int) -> tuple[Array, Array]:
    """Return each cell's mean, and its first n orthonormal polynomials (n_points, n), by Gram and Schmidt's method.

    Polynomials that a cell's measure does not have are zero.
    """
    starts = _cell_starts(cells)
    masses = np.add.reduceat(weights, starts)
    origins = x[starts]  # a mean taken from within its cell keeps its digits
    shifts = np.add.reduceat(weights * (x - origins[cells]), starts) / np.where(masses > 0, masses, 1.0)
    means = origins + shifts
    offsets = x - means[cells]

    polynomials = np.zeros((n, len(x)))
    following = np.sqrt(weights)
    for k in range(n):
        before = np.add.reduceat(following**2, starts)
        for _ in range(2 if k > 0 else 0):  # once is not enough where the weights differ by many orders
            overlaps = np.add.reduceat(polynomials[:k] * following, starts, axis=1)
            following = following - (overlaps[:, cells] * polynomials[:k]).sum(axis=0)
        after = np.add.reduceat(following**2, starts)
        exists = after > _DEPENDENT_SHARE * before + _LEAST_SQUARED_NORM
        norms = np.sqrt(np.where(exists, after, np.inf))
        polynomials[k] = following / norms[cells]
        following = offsets * polynomials[k]
    return means, polynomials.T
