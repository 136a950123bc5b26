"""The interpolants of stochastic collocation: the polynomials of Lagrange and of Hermite, and splines.

Each is a `GridMethod`. It also names the `rule` of its default grid, and can `check` a grid before any run is made.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._fitting._error import relative_error_of, squared_rounding
from skuq._fitting._on_grid._axes import AxisDistribution, ordered_keys
from skuq._fitting._on_grid._expansions import grid_expansion, top_levels
from skuq._fitting._on_grid._spline_rule import SplineRule
from skuq._grids import Grid, Rule, hermite_matrices, osculate
from skuq._polynomials import MAX_DEGREE, Expansion, MultiIndices
from skuq._splines import Axis, Spline, interpolate, relabelled
from skuq._utils._typing import Array
from skuq._utils._validation import check_size
from skuq._utils._warnings import warn
from skuq.designs import physical_points
from skuq.inputs import Inputs, joint_of
from skuq.simulation import RunTable

_RUINOUS_GAIN = 1e10  # Hermite interpolation that magnifies rounding errors this much would keep under six digits
_MAX_HERMITE_NODES = 1025  # in one input, whose matrices are dense
_HERMITE_WORK = 128  # numbers held for each value or derivative while the polynomial is built
_CUBIC_WORK = 64  # and for each term while the cubic spline is
_FEWEST_TO_DIVERGE = 4  # nodes; with fewer, there are too few degrees to show a trend
_ALL_LEVELS = 1.7  # what all the finer levels of a spline would add, over what the next one would
_NOTABLE_SHARE = 0.01  # of the variance: growing coefficients that add up to less do no harm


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
        for name, (rule, level) in zip(inputs.names, top_levels(grid), strict=True):
            if rule.family.atoms is not None:  # derivatives in a discrete input are not used
                continue
            n = rule.size(level)
            degree = 2 * n - 1
            if rule.family.available(degree) < degree:
                raise ValueError(
                    f"interpolant='hermite' on {n} nodes needs degree {degree} in input {name!r}, which has "
                    f"polynomials up to degree {rule.family.available(degree)}. Use fewer nodes, or basis='normal'."
                )
            if n > _MAX_HERMITE_NODES or not np.abs(hermite_matrices(rule, level)).max() < _RUINOUS_GAIN:
                raise ValueError(
                    f"interpolant='hermite' on the {n:,} {rule.kind} nodes of input {name!r} would be lost in rounding "
                    "errors. Use fewer nodes, the rule 'leja' or 'clenshaw_curtis', or interpolant='cubic'."
                )
        n_conditions = len(grid) * (1 + len(inputs))
        check_size("The Hermite interpolant", n_conditions, _HERMITE_WORK, "Use fewer nodes, or 'lagrange'.")
        _check_chain_rule(inputs, grid)

    def fit(self, inputs: Inputs, grid: Grid, runs: RunTable) -> tuple[Expansion, Array]:
        """Interpolate runs in the order of the grid's nodes; also return the squared error over the variance."""
        expansion, error = osculate(grid, runs.y, standard_gradients(inputs, grid.points(), runs))
        error = np.maximum(error, _divergence(inputs, grid, expansion))
        return expansion, relative_error_of(expansion, error)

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
        for name, (rule, level) in zip(inputs.names, top_levels(grid), strict=True):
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
            # A node has a value and a slope function in each input that is off the first knot, in every combination;
            # and with each of those, a slope in one of the other inputs or in none.
            orders = grid.keys.orders
            n_terms = (2.0**orders * (1 + len(inputs) - orders)).sum()
            check_size("The cubic spline", n_terms, _CUBIC_WORK, "Use fewer nodes, or interpolant='quadratic'.")
            _check_chain_rule(inputs, grid)

    def fit(self, inputs: Inputs, grid: Grid, runs: RunTable) -> tuple[Spline, Array]:
        """Interpolate runs in the order of the grid's nodes; also return the squared error over the variance."""
        knots, nodes = self.nodes(inputs, grid)
        axes = [self.axis(AxisDistribution.of(inputs, i), own) for i, own in enumerate(knots)]
        gradients = standard_gradients(inputs, grid.points(), runs) if self.uses_gradients else None
        spline = interpolate(axes, nodes, runs.y, gradients)
        if len(grid) == 1 and not all(axis.is_complete for axis in axes):
            return spline, np.ones(spline.n_outputs)  # one node shows none of the variance
        return spline, relative_error_of(spline, _ALL_LEVELS * spline.remainder())

    def nodes(self, inputs: Inputs, grid: Grid) -> tuple[tuple[Array, ...], MultiIndices]:
        """Return each variable's knots in their order of insertion, and the grid's nodes as named by those."""
        is_sparse = len(grid.tensors) > 1
        knots = []
        knot_of_key = []
        for i, (rule, level) in enumerate(top_levels(grid)):
            keys = ordered_keys(AxisDistribution.of(inputs, i), rule, level, nested=is_sparse)
            positions = np.zeros(len(grid.tables[i]), dtype=int)
            positions[keys] = np.arange(len(keys))
            knots.append(grid.tables[i][keys])
            knot_of_key.append(positions)
        if not any(positions[0] for positions in knot_of_key):
            # Key 0 is each variable's first knot, so zeros stay zeros and the nodes need not be made dense.
            return tuple(knots), relabelled(grid.keys, knot_of_key)
        columns = [positions[keys] for positions, keys in zip(knot_of_key, grid.keys.to_dense().T, strict=True)]
        return tuple(knots), MultiIndices.from_dense(np.column_stack(columns))

    def axis(self, distribution: AxisDistribution, knots: Array) -> Axis:
        """Return the axis on knots in their order of insertion."""
        return distribution.axis(knots, self.degree, self.uses_gradients)

    def adapt(self, inputs: Inputs, rules: Sequence[Rule]) -> tuple[Any, ...]:
        """Return rules that weigh a grid's increments from values alone."""
        return tuple(SplineRule(rule, AxisDistribution.of(inputs, i), self.degree) for i, rule in enumerate(rules))


