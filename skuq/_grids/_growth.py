"""How the number of nodes of a rule grows from one level to the next."""

from functools import cache
from typing import NamedTuple

import numpy as np

from skuq._utils._typing import Array

GROWTHS = ("linear", "slow", "exponential", "restricted")
CLOSED = ("clenshaw_curtis", "equidistant")  # these kinds of rule have nodes on both bounds
_MOST_DOUBLINGS = 16  # a multi-index cannot hold the keys of more nodes


class Ladder(NamedTuple):
    """For each level of a rule, its number of nodes and its cost: the level of a sparse grid that first uses it."""

    sizes: Array
    costs: Array


@cache
def make_ladder(kind: str, growth: str, extensions: tuple[int, ...]) -> Ladder:
    """Return the ladder of a kind of rule. `extensions` are the only sizes that the kind "nested" has.

    Level l of a sparse grid takes the smallest rule with at least 2 l + 1 nodes if the growth is linear, with l + 1 if
    it is slow, and that is exact to degree 2 l + 1 if it is restricted. Exponential growth takes each doubling in turn.
    """
    doubling = _doubling_sizes(kind, extensions)
    if growth == "exponential":
        return Ladder(doubling, np.arange(len(doubling)))
    # Otherwise a rule is first used where the one before it no longer suffices.
    if growth == "restricted":
        outgrown_at = [(exactness(kind, n, extensions) + 1) // 2 for n in doubling[:-1]]
        return Ladder(doubling, np.array([0, *outgrown_at]))
    step = 2 if growth == "linear" else 1
    sizes = doubling if kind == "nested" else np.arange(1, 2**_MOST_DOUBLINGS + 2, step)
    return Ladder(sizes, np.r_[0, (sizes[:-1] - 1) // step + 1])


def exactness(kind: str, n: int, extensions: tuple[int, ...]) -> int:
    """Return the degree that n nodes integrate exactly, if they and the measure are symmetric."""
    if kind == "nested" and n > 1:
        n_kept = extensions[extensions.index(n) - 1]
        return 2 * n - n_kept  # each node that is not free to move costs a degree
    if kind == "gauss":
        return 2 * n - 1
    return n - 1 + n % 2  # symmetry gives an odd degree for nothing


def _doubling_sizes(kind: str, extensions: tuple[int, ...]) -> Array:
    """Return the sizes, each about twice the last, at which a rule can keep all its earlier nodes."""
    if kind == "nested":
        return np.array([*extensions, 2 * extensions[-1] + 1])  # the last does not exist, and `Rule.has` says so
    powers = 2 ** np.arange(1, _MOST_DOUBLINGS + 1)
    return np.r_[1, powers + 1] if kind in CLOSED else powers - 1
