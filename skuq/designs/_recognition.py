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
from skuq.designs._grids import input_rules, physical_points
from skuq.designs._matching import Match, sixth_digit
from skuq.designs._tensor import fixed_rules, tensor_grid
from skuq.inputs import Inputs

_TOLERANCE = 1e-3  # of a standard variable; this only proposes grids, which must then match row for row
_MAX_VALUES = 1000  # in one column


def recognise(inputs: Inputs, X: Array, kinds: Sequence[str] = RULES) -> Grid | None:
    """Return the tensor or sparse grid, with one of `kinds` in every input, whose nodes are the rows of X."""
    n_first = len(np.unique(X[:, 0]))
    if n_first > _MAX_VALUES or (n_first == len(X) > 1 and X.shape[1] > 1):
        return None
    for kind in kinds:
        with suppress(ValueError):  # the inputs cannot have this rule, or so many nodes
            for grid in _candidates(inputs, X, kind):
                if len(grid) == len(X) and Match.of(physical_points(inputs, grid.tables, grid.keys), X).is_complete:
                    return grid
    return None


def recognise_cubature(inputs: Inputs, X: Array) -> Cubature | None:
    """Return the cubature rule, of the highest degree, whose nodes are the rows of X."""
    for degree in (5, 3, 2):
        with suppress(ValueError):  # the inputs cannot have this rule
            if degree < 5 or len(inputs) ** 2 < 2 * len(X) + 2500:  # it has d^2 nodes or more
                rule = Cubature(inputs, degree=degree).fit()
                if len(rule.points_) == len(X) and Match.of(rule.points_, X).is_complete:
                    return rule
    return None


def looks_like_grid(inputs: Inputs, X: Array) -> bool:
    """Say whether some continuous input repeats its values as no random sample would."""
    continuous = [x for x, family in zip(X.T, inputs._families, strict=True) if family.atoms is None]
    return inputs._joint.is_orthonormal and any(
        len(np.unique(x)) <= min(len(x) / 2, 2 * len(x) ** 0.6) for x in continuous
    )


def _candidates(inputs: Inputs, X: Array, kind: str) -> Iterator[Grid]:
    points = inputs._joint.to_standard(X)
    columns = X.T if inputs._joint.is_independent else points.round(2).T
    counts = [len(np.unique(column)) for column in columns]
    if max(counts) > _MAX_VALUES:
        return
    if prod(counts) == len(X):
        yield tensor_grid(fixed_rules(inputs, counts, kind))
    # Under the slowest growth, the levels of a sparse grid are those at which its nodes first appear.
    rules = input_rules(inputs, kind, "exponential" if kind in CLOSED else "slow")
    rounding = sixth_digit(np.abs(X).max(axis=0), decimals=False)
    slack = _TOLERANCE + rounding * np.ptp(points, axis=0) / (np.ptp(X, axis=0) + 1e-300)
    homes = []
    for dim, rule in enumerate(rules):
        if (levels := _first_levels(rule, points[:, dim], slack[dim], counts[dim])) is None:
            return
        homes.append(encode(dim, levels))
    found = MultiIndices.from_codes(np.column_stack(homes), len(rules)).unique()[0]
    sizes = look_up([rule.ladder[0][: top + 1] for rule, top in zip(rules, found.max_degrees, strict=True)], found)
    if sizes.prod(axis=1).max() <= len(X):  # scattered rows could ask for a huge grid
        yield Grid.from_levels(rules, found.closure())


def _first_levels(rule: Rule, x: Array, slack: float, most: int) -> Array | None:
    """Return for each value the level that has the nearest node, or None if some value is no node."""
    values, inverse = np.unique(x, return_inverse=True)
    levels, gaps = np.zeros(len(values), dtype=int), np.full(len(values), np.inf)
    for level in count():
        if not rule.has(level) or rule.size(level) > min(most, 129 if rule.kind == "gauss" else most):
            break
        nodes = rule.nodes(level)
        own = np.abs(values - nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, values)])
        levels[own < gaps], gaps = level, np.minimum(own, gaps)
        if gaps.max() < 1e-12:
            break
    return levels[inverse] if gaps.max() <= slack else None
