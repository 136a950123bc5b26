"""Smolyak's sparse grids."""

from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from skuq._grids import Grid, Rule, count_within, level_costs, levels_within
from skuq._utils._typing import Array
from skuq._utils._validation import MAX_ELEMENTS, check_integer, check_size
from skuq.designs._grids import MAX_CACHED_NODES, GridDesign, check_levels, input_rules, level_sizes
from skuq.inputs import Inputs, per_input

_ADVICE = "Lower level, or use anisotropy or a slower growth."
_MAX_TENSOR_NODES = MAX_ELEMENTS // 8  # merging them takes several arrays of this length


class SparseGrid(GridDesign):
    """A Smolyak grid: a sum of small tensor grids, with far fewer nodes than the full one.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X.
    level : int, default=2
        The greatest sum of the inputs' levels. Level 0 is one point, and level w lets up to w inputs interact.
    rule : {"gauss", "clenshaw_curtis", "nested", "leja", "equidistant"}, default="gauss"
        The nodes in each input; also a list or dict with one rule for each. "nested" is Gauss-Patterson for a
        uniform variable, Genz-Keister for a normal one, and Leja for any other. "clenshaw_curtis" needs
        bounded inputs. "equidistant" is meant for splines, and reaches an unbounded input's tails through a
        map. A discrete input takes only its own values, under every rule.
    growth : {"linear", "slow", "exponential", "restricted"}, optional
        The number of nodes at an input's level l: 2 l + 1; l + 1; about doubling; or the smallest of the doubling
        rules that is exact to degree 2 l + 1. The default is "linear" for Gauss and Leja nodes, and otherwise
        "exponential". Also a list or dict.
    anisotropy : list or dict of float, optional
        How much each input matters. The largest reaches `level`, one of half that size reaches half of it, and
        one of 0 stays at its centre.

    Attributes
    ----------
    points_ : ndarray of shape (n_points, d)
        The distinct nodes, in physical units.
    weights_ : ndarray of shape (n_points,)
        Quadrature weights that sum to 1. Some are negative.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section IV.A.3.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import SparseGrid
    >>> grid = SparseGrid([stats.norm()] * 3, level=2).fit()
    >>> grid.points_.shape
    (31, 3)
    >>> print((grid.weights_ @ grid.points_[:, 0] ** 4).round(10))
    3.0
    """

    def __init__(
        self,
        inputs: Any = None,
        *,
        level: int = 2,
        rule: Any = "gauss",
        growth: Any = None,
        anisotropy: Any = None,
    ) -> None:
        self.inputs = inputs
        self.level = level
        self.rule = rule
        self.growth = growth
        self.anisotropy = anisotropy

    def _grid(self, inputs: Inputs) -> Grid:
        level = check_integer("level", self.level)
        rules = input_rules(inputs, self.rule, self.growth)
        preference = None if self.anisotropy is None else _check_anisotropy(inputs, self.anisotropy)
        return sparse_grid(rules, level, preference, inputs.names)


def _check_anisotropy(inputs: Inputs, anisotropy: Any) -> Array:
    """Return how much each input matters, (d,)."""
    values = per_input(inputs, "anisotropy", anisotropy)
    are_valid = all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in values)
    if not (are_valid and any(values)):
        raise ValueError(f"anisotropy must be finite numbers, none negative and not all 0; got {anisotropy!r}.")
    return np.array(values, dtype=float)


def sparse_grid(
    rules: Sequence[Rule], level: float, preference: Array | None, names: Sequence[str], advice: str = _ADVICE
) -> Grid:
    """Return a sparse grid, or refuse it before anything large is built. `preference` (d,) is the anisotropy."""
    hashable_preference = None if preference is None else tuple(preference)
    grid = _grid_if_small(tuple(rules), level, hashable_preference, tuple(names), advice)
    if grid is None:
        costs = level_costs(rules, level, preference)
        grid = Grid.from_levels(rules, levels_within(costs, level))
    return grid


@lru_cache(maxsize=32)
def _grid_if_small(
    rules: tuple[Rule, ...], level: float, preference: tuple[float, ...] | None, names: tuple[str, ...], advice: str
) -> Grid | None:
    """Check the request, and build the grid if it is small enough to stay in the cache."""
    costs = level_costs(rules, level, None if preference is None else np.array(preference))
    top_levels = [len(input_costs) - 1 for input_costs in costs]
    check_levels(names, rules, top_levels, advice)
    sizes = [level_sizes(rule, top) for rule, top in zip(rules, top_levels, strict=True)]
    n_tensor_nodes = count_within(costs, level, sizes, _MAX_TENSOR_NODES)
    if n_tensor_nodes > _MAX_TENSOR_NODES:
        raise ValueError(
            f"The sparse grid of level {level} in {len(rules)} inputs is too large to build: its tensor grids have "
            f"more than {_MAX_TENSOR_NODES:,} nodes between them. {advice}"
        )
    if n_tensor_nodes * len(rules) > MAX_ELEMENTS:  # the grids share nodes, so the distinct ones may still fit
        new_nodes = [_count_new_nodes(rule, top) for rule, top in zip(rules, top_levels, strict=True)]
        check_size("The sparse grid", count_within(costs, level, new_nodes, np.inf), len(rules), advice)
    if n_tensor_nodes > MAX_CACHED_NODES:
        return None
    return Grid.from_levels(rules, levels_within(costs, level))


def _count_new_nodes(rule: Rule, top_level: int) -> Array:
    """Return how many nodes first appear at each level up to `top_level`."""
    return np.diff([len(rule.table(level)) for level in range(top_level + 1)], prepend=0)
