"""Moments, sensitivity indices and quantiles, with their result types."""

from skuq.statistics._moments import Moments
from skuq.statistics._sobol import SobolIndices

__all__ = ["Moments", "SobolIndices"]
