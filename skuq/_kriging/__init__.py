"""The one Gaussian process: kernels, trends, gradient data, leave-one-out errors and sample paths, on arrays."""

from skuq._kriging._covariance import Covariance
from skuq._kriging._induced import MAX_EXACT_EQUATIONS, InducedPosterior, condition
from skuq._kriging._kernels import KERNELS
from skuq._kriging._observations import Observations
from skuq._kriging._paths import Growth, SamplePath, Waves
from skuq._kriging._posterior import ProcessPosterior
from skuq._kriging._prior import Conditioned, Prior
from skuq._kriging._process import Process
from skuq._kriging._projection import project
from skuq._kriging._tuning import Likelihood, guesses, tune

__all__ = [
    "KERNELS",
    "MAX_EXACT_EQUATIONS",
    "Conditioned",
    "Covariance",
    "Growth",
    "InducedPosterior",
    "Likelihood",
    "Observations",
    "Prior",
    "Process",
    "ProcessPosterior",
    "SamplePath",
    "Waves",
    "condition",
    "guesses",
    "project",
    "tune",
]
