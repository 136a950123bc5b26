"""From runs to a fitted function and an account of its error."""

from skuq._fitting._elements._fitting import fit_background
from skuq._fitting._elements._grids import least_runs
from skuq._fitting._elements._piecewise import MultiElement
from skuq._fitting._elements._refinement import Refinement, Round
from skuq._fitting._elements._space import ElementRuns, Space, off_the_bounds
from skuq._fitting._error import SimpleErrorModel
from skuq._fitting._learning import Learner, LearningLoop, RunSource, StopReason
from skuq._fitting._on_grid._axes import AxisDistribution
from skuq._fitting._on_grid._expansions import grid_expansion, regress_on_grid, relative_error
from skuq._fitting._on_grid._interpolants import INTERPOLANTS, GlobalHermite, SplineInterpolant, standard_gradients
from skuq._fitting._on_grid._projection import Projection, beyond_top_degree
from skuq._fitting._regression import Jackknife, Regression, RegressionErrorModel, regress
from skuq._fitting._regression._coverage import gap_in_runs
from skuq._fitting._regression._equations import Equations
from skuq._fitting._result import ErrorModel, FitResult, Fitter, SolverDetails
from skuq._fitting._transforms import OutputWarp

__all__ = [
    "INTERPOLANTS",
    "AxisDistribution",
    "ElementRuns",
    "Equations",
    "ErrorModel",
    "FitResult",
    "Fitter",
    "GlobalHermite",
    "Jackknife",
    "Learner",
    "LearningLoop",
    "MultiElement",
    "OutputWarp",
    "Projection",
    "Refinement",
    "Regression",
    "RegressionErrorModel",
    "Round",
    "RunSource",
    "SimpleErrorModel",
    "SolverDetails",
    "Space",
    "SplineInterpolant",
    "StopReason",
    "beyond_top_degree",
    "fit_background",
    "gap_in_runs",
    "grid_expansion",
    "least_runs",
    "off_the_bounds",
    "regress",
    "regress_on_grid",
    "relative_error",
    "standard_gradients",
]
