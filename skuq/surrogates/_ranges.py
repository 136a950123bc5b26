"""The ranges that statistics cannot leave, and to which their intervals are cut.

A user's function returns plain numbers, which do not say whether they are probabilities or means. So the methods note
what they return, and an interval looks its numbers up.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from skuq._utils._typing import Array

T = TypeVar("T")

_noted: ContextVar["Ranges | None"] = ContextVar("skuq_ranges", default=None)


class Ranges:
    """Numbers that are known to lie between 0 and some bound."""

    def __init__(self) -> None:
        self.known: list[tuple[Array, float]] = []

    def of(self, numbers: Array) -> Array:
        """Return the least and the greatest that each of some numbers (k,) could be, as (2, k)."""
        ends = np.outer([-np.inf, np.inf], np.ones(len(numbers)))
        for values, most in self.known:
            ends[:, np.isin(numbers, values)] = np.array([[0.0], [most]])
        return ends


@contextmanager
def noting_ranges() -> Iterator[Ranges]:
    """Collect what `within` is told in this thread."""
    ranges = Ranges()
    token = _noted.set(ranges)
    try:
        yield ranges
    finally:
        _noted.reset(token)


def within(most: float, values: T) -> T:
    """Return some values, having noted that their statistic lies between 0 and `most`."""
    if ranges := _noted.get():
        ranges.known.append((np.asarray(values), most))
    return values
