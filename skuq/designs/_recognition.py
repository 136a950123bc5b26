"""Which grid some rows are. An estimator later in a pipeline sees a design's points, but not the design."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from math import prod

import numpy as np

from skuq._polynomials import MultiIndices
from skuq._polynomials._grid import Grid
from skuq._polynomials._indices import encode
from skuq._polynomials._rules import RULES, Rule
from skuq._typing import Array
from skuq.designs._grids import input_rules, physical_points
from skuq.designs._matching import Match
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


def _candidates(inputs: Inputs, X: Array, kind: str) -> Iterator[Grid]:
    points = inputs._joint.to_standard(X)
    columns = X.T if inputs._joint.is_independent else points.round(2).T
    counts = [len(np.unique(column)) for column in columns]
    if max(counts) > _MAX_VALUES:
        return
    if prod(counts) == len(X):
        yield tensor_grid(fixed_rules(inputs, counts, kind))
    # Under the slowest growth, the levels of a sparse grid are those at which its nodes first appear.
    rules = input_rules(inputs, kind, "slow" if kind in ("gauss", "leja") else "exponential")
    slack = _TOLERANCE + 5.1e-6 * np.abs(X).max(axis=0) * np.ptp(points, axis=0) / (np.ptp(X, axis=0) + 1e-300)
    homes = []
    for dim, rule in enumerate(rules):
        if (levels := _first_levels(rule, points[:, dim], slack[dim], counts[dim])) is None:
            return
        homes.append(encode(dim, levels))
    found = MultiIndices.from_codes(np.column_stack(homes), len(rules)).unique()[0]
    tops = [rule.ladder[0][: top + 1] for rule, top in zip(rules, found.max_degrees, strict=True)]
    if max(
        prod(int(tops[dim][k]) for dim, k in zip(*row, strict=True))
        for row in zip(found.dims, found.degrees, strict=True)
    ) <= len(X):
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
