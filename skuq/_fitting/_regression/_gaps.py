"""Where new rows will fall that a table's own rows say least about.

Polynomials that are orthonormal under a column's values are tame at those values, held out or not. So validation is
blind to what they do between and beyond them. Yet a new value is as likely to fall in any one gap between n old ones,
or beyond either end, as in any other: about once in n times.
"""

from dataclasses import dataclass

import numpy as np

from skuq._polynomials import Family
from skuq._utils._typing import Array

_N_WIDEST = 4  # gaps that are probed in each column; polynomials are largest in the widest
_N_EXTREMES = 4  # values whose excess over the next one gives the scale of a tail
_REACH = 2.0  # in that scale; the squared error beyond the rows comes mostly from the further new values
_EVEN = 0.985  # a correlation of values with their ranks; a normal sample has 0.977, and a uniform one nearly 1


@dataclass(frozen=True, eq=False)
class Gaps:
    """Rows of a table, each with one value moved into a gap or beyond an end."""

    points: Array  # (k, d)
    chances: Array  # (k,), that a new row is like each
    columns: Array  # the positions of those that were probed

    @classmethod
    def of(cls, points: Array) -> "Gaps | None":
        """Probe the columns of the points (n, d) that have enough values for a curve, if there are any."""
        columns = np.flatnonzero([np.any((column > column.min()) & (column < column.max())) for column in points.T])
        if not len(columns):
            return None
        probes = []
        chances = []
        for i in columns:
            rows, values, counts = _probes(points[:, i])
            probes.append(points[rows])
            probes[-1][:, i] = values
            chances.append(1 / (len(points) * counts))  # between levels that many rows share, new values are rarer
        return cls(np.vstack(probes), np.concatenate(chances), columns)


def growth_in_gaps(family: Family, column: Array, degree: int) -> Array:
    """Return the most that a column's gaps add to the mean square of any polynomial up to each degree from 1 on.

    At the column's own values that mean square is 1.
    """
    _, values, _ = _probes(column)
    with np.errstate(over="ignore", invalid="ignore"):
        added = np.square(family.evaluate(values, degree)[:, 1:]).sum(axis=0) / len(column)
    return np.maximum.accumulate(np.nan_to_num(added, nan=np.inf))


def evenness(values: Array) -> Array:
    """Return the correlation of ascending values, along the last axis, with their ranks."""
    ranks = np.linspace(-1, 1, values.shape[-1])
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred @ ranks / (np.linalg.norm(centred, axis=-1) * np.linalg.norm(ranks))


def is_even(values: Array) -> bool:
    """Say whether ascending values fill an interval, with no tail."""
    return bool(evenness(values) > _EVEN)


def beyond_ends(values: Array, counts: Array) -> Array:
    """Return how far new values may go below and above ascending distinct ones, which were seen `counts` times."""
    k = min(_N_EXTREMES, len(values) - 1)
    excesses = np.array([np.mean(values[:k]) - values[k], np.mean(values[-k:]) - values[-k - 1]])
    steps = np.diff(values).mean() * np.sign(excesses) if is_even(values) else _REACH * excesses
    # An end that many rows share is a bound or a level, and is seldom passed.
    return values[[0, -1]] + steps / counts[[0, -1]]


def _probes(column: Array) -> tuple[Array, Array, Array]:
    """Return the rows to move, their new values, and how many rows share the rarer value beside each."""
    values, counts = np.unique(column, return_counts=True)
    widths = np.diff(values)
    # An indirect sort is slow on a long table, so only the widest get one.
    wide = np.flatnonzero(widths >= np.sort(widths)[-_N_WIDEST:].min(initial=np.inf))
    widest = wide[np.argsort(-widths[wide], kind="stable")[:_N_WIDEST]]
    middles = (values[widest] + values[widest + 1]) / 2
    beside = np.r_[np.where(counts[widest] <= counts[widest + 1], widest, widest + 1), 0, -1]
    rows = (column == values[beside, None]).argmax(axis=1)
    return rows, np.r_[middles, beyond_ends(values, counts)], counts[beside]
