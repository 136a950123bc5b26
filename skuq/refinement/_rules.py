"""The one-dimensional rules on which a refinement builds its grids."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from skuq._fitting import INTERPOLANTS, GlobalHermite, is_partial_grid
from skuq._grids import Grid, Rule, extended_rule, hermite_matrices
from skuq._polynomials import Family, Legendre
from skuq._utils._typing import Array
from skuq.designs import SparseGrid, TensorGrid, input_rules
from skuq.inputs import joint_of
from skuq.refinement._strategy import Task
from skuq.surrogates import PolynomialChaos

BOTH_SIDES = 3  # nodes: the centre, and one on each side

# The sizes of the default rule's levels. One node at a time at first, so that an interaction costs one run to try; then
# pairs; then four steps to each doubling (15, 19, 23, 27, 31, 39, ... 447).
_SIZES = (1, 2, *range(3, 15, 2), *(2**k * step // 4 - 1 for k in range(4, 9) for step in range(4, 8)))
_PATTERSON_SIZES = (7, 15, 31)  # the Gauss-Patterson rules that extend three Gauss nodes, and still interpolate well
_MAX_KNOTS = 1025  # in one input; a level's matrix is dense
_MAX_HERMITE_NODES = 65  # likewise, and their polynomials have twice the degree
_MAX_GAIN = 1e8  # by which Hermite interpolation may magnify rounding errors, which leaves half the digits
_SYMMETRY = 1e-9  # two distances that differ by less are equal but for rounding


def interpolant_of(task: Task) -> Any:
    """Return the estimator's interpolant, or None if it makes plain polynomials."""
    return INTERPOLANTS.get(getattr(task.estimator, "interpolant", "lagrange"))


def projects(task: Task) -> bool:
    """Say whether the estimator projects, where collocation interpolates."""
    return isinstance(task.estimator, PolynomialChaos)


def grid_rules(task: Task) -> tuple[Rule, ...]:
    """Check that the estimator can be refined on a grid, and return a rule for each input."""
    _check_estimator(task)
    design = task.estimator.design
    # Even without a design, the smallest grid raises now, before any run, whatever a fit would.
    grid = task.grid(SparseGrid(level=0) if design is None else design)
    rules = _full_rules(task)
    interpolant = interpolant_of(task)
    if interpolant is None:
        return rules
    return tuple(_cut(rule, interpolant, n) for rule, n in zip(rules, _top_sizes(grid), strict=True))


def _check_estimator(task: Task) -> None:
    """Refuse the designs and the options with which an estimator would not use a whole grid."""
    estimator = task.estimator
    design = estimator.design
    if design is not None and (not isinstance(design, SparseGrid | TensorGrid) or is_partial_grid(design)):
        raise ValueError(
            f"This strategy refines a SparseGrid or a whole TensorGrid; got design={design!r}. Leave the design "
            "out, or use strategy='sequential' for regression."
        )
    if not projects(task):
        return
    is_degree_free = isinstance(estimator.degree, str) and estimator.degree == "auto"
    if not is_degree_free or estimator.solver not in ("auto", "projection"):
        raise ValueError(
            "This strategy projects on every term that its grid resolves, so PolynomialChaos needs degree='auto' "
            f"and solver='auto'; got {estimator.degree!r} and {estimator.solver!r}. For regression, use "
            "strategy='sequential'."
        )


def _top_sizes(grid: Grid) -> list[int]:
    """Return the number of nodes at each input's highest level."""
    return [rule.size(top) for rule, top in zip(grid.rules, grid.tensors.max_degrees, strict=True)]


@lru_cache(maxsize=256)
def _cut(rule: Rule, interpolant: Any, design_size: int) -> Rule:
    """End a rule at the last level that an interpolant can take. Those up to the design's size have been checked."""
    sizes = [1]
    level = 1
    while rule.has(level) and (rule.size(level) <= design_size or _can_take(interpolant, rule, level)):
        sizes.append(rule.size(level))
        level += 1
    return replace(rule, growth=tuple(sizes))


