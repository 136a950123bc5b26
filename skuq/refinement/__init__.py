"""Adaptive refinement: surrogates that choose their next runs from the results so far."""

from skuq.refinement._adaptive import AdaptiveRefinement

__all__ = ["AdaptiveRefinement"]
