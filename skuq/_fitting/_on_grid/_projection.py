"""Spectral projection, with the weights of a grid or of a cubature rule."""

from dataclasses import dataclass

import numpy as np

from skuq._fitting._on_grid._expansions import grid_expansion, relative_error
from skuq._grids import Grid
from skuq._polynomials import Basis, Expansion, Truncation, next_share
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.designs import physical_points
from skuq.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Projection:
    """Physical nodes (n, d) with weights, the terms that they resolve, and a mask of those that are wanted."""

    inputs: Inputs
    nodes: Array
    weights: Array
    resolved: Basis
    wanted: Array
    grid: Grid | None = None

    @classmethod
    def on_grid(cls, inputs: Inputs, grid: Grid, truncation: Truncation, explicit: bool) -> "Projection":
        """Prepare to project on each tensor grid, and add up. `explicit` says if the user chose the degree."""
        basis, nodes = grid.basis(project=True), physical_points(inputs, grid.tables, grid.keys)
        return cls(inputs, nodes, grid.weights, basis, _wanted(basis, truncation, explicit), grid)

    @classmethod
    def on_cubature(
        cls, inputs: Inputs, nodes: Array, weights: Array, degree: int, truncation: Truncation, explicit: bool
    ) -> "Projection":
        """Prepare to project with a rule of some total degree, under which terms of half that stay orthonormal."""
        basis = Basis(inputs._families, inputs._truncation(degree // 2).indices())
        return cls(inputs, nodes, weights, basis, _wanted(basis, truncation, explicit))

    @property
    def basis(self) -> Basis:
        """The terms of the result."""
        return self.resolved if self.wanted.all() else Basis(self.resolved.families, self.resolved.indices[self.wanted])

    def fit(self, y: Array) -> tuple[Expansion, Array]:
        """Return the expansion of values (n, m) at the nodes, and its estimated squared error over the variance."""
        if self.grid is None:
            whole, error = self._by_cubature(y)
        else:
            whole, error = grid_expansion(self.grid, y, self.inputs.names, project=True)
        if self.wanted.all():
            return whole, error
        expansion = Expansion(self.basis, whole.coef[self.wanted])
        dropped = relative_error(np.square(whole.coef[~self.wanted]).sum(axis=0), expansion)
        return expansion, error + (1 - error) * dropped

    def _by_cubature(self, y: Array) -> tuple[Expansion, Array]:
        matrix = self.resolved.matrix(self.inputs._joint.to_standard(self.nodes))
        centred = y - y[0]
        coef = matrix.T @ (self.weights[:, None] * centred)
        residual = np.abs(self.weights @ np.square(centred - matrix @ coef))
        coef[0] += y[0]
        expansion = Expansion(self.resolved, coef)
        # With nodes to spare the residual shows the error; with none, only extrapolation can.
        return expansion, relative_error(residual if len(y) > len(coef) else beyond_top_degree(expansion), expansion)


def beyond_top_degree(expansion: Expansion) -> Array:
    """Extrapolate the variance (m,) that terms of the next total degree would add."""
    degrees, squares = expansion.indices.total_degrees, np.square(expansion.coef)
    top = degrees == max(degrees.max(), 1)
    return next_share(top @ squares, (~top & (degrees > 0)) @ squares)


def _wanted(resolved: Basis, truncation: Truncation, explicit: bool) -> Array:
    """Mark the resolved terms that were asked for, and warn if others were."""
    indices = resolved.indices
    if not explicit:
        return indices.orders <= (truncation.max_interaction or indices.n_dims)
    wanted = truncation.admits(indices)
    if truncation.count(len(indices)) > wanted.sum():
        degree = 0
        while (lower := truncation.capped(degree + 1)).count(len(indices)) == lower.admits(indices).sum():
            degree += 1
        asked = truncation.degrees
        warn(
            f"The design cannot resolve every term of degree {asked[0] if np.ptp(asked) == 0 else asked.tolist()}; "
            f"it can resolve degree {degree}. Only the {wanted.sum():,} terms that it resolves are kept. Use more "
            "nodes, or degree='auto'."
        )
    return wanted
