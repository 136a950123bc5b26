"""Correlation functions of the squared scaled distance s, with their derivatives in s and their spectra.

See C. E. Rasmussen and C. K. I. Williams, "Gaussian processes for machine learning" (2006), section 4.2.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from skuq._utils._typing import Array

_LEAST_EXPONENT = -200.0  # a smaller correlation counts for nothing, and its products would be slow subnormal numbers


class Kernel(ABC):
    """A stationary correlation function."""

    @abstractmethod
    def correlation(self, squares: Array) -> Array:
        """Return the correlation at squared distances, which it may overwrite: prediction spends its time here."""

    @abstractmethod
    def derivative(self, squares: Array, order: int) -> Array:
        """Return derivative 1, 2 or 3 in the squared distance.

        One that is infinite at zero is given as zero there, as it is only ever multiplied by powers of the distance.
        """

    @abstractmethod
    def frequency(self, tail: Array, n_dims: int) -> Array:
        """Return the length of a frequency vector beyond which the spectrum has the probability `tail`."""


class Gaussian(Kernel):
    """exp(-s / 2), whose paths have every derivative."""

    def correlation(self, squares: Array) -> Array:
        squares *= -0.5
        return _exp(squares)

    def derivative(self, squares: Array, order: int) -> Array:
        return (-0.5) ** order * _exp(-0.5 * squares)

    def frequency(self, tail: Array, n_dims: int) -> Array:
        return np.sqrt(special.chdtri(n_dims, tail))


class Matern(Kernel):
    """A polynomial in a = sqrt(2 nu s), times exp(-a)."""

    twice_nu: int

    def frequency(self, tail: Array, n_dims: int) -> Array:
        # The spectrum is Student's t with 2 nu degrees of freedom, so 2 nu / (2 nu + length²) is a beta variable.
        share = special.betaincinv(self.twice_nu / 2, n_dims / 2, tail)
        return np.sqrt(self.twice_nu * (1 - share) / share)


class Matern52(Matern):
    """(1 + a + a² / 3) exp(-a), whose paths have two derivatives."""

    twice_nu = 5

    def correlation(self, squares: Array) -> Array:
        squares *= 5
        a = np.sqrt(squares)
        squares *= 1 / 3
        squares += a
        squares += 1
        squares *= _exp(np.negative(a, out=a))
        return squares

    def derivative(self, squares: Array, order: int) -> Array:
        a = np.sqrt(5 * squares)
        decay = _exp(-a)
        if order == 1:
            return -5 / 6 * (1 + a) * decay
        return 25 / 12 * decay if order == 2 else -125 / 24 * decay * _reciprocal(a)


class Matern32(Matern):
    """(1 + a) exp(-a), whose paths have one derivative."""

    twice_nu = 3

    def correlation(self, squares: Array) -> Array:
        squares *= 3
        a = np.sqrt(squares, out=squares)
        decay = _exp(-a)
        a += 1
        a *= decay
        return a

    def derivative(self, squares: Array, order: int) -> Array:
        a = np.sqrt(3 * squares)
        decay = _exp(-a)
        if order == 1:
            return -3 / 2 * decay
        return 9 / 4 * decay * _reciprocal(a) if order == 2 else -27 / 8 * (1 + a) * decay * _reciprocal(a) ** 3


KERNELS: dict[str, Kernel] = {"matern52": Matern52(), "matern32": Matern32(), "gaussian": Gaussian()}


def _exp(exponents: Array) -> Array:
    """Exponentiate in place."""
    return np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents)


def _reciprocal(a: Array) -> Array:
    return np.divide(1, a, out=np.zeros_like(a), where=a > 0)
