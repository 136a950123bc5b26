"""What the grid designs share: a rule for each input, and the way from a grid's nodes to physical points."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._grids import CLOSED, GROWTHS, RULES, Grid, Rule, look_up
from skuq._polynomials import MultiIndices
from skuq._utils._labels import refuse_factors
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_option
from skuq.designs._base import Design
from skuq.designs._warp import Warp
from skuq.inputs import Inputs, Joint, joint_of, per_input

MAX_CACHED_NODES = 50_000  # a smaller grid is kept, because optimizers ask for the same one at every step

_FACTOR_ADVICE = "Use a TensorGrid, which has every level, or PolynomialChaos or Kriging on a LatinHypercube."


class GridDesign(Design):
    """A design whose points are the nodes of a grid."""

    _fitted_grid: Grid

    def _grid(self, inputs: Inputs) -> Grid:
        """Check the options, and return the grid in the standard variables of `inputs`."""
        raise NotImplementedError

    def _choose(self, X: Array | None) -> None:
        self.__dict__.pop("points_", None)  # cached from an earlier fit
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
    joint = joint_of(inputs)
    if joint.is_independent:  # then each distinct value is mapped only once
        points = look_up([joint.column_from_standard(i, table) for i, table in enumerate(tables)], keys)
    else:
        points = look_up(tables, keys)
        for block in blocks(*points.shape):
            points[block] = joint.from_standard(points[block])
    if not np.isfinite([points.min(), points.max()]).all():  # needs no mask of the grid's size
        name = inputs.names[np.isfinite(points).all(axis=0).argmin()]
        raise ValueError(f"Input {name!r} is infinite at the grid's outermost nodes. Use fewer, with rule='gauss'.")
    return points


def input_rules(
    inputs: Inputs, rule: Any = "gauss", growth: Any = None, takes_factors: bool = False
) -> tuple[Rule, ...]:
    """Check the options `rule` and `growth`, each one for all inputs or one for each, and return the rules."""
    if not takes_factors:
        refuse_factors(inputs.names, "A grid that has only some nodes of each input", _FACTOR_ADVICE)
    kinds = per_input(inputs, "rule", rule)
    growths = per_input(inputs, "growth", growth)
    rules = [_input_rule(joint_of(inputs), i, kinds[i], growths[i]) for i in range(len(inputs))]
    shared: dict[Rule, Rule] = {}  # equal rules become one object, whose nodes are computed once
    return tuple(shared.setdefault(own, own) for own in rules)


def _input_rule(joint: Joint, i: int, kind: Any, growth: Any) -> Rule:
    """Return the rule of standard variable i, or refuse a kind that the input cannot have."""
    check_option("rule", kind, RULES)
    check_option("growth", growth, (None, *GROWTHS))
    family = joint.families[i]
    is_continuous = family.atoms is None
    if is_continuous and joint.kinds[i] == "discrete":
        raise ValueError(
            f"Input {joint.names[i]!r} is discrete, and correlated or mapped, so a grid cannot have nodes at "
            "its values. Use basis='native' if it is independent, or else regression on a LatinHypercube."
        )
    warp = Warp.of(joint, i) if is_continuous and kind == "equidistant" else None
    bounds = (-1.0, 1.0)  # only a closed rule without a warp reads them
    if is_continuous and kind in CLOSED and warp is None:
        if not joint.is_bounded(i):
            raise ValueError(
                f"rule={kind!r} puts nodes on both bounds, but input {joint.names[i]!r} is unbounded, or is mapped to "
                "a normal variable as correlated inputs are. Give it the rule 'nested', 'leja' or 'gauss'."
            )
        bounds = joint.standard_bounds(i)
    return Rule.of(family, kind, growth, bounds, warp)


def level_sizes(rule: Rule, top_level: int) -> Array:
    """Return a rule's number of nodes at each level up to `top_level`."""
    return np.array([rule.size(level) for level in range(top_level + 1)])


def check_levels(names: Sequence[str], rules: Sequence[Rule], levels: Sequence[int], advice: str) -> None:
    """Require that each input's rule reaches its level."""
    for name, rule, level in zip(names, rules, levels, strict=True):
        if rule.has(level):
            continue
        if rule.kind == "nested":
            reason = "its nested rules end before that; rule='leja' goes on"
        else:
            reason = "its rules cannot be computed that far, or its higher moments are infinite"
        raise ValueError(f"Input {name!r} cannot have {rule.size(level):,} nodes: {reason}. {advice}")


def grid_of(design: GridDesign, inputs: Inputs) -> Grid:
    """Return a design's grid in the standard variables of `inputs`, without fitting the design."""
    return design._grid(inputs)
