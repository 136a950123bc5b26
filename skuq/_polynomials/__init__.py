"""Orthonormal polynomials, multi-index sets and the expansion. This package knows arrays only."""

from skuq._polynomials._arrays import joined_ranges, next_share, start_positions, sum_rows
from skuq._polynomials._basis import Basis
from skuq._polynomials._budget import BUDGET_TOLERANCE, count_within, levels_within
from skuq._polynomials._conversion import re_expand
from skuq._polynomials._expansion import Expansion
from skuq._polynomials._families import Family, Hermite, Jacobi, Laguerre, Legendre, Stieltjes, StieltjesWigert
from skuq._polynomials._indices import MAX_DEGREE, MultiIndices, encode
from skuq._polynomials._truncation import MAX_TERMS, Truncation
from skuq._polynomials._warped import Squeeze, Squeezed

__all__ = [
    "BUDGET_TOLERANCE",
    "MAX_DEGREE",
    "MAX_TERMS",
    "Basis",
    "Expansion",
    "Family",
    "Hermite",
    "Jacobi",
    "Laguerre",
    "Legendre",
    "MultiIndices",
    "Squeeze",
    "Squeezed",
    "Stieltjes",
    "StieltjesWigert",
    "Truncation",
    "count_within",
    "encode",
    "joined_ranges",
    "levels_within",
    "next_share",
    "re_expand",
    "start_positions",
    "sum_rows",
]