def _can_take(interpolant: Any, rule: Rule, level: int) -> bool:
    n_nodes = rule.size(level)
    if not isinstance(interpolant, GlobalHermite) or rule.family.atoms is not None:
        return n_nodes <= _MAX_KNOTS
    degree = 2 * n_nodes - 1  # through a value and a slope at each node
    if n_nodes > _MAX_HERMITE_NODES or rule.family.available(degree) < degree:
        return False
    return bool(np.abs(hermite_matrices(rule, level)).max() < _MAX_GAIN)


def _full_rules(task: Task) -> tuple[Rule, ...]:
    """Return the design's rules, or else the interpolant's, or else the default ones."""
    design = task.estimator.design
    inputs = task.inputs
    if isinstance(design, SparseGrid):
        return input_rules(inputs, design.rule, design.growth)
    if isinstance(design, TensorGrid):
        # A tensor grid multiplies its sizes, so it grows by one node at a time where a rule can.
        growths = ["slow" if rule.kind in ("gauss", "leja") else None for rule in input_rules(inputs, design.rule)]
        return input_rules(inputs, design.rule, growths)
    interpolant = interpolant_of(task)
    if interpolant is not None:
        return input_rules(inputs, interpolant.rule)
    # The bounds of a uniform variable that stands in for an input may map to infinity.
    return tuple(
        default_rule(rule.family, avoid_bounds=basis == "uniform")
        for rule, basis in zip(input_rules(inputs), joint_of(inputs).bases, strict=True)
    )


@lru_cache(maxsize=256)
def default_rule(family: Family, avoid_bounds: bool = False) -> Rule:
    """Return nested nodes that grow in small steps, and pass through rules of high degree on the way.

    They begin with the three Gauss nodes, or for a uniform variable with the Gauss-Patterson nodes, and go on as a
    Leja sequence. That would reach the bounds, so with `avoid_bounds` it is left out.
    """
    if family.atoms is not None or family.available(BOTH_SIDES) < BOTH_SIDES:
        return Rule(family, "leja", _SIZES)
    low, center, high = family.gauss(BOTH_SIDES)[0].tolist()
    low_is_nearer = center - low < high - center + _SYMMETRY
    start = [center, low, high] if low_is_nearer else [center, high, low]
    if family == Legendre():
        start = _with_patterson_nodes(start)
    sizes = tuple(n for n in _SIZES if n <= len(start) or not avoid_bounds)
    return Rule(family, "leja", sizes, start=tuple(start))


def _with_patterson_nodes(gauss_nodes: list[float]) -> list[float]:
    """Go on through the Gauss-Patterson rules in mirrored pairs, taking each rule's new nodes in Leja order."""
    nodes = list(gauss_nodes)
    for n in _PATTERSON_SIZES:
        # The old nodes lie between the new ones, so every other node of the lower half is new.
        new = extended_rule(Legendre(), n)[0][: n // 2 : 2].tolist()
        while new:
            new.sort(key=lambda x: np.abs(x - np.array(nodes)).prod())
            farthest = new.pop()
            nodes += [farthest, -farthest]
    return nodes


def level_with(rule: Rule, n_nodes: int) -> int:
    """Return the first level with so many nodes, or else the last."""
    sizes, _ = rule.ladder
    return int(np.searchsorted(sizes[:-1], n_nodes))


def new_nodes(rules: Sequence[Rule], tops: Array) -> Array:
    """Count the nodes that each level adds to those below, up to `tops`, (d, max + 1); 0 where a rule has ended."""
    counts = np.zeros((len(rules), tops.max() + 1))
    for row, rule, top in zip(counts, rules, tops.tolist(), strict=True):
        row[: top + 1] = [_n_added(rule, level) for level in range(top + 1)]
    return counts


@lru_cache(maxsize=4096)
def _n_added(rule: Rule, level: int) -> int:
    if not rule.has(level):
        return 0
    if level == 0:
        return 1
    return len(rule.table(level)) - len(rule.table(level - 1))
