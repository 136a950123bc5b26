"""What the estimators that run a model on a grid share."""

from typing import Any, Self

from skuq._fitting import grid_expansion, regress_on_grid
from skuq._grids import Grid
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.designs import Match, physical_points
from skuq.inputs import Inputs, as_inputs, set_inputs
from skuq.simulation import RunTable, refuse_failures, run_table
from skuq.surrogates._base import Surrogate
from skuq.surrogates._data import check_runs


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

    def _run(self, model: Any, nodes: Array) -> RunTable:
        return run_table(model, self.inputs_.names, nodes, on_error="nan" if self.on_missing == "regress" else "raise")

    def _interpolate(self, grid: Grid, table: RunTable) -> None:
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

    def _fit(self, X: Any, y: Any, gradients: Any = None) -> Self:  # type: ignore[override]
        self._forget()
        check_option("on_missing", self.on_missing, ("raise", "regress"))
        table = check_runs(self, self._stated_inputs(), X, y, gradients=gradients)
        grid = self._grid(self.inputs_, table.X)
        return self._fit_table(grid, physical_points(self.inputs_, grid.tables, grid.keys), table)

    def _fit_table(self, grid: Grid, nodes: Array, table: RunTable) -> Self:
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
