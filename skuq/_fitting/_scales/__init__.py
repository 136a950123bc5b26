"""Fitting on another scale of the outputs or of the inputs, around any other fitter."""

from skuq._fitting._scales._fitter import with_output_transform
from skuq._fitting._scales._transformed import Transformed, result_as_scores

__all__ = ["Transformed", "result_as_scores", "with_output_transform"]
