"""Pictures of surrogates and results. Drawing needs matplotlib; importing this package does not."""

from skuq.plotting._bounds import EvidenceDisplay, ProbabilityBoxDisplay
from skuq.plotting._diagnostics import CoefficientDisplay, ValidationDisplay
from skuq.plotting._distribution import DistributionDisplay, FieldDisplay
from skuq.plotting._front import ParetoDisplay
from skuq.plotting._points import DesignDisplay, ElementsDisplay
from skuq.plotting._posterior import PosteriorDisplay
from skuq.plotting._progress import ConvergenceDisplay, OptimizationDisplay
from skuq.plotting._reliability import ReliabilityDisplay
from skuq.plotting._sobol import SobolDisplay, SobolFieldDisplay

__all__ = [
    "CoefficientDisplay",
    "ConvergenceDisplay",
    "DesignDisplay",
    "DistributionDisplay",
    "ElementsDisplay",
    "EvidenceDisplay",
    "FieldDisplay",
    "OptimizationDisplay",
    "ParetoDisplay",
    "PosteriorDisplay",
    "ProbabilityBoxDisplay",
    "ReliabilityDisplay",
    "SobolDisplay",
    "SobolFieldDisplay",
    "ValidationDisplay",
]
