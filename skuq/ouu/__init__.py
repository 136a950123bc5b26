"""Optimisation under uncertainty: systems, measures of their responses, and optimisers."""

from skuq.ouu._algebra import Constraint, Measure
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
from skuq.ouu._system import System

__all__ = [
    "Constraint",
    "Deterministic",
    "FeasibilityRobustness",
    "Mean",
    "Measure",
    "Nominal",
    "Probability",
    "Quantile",
    "ReliabilityIndex",
    "ResponseLevel",
    "Std",
    "System",
    "Variance",
]
