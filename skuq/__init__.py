"""Surrogate estimators for uncertainty quantification, compatible with scikit-learn."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "AccuracyWarning": "_warnings",
    "AdaptiveRefinement": "refinement",
    "ChaosFeatures": "inputs",
    "Cubature": "designs._cubature",
    "DOptimal": "designs._d_optimal",
    "DataWarning": "_warnings",
    "DimensionReduction": "surrogates._dimension_reduction",
    "Inputs": "inputs",
    "LatinHypercube": "designs._sampling",
    "MonteCarlo": "designs._sampling",
    "MultiElementChaos": "surrogates._multi_element",
    "PolynomialChaos": "surrogates._chaos",
    "SimulationError": "simulation",
    "Simulator": "simulation",
    "SkuqWarning": "_warnings",
    "SobolSequence": "designs._sampling",
    "SparseGrid": "designs._sparse",
    "Standardizer": "inputs",
    "StochasticCollocation": "surrogates._collocation",
    "TensorGrid": "designs._tensor",
    "from_moments": "inputs",
    "load": "persistence",
    "save": "persistence",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'skuq' has no attribute {name!r}")
    return getattr(import_module(f"skuq.{_HOMES[name]}"), name)
