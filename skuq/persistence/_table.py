"""Everything that a file may hold, by its tag.

To store a new dataclass or estimator, give it a line in `_CLASSES` and a case in tests/kept/make.py. A class may be
renamed or moved freely. If its tag changes, or its fields in name or meaning, it needs a step in `_migrations`.
"""

from typing import Any

import pandas as pd

from skuq import _kriging
from skuq._fitting import (
    ElementDetails,
    FitResult,
    GridErrorModel,
    MeasuredErrorModel,
    SimpleErrorModel,
    SolverDetails,
    _transforms,
)
from skuq._fitting._auto import _blend, _trees, _validation
from skuq._fitting._auto._fitter import AutoDetails
from skuq._fitting._elements import _box, _piecewise
from skuq._fitting._elements._error import ElementErrorModel
from skuq._fitting._gaussian_process import _indicators
from skuq._fitting._gaussian_process._error import KrigingErrorModel
from skuq._fitting._gaussian_process._fitter import KrigingDetails
from skuq._fitting._gaussian_process._representation import KrigingMeans
from skuq._fitting._multifidelity import _fusion, _sum
from skuq._fitting._regression import _equations, _resampling, _selection
from skuq._fitting._scales import _maps, _remapped, _transformed
from skuq._grids import _grid, _rules
from skuq._polynomials import _basis, _expansion, _families, _indices, _warped
from skuq._splines import _axis, _hierarchy, _spline
from skuq._utils._outputs import FieldNames
from skuq.calibration import CalibrationResult, _estimates
from skuq.designs._cubature import Cubature
from skuq.designs._d_optimal import DOptimal
from skuq.designs._grids import GivenGrid
from skuq.designs._sampling import LatinHypercube, MonteCarlo, SobolSequence
from skuq.designs._sparse import SparseGrid
from skuq.designs._tensor import TensorGrid
from skuq.designs._warp import Warp
from skuq.inputs import (
    Categorical,
    ChaosFeatures,
    Continuous,
    CopulaJoint,
    Discrete,
    Factor,
    Indicators,
    Inputs,
    Nataf,
    PositiveGumbel,
    RandomField,
    RandomVariable,
    Rosenblatt,
    SmoothedSample,
    Standardizer,
    Vine,
)
from skuq.inputs._access import fields_of, from_fields
from skuq.persistence import _codecs, _numpy, _pandas, _scipy, _sklearn
from skuq.persistence._codecs import Codec, Unstorable
from skuq.persistence._libraries import Unavailable
from skuq.refinement import (
    AdaptiveRefinement,
    _generalized,
    _goals,
    _grid_state,
    _learner,
    _levelwise,
    _local,
    _requests,
    _sequential,
    _strategy,
)
from skuq.reliability._moment_distribution import MomentDistribution
from skuq.simulation import function_name
from skuq.simulation._table import RunTable
from skuq.statistics import Moments
from skuq.surrogates import (
    AutoSurrogate,
    DimensionReduction,
    Kriging,
    MultiElementChaos,
    MultifidelitySurrogate,
    PolynomialChaos,
    SobolSelector,
    StochasticCollocation,
)
from skuq.surrogates._workflow._steps import Preprocessing

