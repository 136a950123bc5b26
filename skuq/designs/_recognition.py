"""Which grid some rows are. An estimator later in a pipeline sees a design's points, but not the design."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from math import prod

import numpy as np

from skuq._grids import CLOSED, RULES, Grid, Rule, look_up
from skuq._polynomials import MultiIndices, encode
from skuq._utils._typing import Array
from skuq.designs._cubature import Cubature
from skuq.designs._grids import input_rules, level_sizes, physical_points
from skuq.designs._matching import Match, rounding_error
from skuq.designs._tensor import fixed_rules, tensor_grid
from skuq.inputs import Inputs, joint_of

_TOLERANCE = 1e-3  # of a standard variable; this only proposes grids, which must then match row for row
_EXACT = 1e-12  # a value this near to a node is that node, so no higher level can be nearer
_MOST_DISTINCT = 0.6  # values for each row in a column of nodes: a sparse grid of level 1 in two inputs has 3 in 5
_NO_DIGIT = 1e-7  # of a column's range; single precision moves a round number by as much
# Limits on the search, which every fit to scattered rows pays for.
_MAX_VALUES = 1000  # in one column
_MAX_GAUSS_NODES = 129  # each size of Gauss rule is an eigenproblem of its own
_CHEAP_CUBATURE = 2500  # nodes, up to which a rule is built without asking whether there are rows enough

# A square grid of n nodes has sqrt(n) values in a column. This empirical power of n leaves room for oblong ones.
_OBLONG_EXPONENT = 0.6


def recognise(inputs: Inputs, X: Array, kinds: Sequence[str] = RULES) -> Grid | None:
    """Return the tensor or sparse grid, with one of `kinds` in every input, whose nodes are the rows of X."""
    n_rows, n_inputs = X.shape
    n_values = len(np.unique(X[:, 0]))
    is_scattered = n_inputs > 1 and n_rows > 1 and n_values == n_rows
    if is_scattered or n_values > _MAX_VALUES:
        return None
    for kind in kinds:
        with suppress(ValueError):  # the inputs cannot have this rule, or so many nodes
            for grid in _candidate_grids(inputs, X, kind):
                if len(grid) == n_rows and Match.of(physical_points(inputs, grid.tables, grid.keys), X).is_complete:
                    return grid
    return None


def recognise_cubature(inputs: Inputs, X: Array) -> Cubature | None:
    """Return the cubature rule, of the highest degree, whose nodes are the rows of X."""
    may_have_degree_5 = len(inputs) ** 2 < 2 * len(X) + _CHEAP_CUBATURE  # that rule has d^2 nodes or more
    for degree in (5, 3, 2) if may_have_degree_5 else (3, 2):
        with suppress(ValueError):  # the inputs cannot have this rule
            rule = Cubature(inputs, degree=degree).fit()
            if len(rule.points_) == len(X) and Match.of(rule.points_, X).is_complete:
                return rule
    return None


def looks_like_grid(inputs: Inputs, X: Array) -> bool:
    """Say whether some continuous input repeats its values as no random sample would."""
    if not joint_of(inputs).is_orthonormal:  # a mapped discrete input repeats its values in any sample
        return False
    most_values = min(len(X) / 2, 2 * len(X) ** _OBLONG_EXPONENT)
    continuous = [x for x, family in zip(X.T, joint_of(inputs).families, strict=True) if family.atoms is None]
    return any(len(np.unique(x)) <= most_values for x in continuous)


def are_quadrature_nodes(X: Array) -> bool:
    """Say whether rows look like the nodes of a rule with unequal weights, without knowing the inputs.

    Such rows are distinct, while every column repeats its values. Unlike the levels of a planned experiment, those
    values are neither round numbers nor evenly spaced.
    """
    columns = []
    for x in X.T:
        values = np.unique(x)
        if len(values) == len(X):
            return False
        columns.append(values)
    if max(map(len, columns)) > _MOST_DISTINCT * len(X) or len(np.unique(X, axis=0)) < len(X):
        return False
    return any(_are_computed_nodes(values) for values in columns)


def _are_computed_nodes(values: Array) -> bool:
    """Judge the distinct values of one column. Three nodes of a symmetric rule are evenly spaced, so digits decide."""
    gaps = np.diff(values)
    if len(values) < 3 or (len(values) > 3 and np.ptp(gaps) < _TOLERANCE * gaps.mean()):
        return False
    return any(abs(float(f"{value:.4g}") - value) > _NO_DIGIT * np.ptp(values) for value in values)


def _candidate_grids(inputs: Inputs, X: Array, kind: str) -> Iterator[Grid]:
    """Yield the tensor grid, and then the sparse grid, that the values in the columns of X suggest."""
    points = joint_of(inputs).to_standard(X)
    # With dependence only the standard variables repeat their values, and then not to the last digit.
    columns = X.T if joint_of(inputs).is_independent else points.round(2).T
    n_values = [len(np.unique(column)) for column in columns]
    if max(n_values) > _MAX_VALUES:
        return
    if prod(n_values) == len(X):
        yield tensor_grid(fixed_rules(inputs, n_values, kind))

    # Under the slowest growth, the levels of a sparse grid are those at which its nodes first appear.
    rules = input_rules(inputs, kind, "exponential" if kind in CLOSED else "slow")
    tolerances = _TOLERANCE + _standard_rounding(X, points)
    codes = []
    for dim, rule in enumerate(rules):
        first_levels = _first_levels(rule, points[:, dim], tolerances[dim], max_size=n_values[dim])
        if first_levels is None:
            return
        codes.append(encode(dim, first_levels))
    levels = MultiIndices.from_codes(np.column_stack(codes), len(rules)).unique()[0]
    sizes = [level_sizes(rule, top) for rule, top in zip(rules, levels.max_degrees, strict=True)]
    if look_up(sizes, levels).prod(axis=1).max() <= len(X):  # scattered rows could ask for a huge grid
        yield Grid.from_levels(rules, levels.closure())


def _standard_rounding(X: Array, points: Array) -> Array:
    """Return about how far rounding the physical points X to six digits moves each standard variable, (d,)."""
    physical_error = rounding_error(np.abs(X).max(axis=0), decimals=False)
    physical_range = np.ptp(X, axis=0)
    return physical_error * np.ptp(points, axis=0) / np.where(physical_range > 0, physical_range, np.inf)


def _first_levels(rule: Rule, x: Array, tolerance: float, max_size: int) -> Array | None:
    """Return for each value the first level that has its nearest node, or None if some value is no node."""
    if rule.kind == "gauss":
        max_size = min(max_size, _MAX_GAUSS_NODES)
    values, inverse = np.unique(x, return_inverse=True)
    levels = np.zeros(len(values), dtype=int)
    least_gaps = np.full(len(values), np.inf)
    for level in count():
        if not rule.has(level) or rule.size(level) > max_size:
            break
        nodes = rule.nodes(level)
        midpoints = (nodes[1:] + nodes[:-1]) / 2
        gaps = np.abs(values - nodes[np.searchsorted(midpoints, values)])
        levels[gaps < least_gaps] = level
        least_gaps = np.minimum(gaps, least_gaps)
        if least_gaps.max() < _EXACT:
            break
    return levels[inverse] if least_gaps.max() <= tolerance else None
