"""Spectral projection, with the weights of a grid or of a cubature rule."""

from dataclasses import dataclass

import numpy as np

from skuq._fitting._error import beyond_top_degree, relative_error_of
from skuq._fitting._on_grid._expansions import grid_expansion
from skuq._grids import Grid
from skuq._polynomials import Basis, Expansion, MultiIndices, Truncation
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.inputs import Inputs
from skuq.simulation import RunTable


@dataclass(frozen=True, eq=False)
class Projection:
    """The `GridMethod` that projects on each tensor grid and adds up, so that no term aliases another."""

    wanted: Array  # a mask of the terms that the grid resolves

    uses_gradients = False

    def basis(self, grid: Grid) -> Basis:
        """Return the terms of the result."""
        return _restricted(grid.basis(project=True), self.wanted)

    def fit(self, inputs: Inputs, grid: Grid, runs: RunTable) -> tuple[Expansion, Array]:
        """Project runs in the order of the nodes; also return the squared error over the variance, (m,)."""
        whole, error = grid_expansion(grid, runs.y, inputs.names, project=True)
        return _truncated(whole, error, self.wanted)


def project_by_cubature(
    resolved: Basis, wanted: Array, points: Array, weights: Array, y: Array
) -> tuple[Expansion, Array]:
    """Project results (n, m) at a rule's standard points; also return the squared error over the variance, (m,)."""
    matrix = resolved.matrix(points)
    centred = y - y[0]  # or the rounding of a large mean would leak into every term
    coef = matrix.T @ (weights[:, None] * centred)
    residual = np.abs(weights @ np.square(centred - matrix @ coef))  # some weights may be negative
    coef[0] += y[0]
    whole = Expansion(resolved, coef)
    # With nodes to spare the residual shows the error; with none, only extrapolation can.
    squared_error = residual if len(y) > len(coef) else beyond_top_degree(whole)
    return _truncated(whole, relative_error_of(whole, squared_error), wanted)


def wanted_terms(resolved: Basis, truncation: Truncation, grows: bool) -> Array:
    """Mark the resolved terms that were asked for, and warn if others were. With `grows`, any degree is wanted."""
    indices = resolved.indices
    if grows:
        return indices.orders <= (truncation.max_interaction or indices.n_dims)
    wanted = truncation.admits(indices)
    if truncation.count(len(indices)) > wanted.sum():
        degrees = truncation.degrees
        asked = degrees[0] if np.ptp(degrees) == 0 else degrees.tolist()
        warn(
            f"The design cannot resolve every term of degree {asked}; it can resolve degree "
            f"{_resolved_degree(indices, truncation)}. Only the {wanted.sum():,} terms that it resolves are kept. Use "
            "more nodes, or degree='auto'."
        )
    return wanted


def _resolved_degree(resolved: MultiIndices, truncation: Truncation) -> int:
    """Return the highest degree up to which every term of a truncation is resolved, given that some term is not."""
    degree = 0
    while True:
        terms = truncation.capped(degree + 1)
        if terms.count(len(resolved)) != terms.admits(resolved).sum():
            return degree
        degree += 1


def _truncated(whole: Expansion, error: Array, wanted: Array) -> tuple[Expansion, Array]:
    """Keep the wanted terms, and add the variance of the others to the relative error (m,)."""
    if wanted.all():
        return whole, error
    expansion = Expansion(_restricted(whole.basis, wanted), whole.coef[wanted])
    dropped = relative_error_of(expansion, np.square(whole.coef[~wanted]).sum(axis=0))
    # `dropped` is a share of what the whole expansion explains, which is 1 - error of the variance.
    return expansion, error + (1 - error) * dropped


def _restricted(basis: Basis, wanted: Array) -> Basis:
    return basis if wanted.all() else Basis(basis.families, basis.indices[wanted])
