"""Fitting an expansion to scattered runs."""

from skuq._fitting._regression._decay import DecayModel
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._fitter import RegressionFitter, is_partial_grid, is_scattered
from skuq._fitting._regression._regress import Regression, regress
from skuq._fitting._regression._resampling import RegressionErrorModel
from skuq._fitting._regression._selection import Selection, solve

__all__ = [
    "DecayModel",
    "Equations",
    "Regression",
    "RegressionErrorModel",
    "RegressionFitter",
    "Selection",
    "is_partial_grid",
    "is_scattered",
    "regress",
    "solve",
]
