"""Tensor grids, whole or cut down to their heaviest nodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from skuq._grids import EXTENSIONS, Grid, Rule, look_up
from skuq._polynomials import MultiIndices, Truncation
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, check_size, listing
from skuq.designs._grids import GridDesign, check_levels, input_rules, physical_points
from skuq.inputs import Inputs

_SMALL = 50_000  # nodes up to which a grid is kept for the next fit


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
        else:
            rules = fixed_rules(self.inputs_, self.n_nodes, self.rule)
            tables, ranks, self.weights_, self._degree = _heaviest(rules, check_integer("keep", self.keep, 1))
            self.points_ = physical_points(self.inputs_, tables, ranks)
            self.__dict__.pop("_fitted_grid", None)

    def _copy_points(self) -> Array:
        return super()._copy_points() if hasattr(self, "_fitted_grid") else self.points_.copy()


def fixed_rules(inputs: Inputs, n_nodes: Any, rule: Any = "gauss") -> tuple[Rule, ...]:
    """Return for each input a rule of two levels: its centre, and `n_nodes` nodes. One node is a single level."""
    rules = []
    counts = inputs._per_input("n_nodes", n_nodes)
    for name, own, count in zip(inputs.names, input_rules(inputs, rule), counts, strict=True):
        n = check_integer("n_nodes", count, 1)
        if own.kind == "nested" and n not in (sizes := EXTENSIONS[own.family]):
            raise ValueError(f"The nested rules of input {name!r} have {listing(sizes)} nodes; got n_nodes={n}.")
        rules.append(replace(own, growth=(1, n) if n > 1 else (1,)))
    check_levels(inputs.names, rules, top_levels(rules), "Lower n_nodes.")
    return tuple(rules)


def top_levels(rules: Sequence[Rule]) -> list[int]:
    """Return the last level of each of `fixed_rules`."""
    return [len(rule.ladder[0]) - 1 for rule in rules]


def tensor_grid(rules: tuple[Rule, ...]) -> Grid:
    """Return the product of `fixed_rules`, or refuse it before anything large is built."""
    n_nodes = prod(rule.size(-1) for rule in rules)
    # The keys, and the work of sorting them, take several times the room of the points.
    check_size("The tensor grid", n_nodes, 4 * len(rules), "Lower n_nodes, or use keep or a SparseGrid.")
    return _small_grid(rules) if n_nodes <= _SMALL else Grid.tensor(rules, top_levels(rules))


@lru_cache(maxsize=32)
def _small_grid(rules: tuple[Rule, ...]) -> Grid:
    return Grid.tensor(rules, top_levels(rules))


def _heaviest(rules: Sequence[Rule], keep: int) -> tuple[list[Array], MultiIndices, Array, int]:
    """Return each input's nodes by falling weight, the ranks and weights of the nodes kept, and their degree.

    Going down the grid by weight, a node adds to the rank of a fit of total degree p exactly if its ranks sum to
    at most p: for any other, the divided difference over it and heavier nodes vanishes on every such polynomial.
    """
    if keep > (n_nodes := prod(rule.size(-1) for rule in rules)):
        raise ValueError(f"keep must be at most the grid's {n_nodes:,} nodes; got {keep}.")
    check_size("The design", keep, len(rules), "Lower keep.")
    tables, prices = [], []
    for rule, level in zip(rules, top_levels(rules), strict=True):
        logs = np.log(np.maximum(np.abs(rule.weights(level)), np.finfo(float).tiny))
        price = (logs.max() - logs).round(9)  # rounding must not break ties
        order = np.argsort(price, kind="stable")
        tables.append(rule.nodes(level)[order])
        prices.append(price[order])
    limits = np.array([len(table) - 1 for table in tables])

    def total(degree: int) -> Truncation:
        return Truncation(np.full(len(rules), degree), np.minimum(limits, degree))

    degree = 0
    while degree < limits.sum() and total(degree + 1).count(keep) <= keep:
        degree += 1
    needed = total(degree).indices()
    others = Truncation(limits, limits, np.inf).cheapest(np.concatenate([own[1:] for own in prices]), keep)
    ranks = MultiIndices.concatenate([needed, others[needed.locate(others) < 0]])
    costs = look_up(prices, ranks).sum(axis=1).round(8)
    kept = np.lexsort((costs, np.arange(len(ranks)) >= len(needed)))[:keep]
    kept = kept[np.argsort(costs[kept], kind="stable")]
    weights = np.exp(-costs[kept])
    return tables, ranks[kept], weights / weights.sum(), degree
