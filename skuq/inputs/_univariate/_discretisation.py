"""Weighted points that stand for a distribution, from which its polynomials are generated."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from skuq._polynomials import Legendre
from skuq._utils._typing import Array

_MAX_ATOMS = 2_000_000
_MAX_SPLITS = 256  # per pass; bounds the work when rounding makes a density noisy


def discretise_density(
    pdf: Callable[[Array], Array], edges: Array, support: tuple[float, float], median: float
) -> tuple[Array, Array]:
    """Lay Gauss panels between `edges` and on to the ends, halving those that hold a kink, jump or pole.

    The variable should have about unit spread, and its median should be among the edges.
    """
    reach = np.expm1(0.04 * np.arange(1.0, 400))
    edges = np.unique(np.clip(np.r_[edges[0] - reach, edges, edges[-1] + reach], *support))
    nodes, weights = Legendre().gauss(24)

    def rule(low: Array, high: Array) -> tuple[Array, Array]:
        x = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
        with np.errstate(all="ignore"):
            return x, (high - low)[:, None] * weights * np.nan_to_num(pdf(x), posinf=0.0)

    low, high = edges[:-1], edges[1:]
    finished = []
    for _ in range(50):
        middle = low + 0.47 * (high - low)  # off centre, so that a symmetric kink cannot cancel
        halves = np.concatenate([rule(low, middle), rule(middle, high)], axis=2)
        errors = np.abs(halves[1].sum(axis=1) - rule(low, high)[1].sum(axis=1))
        rough = np.argsort(-errors)[: min(_MAX_SPLITS, np.count_nonzero(errors > 1e-15))]
        finished.append(np.delete(halves, rough, axis=1))
        low, high = np.r_[low[rough], middle[rough]], np.r_[middle[rough], high[rough]]
        if not len(rough):
            break
    x, mass = np.concatenate([*finished, halves[:, rough]], axis=1).reshape(2, -1)
    # A strong pole holds mass closer to its bound than floats can come. It is what that half of the rule lacks.
    for bound, half in zip(support, (x < median, x > median), strict=True):
        if np.isfinite(bound) and (lost := 0.5 - mass[: len(half)][half].sum()) > 1e-9:
            x, mass = np.r_[x, bound], np.r_[mass, lost]
    return x[mass > 0], mass[mass > 0] / mass.sum()


def enumerate_atoms(distribution: Any) -> tuple[Array, Array]:
    """List the values and probabilities of a discrete SciPy distribution, up to a negligible tail."""
    low, high = map(float, distribution.support())
    table = getattr(distribution, "dist", distribution)
    if isinstance(table, stats.rv_discrete) and hasattr(table, "xk"):
        return table.xk + (low - table.xk[0]), table.pk
    centre, reach = float(distribution.ppf(0.5)), 64
    while reach <= _MAX_ATOMS:
        values = np.arange(max(low, centre - reach), min(high, centre + reach) + 0.5)
        mass = distribution.pmf(values)
        if (values[0] == low or mass[0] < 1e-100) and (values[-1] == high or mass[-1] < 1e-100):
            return values, mass
        reach *= 4
    raise ValueError("it takes too many values to list; describe it by a continuous distribution")
