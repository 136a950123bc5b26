"""From the results at a grid's nodes to an expansion, with an estimate of its error."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from skuq._fitting._error import relative_error_of
from skuq._grids import Grid, Rule
from skuq._polynomials import Expansion
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.inputs import Inputs, joint_of

_NOTABLE_GAIN = 1e6  # results written with six digits would keep none if their errors were magnified by more
_UNREACHED = 0.4  # of an input's probability; three Gauss nodes of an exponential input leave 0.34 below them
_FEWEST_NODES = 3
_POLYNOMIAL = 1e-12  # a relative error so small that the model is a polynomial, and can be trusted beyond the nodes


def top_levels(grid: Grid) -> list[tuple[Rule, int]]:
    """Return each input's rule, with the highest level of it that the grid uses."""
    return list(zip(grid.rules, grid.tensors.max_degrees.tolist(), strict=True))


def grid_expansion(grid: Grid, y: Array, names: Sequence[str], project: bool = False) -> tuple[Expansion, Array]:
    """Return the expansion of results (n, m) at a grid's nodes, and its squared error over the variance, (m,)."""
    _warn_of_large_gains(grid, names, project)
    expansion = grid.expansion(y, project)
    some_input_varies = any(rule.family.available(1) for rule in grid.rules)
    if len(expansion.basis) == 1 and some_input_varies:
        return expansion, np.ones(y.shape[1])  # a constant explains none of the variance
    return expansion, relative_error_of(expansion, grid.remainder(expansion, project))


def gap_in_nodes(inputs: Inputs, grid: Grid, relative: Array) -> str:
    """Describe an input that lies largely beyond its outermost node, as one that spans decades does; or nothing."""
    joint = joint_of(inputs)
    if np.all(relative < _POLYNOMIAL):
        return ""
    for i, nodes in enumerate(grid.tables):
        marginal = joint.marginal(i)
        is_lopsided = marginal is not None and marginal.kind in ("beta", "gamma", "lognormal", "continuous")
        if marginal is None or not is_lopsided or joint.bases[i] != "native" or len(nodes) < _FEWEST_NODES:
            continue
        ends = marginal.from_standard(np.array([nodes.min(), nodes.max()]))
        shares = special.ndtr(marginal.to_normal(ends) * [1, -1])
        for side, end, share in zip(("below", "above"), ends, shares, strict=True):
            if share > _UNREACHED:
                return (
                    f"Input {inputs.names[i]!r} has {share:.0%} of its probability {side} its outermost node, {end:g}; "
                    "with Inputs(basis='uniform') the nodes would reach it"
                )
    return ""


def _warn_of_large_gains(grid: Grid, names: Sequence[str], project: bool) -> None:
    """Warn of each rule whose map from results to coefficients is ill-conditioned, as on many equidistant nodes."""
    name_by_rule = dict(zip(top_levels(grid), names, strict=True))  # inputs that are alike get one warning
    for (rule, level), name in name_by_rule.items():
        gain = np.abs(rule.matrix(level, project)).max()
        if not gain < _NOTABLE_GAIN:  # NaN included
            warn(
                f"The polynomial through the {rule.size(level)} {rule.kind} nodes of input {name!r} magnifies errors "
                f"in the results {gain:.0e} times. Use fewer nodes, or rule='gauss'."
            )
