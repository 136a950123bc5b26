"""Surrogate estimators for uncertainty quantification, compatible with scikit-learn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skuq._utils._version import __version__ as __version__

if TYPE_CHECKING:
    from skuq import calibration, epistemic, ouu, plotting, problems, reliability, statistics
    from skuq._report import write_report
    from skuq._utils._warnings import AccuracyWarning, DataWarning, SkuqWarning
    from skuq.designs import Cubature, DOptimal, LatinHypercube, MonteCarlo, SobolSequence, SparseGrid, TensorGrid
    from skuq.inputs import Categorical, ChaosFeatures, Inputs, RandomField, Standardizer, from_moments
    from skuq.persistence import load, save
    from skuq.refinement import AdaptiveRefinement
    from skuq.simulation import ExternalModel, SimulationError, Simulator, read_table
    from skuq.surrogates import (
        AutoSurrogate,
        DimensionReduction,
        Kriging,
        MultiElementChaos,
        MultifidelitySurrogate,
        PolynomialChaos,
        SobolSelector,
        StochasticCollocation,
        as_surrogate,
        design_for_search,
    )

__all__ = [
    "AccuracyWarning",
    "AdaptiveRefinement",
    "AutoSurrogate",
    "Categorical",
    "ChaosFeatures",
    "Cubature",
    "DOptimal",
    "DataWarning",
    "DimensionReduction",
    "ExternalModel",
    "Inputs",
    "Kriging",
    "LatinHypercube",
    "MonteCarlo",
    "MultiElementChaos",
    "MultifidelitySurrogate",
    "PolynomialChaos",
    "RandomField",
    "SimulationError",
    "Simulator",
    "SkuqWarning",
    "SobolSelector",
    "SobolSequence",
    "SparseGrid",
    "Standardizer",
    "StochasticCollocation",
    "TensorGrid",
    "as_surrogate",
    "calibration",
    "design_for_search",
    "epistemic",
    "from_moments",
    "load",
    "ouu",
    "plotting",
    "problems",
    "read_table",
    "reliability",
    "save",
    "statistics",
    "write_report",
]

# Names are imported on first use, so that a worker which only runs a model does not load scikit-learn.
_HOMES = {
    "_report": ("write_report",),
    "_utils._warnings": ("AccuracyWarning", "DataWarning", "SkuqWarning"),
    "designs": ("Cubature", "DOptimal", "LatinHypercube", "MonteCarlo", "SobolSequence", "SparseGrid", "TensorGrid"),
    "inputs": ("Categorical", "ChaosFeatures", "Inputs", "RandomField", "Standardizer", "from_moments"),
    "persistence": ("load", "save"),
    "refinement": ("AdaptiveRefinement",),
    "simulation": ("ExternalModel", "SimulationError", "Simulator", "read_table"),
    "surrogates": (
        "AutoSurrogate",
        "DimensionReduction",
        "Kriging",
        "MultiElementChaos",
        "MultifidelitySurrogate",
        "PolynomialChaos",
        "SobolSelector",
        "StochasticCollocation",
        "as_surrogate",
        "design_for_search",
    ),
}

if not TYPE_CHECKING:  # a type checker would take every misspelt name for one of these

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"skuq.{home}"), name)
        if name in __all__ or name in _HOMES:
            return import_module(f"skuq.{name}")
        raise AttributeError(f"module 'skuq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
