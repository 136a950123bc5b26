"""From the results at a grid's nodes to an expansion, with an estimate of its error."""

from collections.abc import Sequence

import numpy as np

from skuq._fitting._error import relative_error_of
from skuq._grids import Grid, Rule
from skuq._polynomials import Expansion
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

_NOTABLE_GAIN = 1e6  # results written with six digits would keep none if their errors were magnified by more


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
