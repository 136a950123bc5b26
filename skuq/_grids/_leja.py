"""Weighted Leja nodes: a nested sequence for any measure, which grows by one node at a time."""

from functools import lru_cache

import numpy as np

from skuq._polynomials import Family, Hermite, Jacobi, Laguerre, Legendre, Stieltjes, StieltjesWigert
from skuq._utils._typing import Array

_SHORTEST_SEQUENCE = 8  # enough for most grids, so that it is computed once
_TIED_SCORE = 1e-11  # scores this close are equal but for rounding, which must not pick the side of a node
_TIED_DECIMALS = 9  # likewise, for the distances of two atoms from the mean

# The nodes are picked from a mesh. Changing any of these moves them, so that stored runs no longer match.
_HALF_MESH = 2**15  # points on each side of the middle
_NORMAL_SCALE = 3  # the normal mesh is about even within this many deviations,
_NORMAL_STRETCH = 3.5  # and widens out to 3 sinh(3.5) = 50, where the density has long underflowed
_GAMMA_REACH = 40  # in the root of x, beyond the root of the mean
_LOGNORMAL_REACH = 30  # in deviations of the logarithm
_HIGHEST_DENSITY = 10.0  # of a variable of unit variance; anything above is taken for a pole


def leja_nodes(family: Family, n: int, start: tuple[float, ...] = ()) -> Array:
    """Return the first n weighted Leja nodes.

    They begin with `start`, or else at the mean. Each later one maximises the root of the density times the
    distances to the others.
    """
    if n <= len(start):
        return np.array(start[:n])
    length = max(_SHORTEST_SEQUENCE, 1 << (n - 1).bit_length())  # a power of two, so that few lengths are computed
    return _leja_sequence(family, length, start)[:n]


@lru_cache(maxsize=256)
def _leja_sequence(family: Family, n: int, start: tuple[float, ...]) -> Array:
    """Pick n nodes greedily, or as many as there are candidates."""
    with np.errstate(divide="ignore"):  # a candidate that is taken scores log(0) from then on
        candidates, log_density = _candidates(family)
        nodes = list(start) or [_first_node(family, candidates)]
        scores = log_density / 2
        for k in range(min(n, len(candidates)) - 1):
            scores += np.log(np.abs(candidates - nodes[k]))
            if k == len(nodes) - 1:  # all of `start` has been counted
                is_best = scores >= scores.max() - _TIED_SCORE
                nodes.append(candidates[is_best.argmax()])
    return np.array(nodes)


def _first_node(family: Family, candidates: Array) -> float:
    """Return the mean, or the atom nearest to it. A discrete standard variable has mean 0."""
    if family.atoms is None:
        a, _ = family.recurrence(1)
        return a[0]
    return candidates[np.abs(candidates).round(_TIED_DECIMALS).argmin()]


def _candidates(family: Family) -> tuple[Array, Array]:
    """Return a fine mesh, and the log of the density on it but for a constant.

    The mesh is finest at a bound, where nodes crowd. Poles are levelled, or they would draw all the nodes.
    """
    t = np.arange(-_HALF_MESH, _HALF_MESH + 1) / _HALF_MESH
    match family:
        case Hermite():
            x = _NORMAL_SCALE * np.sinh(_NORMAL_STRETCH * t)
            return x, -(x**2) / 2
        case Legendre():
            return np.sin(np.pi / 2 * t), np.zeros(len(t))
        case Jacobi(p, q):
            x = np.sin(np.pi / 2 * t[1:-1])
            return x, max(p - 1, 0) * np.log1p(x) + max(q - 1, 0) * np.log1p(-x)
        case Laguerre(shape):
            x = (np.sqrt(shape) + _GAMMA_REACH) ** 2 * ((t[1:] + 1) / 2) ** 2
            return x, max(shape - 1, 0) * np.log(x) - x
        case StieltjesWigert(sigma):
            z = _LOGNORMAL_REACH * t
            x = np.expm1(sigma * z - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))
            return x, -(z**2) / 2 - sigma * z
        case Stieltjes(nodes, weights, discrete):
            if discrete:
                return nodes, np.log(weights)
            x, groups = np.unique(nodes, return_inverse=True)
            density = np.bincount(groups, weights) / np.gradient(x)
            return x, np.log(np.minimum(density, _HIGHEST_DENSITY))
    raise TypeError(f"{family} has no Leja nodes.")
