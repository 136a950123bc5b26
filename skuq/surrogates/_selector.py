"""Keeping the columns that matter, as a step of a pipeline."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq.inputs import column_order
from skuq.statistics import SobolIndices
from skuq.surrogates._chaos import PolynomialChaos


class SobolSelector(MetaEstimatorMixin, SelectorMixin, BaseEstimator):
    """Keep the columns whose total Sobol index reaches a threshold, for any output.

    Dependent inputs can stand in for each other, so that each has a small total index although together they
    matter. So a column is also kept if it adds `threshold` to the share that the kept columns explain.

    Parameters
    ----------
    estimator : surrogate, optional
        It is cloned and fitted to all the columns. The default is ``PolynomialChaos()``, which learns the inputs'
        distribution from X.
    threshold : float, default=0.01
        The least share of an output's variance for which a column is kept.

    Attributes
    ----------
    estimator_ : surrogate
        The fit to all the columns. Its `error_estimate_` is the share of the variance that the choice is blind to.
    feature_importances_ : ndarray of shape (d,) or (m, d)
        The total indices, in the order of the columns of X.
    support_ : ndarray of shape (d,)
        Which columns are kept.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (d,)
        Their names, if X had any.

    References
    ----------
    I. M. Sobol', S. Tarantola, D. Gatelli, S. S. Kucherenko and W. Mauntz, "Estimating the approximation error when
    fixing unessential factors in global sensitivity analysis" (2007).

    Examples
    --------
    >>> import numpy as np
    >>> from skuq import SobolSelector
    >>> X = np.random.default_rng(0).uniform(-1, 1, (40, 6))
    >>> SobolSelector().fit(X, X[:, 1] + X[:, 2] * X[:, 4]).get_support(indices=True)
    array([1, 2, 4])
    """

    def __init__(self, estimator: Any = None, *, threshold: float = 0.01) -> None:
        self.estimator = estimator
        self.threshold = threshold

    def fit(self, X: Any, y: Any, **fit_params: Any) -> Self:
        """Fit the surrogate, and choose the columns.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units.
        y : array-like of shape (n,) or (n, m)
            The results.
        **fit_params
            Passed to the surrogate's `fit`, such as `gradients`.

        Returns
        -------
        self
        """
        threshold = check_between("threshold", self.threshold, 0, 1)
        estimator = PolynomialChaos() if self.estimator is None else clone(self.estimator)
        if not hasattr(estimator, "sobol_indices"):
            raise TypeError(f"estimator must be a surrogate with sobol_indices; got {estimator!r}.")
        indices = estimator.fit(X, y, **fit_params).sobol_indices()
        validate_data(self, X, skip_check_array=True)
        # Named inputs are matched to the columns by name, so the indices may be in another order than X.
        input_of_column = np.argsort(column_order(estimator.inputs_, X) or np.arange(self.n_features_in_))
        self.estimator_ = estimator
        self.feature_importances_ = np.nan_to_num(indices.total_order)[..., input_of_column]
        self.support_ = _needed_inputs(indices, threshold)[input_of_column]
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _needed_inputs(indices: SobolIndices, threshold: float) -> Array:
    """Return a mask (d,) of the inputs that some output needs. A constant output, whose indices are NaN, needs none."""
    is_kept = np.asarray((np.atleast_2d(indices.total_order) >= threshold).any(axis=0))
    while not is_kept.all():
        kept = np.flatnonzero(is_kept).tolist()
        others = np.flatnonzero(~is_kept).tolist()
        explained = indices.group(kept)
        if not np.any(1 - explained >= threshold):
            break
        # Among independent inputs a gain is at most the total index, so nothing is added.
        gains = [np.nan_to_num(indices.group([*kept, i]) - explained).max() for i in others]
        if max(gains) < threshold:
            break
        is_kept[others[np.argmax(gains)]] = True
    return is_kept
