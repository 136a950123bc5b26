"""Orthonormal polynomials, multi-index sets and the expansion. This package knows arrays only."""

from skuq._polynomials._basis import Basis
from skuq._polynomials._expansion import Expansion, next_share, sum_rows
from skuq._polynomials._families import (
    MAX_DEGREE,
    Family,
    Hermite,
    Jacobi,
    Laguerre,
    Legendre,
    Stieltjes,
    StieltjesWigert,
)
from skuq._polynomials._indices import MultiIndices, encode
from skuq._polynomials._truncation import Truncation

__all__ = [
    "MAX_DEGREE",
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
    "encode",
    "next_share",
    "sum_rows",
]
