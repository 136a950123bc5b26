"""Intervals for a regression's predictions and Sobol indices."""

from dataclasses import replace
from typing import Any

import numpy as np

from skuq._fitting import FitResult, RegressionErrorModel, Transformed, result_as_scores
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_between
from skuq.inputs import joint_of
from skuq.statistics import Representation, Response, SobolIndices, conditional_variances
from skuq.surrogates._base import Surrogate

_N_RESAMPLES = 500  # leaves a dozen beyond each end of a 95% interval
_N_SAMPLED_RESAMPLES = 64  # where each one's indices must be sampled; the interval's width is then good to a tenth


class IntervalsMixin(Surrogate):
    """Intervals for a surrogate that was fitted by regression."""

    def predict_interval(self, X: Any, *, confidence: float = 0.95) -> Array:
        """Bound the result of a new run, by the jackknife+ method.

        The residuals are scaled up to allow for the choice of terms. The coverage holds on average over points
        that are drawn like the runs, and not at each point.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Points in physical units.
        confidence : float, default=0.95
            The share of new runs that should fall inside.

        Returns
        -------
        ndarray of shape (n, 2) or (n, m, 2)
            The lower and upper ends.
        """
        self._require_regression()
        confidence = check_between("confidence", confidence, 0, 1)
        joint = joint_of(self._result.inputs)
        points = joint.to_standard(self._check(X))
        response = Response(self._result.representation, joint)
        return self._shaped(self._result.error.prediction_interval(response, points, confidence), axis=1)

    def sobol_indices(self, *, confidence: float | None = None, random_state: Seed = 0) -> SobolIndices:
        """Return the shares of the variance that each physical input accounts for.

        Parameters
        ----------
        confidence : float, optional
            The level of bootstrap intervals on the indices. They are widened by the unexplained variance, which
            might belong to any input or to none.
        random_state : int, Generator or RandomState, default=0
            The seed of the bootstrap.

        Returns
        -------
        SobolIndices
            NaN, with a warning, for a constant output.
        """
        indices = super().sobol_indices()
        if confidence is None:
            return indices
        self._require_regression()
        confidence = check_between("confidence", confidence, 0, 1)
        low, high = _bootstrap_quantiles(self._result, confidence, as_seed(random_state))

        # Noise adds to every share, in the fit as in its resamples; so the longer reach is taken on both sides.
        estimates = np.reshape([indices.first_order, indices.total_order], low.shape)
        reach = np.maximum(high - estimates, estimates - low)
        # The indices share out only what the fit explains. Of the rest, an input may own nothing or all.
        unexplained = np.minimum(self._result.error.relative, 1)[:, None]
        low = np.clip(estimates - reach, 0, 1) * (1 - unexplained)
        high = np.clip(estimates + reach, 0, 1) * (1 - unexplained) + unexplained
        first, total = np.stack([low, high], axis=-1)
        return replace(indices, first_order_interval=self._shaped(first), total_order_interval=self._shaped(total))

    def _require_regression(self) -> None:
        """Require an error model that rests on held-out runs: one that is extrapolated promises no coverage."""
        if not isinstance(result_as_scores(self._fitted).error, RegressionErrorModel):
            raise ValueError("Intervals need a fit by regression; this one was projected on a grid.")


def _bootstrap_quantiles(result: FitResult, confidence: float, seed: int) -> Array:
    """Return the central range of the resamples' indices, (2, 2, m, d): low or high, then first order or total."""
    levels = [(1 - confidence) / 2, (1 + confidence) / 2]
    by_output = []
    of_scores = result_as_scores(result)
    assert isinstance(of_scores.error, RegressionErrorModel)
    response = Response(of_scores.representation, joint_of(result.inputs))
    n_resamples = _N_SAMPLED_RESAMPLES if isinstance(result.representation, Transformed) else _N_RESAMPLES
    resamples: Representation
    for j, resamples in enumerate(of_scores.error.bootstrap(response, n_resamples, seed)):
        if isinstance(result.representation, Transformed):
            resamples = Transformed(resamples, result.representation.maps[j : j + 1] * n_resamples)
        variances = conditional_variances(Response(resamples, response.joint))
        scale = np.where(variances.variance > 0, variances.variance, np.nan)
        shares = np.array([variances.first_order(), variances.total_order()]) / scale  # (2, d, n_resamples)
        by_output.append(np.quantile(shares, levels, axis=-1))
    return np.stack(by_output, axis=2)
