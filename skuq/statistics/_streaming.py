"""Exact order statistics of a sample that is too large to hold."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from skuq._utils._typing import Array

_PILOT = 2**20  # rows that are held whole; the brackets then keep under 1% of the rest
_PILOT_COLUMNS = 8  # with more, the pilot has fewer rows, and stays at 64 MiB
_LEAST_PILOT = 2**12  # with fewer rows, the brackets would keep a large part of the sample
# Half the width of a bracket, in ranks of the pilot.
_MARGIN_DEVIATIONS = 7  # of the binomial rank; a bracket misses its quantile about once in 1e11
_MARGIN_RANKS = 30  # the same safety at extreme levels, where the rank is far from normal
_JUST_UNDER_ONE = 1 - 1e-15  # 0.07 * 100 rounds to just over 7, which must not become rank 8


def stream_quantiles(rows: Iterator[Array], levels: Array) -> Array:
    """Return the order statistic of rank ceil(level * n) in each column of a stream of blocks, (k, m).

    The first rows, the pilot, bracket each quantile; after them, only values inside a bracket are kept.
    """
    pilot, is_whole = _sorted_pilot(rows)
    if is_whole:
        return pilot[:, _ranks(levels, pilot.shape[1])].T
    brackets = [_brackets(column, levels) for column in pilot]
    n = 0
    for y in chain([pilot.T], rows):
        n += len(y)
        for column, its_brackets in zip(y.T, brackets, strict=True):
            for bracket in its_brackets:
                bracket.absorb(column)
    result = np.empty((len(levels), len(brackets)))
    for i, rank in enumerate(_ranks(levels, n)):
        result[i] = [its_brackets[i].value(rank) for its_brackets in brackets]
    return result


def _sorted_pilot(rows: Iterator[Array]) -> tuple[Array, bool]:
    """Take the first blocks of a stream; return each column sorted, (m, n), and whether the stream has ended."""
    head = []
    n = 0
    is_whole = True
    for y in rows:
        head.append(y.T)
        n += len(y)
        if n > np.clip(_PILOT_COLUMNS * _PILOT // y.shape[1], _LEAST_PILOT, _PILOT):
            is_whole = False
            break
    pilot = np.concatenate(head, axis=1)
    pilot.sort(axis=1)
    return pilot, is_whole


def _ranks(levels: Array, n: int) -> Array:
    """Return the ranks, from 0, of quantiles among n values."""
    return np.clip(np.ceil(levels * n * _JUST_UNDER_ONE).astype(np.int64) - 1, 0, n - 1)


def _brackets(pilot: Array, levels: Array) -> list["_Bracket"]:
    """Bracket each quantile by a sorted pilot (n,) of one column. An end beyond the pilot's range is infinite."""
    n = len(pilot)
    margins = (_MARGIN_DEVIATIONS * np.sqrt(n * levels * (1 - levels)) + _MARGIN_RANKS).astype(int)
    brackets = []
    for rank, margin in zip(_ranks(levels, n), margins, strict=True):
        low = pilot[rank - margin] if rank >= margin else -np.inf
        high = pilot[rank + margin] if rank + margin < n else np.inf
        brackets.append(_Bracket(low, high))
    return brackets


class _Bracket:
    """Keeps the values strictly between two ends and counts the rest, so that ties cost no memory."""

    def __init__(self, low: float, high: float) -> None:
        self.low = low
        self.high = high
        self.n_below = 0
        self.n_up_to_low = 0
        self.n_up_to_high = 0
        self.kept: list[Array] = []

    def absorb(self, values: Array) -> None:
        """Take in more values (n,) of the sample."""
        inside = values[(self.low <= values) & (values <= self.high)]
        n_below = int(np.count_nonzero(values < self.low))
        self.n_below += n_below
        self.n_up_to_low += n_below + int(np.count_nonzero(inside == self.low))
        self.n_up_to_high += n_below + len(inside)
        self.kept.append(inside[(self.low < inside) & (inside < self.high)])

    def value(self, rank: int) -> float:
        """Return the value of this rank, from 0, among all that were taken in."""
        if not self.n_below <= rank < self.n_up_to_high:
            raise RuntimeError("The first rows of the sample were not typical of the rest; is the model stationary?")
        if rank < self.n_up_to_low:
            return self.low
        kept = np.concatenate(self.kept)
        rank_in_kept = rank - self.n_up_to_low
        if rank_in_kept >= len(kept):
            return self.high
        return np.partition(kept, rank_in_kept)[rank_in_kept]
