"""Probabilities of failure and far quantiles, from a model or from its moments."""

from skuq.reliability._approximations import form, sorm
from skuq.reliability._failure import failure_probability
from skuq.reliability._importance import importance_sampling
from skuq.reliability._johnson import johnson
from skuq.reliability._mean_value import mean_value
from skuq.reliability._moment_distribution import MomentDistribution
from skuq.reliability._pearson import pearson
from skuq.reliability._quantiles import sample_quantile
from skuq.reliability._result import ReliabilityResult
from skuq.reliability._subset import subset_simulation
from skuq.reliability._wilks import wilks_interval

__all__ = [
    "MomentDistribution",
    "ReliabilityResult",
    "failure_probability",
    "form",
    "importance_sampling",
    "johnson",
    "mean_value",
    "pearson",
    "sample_quantile",
    "sorm",
    "subset_simulation",
    "wilks_interval",
]
