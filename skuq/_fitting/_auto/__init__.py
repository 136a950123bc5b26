"""Trying several methods on the same runs, and blending the best."""

from skuq._fitting._auto._contest import Candidate
from skuq._fitting._auto._fitter import AutoFitter
from skuq._fitting._auto._validation import RegressorFitter, TreesFitter

__all__ = ["AutoFitter", "Candidate", "RegressorFitter", "TreesFitter"]
