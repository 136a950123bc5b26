"""The interpolants of stochastic collocation beyond Lagrange's: global Hermite polynomials, and splines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._fitting._error import relative_error_of
from skuq._fitting._on_grid._axes import AxisDistribution, SplineRule, ordered_keys
from skuq._fitting._on_grid._expansions import grid_expansion
from skuq._grids import Grid, Rule, hermite_matrices, osculate
from skuq._polynomials import MAX_DEGREE, Expansion, MultiIndices
from skuq._splines import Axis, Spline, interpolate, relabelled
from skuq._utils._typing import Array
from skuq._utils._validation import check_size
from skuq._utils._warnings import warn
from skuq.designs import physical_points
from skuq.inputs import Inputs
from skuq.simulation import RunTable

_RUINOUS_GAIN = 1e10  # Hermite interpolation that magnifies rounding errors this much is refused
_MAX_HERMITE_NODES = 1025


@dataclass(frozen=True)
class Lagrange:
    """One polynomial through the values."""

    uses_gradients = False
    rule = "gauss"

    def check(self, inputs: Inputs, grid: Grid) -> None:
        """Accept any grid."""

    def fit(self, inputs: Inputs, grid: Grid, runs: RunTable) -> tuple[Expansion, Array]:
        """Interpolate runs in the order of the grid's nodes; also return the squared error over the variance."""
        return grid_expansion(grid, runs.y, inputs.names)


@dataclass(frozen=True)
class GlobalHermite:
    """One polynomial through the values and gradients."""

    uses_gradients = True
    rule = "leja"

    def check(self, inputs: Inputs, grid: Grid) -> None:
        """Refuse a grid on which the polynomial cannot be computed."""
        for name, rule, level in zip(inputs.names, grid.rules, grid.tensors.max_degrees.tolist(), strict=True):
            n = rule.size(level)
            if rule.family.atoms is not None:
                continue
            if rule.family.available(2 * n - 1) < 2 * n - 1:
                raise ValueError(
                    f"interpolant='hermite' on {n} nodes needs degree {2 * n - 1} in input {name!r}, which has "
                    f"polynomials up to degree {rule.family.available(2 * n - 1)}. Use fewer nodes, or basis='normal'."
                )
            if n > _MAX_HERMITE_NODES or not np.abs(hermite_matrices(rule, level)).max() < _RUINOUS_GAIN:
                raise ValueError(
                    f"interpolant='hermite' on the {n:,} {rule.kind} nodes of input {name!r} would be lost in rounding "
                    "errors. Use fewer nodes, the rule 'leja' or 'clenshaw_curtis', or interpolant='cubic'."
                )
        check_size("The Hermite interpolant", len(grid) * (1 + len(inputs)), 128, "Use fewer nodes, or 'lagrange'.")
        _check_slopes(inputs, grid)

    def fit(self, inputs: Inputs, grid: Grid, table: RunTable) -> tuple[Expansion, Array]:
        """Interpolate runs in the order of the grid's nodes; also return the squared error over the variance."""
        expansion, error = osculate(grid, table.y, standard_gradients(inputs, grid.points(), table))
        return expansion, relative_error_of(expansion, np.maximum(error, _divergence(inputs, grid, expansion)))

    def adapt(self, inputs: Inputs, rules: Sequence[Rule]) -> tuple[Any, ...]:
        """Return rules that weigh a grid's increments from values alone."""
        return tuple(rules)


