"""Intervals for a regression's predictions and Sobol indices."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._fitting import Equations, Regression, Validation
from skuq._utils._outputs import shaped
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_between
from skuq.simulation import RunTable
from skuq.statistics import Response, SobolIndices, conditional_variances
from skuq.surrogates._base import Surrogate

_N_RESAMPLES = 500


class IntervalsMixin(Surrogate):
    """A surrogate that may have been fitted by regression; `_validation` is None if it was not."""

    _validation: Validation | None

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
        validation, confidence = self._regression_validation(), check_between("confidence", confidence, 0, 1)
        offsets = validation.jackknife_plus(self.inputs_._joint.to_standard(self._check(X)), confidence)
        return self.predict(X)[..., None] + shaped(offsets, self._output_names, axis=1)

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
        validation, confidence = self._regression_validation(), check_between("confidence", confidence, 0, 1)
        bounds = []
        for resamples in validation.bootstrap(self._expansion, _N_RESAMPLES, as_seed(random_state)):
            variances = conditional_variances(Response(resamples, self.inputs_._joint))
            scale = np.where(variances.variance > 0, variances.variance, np.nan)
            shares = np.array([variances.first_order(), variances.total_order()]) / scale
            bounds.append(np.quantile(shares, [(1 - confidence) / 2, (1 + confidence) / 2], axis=-1))
        low, high = np.stack(bounds, axis=2)  # each (2, m, d)
        estimates = np.reshape([indices.first_order, indices.total_order], low.shape)
        unexplained = np.minimum(self.error_estimate_, 1).reshape(-1, 1)
        # Noise adds to every share, in the fit as in its resamples; so the longer reach is taken on both sides.
        reach = np.maximum(high - estimates, estimates - low)
        low, high = (np.clip(estimates + sign * reach, 0, 1) * (1 - unexplained) for sign in (-1, 1))
        first, total = (shaped(ends, self._output_names) for ends in np.stack([low, high + unexplained], axis=-1))
        return replace(indices, first_order_interval=first, total_order_interval=total)

    def _keep_validation(self, equations: Equations, regression: Regression, table: RunTable, groups: Array) -> None:
        y = table.y if table.weights is None else table.y[table.weights > 0]
        self._validation = Validation.of(equations, regression, y, groups)

    def _held_out(self) -> tuple[Array, Array] | None:
        check_is_fitted(self)
        if self._validation is None:
            return None
        y, residuals = self._validation.equations.y, self._validation.residuals()
        known = ~np.isnan(residuals).any(axis=1)
        return y[known], (y - residuals)[known]

    def _regression_validation(self) -> Validation:
        check_is_fitted(self)
        if self._validation is None:
            raise ValueError("Intervals need a fit by regression; this one was projected on a grid.")
        return self._validation
