"""How finely a model reports its results, which limits how short a finite difference can be."""

import math

import numpy as np

from skuq._utils._typing import Array

_N_EXAMINED = 32  # the largest results, whose rounding is the coarsest; more would only take longer
_MOST_DIGITS = 12  # results with more decimal digits than this are as good as exact
_SINGLE_BITS = 24  # in the significand of a single-precision number
_DOUBLE_BITS = 53
_NEGLIGIBLE = 1e-10  # a gap or a remainder, relative to the largest result, that the arithmetic itself may leave
_FINEST_LATTICE = 1e3 * _NEGLIGIBLE  # Euclid's algorithm ends near `_NEGLIGIBLE` on any numbers at all


def rounding_share(y: Array, moved: Array) -> Array:
    """Return each output's resolution over its largest change, from results y (n, m) to `moved` (k, n, m).

    The result is (m,), and infinite for an output that did not change.
    """
    resolutions = np.array([_resolution(column) for column in np.vstack([y, *moved]).T])
    changes = np.abs(np.nan_to_num(moved - y)).max(axis=(0, 1))
    return np.divide(resolutions, changes, out=np.full(len(changes), np.inf), where=changes > 0)


def _resolution(y: Array) -> float:
    """Return the spacing of the numbers that results (n,) were rounded to, which is at least that of doubles.

    They may have been printed with few decimal digits, computed in single precision, or rescaled after either.
    """
    y = np.unique(np.abs(y[np.isfinite(y)]))[-_N_EXAMINED:]
    largest = y.max(initial=0)
    if not largest:
        return 0.0
    for decimals in range(_MOST_DIGITS):
        if all(_survives_printing(value, decimals) for value in y):
            return 10.0 ** (np.floor(np.log10(largest)) - decimals)
    significands, _ = np.frexp(y)
    binary_spacing = np.spacing(largest)
    if np.all(significands * 2**_SINGLE_BITS % 1 == 0):
        binary_spacing *= 2 ** (_DOUBLE_BITS - _SINGLE_BITS)
    lattice_spacing = _common_divisor(np.diff(y) / largest) * largest
    return max(binary_spacing, lattice_spacing)


def _survives_printing(value: float, decimals: int) -> bool:
    """Say whether a number is unchanged, to two units in the last place, by scientific notation with few decimals."""
    printed = float(f"{value:.{decimals}e}")
    return bool(abs(printed - value) <= 2 * np.spacing(value))


def _common_divisor(gaps: Array) -> float:
    """Return the spacing of a lattice with these gaps, or 0. Results that changed units after rounding lie on one."""
    gaps = np.sort(gaps[gaps > _NEGLIGIBLE])
    n_distinct = 1 + np.count_nonzero(np.diff(gaps) > _NEGLIGIBLE)
    if n_distinct < 3:  # so few may have a common divisor by chance
        return 0.0
    divisor = gaps[0]
    for gap in gaps[1:]:
        divisor = _euclid(gap, divisor)
        divisor = gap / round(gap / divisor)  # which sheds the error that the remainders gathered
    return divisor if divisor > _FINEST_LATTICE else 0.0


def _euclid(dividend: float, divisor: float) -> float:
    """Return the greatest common divisor of two real numbers, taking a negligible remainder as zero."""
    while True:
        remainder = abs(math.remainder(dividend, divisor))
        if remainder <= _NEGLIGIBLE:
            return divisor
        dividend = divisor
        divisor = remainder
