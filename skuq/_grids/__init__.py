"""Rules in one variable, and the sparse grids made of them. This package knows arrays only."""

from skuq._grids._extensions import EXTENSIONS, extended_rule
from skuq._grids._grid import Grid, level_costs, look_up
from skuq._grids._growth import CLOSED, GROWTHS
from skuq._grids._increment import Increment
from skuq._grids._osculation import hermite_matrices, osculate
from skuq._grids._products import Products
from skuq._grids._rules import RULES, Rule
from skuq._polynomials import count_within, levels_within

__all__ = [
    "CLOSED",
    "EXTENSIONS",
    "GROWTHS",
    "RULES",
    "Grid",
    "Increment",
    "Products",
    "Rule",
    "count_within",
    "extended_rule",
    "hermite_matrices",
    "level_costs",
    "levels_within",
    "look_up",
    "osculate",
]
