"""Linear solvers. This package knows arrays only."""

from skuq._solvers._evidence import Belief, Hyperprior, maximise_evidence, prior_variances
from skuq._solvers._greedy import greedy_paths, subspace_pursuit
from skuq._solvers._least_squares import LeastSquares, LinearFit, constrained_least_squares
from skuq._solvers._low_rank import low_rank
from skuq._solvers._ridge import NormalEquations, Posterior, Ridge

__all__ = [
    "Belief",
    "Hyperprior",
    "LeastSquares",
    "LinearFit",
    "NormalEquations",
    "Posterior",
    "Ridge",
    "constrained_least_squares",
    "greedy_paths",
    "low_rank",
    "maximise_evidence",
    "prior_variances",
    "subspace_pursuit",
]
