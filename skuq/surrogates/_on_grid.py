"""What the estimators that run a model on a grid share."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.linalg import qr, solve_triangular

from skuq._polynomials import Basis, Expansion
from skuq._polynomials._grid import Grid
from skuq._polynomials._splines import Spline
from skuq._typing import Array
from skuq._validation import check_option
from skuq._warnings import DataWarning, warn
from skuq.designs._grids import physical_points
from skuq.designs._matching import Match
from skuq.inputs import Inputs
from skuq.inputs._columns import as_inputs, set_inputs
from skuq.surrogates._base import Surrogate
from skuq.surrogates._data import Table, read_table, refuse_failures, run_table

_NOTABLE_GAIN = 1e6  # by which a fit may magnify errors in the values without a warning
_VISIBLE = 1e-2  # how large a polynomial of norm 1 must be at the runs for them to determine it


class GridSurrogate(Surrogate):
    """A surrogate that interpolates a model's values at the nodes of a grid."""

    inputs: Any
    on_missing: str

    def _grid(self, inputs: Inputs, X: Array | None = None) -> Grid:
        """Check the options, and return the grid. X holds the rows given to `fit`, if any."""
        raise NotImplementedError

    def _stated_inputs(self) -> Any:
        return self.inputs

    @property
    def _advice(self) -> str:
        """What to do about rows that are not the nodes."""
        return "To fit the rows that there are, use on_missing='regress'."

    def _run(self, model: Any, nodes: Array) -> Table:
        return run_table(model, self.inputs_, nodes, on_error="nan" if self.on_missing == "regress" else "raise")

    def _interpolate(self, grid: Grid, table: Table) -> None:
        """Fit to one run for each node, in the nodes' order."""
        expansion, error = grid_expansion(grid, table.y, self.inputs_.names)
        self._finish(expansion, table.output_names, len(table), error, quadrature=(table.y, grid.weights))

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to runs already made at the points of `design_points`.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in any order. They may have been rounded to six digits.
        y : array-like of shape (n,) or (n, m)
            The results.

        Returns
        -------
        self
        """
        return self._fit(X, y)

    def fit_model(self, model: Any) -> Self:
        """Run a model at the nodes, and fit to the results.

        Parameters
        ----------
        model : callable or Simulator
            From an array (n, d) to (n,) or (n, m).

        Returns
        -------
        self
        """
        self._forget()
        check_option("on_missing", self.on_missing, ("raise", "regress"))
        set_inputs(self, as_inputs(self._stated_inputs()))
        grid = self._grid(self.inputs_)
        nodes = physical_points(self.inputs_, grid.tables, grid.keys)
        return self._fit_table(grid, nodes, self._run(model, nodes))

    def design_points(self, *, as_frame: bool = False) -> Any:
        """Return the points at which `fit_model` would run the model, for running it elsewhere.

        Parameters
        ----------
        as_frame : bool, default=False
            Whether to return a DataFrame with the inputs' names.

        Returns
        -------
        ndarray or DataFrame of shape (n, d)
        """
        inputs = as_inputs(self._stated_inputs())
        grid = self._grid(inputs)
        points = physical_points(inputs, grid.tables, grid.keys)
        return inputs._frame(points) if as_frame else points

    def _fit(self, X: Any, y: Any, gradients: Any = None) -> Self:
        self._forget()
        check_option("on_missing", self.on_missing, ("raise", "regress"))
        table = read_table(self, self._stated_inputs(), X, y, gradients=gradients)
        grid = self._grid(self.inputs_, table.X)
        return self._fit_table(grid, physical_points(self.inputs_, grid.tables, grid.keys), table)

    def _fit_table(self, grid: Grid, nodes: Array, table: Table) -> Self:
        match, failed = Match.of(nodes, table.X), table.failed
        if self.on_missing == "regress" and (failed.any() or not match.is_complete) and not failed.all():
            expansion, error = regress_on_grid(grid, grid.basis(), match, table, self.inputs_)
            self._finish(expansion, table.output_names, len(table), error)
            return self
        advice = self._advice
        refuse_failures(table, advice)
        if self.inputs_._learnt:
            advice = f"The inputs were learnt from X; state those that the design was made for. {advice}"
        self._interpolate(grid, table[match.rows(self.inputs_.names, advice)])
        return self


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


def regress_on_grid(grid: Grid, basis: Basis, match: Match, table: Table, inputs: Inputs) -> tuple[Expansion, Array]:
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
