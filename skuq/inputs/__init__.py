"""Marginals, dependence, and the maps to and from standard variables."""

from skuq.inputs._from_moments import from_moments
from skuq.inputs._inputs import Inputs
from skuq.inputs._transformers import ChaosFeatures, Standardizer

__all__ = ["ChaosFeatures", "Inputs", "Standardizer", "from_moments"]
