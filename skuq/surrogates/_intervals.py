"""Intervals for a regression's predictions."""

from typing import Any

from skuq._fitting import RegressionErrorModel, result_as_scores
from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq.inputs import joint_of
from skuq.statistics import Response
from skuq.surrogates._base import Surrogate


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

    def _require_regression(self) -> None:
        """Require an error model that rests on held-out runs: one that is extrapolated promises no coverage."""
        if not isinstance(result_as_scores(self._fitted).error, RegressionErrorModel):
            raise ValueError("Intervals need a fit by regression; this one was projected on a grid.")
