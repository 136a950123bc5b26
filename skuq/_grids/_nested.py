"""Nested sequences of nodes: those of Gauss-Patterson, Genz-Keister and Leja."""

from decimal import Decimal, localcontext
from functools import cache, lru_cache
from math import prod

import numpy as np

from skuq._polynomials import Family, Hermite, Jacobi, Laguerre, Legendre, Stieltjes, StieltjesWigert
from skuq._utils._typing import Array

# The sizes at which each rule extends the one before it to the highest possible degree, with real nodes.
EXTENSIONS: dict[Family, tuple[int, ...]] = {
    Legendre(): (1, 3, 7, 15, 31, 63, 127, 255),
    Hermite(): (1, 3, 9, 19, 35),
}
_CANDIDATES = 2**15
_DIGITS = 400  # extending a rule loses about one for each node


@cache
def extended_rule(family: Family, n: int) -> tuple[Array, Array]:
    """Return the n ascending nodes of a Gauss-Patterson or Genz-Keister rule, and its weights."""
    polynomial, squares = _extension(family, EXTENSIONS[family].index(n))
    with localcontext(prec=_DIGITS):
        # In t = x^2, divide out each root in turn: the quotients are the Lagrange polynomials, but for scale.
        t = np.array(sorted([Decimal(0), *squares]))
        quotient = slope = integral = 0 * t
        for coefficient, moment in zip(polynomial[::-1], _moments(family, len(t))[::-1], strict=True):
            quotient = quotient * t + coefficient
            slope, integral = slope * t + quotient, integral + quotient * moment
        x, weights = np.sqrt(t).astype(float), (integral / slope).astype(float)
    return np.r_[-x[:0:-1], x], np.r_[weights[:0:-1] / 2, weights[0], weights[1:] / 2]


def _moments(family: Family, n: int) -> Array:
    """Return the first n moments of x^2."""
    if family == Hermite():
        return np.array([Decimal(prod(range(1, 2 * k, 2))) for k in range(n)])
    return np.array([1 / Decimal(2 * k + 1) for k in range(n)])


@cache
def _extension(family: Family, step: int) -> tuple[Array, list[Decimal]]:
    """Return the polynomial P for which x P(x^2) vanishes at the nodes, and its roots.

    The new nodes are the roots of the monic Q(x^2) that makes x P Q orthogonal to all lower powers of x.
    """
    if step == 0:
        return np.array([Decimal(1)]), []
    old, roots = _extension(family, step - 1)
    m = (EXTENSIONS[family][step] - EXTENSIONS[family][step - 1]) // 2
    with localcontext(prec=_DIGITS):
        moments = _moments(family, len(old) + 2 * m)[1:]
        sums = np.array([old @ moments[k : k + len(old)] for k in range(2 * m)])
        system = np.array([sums[k : k + m + 1] for k in range(m)])
        for k in range(m):  # Gauss-Jordan elimination
            pivot = k + np.abs(system[k:, k]).argmax()
            system[[k, pivot]] = system[[pivot, k]]
            row = system[k, k:] / system[k, k]
            system[:, k:] -= np.outer(system[:, k], row)
            system[k, k:] = row
        new = np.array([*-system[:, m], Decimal(1)])
        return np.convolve(old, new), roots + _positive_roots(new)


def _positive_roots(coefficients: Array) -> list[Decimal]:
    """Find the roots, all positive, of a polynomial: Newton's method from below cannot skip the smallest."""
    falling, root, roots = list(coefficients[::-1]), Decimal(0), []
    while len(falling) > 1:
        step = Decimal(1)
        while abs(step) > Decimal("1e-120"):
            quotient, slope = falling[:1], Decimal(0)
            for coefficient in falling[1:]:
                slope = slope * root + quotient[-1]
                quotient.append(quotient[-1] * root + coefficient)
            step = quotient.pop() / slope
            root -= step
        roots.append(root)
        falling = quotient
    return roots


def leja_nodes(family: Family, n: int, start: tuple[float, ...] = ()) -> Array:
    """Return the first n weighted Leja nodes.

    They begin with `start`, or else at the mean. Each later one maximises the root of the density times the
    distances to the others.
    """
    if n <= len(start):
        return np.array(start[:n])
    return _leja_sequence(family, max(8, 1 << (n - 1).bit_length()), start)[:n]


@lru_cache(maxsize=256)
def _leja_sequence(family: Family, n: int, start: tuple[float, ...]) -> Array:
    with np.errstate(divide="ignore"):
        candidates, log_density = _candidates(family)
        if family.atoms is None:
            nodes = list(start) or [family.recurrence(1)[0][0]]
        else:
            nodes = list(start) or [candidates[np.abs(candidates).round(9).argmin()]]
        scores = log_density / 2
        for k in range(min(n, len(candidates)) - 1):
            scores += np.log(np.abs(candidates - nodes[k]))
            if k == len(nodes) - 1:
                best = scores >= scores.max() - 1e-11  # rounding must not break ties
                nodes.append(candidates[best.argmax()])
    return np.array(nodes)


def _candidates(family: Family) -> tuple[Array, Array]:
    """Return a fine mesh and the log of the density on it. Poles are levelled, or they would draw the nodes."""
    t = np.arange(-_CANDIDATES, _CANDIDATES + 1) / _CANDIDATES
    match family:
        case Hermite():
            x = 3 * np.sinh(3.5 * t)
            return x, -(x**2) / 2
        case Legendre():
            return np.sin(np.pi / 2 * t), np.zeros(len(t))
        case Jacobi(p, q):
            x = np.sin(np.pi / 2 * t[1:-1])
            return x, max(p - 1, 0) * np.log1p(x) + max(q - 1, 0) * np.log1p(-x)
        case Laguerre(shape):
            x = (np.sqrt(shape) + 40) ** 2 * ((t[1:] + 1) / 2) ** 2
            return x, max(shape - 1, 0) * np.log(x) - x
        case StieltjesWigert(sigma):
            z = 30 * t
            return np.expm1(sigma * z - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2)), -(z**2) / 2 - sigma * z
        case Stieltjes(nodes, weights, discrete):
            if discrete:
                return nodes, np.log(weights)
            x, groups = np.unique(nodes, return_inverse=True)
            density = np.bincount(groups, weights) / np.gradient(x)
            return x, np.log(np.minimum(density, 10.0))  # the variable has unit variance
    raise TypeError(f"{family} has no Leja nodes.")
