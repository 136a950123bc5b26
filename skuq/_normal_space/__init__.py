"""Sampling and searching in independent standard normals. This package knows arrays only."""

from skuq._normal_space._estimate import TailEstimate, TailSample
from skuq._normal_space._levels import Levels
from skuq._normal_space._mixture import Mixture, squared_distances
from skuq._normal_space._sampling import Function, normal_blocks, normal_sample
from skuq._normal_space._search import descend, explore, screen, unit_rows
from skuq._normal_space._shared_tails import LEAST_SHARED, shared_tails
from skuq._normal_space._tails import PRECISION, ROUGH_PRECISION, UpperTail

__all__ = [
    "LEAST_SHARED",
    "PRECISION",
    "ROUGH_PRECISION",
    "Function",
    "Levels",
    "Mixture",
    "TailEstimate",
    "TailSample",
    "UpperTail",
    "descend",
    "explore",
    "normal_blocks",
    "normal_sample",
    "screen",
    "shared_tails",
    "squared_distances",
    "unit_rows",
]
