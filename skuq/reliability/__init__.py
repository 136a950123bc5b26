"""Probabilities of failure and far quantiles, from a model or from its moments."""

from skuq.reliability._approximations import form, mean_value, sorm
from skuq.reliability._importance import importance_sampling
from skuq.reliability._johnson import johnson
from skuq.reliability._moment_distribution import MomentDistribution
from skuq.reliability._pearson import pearson
from skuq.reliability._quantiles import sample_quantile, wilks_interval
from skuq.reliability._result import ReliabilityResult

__all__ = [
    "MomentDistribution",
    "ReliabilityResult",
    "form",
    "importance_sampling",
    "johnson",
    "mean_value",
    "pearson",
    "sample_quantile",
    "sorm",
    "wilks_interval",
]
