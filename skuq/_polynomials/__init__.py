"""Orthonormal polynomials, multi-index sets and the expansion. This package knows arrays only."""

from skuq._polynomials._basis import Basis
from skuq._polynomials._expansion import Expansion
from skuq._polynomials._families import (
    Family,
    Hermite,
    Jacobi,
    Laguerre,
    Legendre,
    Stieltjes,
    StieltjesWigert,
)
from skuq._polynomials._indices import MultiIndices
from skuq._polynomials._truncation import Truncation

__all__ = [
    "Basis",
    "Expansion",
    "Family",
    "Hermite",
    "Jacobi",
    "Laguerre",
    "Legendre",
    "MultiIndices",
    "Stieltjes",
    "StieltjesWigert",
    "Truncation",
]
