"""Tensor grids, whole or cut down to their heaviest nodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Any, cast

import numpy as np

from skuq._grids import EXTENSIONS, Grid, Rule, look_up
from skuq._polynomials import MultiIndices, Truncation
from skuq._utils._labels import refuse_factors
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, check_size, listing
from skuq.designs._base import Design
from skuq.designs._grids import MAX_CACHED_NODES, GridDesign, check_levels, input_rules, physical_points
from skuq.inputs import Inputs, joint_of, per_input

_WORKING_COPIES = 4  # a grid's keys, and the work of sorting them, take about this many times the room of its points
_COST_DECIMALS = 9  # equal weights must stay tied in spite of rounding; a sum of costs keeps one decimal less


class TensorGrid(GridDesign):
    """Every combination of a few nodes in each input.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X.
    n_nodes : int, list or dict, default=3
        The number of nodes in every input, or in each. A discrete input takes only its own values, so it may
        have fewer.
    rule : {"gauss", "clenshaw_curtis", "nested", "leja", "equidistant"}, default="gauss"
        Where the nodes lie, as in :class:`SparseGrid`; also a list or dict with one rule for each input.
    keep : int, optional
        Keep only this many nodes, for regression ("probabilistic collocation"). First come the heaviest nodes
        that determine a polynomial of the highest total degree with at most `keep` terms, then the heaviest of
        the rest. The whole grid is never built.

    Attributes
    ----------
    points_ : ndarray of shape (n_points, d)
        The nodes in physical units. The last input varies fastest; with `keep`, the heaviest node is first.
    weights_ : ndarray of shape (n_points,)
        Quadrature weights that sum to 1. With `keep` they are rescaled to do so, and are no longer a quadrature.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), sections IV.A.2 and IV.B.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import TensorGrid
    >>> TensorGrid([stats.norm(10, 2), stats.bernoulli(0.5)], n_nodes=2).generate()
    array([[ 8.,  0.],
           [ 8.,  1.],
           [12.,  0.],
           [12.,  1.]])
    """

    def __init__(self, inputs: Any = None, *, n_nodes: Any = 3, rule: Any = "gauss", keep: int | None = None) -> None:
        self.inputs = inputs
        self.n_nodes = n_nodes
        self.rule = rule
        self.keep = keep

    def _grid(self, inputs: Inputs) -> Grid:
        if self.keep is not None:
            raise ValueError(
                f"TensorGrid(keep={self.keep!r}) is only part of a grid, which suits regression. Use "
                "PolynomialChaos with solver='auto' or 'lstsq', or leave keep out."
            )
        return tensor_grid(fixed_rules(inputs, self.n_nodes, self.rule))

    def _choose(self, X: Array | None) -> None:
        if self.keep is None:
            super()._choose(X)
            return
        rules = fixed_rules(self.inputs_, self.n_nodes, self.rule)
        refuse_factors(self.inputs_.names, "A TensorGrid with keep", "Leave keep out, or use DOptimal.")
        keep = check_integer("keep", self.keep, 1)
        tables, ranks, self.weights_, self._degree = _heaviest_nodes(rules, keep)
        self.points_ = physical_points(self.inputs_, tables, ranks)
        self.__dict__.pop("_fitted_grid", None)  # left by an earlier fit without `keep`

    def _copy_points(self) -> Array:
        return super()._copy_points() if hasattr(self, "_fitted_grid") else self.points_.copy()


def fixed_rules(inputs: Inputs, n_nodes: Any, rule: Any = "gauss") -> tuple[Rule, ...]:
    """Return for each input a rule of two levels: its centre, and `n_nodes` nodes. One node is a single level."""
    rules = []
    counts = per_input(inputs, "n_nodes", n_nodes)
    for i, factor in joint_of(inputs).factors.items():  # no level can stand in for another
        counts[i] = len(factor.labels)
    for name, input_rule, count in zip(
        inputs.names, input_rules(inputs, rule, takes_factors=True), counts, strict=True
    ):
        n = check_integer("n_nodes", count, 1)
        if input_rule.kind == "nested":
            sizes = EXTENSIONS[input_rule.family]
            if n not in sizes:
                raise ValueError(f"The nested rules of input {name!r} have {listing(sizes)} nodes; got n_nodes={n}.")
        rules.append(replace(input_rule, growth=(1, n) if n > 1 else (1,)))
    check_levels(inputs.names, rules, _top_levels(rules), "Lower n_nodes.")
    return tuple(rules)


def _top_levels(rules: Sequence[Rule]) -> list[int]:
    """Return the last level of each of `fixed_rules`."""
    return [len(rule.ladder[0]) - 1 for rule in rules]


def tensor_grid(rules: tuple[Rule, ...]) -> Grid:
    """Return the product of `fixed_rules`, or refuse it before anything large is built."""
    n_nodes = prod(rule.size(-1) for rule in rules)
    check_size("The tensor grid", n_nodes, _WORKING_COPIES * len(rules), "Lower n_nodes, or use keep or a SparseGrid.")
    return _cached_grid(rules) if n_nodes <= MAX_CACHED_NODES else Grid.tensor(rules, _top_levels(rules))


@lru_cache(maxsize=32)
def _cached_grid(rules: tuple[Rule, ...]) -> Grid:
    return Grid.tensor(rules, _top_levels(rules))


def _heaviest_nodes(rules: Sequence[Rule], keep: int) -> tuple[list[Array], MultiIndices, Array, int]:
    """Return each input's nodes by falling weight, the ranks and weights of the nodes kept, and their degree.

    A node of the grid is named by its rank in each input, 0 for the heaviest. Going down the grid by weight, it adds
    to what a fit of total degree p can determine exactly if its ranks sum to at most p: for any other node, the
    divided difference over it and heavier nodes vanishes on every such polynomial.
    """
    n_nodes = prod(rule.size(-1) for rule in rules)
    if keep > n_nodes:
        raise ValueError(f"keep must be at most the grid's {n_nodes:,} nodes; got {keep}.")
    check_size("The design", keep, len(rules), "Lower keep.")
    by_weight = [_by_falling_weight(rule, level) for rule, level in zip(rules, _top_levels(rules), strict=True)]
    tables = [nodes for nodes, _ in by_weight]
    input_costs = [costs for _, costs in by_weight]
    top_ranks = np.array([len(table) - 1 for table in tables])

    degree = 0
    while degree < top_ranks.sum() and _total_degree(degree + 1, top_ranks).count(keep) <= keep:
        degree += 1
    needed = _total_degree(degree, top_ranks).indices()
    whole_grid = Truncation(top_ranks, top_ranks, np.inf)
    heaviest = whole_grid.cheapest(np.concatenate([costs[1:] for costs in input_costs]), keep)
    ranks = MultiIndices.concatenate([needed, heaviest[needed.locate(heaviest) < 0]])

    costs = look_up(input_costs, ranks).sum(axis=1).round(_COST_DECIMALS - 1)
    is_optional = np.arange(len(ranks)) >= len(needed)
    kept = np.lexsort((costs, is_optional))[:keep]
    kept = kept[np.argsort(costs[kept], kind="stable")]
    weights = np.exp(-costs[kept])
    return tables, ranks[kept], weights / weights.sum(), degree


def _by_falling_weight(rule: Rule, level: int) -> tuple[Array, Array]:
    """Return a level's nodes, heaviest first, and their costs log(greatest weight / weight), which add over inputs."""
    log_weights = np.log(np.maximum(np.abs(rule.weights(level)), np.finfo(float).tiny))
    costs = (log_weights.max() - log_weights).round(_COST_DECIMALS)
    order = np.argsort(costs, kind="stable")
    return rule.nodes(level)[order], costs[order]


def _total_degree(degree: int, limits: Array) -> Truncation:
    """Return the multi-indices whose sum is at most `degree`, with no entry above its input's limit."""
    return Truncation(np.full(len(limits), degree), np.minimum(limits, degree))


def determined_degree(design: Design) -> int:
    """Return the total degree that the nodes of a fitted `TensorGrid(keep=)` were chosen to determine."""
    return cast(TensorGrid, design)._degree
