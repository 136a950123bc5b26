"""The fitter of a regression: from a table of runs to an expansion that has been validated on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skuq._fitting._error import beyond_top_degree, relative_error_of
from skuq._fitting._regression._columns import tamed
from skuq._fitting._regression._coverage import gap_in_runs
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._gaps import Gaps
from skuq._fitting._regression._regress import Regression, check_dense_size, regress
from skuq._fitting._regression._resampling import Jackknife, Jackknives, RegressionErrorModel
from skuq._fitting._result import FitResult, SolverDetails
from skuq._polynomials import Truncation
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed
from skuq.designs import Cubature, Design, GridDesign, TensorGrid, determined_degree, fitted_design
from skuq.inputs import Inputs, joint_of, were_learnt
from skuq.simulation import RunTable, good_runs_by_output


def is_scattered(design: Design | None) -> bool:
    """Say whether a design's runs can validate a fit, as the nodes of a grid or of a cubature rule cannot."""
    return not isinstance(design, GridDesign | Cubature)


def is_partial_grid(design: Design | None) -> bool:
    """Say whether a design is only the heaviest nodes of a grid, whose weights are no longer a quadrature."""
    return isinstance(design, TensorGrid) and design.keep is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionFitter:
    """A `Fitter` for runs at any points. Its options are those of `PolynomialChaos`."""

    inputs: Inputs
    design: Design
    truncation: Truncation
    grows: bool  # whether `truncation` is only a bound, within which validation decides how far to go
    solver: Any
    derivative_weight: float
    match_values: bool
    drops_failures: bool
    keeps_weights: bool  # whether runs at the design's own points are given its weights, as a quadrature
    random_state: Seed
    n_jobs: int | None

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients. Every solver but projection can use them."""
        return self.solver != "projection"

    def points(self) -> Array:
        """Return the design's points, (n, d), unless their runs could not be fitted."""
        points = self._fitted_design.points_
        if is_scattered(self.design) and not self.grows:
            check_dense_size(len(points), self.truncation, self.solver)
        return points

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit an expansion to each output's runs that did not fail."""
        tables = good_runs_by_output(runs, "drop" if self.drops_failures else "raise")
        n_dropped = int(runs.failed.sum()) if self.drops_failures else 0
        truncation, solver, grows = self._search(n_dropped)
        seed = as_seed(self.random_state)
        families = None
        regressions = []
        jackknives = []
        for outputs, table in tables:
            equations, groups = self._equations(table, grows)
            if families is None:  # one expansion holds all the outputs, so those with the most runs choose for all
                if equations.gaps is not None and solver in ("auto", "bayesian") and not self.match_values:
                    equations, truncation = tamed(equations, truncation, seed)
                families = equations.families
            else:
                equations = replace(equations, families=families)
            regression = regress(equations, truncation, solver=solver, grow=grows, seed=seed, n_jobs=self.n_jobs)
            y = table.y if table.weights is None else table.y[table.weights > 0]
            for fit, own in zip(regression.fits, regression.outputs, strict=True):
                columns = own if len(own) < len(outputs) else slice(None)  # which copies nothing
                jackknives.append(Jackknife.of(equations.outputs(columns), fit, y[:, columns], groups))
            error = self._relative_error(equations, regression)
            regressions.append(
                replace(regression, error=error, outputs=tuple(outputs[own] for own in regression.outputs))
            )

        whole = Regression.joined(regressions)
        owners = np.empty(runs.y.shape[1], dtype=int)
        for owner, outputs in enumerate(whole.outputs):
            owners[outputs] = owner
        scattered = is_scattered(self.design)
        gaps = (gap_in_runs(self.inputs, table, truncation.limits, len(runs)) for _, table in tables if scattered)
        jackknife = jackknives[0] if len(jackknives) == 1 else Jackknives(tuple(jackknives), owners)
        error_model = RegressionErrorModel(whole.error, scattered, next(filter(None, gaps), ""), jackknife)
        quadrature = None if n_dropped else self._quadrature(runs)
        details = SolverDetails(whole.solver, n_dropped)
        return FitResult(whole.expansion, self.inputs, runs.output_names, len(runs), error_model, quadrature, details)

    @cached_property
    def _fitted_design(self) -> Any:
        """The design with its points. They can be costly to choose, and runs made elsewhere seldom need them."""
        return fitted_design(self.design, self.inputs)

    def _search(self, n_dropped: int) -> tuple[Truncation, Any, bool]:
        """Return the terms to search, the solver, and whether validation is to choose among the terms."""
        if is_partial_grid(self.design) and self.grows and self.solver in ("auto", "lstsq") and not n_dropped:
            # Its nodes were chosen to determine one total degree, so there is nothing to search for.
            return self.truncation.capped(determined_degree(self._fitted_design)), "lstsq", False
        return self.truncation, self.solver, self.grows

    def _equations(self, runs: RunTable, grows: bool) -> tuple[Equations, Array]:
        """Return the equations, with the gaps that a search on learnt inputs must mind, and the point of each run."""
        equations, groups = Equations.from_table(runs, joint_of(self.inputs), self.derivative_weight, self.match_values)
        if grows and were_learnt(self.inputs):
            equations = replace(equations, gaps=Gaps.of(equations.points))
        return equations, groups

    def _relative_error(self, equations: Equations, regression: Regression) -> Array:
        """Return the expected squared error over the variance, (m,)."""
        expansion = regression.expansion
        if is_partial_grid(self.design) and len(expansion.basis) == equations.n_rows > 1:
            # No run can be spared, so the error is extrapolated, as it is on a whole grid.
            return relative_error_of(expansion, beyond_top_degree(expansion))
        return regression.error

    def _quadrature(self, runs: RunTable) -> tuple[Array, Array] | None:
        """Return the results with the design's weights, if those apply."""
        if self.keeps_weights and not is_partial_grid(self.design) and np.array_equal(runs.X, self.points()):
            return runs.y, self._fitted_design.weights_
        return None