# By the names that the option `interpolant` takes, apart from its default, "lagrange".
INTERPOLANTS: dict[str, GlobalHermite | SplineInterpolant] = {
    "hermite": GlobalHermite(),
    "linear": SplineInterpolant("linear", 1),
    "quadratic": SplineInterpolant("quadratic", 2),
    "cubic": SplineInterpolant("cubic", 3, uses_gradients=True),
}


def standard_gradients(inputs: Inputs, points: Array, runs: RunTable) -> Array:
    """Return the gradients (n, m, d) in the standard variables, at the exact nodes rather than the rounded rows."""
    if runs.gradients is None:
        raise ValueError("This interpolant needs gradients: pass gradients= to fit, or Simulator(func, gradient=...).")
    joint = joint_of(inputs)
    return joint.gradient_to_standard(joint.from_standard(points), runs.gradients)


def _divergence(inputs: Inputs, grid: Grid, expansion: Expansion) -> Array:
    """Return the variance (m,) of the degrees that the gradients add, and warn, if it outgrows that of those below.

    Hermite polynomials are apt to diverge on equidistant nodes, and in the tails of an unbounded input.
    """
    indices = expansion.indices
    squares = np.square(expansion.coef)
    harmless = _NOTABLE_SHARE * expansion.variance() + squared_rounding(expansion.mean())
    doubtful = np.zeros(expansion.n_outputs)
    for i, (rule, level) in enumerate(top_levels(grid)):
        n = rule.size(level)
        if n < _FEWEST_TO_DIVERGE:
            continue
        if rule.kind != "equidistant" and np.isfinite(AxisDistribution.of(inputs, i).bounds).all():
            continue
        degrees = (indices.degrees * (indices.dims == i)).sum(axis=1)
        added = (degrees >= n) @ squares  # the values alone reach degree n - 1
        below = ((n // 2 <= degrees) & (degrees < n)) @ squares
        is_growing = added > np.maximum(below, harmless)
        if is_growing.any():
            doubtful = np.maximum(doubtful, added * is_growing)
            warn(
                f"The Hermite polynomial on {n} nodes of input {inputs.names[i]!r} seems to diverge: its "
                "coefficients grow with the degree, so its variance may be far too large. Use interpolant='cubic' "
                "or 'lagrange'."
            )
    return doubtful


def _is_nested(grid: Grid) -> bool:
    """Say whether each level of each rule keeps all the nodes of the levels below."""
    for rule, top in set(top_levels(grid)):
        # A level's table lists the nodes of every level up to it.
        if any(len(rule.table(level)) != rule.size(level) for level in range(top + 1)):
            return False
    return True


def _check_chain_rule(inputs: Inputs, grid: Grid) -> None:
    """Require that gradients can be carried to the standard variables at every node."""
    joint = joint_of(inputs)
    if joint.is_affine:
        return
    with np.errstate(all="ignore"):
        X = physical_points(inputs, grid.tables, grid.keys)
        carried = joint.gradient_to_standard(X, np.ones((len(X), 1, len(inputs))))
    is_finite = np.isfinite(carried).all(axis=(0, 1))
    if not is_finite.all():
        raise ValueError(
            f"Input {inputs.names[is_finite.argmin()]!r} is mapped through a density that vanishes at a node, so a "
            "gradient there cannot be used. Use basis='native', or a rule with no nodes on the bounds."
        )
