"""Fitting on another scale of the outputs or of the inputs, around any other fitter."""

from skuq._fitting._scales._fitter import fit_on_scale, rows_to_screen, with_output_transform
from skuq._fitting._scales._maps import OutputMap, likely_maps
from skuq._fitting._scales._remapped import RemappedFitter, Remapping, remappings
from skuq._fitting._scales._screen import Screen
from skuq._fitting._scales._transformed import Transformed, result_as_scores

__all__ = [
    "OutputMap",
    "RemappedFitter",
    "Remapping",
    "Screen",
    "Transformed",
    "fit_on_scale",
    "likely_maps",
    "remappings",
    "result_as_scores",
    "rows_to_screen",
    "with_output_transform",
]
