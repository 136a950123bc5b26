"""Optimisation under uncertainty: systems, measures of their responses, and optimisers."""

from skuq._systems import (
    Constraint,
    Deterministic,
    FeasibilityRobustness,
    Mean,
    Measure,
    Nominal,
    Probability,
    Quantile,
    ReliabilityIndex,
    ResponseLevel,
    Std,
    System,
    Variance,
)
from skuq.ouu._bi_level import BiLevel
from skuq.ouu._chaos_trust_region import ChaosTrustRegion
from skuq.ouu._efficient_global import EfficientGlobal
from skuq.ouu._front import ParetoFront
from skuq.ouu._multifidelity import Multifidelity
from skuq.ouu._pareto import pareto_front
from skuq.ouu._sequential import Sequential

__all__ = [
    "BiLevel",
    "ChaosTrustRegion",
    "Constraint",
    "Deterministic",
    "EfficientGlobal",
    "FeasibilityRobustness",
    "Mean",
    "Measure",
    "Multifidelity",
    "Nominal",
    "ParetoFront",
    "Probability",
    "Quantile",
    "ReliabilityIndex",
    "ResponseLevel",
    "Sequential",
    "Std",
    "System",
    "Variance",
    "pareto_front",
]
