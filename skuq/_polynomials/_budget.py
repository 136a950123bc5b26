"""Counting and listing the multi-indices whose costs add up to no more than a budget.

The terms of an expansion and the tensor grids of a sparse grid are both such sets. An entry of an index is called its
level here, be it the degree of a polynomial or the level of a rule. `costs[i][k]` is what level k of variable i costs;
level 0 is free, and no level costs less than the one below. `max_order` limits how many entries may be above 0.
"""

from collections.abc import Sequence

import numpy as np

from skuq._polynomials._arrays import joined_ranges
from skuq._polynomials._indices import MultiIndices, encode
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

BUDGET_TOLERANCE = 1e-9  # rounding must not exclude an index that spends the budget exactly
_DECIMALS = 12  # sums of costs that agree to this many decimals differ only in the order of adding


def count_within(
    costs: Sequence[Array], budget: float, sizes: Sequence[Array] | None, most: float, max_order: int | None = None
) -> float:
    """Count the indices of `levels_within` without listing them. A count above `most` may fall short of the truth.

    With `sizes`, which is shaped like `costs`, an index counts as the product of the sizes of its levels.

    The variables are taken one at a time. Partial indices that have spent the same can be completed in the same ways,
    so only their number is kept.
    """
    # A state is a complex number, which np.unique can merge: the amount spent, plus i times the entries above 0.
    # Where the order has no limit, states stay real.
    states = np.zeros(1)
    counts: Array = np.ones(1)
    for dim, own_costs in enumerate(costs):
        own_sizes = np.ones(len(own_costs)) if sizes is None else sizes[dim]
        n_affordable = np.searchsorted(own_costs, budget + BUDGET_TOLERANCE - states.real, side="right")
        steps = own_costs
        if max_order is not None:
            n_affordable[states.imag >= max_order] = 1
            steps = own_costs + 1j * (np.arange(len(own_costs)) > 0)

        total = counts @ np.cumsum(own_sizes)[n_affordable - 1]
        if total > most:  # known before the next states are built, which could take all the memory
            return float(total)

        parents = np.repeat(np.arange(len(states)), n_affordable)
        levels = joined_ranges(0, n_affordable)
        reached = states[parents] + steps[levels]
        states, inverse = np.unique(reached.round(_DECIMALS), return_inverse=True)
        counts = np.bincount(inverse, counts[parents] * own_sizes[levels])
    return float(counts.sum())


def levels_within(
    costs: Sequence[Array],
    budget: float,
    max_order: int | None = None,
    prices: Array | None = None,
    most: int | None = None,
) -> MultiIndices:
    """List the indices within the budget, the zero index first.

    With `most`, list only that many: those of the lowest price, in order of price. `prices` has a number, not
    negative, for each factor (a variable at a level above 0), by variable and then by level. An index's price is the
    sum over its factors. Prices only rank the indices; it is the costs that decide which belong to the set.

    Pass k finds the indices of k factors, by appending to each index of the last pass a factor in a later variable.
    """
    n_dims = len(costs)
    n_levels = np.array([len(own) - 1 for own in costs])
    factor_dims = np.repeat(np.arange(n_dims), n_levels)
    factor_codes = encode(factor_dims, joined_ranges(1, n_levels))
    factor_costs = np.concatenate([own[1:] for own in costs])
    factor_prices = np.zeros(len(factor_dims)) if prices is None else prices

    # A factor that is not among the `most` cheapest is beaten even on its own.
    useful = np.sort(np.argsort(factor_prices, kind="stable")[:most])
    factor_dims = factor_dims[useful]
    factor_codes = factor_codes[useful]
    factor_costs = factor_costs[useful]
    factor_prices = factor_prices[useful]

    # The indices of the last pass: their codes, costs, prices and last variables.
    codes = np.zeros((1, 0), dtype=np.int64)
    spent = np.zeros(1)
    price = np.zeros(1)
    last_dim = np.full(1, -1)

    found = [MultiIndices.zero(n_dims)]
    found_prices = np.full(1, -np.inf)  # the zero index always stays
    limit = budget + BUDGET_TOLERANCE
    ceiling = np.inf  # the price from which an index can no longer be among the `most`
    for _ in range(n_dims if max_order is None else max_order):
        can_pay = spent + factor_costs.min(initial=np.inf) <= limit
        can_compete = price + factor_prices.min(initial=np.inf) < ceiling
        extendable = np.flatnonzero(can_pay & can_compete)
        if not len(extendable):
            break

        pairs = []
        for block in blocks(len(extendable), len(factor_dims)):
            rows = extendable[block, None]
            fits = (last_dim[rows] < factor_dims) & (spent[rows] + factor_costs <= limit)
            if most is not None:
                fits &= price[rows] + factor_prices < ceiling
            positions, factors = np.nonzero(fits)
            pairs.append([rows[positions, 0], factors])
        parents, factors = np.concatenate(pairs, axis=1)
        if not len(parents):
            break

        price = price[parents] + factor_prices[factors]
        best = np.argsort(price, kind="stable")[:most]
        parents = parents[best]
        factors = factors[best]
        price = price[best]
        codes = np.column_stack([codes[parents], factor_codes[factors]])
        spent = spent[parents] + factor_costs[factors]
        last_dim = factor_dims[factors]

        found.append(MultiIndices(codes, n_dims))
        found_prices = np.concatenate([found_prices, price])
        if most is not None and len(found_prices) > most:
            ceiling = np.partition(found_prices, most)[most]
    return MultiIndices.concatenate(found)[np.argsort(found_prices, kind="stable")[:most]]
