"""Marginals, dependence, and the maps to and from standard variables."""

from skuq.inputs._columns import as_inputs, check_columns, check_weights, fit_columns, set_inputs, warn_outside_support
from skuq.inputs._inputs import Inputs, correlated_pair
from skuq.inputs._joint import Joint, Nataf, side_by_side
from skuq.inputs._transformers import ChaosFeatures, InputsTransformer, Standardizer
from skuq.inputs._univariate._from_moments import from_moments
from skuq.inputs._univariate._marginals import Continuous, Discrete, Marginal
from skuq.inputs._univariate._positive_gumbel import PositiveGumbel

__all__ = ["ChaosFeatures", "Inputs", "Standardizer", "from_moments"]
