"""Rules in one variable, and the sparse grids made of them. This package knows arrays only."""

from skuq._grids._grid import Grid, Increment, count_within, level_costs, levels_within, look_up
from skuq._grids._nested import EXTENSIONS, extended_rule
from skuq._grids._osculation import hermite_matrices, osculate
from skuq._grids._products import Products
from skuq._grids._rules import CLOSED, GROWTHS, RULES, Rule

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
