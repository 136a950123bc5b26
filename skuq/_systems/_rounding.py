"""How finely a model reports its results, which limits how short a finite difference can be."""

import math

import numpy as np

from skuq._utils._typing import Array

_MOST_DIGITS = 12
_EXACT = 1e-10  # a relative remainder that is the arithmetic's own


def resolution(y: Array) -> float:
    """Return the spacing of the numbers that some results were rounded to, which is at least that of doubles."""
    y = np.unique(np.abs(y[np.isfinite(y)]))[-32:]
    largest = y.max(initial=0)
    if not largest:
        return 0.0
    for digits in range(_MOST_DIGITS):
        if all(abs(float(f"{value:.{digits}e}") - value) <= 2 * np.spacing(value) for value in y):
            return 10.0 ** (np.floor(np.log10(largest)) - digits)
    is_single = np.all(np.frexp(y)[0] * 2**24 % 1 == 0)
    return max(np.spacing(largest) * (2**29 if is_single else 1), _common_divisor(np.diff(y) / largest) * largest)


def _common_divisor(gaps: Array) -> float:
    """Return the spacing of a lattice with these gaps, or 0. Results that changed units after rounding lie on one."""
    gaps = np.sort(gaps[gaps > _EXACT])
    if np.count_nonzero(np.diff(gaps) > _EXACT) < 2:
        return 0.0
    divisor = gaps[0]
    for gap in gaps[1:]:
        other = gap
        while (rest := abs(math.remainder(other, divisor))) > _EXACT:  # Euclid's algorithm
            other, divisor = divisor, rest
        divisor = gap / round(gap / divisor)  # which sheds the error that the remainders gathered
    return divisor if divisor > 1e3 * _EXACT else 0.0


def blur(y: Array, moved: Array) -> Array:
    """Return each output's resolution over its largest change, from results y (n, m) to `moved` (k, n, m)."""
    spacings = np.array([resolution(column) for column in np.vstack([y, *moved]).T])
    changes = np.abs(np.nan_to_num(moved - y)).max(axis=(0, 1))
    return np.divide(spacings, changes, out=np.full(len(changes), np.inf), where=changes > 0)
