"""Least squares on a grid's terms, for when its runs have failed, are missing or were made at other points."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from skuq._fitting._error import relative_error_of
from skuq._grids import Grid
from skuq._polynomials import Basis, Expansion
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.designs import Match, looks_like_grid
from skuq.inputs import Inputs, joint_of
from skuq.simulation import RunTable

# A polynomial of norm 1 must be this large at the runs, beside the constant, or its coefficient would magnify their
# errors more than a hundredfold.
_VISIBLE = 1e-2

NO_FOLDS = "A grid cannot spare the nodes that k-fold validation holds out; to compare orders, use design_for_search."


def regress_on_grid(grid: Grid, basis: Basis, match: Match, runs: RunTable, inputs: Inputs) -> tuple[Expansion, Array]:
    """Fit those terms of `basis` that the good runs determine; also return the squared error over the variance."""
    good = ~runs.failed
    # A row that is a rounded node is moved back onto it.
    is_node = (match.found >= 0) & (not match.ambiguity(inputs.names))
    X = np.where(is_node[:, None], match.nodes[match.found], runs.X)[good]
    y = runs.y[good]

    matrix = basis.matrix(joint_of(inputs).to_standard(X))
    row_scales = 1 / np.linalg.norm(matrix, axis=1, keepdims=True)  # or the nodes in a tail would decide the fit
    kept, orthonormal, to_terms = _determined_terms(matrix * row_scales, basis.indices.total_degrees)
    centre = np.median(y, axis=0)  # taken out so that a constant output is fitted exactly
    coef = to_terms @ (orthonormal.T @ ((y - centre) * row_scales))
    residuals = (y - centre - matrix @ coef) * row_scales
    coef[0] += centre

    lacks_nodes = not match.counts.all() and looks_like_grid(inputs, runs.X)
    if len(kept) < len(basis) or not good.all() or lacks_nodes:
        warn(
            f"The fit uses {good.sum():,} of {len(runs):,} rows, in place of the grid's {len(grid):,} nodes; they "
            f"determine {len(kept):,} of its {len(basis):,} terms. Where runs are missing, it extrapolates."
            + (f" {NO_FOLDS}" if lacks_nodes else ""),
            DataWarning,
        )
    squared_error = _remainder(grid, Expansion(basis, coef))
    n_spare = len(X) - len(kept)
    if n_spare > 0:
        # What the terms miss at the runs acts as noise: it is an error itself, and it disturbs the coefficients.
        noise = np.square(residuals).sum(axis=0) / n_spare
        unscaling = len(X) / np.square(row_scales).sum()
        disturbance = np.square(to_terms).sum()
        squared_error = np.maximum(squared_error, noise * (unscaling + disturbance))
    kept = np.sort(kept)
    expansion = Expansion(Basis(basis.families, basis.indices[kept]), coef[kept])
    return expansion, relative_error_of(expansion, squared_error)


def _remainder(grid: Grid, expansion: Expansion) -> Array:
    """Extrapolate the squared error (m,) of an expansion in some of the grid's terms, as if the others were zero."""
    whole = grid.basis()
    coef = np.zeros((len(whole), expansion.n_outputs))
    coef[whole.indices.locate(expansion.indices)] = expansion.coef
    return grid.remainder(Expansion(whole, coef))


def _determined_terms(matrix: Array, degrees: Array) -> tuple[Array, Array, Array]:
    """Choose k well-determined columns of a matrix (n, p), of the lowest `degrees` (p,) possible.

    Return their positions (k,), an orthonormal basis (n, k) of their span, and the combinations (p, k) of the columns
    that give that basis. This is Gram-Schmidt, one degree at a time, with pivoting only within a degree.
    """
    n_rows, n_terms = matrix.shape
    least_size = _VISIBLE * np.linalg.norm(matrix[:, 0])
    kept = np.zeros(0, dtype=int)
    orthonormal = np.zeros((n_rows, 0))
    to_terms = np.zeros((n_terms, 0))
    for degree in np.unique(degrees):
        columns = np.flatnonzero(degrees == degree)
        # Each candidate is a polynomial, held both as its values at the runs and as its coefficients.
        values = matrix[:, columns]
        coef = np.zeros((n_terms, len(columns)))
        coef[columns, np.arange(len(columns))] = 1
        for _ in range(2):  # once is not enough to stay orthogonal
            overlap = orthonormal.T @ values
            values = values - orthonormal @ overlap
            coef = coef - to_terms @ overlap

        norms = np.linalg.norm(coef, axis=0)  # over the distribution, as the terms are orthonormal there
        directions, triangle, pivots = qr(values / norms, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > least_size)
        chosen = pivots[:rank]
        combinations = solve_triangular(triangle[:rank, :rank], (coef / norms)[:, chosen].T, trans="T").T
        kept = np.r_[kept, columns[chosen]]
        orthonormal = np.hstack([orthonormal, directions[:, :rank]])
        to_terms = np.hstack([to_terms, combinations])
    return kept, orthonormal, to_terms
