"""The nested rules of Gauss-Patterson and Genz-Keister, computed and not tabulated.

Each keeps the nodes of the rule before it, and adds those that raise the degree of exactness most. Both measures are
symmetric, so the work is done in t = x^2. It is badly conditioned, hence the long decimals. Polynomials are arrays
of coefficients by rising power.
"""

from decimal import Decimal, localcontext
from functools import cache
from math import prod

import numpy as np

from skuq._polynomials import Family, Hermite, Legendre
from skuq._utils._typing import Array

# The sizes at which each rule extends the one before it to the highest possible degree, with real nodes.
EXTENSIONS: dict[Family, tuple[int, ...]] = {
    Legendre(): (1, 3, 7, 15, 31, 63, 127, 255),
    Hermite(): (1, 3, 9, 19, 35),
}
_DIGITS = 400  # extending a rule loses about one for each node
_LAST_STEP = Decimal("1e-120")  # of Newton's method; above the rounding that is left after that loss


@cache
def extended_rule(family: Family, n: int) -> tuple[Array, Array]:
    """Return the n ascending nodes of a Gauss-Patterson or Genz-Keister rule, and its weights."""
    polynomial, roots = _extension(family, EXTENSIONS[family].index(n))
    with localcontext(prec=_DIGITS):
        # Divide t P(t) by each of its linear factors at once, by Horner's scheme. A quotient over its value at the
        # root is a Lagrange polynomial, whose integral is the weight.
        t = np.array(sorted([Decimal(0), *roots]))
        quotient = 0 * t  # its coefficient of the present power
        value = 0 * t
        integral = 0 * t
        for coefficient, moment in zip(polynomial[::-1], _moments(family, len(t))[::-1], strict=True):
            quotient = quotient * t + coefficient
            value = value * t + quotient
            integral = integral + quotient * moment
        x = np.sqrt(t).astype(float)
        weights = (integral / value).astype(float)
    halves = weights[1:] / 2  # x and -x share the weight of t
    return np.r_[-x[:0:-1], x], np.r_[halves[::-1], weights[0], halves]


def _moments(family: Family, n: int) -> Array:
    """Return the means of t^0 to t^(n - 1)."""
    if family == Hermite():
        return np.array([Decimal(prod(range(1, 2 * k, 2))) for k in range(n)])
    return np.array([1 / Decimal(2 * k + 1) for k in range(n)])


@cache
def _extension(family: Family, level: int) -> tuple[Array, list[Decimal]]:
    """Return the polynomial P for which x P(x^2) vanishes at the nodes of a level, and its roots.

    With P from the level below, the new nodes are the roots of the monic Q(x^2) that makes x P Q orthogonal to all
    powers of x below Q's own degree.
    """
    if level == 0:
        return np.array([Decimal(1)]), []
    old, old_roots = _extension(family, level - 1)
    sizes = EXTENSIONS[family]
    degree = (sizes[level] - sizes[level - 1]) // 2  # of Q, in t
    with localcontext(prec=_DIGITS):
        # Even powers of x are orthogonal by symmetry. The odd ones ask that E[t^(k + 1) P Q] = 0 for k < degree.
        moments = _moments(family, len(old) + 2 * degree)[1:]
        means = np.array([old @ moments[k : k + len(old)] for k in range(2 * degree)])  # E[t^(k + 1) P]
        conditions = np.array([means[k : k + degree + 1] for k in range(degree)])
        new = np.array([*-_solve(conditions), Decimal(1)])
        return np.convolve(old, new), old_roots + _positive_roots(new)


def _solve(system: Array) -> Array:
    """Solve n equations, with their right side in the last column, by Gauss-Jordan elimination in place."""
    for k in range(len(system)):
        pivot = k + int(np.abs(system[k:, k]).argmax())
        system[[k, pivot]] = system[[pivot, k]]
        row = system[k, k:] / system[k, k]
        system[:, k:] -= np.outer(system[:, k], row)
        system[k, k:] = row
    return system[:, -1]


def _positive_roots(polynomial: Array) -> list[Decimal]:
    """Find the roots, all positive, of a polynomial.

    Newton's method from below cannot skip the smallest. That root is divided out, and the search goes on from it.
    """
    falling = list(polynomial[::-1])  # the coefficients by falling power
    root = Decimal(0)
    roots = []
    while len(falling) > 1:
        step = Decimal(1)
        while abs(step) > _LAST_STEP:
            # Horner's scheme divides by (t - root). The remainder is the value.
            quotient = falling[:1]
            slope = Decimal(0)
            for coefficient in falling[1:]:
                slope = slope * root + quotient[-1]
                quotient.append(quotient[-1] * root + coefficient)
            value = quotient.pop()
            step = value / slope
            root -= step
        roots.append(root)
        falling = quotient
    return roots
