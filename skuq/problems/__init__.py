"""Test problems: models with their inputs and known answers."""

from skuq.problems._engineering import borehole, otl_circuit, piston, wing_weight
from skuq.problems._problem import Problem
from skuq.problems._propagation import (
    fortini_clutch,
    lognormal_polynomial,
    lognormal_ratio,
    power,
    rosenbrock,
)
from skuq.problems._quantiles import flood, gaussian_peak, multiple_peaks, tanh_ridge
from skuq.problems._sensitivity import gerstner_product, gerstner_sum, ishigami, sobol_g
from skuq.problems._structures import cantilever, short_column, steel_column
from skuq.problems._systems import cantilever_system, rosenbrock_system, short_column_system, steel_column_system

__all__ = [
    "Problem",
    "borehole",
    "cantilever",
    "cantilever_system",
    "flood",
    "fortini_clutch",
    "gaussian_peak",
    "gerstner_product",
    "gerstner_sum",
    "ishigami",
    "lognormal_polynomial",
    "lognormal_ratio",
    "multiple_peaks",
    "otl_circuit",
    "piston",
    "power",
    "rosenbrock",
    "rosenbrock_system",
    "short_column",
    "short_column_system",
    "sobol_g",
    "steel_column",
    "steel_column_system",
    "tanh_ridge",
    "wing_weight",
]
