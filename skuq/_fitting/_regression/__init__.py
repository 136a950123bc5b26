"""Fitting an expansion to scattered runs."""

from skuq._fitting._regression._regress import Regression, regress
from skuq._fitting._regression._resampling import Jackknife, RegressionErrorModel

__all__ = ["Jackknife", "Regression", "RegressionErrorModel", "regress"]