@dataclass(frozen=True)
class SplineInterpolant:
    """A hierarchical spline through the values and, if it `uses_gradients`, the gradients."""

    name: str
    degree: int
    uses_gradients: bool = False
    rule = "equidistant"

    @property
    def max_knots(self) -> int:
        """How many knots an axis can have: each has degree + 1 wavelets to be numbered."""
        return MAX_DEGREE // (self.degree + 1) - 1

    def check(self, inputs: Inputs, grid: Grid) -> None:
        """Refuse a grid that cannot carry the spline."""
        if len(grid.tensors) > 1 and not _is_nested(grid):
            raise ValueError(
                f"interpolant={self.name!r} on a sparse grid needs each level to keep the nodes of the last, which "
                "this rule and growth do not. Use SparseGrid(rule='equidistant'), or a TensorGrid."
            )
        for name, rule, level in zip(inputs.names, grid.rules, grid.tensors.max_degrees.tolist(), strict=True):
            if rule.size(level) > self.max_knots:
                raise ValueError(
                    f"interpolant={self.name!r} takes at most {self.max_knots:,} distinct values of an input, and the "
                    f"grid has {rule.size(level):,} of {name!r}. Use fewer, or refine with strategy='local'."
                )
            if rule.family.atoms is None and rule.family.available(self.degree) < self.degree:
                raise ValueError(
                    f"The tails of input {name!r} are too heavy for interpolant={self.name!r} to have a variance. "
                    "Map it with basis='normal'."
                )
        if self.uses_gradients:
            n_terms = (2.0**grid.keys.orders * (1 + len(inputs) - grid.keys.orders)).sum()
            check_size("The cubic spline", n_terms, 64, "Use fewer nodes, or interpolant='quadratic'.")
            _check_slopes(inputs, grid)

    def fit(self, inputs: Inputs, grid: Grid, table: RunTable) -> tuple[Spline, Array]:
        """Interpolate runs in the order of the grid's nodes; also return the squared error over the variance."""
        knots, nodes = self.nodes(inputs, grid)
        axes = [self.axis(AxisDistribution.of(inputs, i), own) for i, own in enumerate(knots)]
        gradients = standard_gradients(inputs, grid.points(), table) if self.uses_gradients else None
        spline = interpolate(axes, nodes, table.y, gradients)
        if len(grid) == 1 and not all(axis.is_complete for axis in axes):
            return spline, np.ones(spline.n_outputs)
        return spline, relative_error_of(spline, spline.remainder())

    def nodes(self, inputs: Inputs, grid: Grid) -> tuple[tuple[Array, ...], MultiIndices]:
        """Return each variable's knots in their order of insertion, and the grid's nodes as named by those."""
        knots, numbers = [], []
        for i, (rule, level) in enumerate(zip(grid.rules, grid.tensors.max_degrees.tolist(), strict=True)):
            keys = ordered_keys(AxisDistribution.of(inputs, i), rule, level, nested=len(grid.tensors) > 1)
            knots.append(grid.tables[i][keys])
            numbers.append(np.zeros(len(grid.tables[i]), dtype=int))
            numbers[-1][keys] = np.arange(len(keys))
        if not any(own[0] for own in numbers):
            return tuple(knots), relabelled(grid.keys, numbers)
        columns = [own[keys] for own, keys in zip(numbers, grid.keys.to_dense().T, strict=True)]
        return tuple(knots), MultiIndices.from_dense(np.column_stack(columns))  # key 0 is not the first knot

    def axis(self, measure: AxisDistribution, knots: Array) -> Axis:
        """Return the axis on knots in their order of insertion."""
        return measure.axis(knots, self.degree, self.uses_gradients)

    def adapt(self, inputs: Inputs, rules: Sequence[Rule]) -> tuple[Any, ...]:
        """Return rules that weigh a grid's increments from values alone."""
        return tuple(SplineRule(rule, AxisDistribution.of(inputs, i), self.degree) for i, rule in enumerate(rules))


INTERPOLANTS: dict[str, GlobalHermite | SplineInterpolant] = {
    "hermite": GlobalHermite(),
    "linear": SplineInterpolant("linear", 1),
    "quadratic": SplineInterpolant("quadratic", 2),
    "cubic": SplineInterpolant("cubic", 3, uses_gradients=True),
}


def standard_gradients(inputs: Inputs, points: Array, table: RunTable) -> Array:
    """Return the gradients (n, m, d) in the standard variables, at the exact nodes rather than the rounded rows."""
    if table.gradients is None:
        raise ValueError("This interpolant needs gradients: pass gradients= to fit, or Simulator(func, gradient=...).")
    joint = inputs._joint
    return joint.gradient_to_standard(joint.from_standard(points), table.gradients)


def _divergence(inputs: Inputs, grid: Grid, expansion: Expansion) -> Array:
    """Return the variance (m,) of the degrees that the slopes add, and warn, if it outgrows that of those below."""
    indices, squares, doubtful = expansion.indices, np.square(expansion.coef), np.zeros(expansion.n_outputs)
    floor = 0.01 * expansion.variance() + np.square(1e-12 * expansion.mean())
    for i, (rule, level) in enumerate(zip(grid.rules, grid.tensors.max_degrees.tolist(), strict=True)):
        n = rule.size(level)
        if n >= 4 and (rule.kind == "equidistant" or np.isinf(AxisDistribution.of(inputs, i).bounds).any()):
            degrees = (indices.degrees * (indices.dims == i)).sum(axis=1)
            added, below = (degrees >= n) @ squares, ((n // 2 <= degrees) & (degrees < n)) @ squares
            if (growing := added > np.maximum(below, floor)).any():
                doubtful = np.maximum(doubtful, added * growing)
                warn(
                    f"The Hermite polynomial on {n} nodes of input {inputs.names[i]!r} seems to diverge: its "
                    "coefficients grow with the degree, so its variance may be far too large. Use interpolant='cubic' "
                    "or 'lagrange'."
                )
    return doubtful


def _is_nested(grid: Grid) -> bool:
    """Say whether each level of each rule keeps all the nodes of the levels below."""
    tops = set(zip(grid.rules, grid.tensors.max_degrees.tolist(), strict=True))
    return all(len(rule.table(level)) == rule.size(level) for rule, top in tops for level in range(top + 1))


def _check_slopes(inputs: Inputs, grid: Grid) -> None:
    """Require that the chain rule can carry gradients to the standard variables at every node."""
    if not inputs._joint.is_affine:
        with np.errstate(all="ignore"):
            X = physical_points(inputs, grid.tables, grid.keys)
            finite = np.isfinite(inputs._joint.gradient_to_standard(X, np.ones((len(X), 1, len(inputs))))).all(
                axis=(0, 1)
            )
        if not finite.all():
            raise ValueError(
                f"Input {inputs.names[finite.argmin()]!r} is mapped through a density that vanishes at a node, so a "
                "gradient there cannot be used. Use basis='native', or a rule with no nodes on the bounds."
            )