_CLASSES: dict[str, type] = {
    # Estimators
    "polynomial_chaos": PolynomialChaos,
    "auto_surrogate": AutoSurrogate,
    "stochastic_collocation": StochasticCollocation,
    "dimension_reduction": DimensionReduction,
    "kriging": Kriging,
    "multi_element_chaos": MultiElementChaos,
    "multifidelity_surrogate": MultifidelitySurrogate,
    "adaptive_refinement": AdaptiveRefinement,
    "standardizer": Standardizer,
    "chaos_features": ChaosFeatures,
    "preprocessing": Preprocessing,
    "sobol_selector": SobolSelector,
    # Designs
    "latin_hypercube": LatinHypercube,
    "sobol_sequence": SobolSequence,
    "monte_carlo": MonteCarlo,
    "d_optimal": DOptimal,
    "tensor_grid": TensorGrid,
    "sparse_grid": SparseGrid,
    "cubature": Cubature,
    "given_grid": GivenGrid,
    "node_warp": Warp,
    # Inputs
    "nataf": Nataf,
    "copula_joint": CopulaJoint,
    "vine": Vine,
    "continuous": Continuous,
    "discrete": Discrete,
    "factor": Factor,
    "indicators": Indicators,
    "on_indicators": _indicators.OnIndicators,
    "indicators_error": _indicators.IndicatorsErrorModel,
    "smoothed_sample": SmoothedSample,
    "positive_gumbel": PositiveGumbel,
    "moment_distribution": MomentDistribution,
    "moments": Moments,
    # Polynomials
    "expansion": _expansion.Expansion,
    "basis": _basis.Basis,
    "multi_indices": _indices.MultiIndices,
    "hermite": _families.Hermite,
    "legendre": _families.Legendre,
    "laguerre": _families.Laguerre,
    "jacobi": _families.Jacobi,
    "stieltjes_wigert": _families.StieltjesWigert,
    "stieltjes": _families.Stieltjes,
    "squeeze": _warped.Squeeze,
    "squeezed": _warped.Squeezed,
    "grid": _grid.Grid,
    "rule": _rules.Rule,
    "spline": _spline.Spline,
    "spline_axis": _axis.Axis,
    "spline_hierarchy": _hierarchy.Hierarchy,
    # Fits
    "fit_result": FitResult,
    "simple_error": SimpleErrorModel,
    "grid_error": GridErrorModel,
    "measured_error": MeasuredErrorModel,
    "solver_details": SolverDetails,
    # Scales
    "transformed": _transformed.Transformed,
    "transformed_error": _transformed.TransformedErrorModel,
    "output_map": _maps.OutputMap,
    "power_map": _maps.PowerMap,
    "logit_map": _maps.LogitMap,
    "remapping": _remapped.Remapping,
    "remapped": _remapped.Remapped,
    "remapped_error": _remapped.RemappedErrorModel,
    # Blends
    "blend": _blend.Blend,
    "blend_error": _blend.BlendErrorModel,
    "auto_details": AutoDetails,
    "trees": _trees.Trees,
    "held_out_error": _validation.HeldOutErrorModel,
    # Several models
    "scaled_sum": _sum.ScaledSum,
    "scaled_sum_error": _sum.ScaledSumErrorModel,
    "fusion_details": _fusion.FusionDetails,
    # Regression
    "table": RunTable,
    "equations": _equations.Equations,
    "selection": _selection.Selection,
    "validation": _resampling.Jackknife,
    "validations": _resampling.Jackknives,
    "regression_error": _resampling.RegressionErrorModel,
    # Kriging
    "kriging_details": KrigingDetails,
    "kriging_error": KrigingErrorModel,
    "kriging_means": KrigingMeans,
    "kriging_induced_posterior": _kriging.InducedPosterior,
    "kriging_process": _kriging.Process,
    "kriging_covariance": _kriging.Covariance,
    "kriging_prior": _kriging.Prior,
    "kriging_posterior": _kriging.ProcessPosterior,
    "kriging_observations": _kriging.Observations,
    # Elements
    "multi_element": _piecewise.MultiElement,
    "piecewise": _piecewise.Piecewise,
    "background": _piecewise.Background,
    "linked_background": _piecewise.LinkedBackground,
    "element": _piecewise.Element,
    "element_fit": _piecewise.LocalModel,
    "element_error": ElementErrorModel,
    "element_details": ElementDetails,
    "link": _transforms.Link,
    "box": _box.Box,
    # Calibration
    "calibration_result": CalibrationResult,
    "predictive_draws": _estimates.PredictiveDraws,
    # Refinement
    "refinement_checkpoint": _learner.Checkpoint,
    "requests": _requests.Requests,
    "history_row": _strategy.HistoryRow,
    "survey": _grid_state.GridState,
    "survey_step": _grid_state.BatchEffect,
    "limit_state": _goals.Crossings,
    "generalized_strategy": _generalized.GeneralizedStrategy,
    "levelwise_strategy": _levelwise.LevelwiseStrategy,
    "local_strategy": _local.LocalStrategy,
    "sequential_strategy": _sequential.SequentialStrategy,
}

CODECS: dict[str, Codec] = {
    **{tag: _codecs.codec_for(cls) for tag, cls in _CLASSES.items()},
    "inputs": Codec(Inputs, fields_of, lambda fields: from_fields(**fields)),
    "field_names": Codec(
        FieldNames,
        lambda names: {"shape": names.shape, "coordinates": names.coordinates},
        lambda fields: FieldNames.of(**fields),
    ),
    "categorical": Codec(
        Categorical,
        lambda given: {"labels": given.labels, "probabilities": given.probabilities},
        lambda fields: Categorical(dict(zip(fields["labels"], fields["probabilities"], strict=True))),
    ),
    "random_field": _codecs.state_codec(RandomField),
    "random_variable": Codec(
        RandomVariable,
        lambda wrapper: {"variable": wrapper.variable},
        lambda fields: RandomVariable(**fields),
    ),
    "distribution": _scipy.DISTRIBUTION,
    **_sklearn.CODECS,
    **_numpy.CODECS,
    **_pandas.CODECS,
}

_TAGS = {codec.cls: tag for tag, codec in CODECS.items()}


def codec_of(tag: str) -> Codec:
    """Return the codec for a tag that a file holds."""
    if tag in CODECS:
        return CODECS[tag]
    if tag.startswith(_sklearn.TAG_PREFIX):
        raise Unavailable("scikit-learn", f"the class {tag.removeprefix(_sklearn.TAG_PREFIX)!r}")
    raise ValueError(f"it holds an object of the unknown kind {tag!r}")


def tag_of(value: Any) -> str:
    """Return the tag of an object's very class: a subclass would come back without its own behaviour."""
    if type(value) in _TAGS:
        return _TAGS[type(value)]
    if isinstance(value, pd.Index):
        return "index"
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "extension_array"
    if _scipy.is_distribution(value):
        return "distribution"
    if isinstance(value, Rosenblatt):
        raise Unstorable(
            f"Inputs.from_rosenblatt was given the functions {_name(value.forward)} and {_name(value.backward)}"
        )
    if hasattr(value, "__name__"):
        kind = "class" if isinstance(value, type) else "function"
        raise Unstorable(f"it is the {kind} {_name(value)}")
    advice = "; save its best_estimator_" if hasattr(value, "best_estimator_") else ""
    raise Unstorable(f"it is a {_name(value)}, which is not among the classes that skuq stores{advice}")


def _name(value: Any) -> str:
    return repr(function_name(value))
