"""The one Gaussian process: kernels, trends, gradient data, leave-one-out errors and sample paths, on arrays."""

from skuq._kriging._covariance import Covariance
from skuq._kriging._kernels import KERNELS
from skuq._kriging._observations import Observations
from skuq._kriging._paths import SamplePath, draw_path
from skuq._kriging._posterior import Prior, ProcessPosterior
from skuq._kriging._process import Process
from skuq._kriging._tuning import first_guess, tune

__all__ = [
    "KERNELS",
    "Covariance",
    "Observations",
    "Prior",
    "Process",
    "ProcessPosterior",
    "SamplePath",
    "draw_path",
    "first_guess",
    "tune",
]
