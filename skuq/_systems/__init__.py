"""Measures of a model that has parameters besides its random inputs."""

from skuq._systems._algebra import Constraint, Measure
from skuq._systems._analysis import (
    Analysis,
    AnalysisPoint,
    ExactAnalysis,
    FailedRuns,
    MeanValueAnalysis,
    check_problem,
    output_terms,
)
from skuq._systems._combined import CombinedAnalysis, joined_inputs, make_analysis
from skuq._systems._measures import (
    Deterministic,
    FeasibilityRobustness,
    Mean,
    Nominal,
    OfOutput,
    Probability,
    Quantile,
    ReliabilityIndex,
    ResponseLevel,
    Std,
    Variance,
)
from skuq._systems._system import Output, System
from skuq._systems._uncertain import SurrogateTemplate, UncertainAnalysis

__all__ = [
    "Analysis",
    "AnalysisPoint",
    "CombinedAnalysis",
    "Constraint",
    "Deterministic",
    "ExactAnalysis",
    "FailedRuns",
    "FeasibilityRobustness",
    "Mean",
    "MeanValueAnalysis",
    "Measure",
    "Nominal",
    "OfOutput",
    "Output",
    "Probability",
    "Quantile",
    "ReliabilityIndex",
    "ResponseLevel",
    "Std",
    "SurrogateTemplate",
    "System",
    "UncertainAnalysis",
    "Variance",
    "check_problem",
    "joined_inputs",
    "make_analysis",
    "output_terms",
]
