"""The estimators."""

from skuq.surrogates._as_surrogate import as_surrogate, knows_inputs
from skuq.surrogates._auto import AutoSurrogate
from skuq.surrogates._base import FixedDesignSurrogate, Surrogate, get_result, make_fitter, with_result
from skuq.surrogates._chaos import PolynomialChaos
from skuq.surrogates._collocation import StochasticCollocation
from skuq.surrogates._data import check_runs
from skuq.surrogates._dimension_reduction import DimensionReduction
from skuq.surrogates._doubts import Doubts
from skuq.surrogates._kriging import Kriging
from skuq.surrogates._multi_element import MultiElementChaos
from skuq.surrogates._multifidelity import MultifidelitySurrogate
from skuq.surrogates._reach import warn_of_extrapolation
from skuq.surrogates._search import design_for_search
from skuq.surrogates._selector import SobolSelector
from skuq.surrogates._statistics import as_statistic
from skuq.surrogates._summary import Summary

__all__ = [
    "AutoSurrogate",
    "DimensionReduction",
    "Kriging",
    "MultiElementChaos",
    "MultifidelitySurrogate",
    "PolynomialChaos",
    "SobolSelector",
    "StochasticCollocation",
    "Summary",
    "as_surrogate",
    "design_for_search",
]
