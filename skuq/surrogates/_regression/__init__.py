"""Fitting an expansion to scattered runs."""

from skuq.surrogates._regression._regress import Regression, regress
from skuq.surrogates._regression._resampling import Validation

__all__ = ["Regression", "Validation", "regress"]
