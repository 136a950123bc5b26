"""From values at a grid's nodes to an expansion, with an estimate of its error."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr, solve_triangular

from skuq._grids import Grid
from skuq._polynomials import Basis, Expansion
from skuq._splines import Spline
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.designs import Match
from skuq.inputs import Inputs
from skuq.simulation import RunTable

_NOTABLE_GAIN = 1e6  # by which a fit may magnify errors in the values without a warning

_VISIBLE = 1e-2  # how large a polynomial of norm 1 must be at the runs for them to determine it


def grid_expansion(grid: Grid, y: Array, names: Sequence[str], project: bool = False) -> tuple[Expansion, Array]:
    """Return the expansion of values (n, m) at a grid's nodes, and its estimated squared error over the variance."""
    tops = dict(zip(zip(grid.rules, grid.tensors.max_degrees.tolist(), strict=True), names, strict=True))
    for (rule, level), name in tops.items():
        if not (gain := np.abs(rule.matrix(level, project)).max()) < _NOTABLE_GAIN:
            warn(
                f"The polynomial through the {rule.size(level)} {rule.kind} nodes of input {name!r} magnifies errors "
                f"in the results {gain:.0e} times. Use fewer nodes, or rule='gauss'."
            )
    expansion = grid.expansion(y, project)
    if len(expansion.basis) == 1 and any(rule.family.available(1) for rule in grid.rules):
        return expansion, np.ones(y.shape[1])  # a constant explains none of the variance
    return expansion, relative_error(grid.remainder(expansion, project), expansion)


def relative_error(squared_error: Array, fit: Expansion | Spline) -> Array:
    """Divide an error by the variance that it and the fit make up; rounding counts as no error."""
    noise = np.square(1e-12 * fit.mean()) + np.finfo(float).tiny
    return squared_error / (fit.variance() + squared_error + noise)


def regress_on_grid(grid: Grid, basis: Basis, match: Match, table: RunTable, inputs: Inputs) -> tuple[Expansion, Array]:
    """Fit terms by least squares to the runs that did not fail, leaving out those that they cannot determine."""
    good = ~table.failed
    exact = (match.found >= 0) & (not match.ambiguity(inputs.names))
    X, y = np.where(exact[:, None], match.nodes[match.found], table.X)[good], table.y[good]
    matrix = basis.matrix(inputs._joint.to_standard(X))
    scales = 1 / np.linalg.norm(matrix, axis=1, keepdims=True)  # or the nodes in a tail would decide the fit
    kept, Q, C = _determined_terms(matrix * scales, basis.indices.total_degrees)
    centre = np.median(y, axis=0)
    coef = C @ (Q.T @ ((y - centre) * scales))
    residuals = (y - centre - matrix @ coef) * scales
    coef[0] += centre

    if len(kept) < len(basis) or not good.all():
        warn(
            f"The fit uses {good.sum():,} of {len(table):,} rows, in place of the grid's {len(grid):,} nodes; they "
            f"determine {len(kept):,} of its {len(basis):,} terms. Where runs are missing, it extrapolates.",
            DataWarning,
        )
    whole = np.zeros((len(grid.basis()), y.shape[1]))
    whole[grid.basis().indices.locate(basis.indices)] = coef
    error = grid.remainder(Expansion(grid.basis(), whole))
    if len(X) > len(kept):
        # What the terms miss at the runs, and what that does to their coefficients.
        noise = np.square(residuals).sum(axis=0) / (len(X) - len(kept))
        error = np.maximum(error, noise * (len(X) / np.square(scales).sum() + np.square(C).sum()))
    kept = np.sort(kept)
    expansion = Expansion(Basis(basis.families, basis.indices[kept]), coef[kept])
    return expansion, relative_error(error, expansion)


def _determined_terms(matrix: Array, degrees: Array) -> tuple[Array, Array, Array]:
    """Choose well-determined columns, of the lowest degrees possible; also return Q = matrix @ C, orthonormal."""
    kept, Q, C = np.zeros(0, dtype=int), np.zeros((len(matrix), 0)), np.zeros((len(degrees), 0))
    for degree in np.unique(degrees):
        columns = np.flatnonzero(degrees == degree)
        values, coef = matrix[:, columns], np.zeros((len(degrees), len(columns)))
        coef[columns, np.arange(len(columns))] = 1
        for _ in range(2):  # once is not enough to stay orthogonal
            overlap = Q.T @ values
            values, coef = values - Q @ overlap, coef - C @ overlap
        norms = np.linalg.norm(coef, axis=0)
        directions, R, pivots = qr(values / norms, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > _VISIBLE * np.linalg.norm(matrix[:, 0]))
        new = solve_triangular(R[:rank, :rank], (coef / norms)[:, pivots[:rank]].T, trans="T").T
        kept, Q, C = np.r_[kept, columns[pivots[:rank]]], np.hstack([Q, directions[:, :rank]]), np.hstack([C, new])
    return kept, Q, C
