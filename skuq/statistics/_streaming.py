"""Exact order statistics of a sample that is too large to hold."""

from collections.abc import Iterator

import numpy as np

from skuq._utils._typing import Array

_PILOT = 2**20


def stream_quantiles(rows: Iterator[Array], levels: Array) -> Array:
    """Return the order statistic of rank ceil(level * n) in each column of a stream of blocks, (k, m).

    The first rows bracket each quantile; after them, only values inside a bracket are kept.
    """
    head: list[Array] = []
    n = 0
    for y in rows:
        head.append(y.T)
        n, most = n + len(y), np.clip(8 * _PILOT // y.shape[1], 2**12, _PILOT)  # fewer rows of a wide field
        if n > most:
            break
    pilot = np.concatenate(head, axis=1)
    del head
    pilot.sort(axis=1)
    if n <= most:
        return pilot[:, _ranks(levels, n)].T
    margins = (7 * np.sqrt(n * levels * (1 - levels)) + 30).astype(int)
    padded = np.pad(pilot, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    lows, highs = (padded[:, np.clip(_ranks(levels, n) + 1 + sign * margins, 0, n + 1)] for sign in (-1, 1))
    brackets = [
        [_Bracket(low, high) for low, high in zip(*ends, strict=True)] for ends in zip(lows, highs, strict=True)
    ]

    def absorb(columns: Array) -> None:
        for values, column_brackets in zip(columns, brackets, strict=True):
            for bracket in column_brackets:
                bracket.absorb(values)

    absorb(pilot)
    for y in rows:
        absorb(y.T)
        n += len(y)
    ranks = _ranks(levels, n)
    return np.array([[b.value(rank) for b, rank in zip(column, ranks, strict=True)] for column in brackets]).T


def _ranks(levels: Array, n: int) -> Array:
    """Zero-based ranks; the product is nudged down so that 0.99 * 100 does not round up past 99."""
    return np.clip(np.ceil(levels * n * (1 - 1e-15)).astype(np.int64) - 1, 0, n - 1)


class _Bracket:
    """Keeps the values strictly between two ends and counts the rest, so that ties cost no memory."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.below = self.to_low = self.to_high = 0
        self.kept: list[Array] = []

    def absorb(self, values: Array) -> None:
        inside = values[(self.low <= values) & (values <= self.high)]
        below = int(np.count_nonzero(values < self.low))
        self.below += below
        self.to_low += below + int(np.count_nonzero(inside == self.low))
        self.to_high += below + len(inside)
        self.kept.append(inside[(self.low < inside) & (inside < self.high)])

    def value(self, rank: int) -> float:
        if not self.below <= rank < self.to_high:
            raise RuntimeError("The first rows of the sample were not typical of the rest; is the model stationary?")
        kept, offset = np.concatenate(self.kept), rank - self.to_low
        return self.low if offset < 0 else self.high if offset >= len(kept) else np.partition(kept, offset)[offset]
