"""Intervals for a surrogate's predictions."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq.inputs import joint_of
from skuq.statistics import Response
from skuq.surrogates._base import Surrogate


class IntervalsMixin(Surrogate):
    """Intervals for a surrogate whose error was measured on its own runs."""

    def predict_interval(self, X: Any, *, confidence: float = 0.95) -> Array:
        """Bound the result of a new run.

        A regression uses the jackknife+ method, kriging its posterior, and a blend the weighted mean of its parts'
        intervals. The coverage holds on average over points that are drawn like the runs, and not at each point.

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
        self._check_intervals()
        confidence = check_between("confidence", confidence, 0, 1)
        joint = joint_of(self._result.inputs)
        points = joint.to_standard(self._check(X))
        response = Response(self._result.representation, joint)
        return self._shaped(self._result.error.prediction_interval(response, points, confidence), axis=1)

    def _check_intervals(self) -> None:
        """Raise an error if there is no fit, or one whose intervals would promise no coverage."""
        check_is_fitted(self)
