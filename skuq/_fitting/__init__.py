"""From runs to a fitted function and an account of its error."""

from skuq._fitting._auto import AutoFitter, Candidate, RegressorFitter, TreesFitter
from skuq._fitting._derived import derive
from skuq._fitting._elements._fitter import ElementDetails, ElementFitter
from skuq._fitting._elements._piecewise import Element, MultiElement
from skuq._fitting._elements._space import off_the_bounds, within_the_bounds
from skuq._fitting._error import SimpleErrorModel, relative_error_of
from skuq._fitting._gaussian_process._error import KrigingErrorModel
from skuq._fitting._gaussian_process._fitter import KrigingFitter
from skuq._fitting._gaussian_process._indicators import with_indicators
from skuq._fitting._gaussian_process._limit_fit import LimitFitter
from skuq._fitting._gaussian_process._near_limit import LimitProcess
from skuq._fitting._heavy_tails import tail_indices
from skuq._fitting._informative import most_informative
from skuq._fitting._learning import Learner, LearningLoop, RunSource, StopReason
from skuq._fitting._measured import MeasuredErrorModel, validation_points, with_measured_error
from skuq._fitting._multifidelity._allocation import Allocation, ModelRuns
from skuq._fitting._multifidelity._fusion import FidelityTable, FusionDetails, FusionFitter
from skuq._fitting._multifidelity._ladders import DesignLadder, GridLadder, ScatteredLadder
from skuq._fitting._on_grid._aliasing import GridErrorModel
from skuq._fitting._on_grid._axes import AxisDistribution
from skuq._fitting._on_grid._fitter import CubatureFitter, GridFitter, MissingRuns, NodeFitter
from skuq._fitting._on_grid._incomplete import NO_FOLDS
from skuq._fitting._on_grid._interpolants import (
    INTERPOLANTS,
    GlobalHermite,
    Lagrange,
    SplineInterpolant,
    standard_gradients,
)
from skuq._fitting._on_grid._projection import Projection, wanted_terms
from skuq._fitting._regression import RegressionErrorModel, RegressionFitter, is_partial_grid, is_scattered
from skuq._fitting._regressor import FittedRegressor
from skuq._fitting._result import ErrorModel, FitResult, Fitter, SolverDetails, TrialResult
from skuq._fitting._scales import Transformed, result_as_scores, with_output_transform
from skuq._fitting._transforms import OutputWarp

__all__ = [
    "INTERPOLANTS",
    "NO_FOLDS",
    "Allocation",
    "AutoFitter",
    "AxisDistribution",
    "Candidate",
    "CubatureFitter",
    "DesignLadder",
    "Element",
    "ElementDetails",
    "ElementFitter",
    "ErrorModel",
    "FidelityTable",
    "FitResult",
    "FittedRegressor",
    "Fitter",
    "FusionDetails",
    "FusionFitter",
    "GlobalHermite",
    "GridErrorModel",
    "GridFitter",
    "GridLadder",
    "KrigingErrorModel",
    "KrigingFitter",
    "Lagrange",
    "Learner",
    "LearningLoop",
    "LimitFitter",
    "LimitProcess",
    "MeasuredErrorModel",
    "MissingRuns",
    "ModelRuns",
    "MultiElement",
    "NodeFitter",
    "OutputWarp",
    "Projection",
    "RegressionErrorModel",
    "RegressionFitter",
    "RegressorFitter",
    "RunSource",
    "ScatteredLadder",
    "SimpleErrorModel",
    "SolverDetails",
    "SplineInterpolant",
    "StopReason",
    "Transformed",
    "TreesFitter",
    "TrialResult",
    "derive",
    "is_partial_grid",
    "is_scattered",
    "most_informative",
    "off_the_bounds",
    "relative_error_of",
    "result_as_scores",
    "standard_gradients",
    "tail_indices",
    "validation_points",
    "wanted_terms",
    "with_measured_error",
    "with_output_transform",
    "within_the_bounds",
]
