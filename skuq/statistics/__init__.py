"""Moments, sensitivity indices and quantiles, with their result types."""

from skuq.statistics._conditional import conditional_variances
from skuq.statistics._distribution import density, probabilities, quantiles
from skuq.statistics._group_intervals import GroupIntervals
from skuq.statistics._groups import grouped
from skuq.statistics._interval import ConfidenceInterval, Trials, interval_from_trials
from skuq.statistics._line_sampling import Lines, threshold_sensitivities, widened_normals
from skuq.statistics._moments import (
    Moments,
    as_moments,
    central_moments,
    covariance,
    mean_and_variance,
    sampled_moments,
    weighted_moments,
)
from skuq.statistics._response import Differentiable, Integrable, Representation, Response, gradient_of
from skuq.statistics._sobol import SobolIndices
from skuq.statistics._streaming import stream_quantiles
from skuq.statistics._variances import ConditionalVariances

__all__ = ["ConfidenceInterval", "Moments", "SobolIndices"]
