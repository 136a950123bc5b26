"""What the grid designs share: a rule for each input, and the way from a grid's nodes to physical points."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._grids import CLOSED, GROWTHS, RULES, Grid, Rule, look_up
from skuq._polynomials import Hermite, MultiIndices
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_option
from skuq.designs._base import Design
from skuq.designs._warp import Warp
from skuq.inputs import Inputs, Nataf


class GridDesign(Design):
    """A design whose points are the nodes of a grid."""

    _fitted_grid: Grid

    def _grid(self, inputs: Inputs) -> Grid:
        """Check the options, and return the grid in the standard variables of `inputs`."""
        raise NotImplementedError

    def _choose(self, X: Array | None) -> None:
        self.__dict__.pop("points_", None)
        self._fitted_grid = self._grid(self.inputs_)
        self.weights_ = self._fitted_grid.weights.copy()

    @cached_property
    def points_(self) -> Array:  # type: ignore[override]
        """The nodes in physical units, (n_points, d)."""
        check_is_fitted(self, "_fitted_grid")
        return self._copy_points()

    def _copy_points(self) -> Array:
        # The keys are far smaller than the points, which are therefore built on demand and never held twice.
        return physical_points(self.inputs_, self._fitted_grid.tables, self._fitted_grid.keys)


class GivenGrid(GridDesign):
    """A grid that is already built, such as the outcome of adaptive refinement."""

    def __init__(self, inputs: Any = None, *, grid: Grid) -> None:
        self.inputs = inputs
        self.grid = grid

    def _grid(self, inputs: Inputs) -> Grid:
        return self.grid


def physical_points(inputs: Inputs, tables: Sequence[Array], keys: MultiIndices) -> Array:
    """Return the physical points (n, d) of n nodes, given each standard variable's nodes by key."""
    joint = inputs._joint
    if isinstance(joint, Nataf) and joint.is_independent:
        points = look_up([joint.column_from_standard(i, table) for i, table in enumerate(tables)], keys)
    else:
        points = look_up(tables, keys)
        for block in blocks(*points.shape):
            points[block] = joint.from_standard(points[block])
    if not np.isfinite([points.min(), points.max()]).all():
        name = inputs.names[np.isfinite(points).all(axis=0).argmin()]
        raise ValueError(f"Input {name!r} is infinite at the grid's outermost nodes. Use fewer, with rule='gauss'.")
    return points


def input_rules(inputs: Inputs, rule: Any = "gauss", growth: Any = None) -> tuple[Rule, ...]:
    """Check the options `rule` and `growth`, each one for all inputs or one for each, and return the rules."""
    joint, rules = inputs._joint, []
    known: dict[Rule, Rule] = {}
    options = zip(inputs._per_input("rule", rule), inputs._per_input("growth", growth), strict=True)
    for i, (kind, own_growth) in enumerate(options):
        check_option("rule", kind, RULES)
        check_option("growth", own_growth, (None, *GROWTHS))
        family, bounds = joint.families[i], (-1.0, 1.0)
        if isinstance(joint, Nataf) and joint.marginals[i].kind == "discrete" and family.atoms is None:
            raise ValueError(
                f"Input {inputs.names[i]!r} is discrete, and correlated or mapped, so a grid cannot have nodes at "
                "its values. Use basis='native' if it is independent, or else regression on a LatinHypercube."
            )
        warp = Warp.of(joint, i) if kind == "equidistant" and family.atoms is None else None
        if kind in CLOSED and family.atoms is None and warp is None:
            bounds = _standard_bounds(inputs, i, kind)
        made = Rule.of(family, kind, own_growth, bounds, warp)
        rules.append(known.setdefault(made, made))
    return tuple(rules)


def _standard_bounds(inputs: Inputs, i: int, kind: str) -> tuple[float, float]:
    joint = inputs._joint
    if not isinstance(joint, Nataf) or joint.families[i] == Hermite() or np.isinf(joint.marginals[i].support).any():
        raise ValueError(
            f"rule={kind!r} puts nodes on both bounds, but input {inputs.names[i]!r} is unbounded, or is mapped to "
            "a normal variable as correlated inputs are. Give it the rule 'nested', 'leja' or 'gauss'."
        )
    marginal = joint.marginals[i]
    if joint.bases[i] == "uniform" or marginal.kind in ("uniform", "beta"):
        return -1.0, 1.0
    shift, scale = marginal.placement
    return (marginal.support[0] - shift) / scale, (marginal.support[1] - shift) / scale


def check_levels(names: Sequence[str], rules: Sequence[Rule], levels: Sequence[int], advice: str) -> None:
    """Require that each input's rule reaches its level."""
    for name, rule, level in zip(names, rules, levels, strict=True):
        if not rule.has(level):
            reason = (
                "its nested rules end before that; rule='leja' goes on"
                if rule.kind == "nested"
                else "its rules cannot be computed that far, or its higher moments are infinite"
            )
            raise ValueError(f"Input {name!r} cannot have {rule.size(level):,} nodes: {reason}. {advice}")
