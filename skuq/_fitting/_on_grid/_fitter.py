"""The fitters that want one run at each node: they match rows to nodes, and regress if those do not pair off."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from skuq._fitting._error import SimpleErrorModel
from skuq._fitting._on_grid._aliasing import GridErrorModel
from skuq._fitting._on_grid._expansions import gap_in_nodes
from skuq._fitting._on_grid._incomplete import NO_FOLDS, regress_on_grid
from skuq._fitting._on_grid._interpolants import Lagrange
from skuq._fitting._on_grid._projection import Projection, project_by_cubature
from skuq._fitting._regression import RegressionFitter
from skuq._fitting._result import ErrorModel, FitResult, SolverDetails
from skuq._grids import Grid
from skuq._polynomials import Basis
from skuq._utils._typing import Array
from skuq.designs import Match, physical_points
from skuq.inputs import Inputs, joint_of, were_learnt
from skuq.simulation import RunTable, refuse_failures
from skuq.statistics import Representation


class GridMethod(Protocol):
    """A way from the results at a grid's nodes to a function: an interpolant, or a projection."""

    @property
    def uses_gradients(self) -> bool:
        """Whether it needs the gradients at the nodes."""

    def fit(self, inputs: Inputs, grid: Grid, runs: RunTable) -> tuple[Representation, Array]:
        """Fit to runs in the order of the nodes; also return the squared error over the variance, (m,)."""


@dataclass(frozen=True)
class MissingRuns:
    """What to do where a node has no good run, and how the estimator's options would let the user do otherwise."""

    drops_failures: bool  # whether to regress if a run has failed
    takes_any_rows: bool  # whether to regress if the rows are not the nodes, once each
    failure_advice: str
    mismatch_advice: str
    ignores_other_rows: bool = False  # whether to take the nodes from a table that holds more


@dataclass(frozen=True, eq=False)
class NodeFitter:
    """The part of a `Fitter` that grids and cubature rules share. A subclass has the nodes, and fits on them."""

    inputs: Inputs
    missing: MissingRuns

    @property
    def drops_failures(self) -> bool:
        """Whether `fit` can do without the runs that failed."""
        return self.missing.drops_failures

    def points(self) -> Array:
        """Return the nodes, (n, d) in physical units."""
        raise NotImplementedError

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit to runs at the nodes, which may be in any order and rounded to six digits, and among other runs."""
        match = Match.of(self.points(), runs.X)
        if self.missing.ignores_other_rows and (own := match.own_rows()) is not None:
            if not self.drops_failures:  # named by their rows in the whole table
                is_own = np.isin(np.arange(len(runs)), own)
                refuse_failures(
                    RunTable(runs.X, np.where(is_own[:, None], runs.y, 0), None), self.missing.failure_advice
                )
            runs = runs[own]
            match = Match.of(match.nodes, runs.X)
        failed = runs.failed
        if failed.all() or (failed.any() and not self.drops_failures):
            refuse_failures(runs, self.missing.failure_advice)
        if self.missing.takes_any_rows and not match.is_complete:
            return self._regress(match, runs)
        rows = match.rows(self.inputs.names, self._mismatch_advice(match))
        if failed.any():
            return self._regress(match, runs)
        # The points of a large grid are its largest array, so they are not copied. The results are, as they are kept.
        ordered = replace(runs, X=runs.X[:, :0])[rows]
        return self._fit_at_nodes(replace(ordered, X=match.nodes))

    def _fit_at_nodes(self, runs: RunTable) -> FitResult:
        """Fit to one good run for each node, in the nodes' order."""
        raise NotImplementedError

    def _regress(self, match: Match, runs: RunTable) -> FitResult:
        """Fit to the good runs that there are."""
        raise NotImplementedError

    def _mismatch_advice(self, match: Match) -> str:
        advice = self.missing.mismatch_advice
        if not match.counts.all():
            advice = f"{advice} {NO_FOLDS}".strip()
        if were_learnt(self.inputs):
            return f"The inputs were learnt from X; state those that the design was made for. {advice}"
        return advice


@dataclass(frozen=True, eq=False)
class GridFitter(NodeFitter):
    """The `Fitter` on a tensor or sparse grid, for every interpolant and for projection."""

    grid: Grid
    method: GridMethod

    @property
    def uses_gradients(self) -> bool:
        """Whether the method needs gradients."""
        return self.method.uses_gradients

    def points(self) -> Array:
        """Return the nodes, (n, d) in physical units."""
        return self._nodes

    @cached_property
    def _nodes(self) -> Array:
        return physical_points(self.inputs, self.grid.tables, self.grid.keys)

    def _fit_at_nodes(self, runs: RunTable) -> FitResult:
        representation, relative = self.method.fit(self.inputs, self.grid, runs)
        projects = isinstance(self.method, Projection)
        gap = gap_in_nodes(self.inputs, self.grid, relative)
        error: ErrorModel = SimpleErrorModel(relative, coverage_gap=gap)
        if projects or isinstance(self.method, Lagrange):
            wanted = self.method.wanted if isinstance(self.method, Projection) else None
            wanted = None if wanted is None or wanted.all() else wanted
            # The copy of the grid has none of its cached work, which is as large as the runs.
            error = GridErrorModel(replace(self.grid), projects, runs.y, wanted, relative, gap)
        quadrature = (runs.y, self.grid.weights)
        details = SolverDetails("projection" if projects else "interpolation", 0)
        return FitResult(representation, self.inputs, runs.output_names, len(runs), error, quadrature, details)

    def _regress(self, match: Match, runs: RunTable) -> FitResult:
        basis = self.method.basis(self.grid) if isinstance(self.method, Projection) else self.grid.basis()
        expansion, relative = regress_on_grid(self.grid, basis, match, runs, self.inputs)
        details = SolverDetails("lstsq", int(np.count_nonzero(runs.failed)))
        error = SimpleErrorModel(relative)
        return FitResult(expansion, self.inputs, runs.output_names, len(runs), error, details=details)


@dataclass(frozen=True, eq=False)
class CubatureFitter(NodeFitter):
    """The `Fitter` that projects with a cubature rule."""

    nodes: Array  # (n, d), in physical units
    weights: Array
    resolved: Basis  # the terms that stay orthonormal under the rule
    wanted: Array  # a mask of those that the result is to have
    fallback: RegressionFitter  # for when a run has failed, which leaves the other weights meaningless

    uses_gradients = False

    def points(self) -> Array:
        """Return the nodes, (n, d) in physical units."""
        return self.nodes

    def _fit_at_nodes(self, runs: RunTable) -> FitResult:
        points = joint_of(self.inputs).to_standard(self.nodes)
        expansion, relative = project_by_cubature(self.resolved, self.wanted, points, self.weights, runs.y)
        error = SimpleErrorModel(relative)
        quadrature = (runs.y, self.weights)
        details = SolverDetails("projection", 0)
        return FitResult(expansion, self.inputs, runs.output_names, len(runs), error, quadrature, details)

    def _regress(self, match: Match, runs: RunTable) -> FitResult:
        return self.fallback.fit(runs)
