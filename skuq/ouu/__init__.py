"""Optimisation under uncertainty: systems, measures of their responses, and optimisers."""

from skuq.ouu._algebra import Constraint, Measure
from skuq.ouu._bi_level import BiLevel
from skuq.ouu._measures import (
    Deterministic,
    FeasibilityRobustness,
    Mean,
    Nominal,
    Probability,
    Quantile,
    ReliabilityIndex,
    ResponseLevel,
    Std,
    Variance,
)
from skuq.ouu._strategies import ChaosTrustRegion, Multifidelity, Sequential
from skuq.ouu._system import System

__all__ = [
    "BiLevel",
    "ChaosTrustRegion",
    "Constraint",
    "Deterministic",
    "FeasibilityRobustness",
    "Mean",
    "Measure",
    "Multifidelity",
    "Nominal",
    "Probability",
    "Quantile",
    "ReliabilityIndex",
    "ResponseLevel",
    "Sequential",
    "Std",
    "System",
    "Variance",
]
