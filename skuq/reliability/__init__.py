"""Probabilities of failure and far quantiles, straight from a model."""

from skuq.reliability._approximations import form, mean_value, sorm
from skuq.reliability._importance import importance_sampling
from skuq.reliability._quantiles import sample_quantile, wilks_interval
from skuq.reliability._result import ReliabilityResult

__all__ = [
    "ReliabilityResult",
    "form",
    "importance_sampling",
    "mean_value",
    "sample_quantile",
    "sorm",
    "wilks_interval",
]
