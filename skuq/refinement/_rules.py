"""The one-dimensional rules on which a refinement builds its grids, and the grid from which it starts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count, takewhile
from typing import Any

import numpy as np

from skuq._fitting import INTERPOLANTS, GlobalHermite
from skuq._grids import Grid, Rule, extended_rule, hermite_matrices
from skuq._polynomials import Family, Legendre
from skuq._utils._typing import Array
from skuq.designs import SparseGrid, TensorGrid, input_rules
from skuq.inputs import Nataf
from skuq.refinement._strategy import Task
from skuq.surrogates import PolynomialChaos

# One node at a time at first, so that an interaction costs one run to try; then pairs; then a quarter more or so.
_SIZES = (1, 2, *range(3, 15, 2), *(2**k * step // 4 - 1 for k in range(4, 9) for step in range(4, 8)))
_PATTERSON = (7, 15, 31)
_MAX_KNOTS, _MAX_HERMITE_NODES = 1025, 65  # in one input; their matrices are dense
_MAX_GAIN = 1e8  # by which Hermite interpolation may magnify rounding errors


def interpolant(task: Task) -> Any:
    """Return the estimator's interpolant, or None if it makes plain polynomials."""
    name = getattr(task.estimator, "interpolant", "lagrange")
    return INTERPOLANTS.get(name)


def projects(task: Task) -> bool:
    """Say whether the estimator projects, where collocation interpolates."""
    return isinstance(task.estimator, PolynomialChaos)


def grid_rules(task: Task) -> tuple[Rule, ...]:
    """Check that the estimator can be refined on a grid, and return a rule for each input."""
    estimator, design, inputs = task.estimator, task.estimator.design, task.inputs
    if design is not None and (not isinstance(design, SparseGrid | TensorGrid) or getattr(design, "keep", None)):
        raise ValueError(
            f"This strategy refines a SparseGrid or a whole TensorGrid; got design={design!r}. Leave the design "
            "out, or use strategy='sequential' for regression."
        )
    if projects(task):
        estimator._truncation(inputs)
        if not estimator._grows or estimator.solver not in ("auto", "projection"):
            raise ValueError(
                "This strategy projects on every term that its grid resolves, so PolynomialChaos needs degree='auto' "
                f"and solver='auto'; got {estimator.degree!r} and {estimator.solver!r}. For regression, use "
                "strategy='sequential'."
            )
    if design is not None:
        design._grid(inputs)
    if not projects(task):  # check the interpolant, on the smallest grid
        task.unfitted(design=SparseGrid(level=0) if design is None else design)._grid(inputs)
    rules, own = _full_rules(task), interpolant(task)
    if own is None:
        return rules
    started = np.zeros(len(rules), dtype=int) if design is None else _design_sizes(design._grid(inputs))
    return tuple(_cut(rule, own, n) for rule, n in zip(rules, started.tolist(), strict=True))


def _design_sizes(grid: Grid) -> Array:
    return np.array([rule.size(top) for rule, top in zip(grid.rules, grid.tensors.max_degrees, strict=True)])


@lru_cache(maxsize=256)
def _cut(rule: Rule, interpolant: Any, n_started: int) -> Rule:
    """End a rule at the last level that an interpolant can take; the design's own levels have been checked."""

    def takes(level: int) -> bool:
        n = rule.size(level)
        if not isinstance(interpolant, GlobalHermite) or rule.family.atoms is not None:
            return n <= _MAX_KNOTS
        computable = n <= _MAX_HERMITE_NODES and rule.family.available(2 * n - 1) == 2 * n - 1
        return computable and np.abs(hermite_matrices(rule, level)).max() < _MAX_GAIN

    levels = takewhile(lambda level: rule.has(level) and (rule.size(level) <= n_started or takes(level)), count(1))
    return replace(rule, growth=(1, *map(rule.size, levels)))


def _full_rules(task: Task) -> tuple[Rule, ...]:
    design, inputs = task.estimator.design, task.inputs
    if isinstance(design, SparseGrid):
        return input_rules(inputs, design.rule, design.growth)
    if isinstance(design, TensorGrid):
        kinds = [rule.kind for rule in input_rules(inputs, design.rule)]
        return input_rules(inputs, design.rule, ["slow" if kind in ("gauss", "leja") else None for kind in kinds])
    if (own := interpolant(task)) is not None:
        return input_rules(inputs, own.rule)
    joint = inputs._joint
    mapped = [basis == "uniform" for basis in joint.bases] if isinstance(joint, Nataf) else [False] * len(inputs)
    return tuple(default_rule(rule.family, inside) for rule, inside in zip(input_rules(inputs), mapped, strict=True))


@lru_cache(maxsize=256)
def default_rule(family: Family, inside: bool = False) -> Rule:
    """Return nested nodes that grow in small steps, and pass through rules of high degree on the way.

    They begin with the three Gauss nodes, or for a uniform variable with the Gauss-Patterson nodes, and go on as a
    Leja sequence. That would reach the bounds, so with `inside` it is left out.
    """
    if family.atoms is not None or family.available(3) < 3:
        return Rule(family, "leja", _SIZES)
    low, centre, high = family.gauss(3)[0].tolist()
    start = [centre, low, high] if centre - low < high - centre + 1e-9 else [centre, high, low]
    for n in _PATTERSON if family == Legendre() else ():
        new = extended_rule(family, n)[0][: n // 2 : 2].tolist()  # the old nodes lie between the new ones
        while new:
            new.sort(key=lambda x: np.abs(x - np.array(start)).prod())
            start += [node := new.pop(), -node]
    return Rule(family, "leja", tuple(n for n in _SIZES if n <= len(start) or not inside), start=tuple(start))


def level_with(rule: Rule, n_nodes: int) -> int:
    """Return the first level with so many nodes, or else the last."""
    return int(np.searchsorted(rule.ladder[0][:-1], n_nodes))


def new_nodes(rules: Sequence[Rule], tops: Array) -> Array:
    """Count the nodes that each level adds to those below, up to `tops`, (d, max + 1); 0 where a rule has ended."""
    counts = np.zeros((len(rules), tops.max() + 1))
    for row, rule, top in zip(counts, rules, tops.tolist(), strict=True):
        row[: top + 1] = [_new_nodes(rule, level) for level in range(top + 1)]
    return counts


@lru_cache(maxsize=4096)
def _new_nodes(rule: Rule, level: int) -> int:
    if not rule.has(level):
        return 0
    return len(rule.table(level)) - len(rule.table(level - 1)) if level else 1
