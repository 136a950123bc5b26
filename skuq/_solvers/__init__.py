"""Linear solvers. This package knows arrays only."""

from skuq._solvers._least_squares import LeastSquares, constrained_least_squares

__all__ = ["LeastSquares", "constrained_least_squares"]
