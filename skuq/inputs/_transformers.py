"""Transformers that put standard variables, or orthonormal features, in front of any estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skuq._polynomials import Basis
from skuq._utils._columns import column_names, match_names
from skuq._utils._typing import Array
from skuq.inputs._columns import as_inputs, check_columns, feature_names, fit_columns, set_inputs
from skuq.inputs._inputs import Inputs


class InputsTransformer(TransformerMixin, BaseEstimator):
    """A transformer whose state is its inputs, stated or learnt from X."""

    inputs: Any
    inputs_: Inputs

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Resolve the inputs.

        Parameters
        ----------
        X : array-like of shape (n, d), optional
            Needed only to learn the inputs, or their number.
        y : ignored

        Returns
        -------
        self
        """
        if X is None:
            set_inputs(self, as_inputs(self.inputs))
        else:
            fit_columns(self, self.inputs, X)
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns."""
        check_is_fitted(self)
        return np.array(feature_names(self, input_features), dtype=object)

    def _check(self, X: Any) -> Array:
        check_is_fitted(self)
        return check_columns(self, X)


class Standardizer(InputsTransformer):
    """Map physical points to independent standard variables.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, learnt from X.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used. See :meth:`Inputs.to_standard` for the standard variable of each kind of input.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section III.C.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import Standardizer
    >>> Standardizer([stats.norm(10, 2), stats.uniform(0, 4)]).fit_transform([[14, 1]])
    array([[ 2. , -0.5]])
    """

    def __init__(self, inputs: Any = None) -> None:
        self.inputs = inputs

    def transform(self, X: Any) -> Array:
        """Map physical points (n, d) to standard ones (n, d)."""
        X = self._check(X)
        return self.inputs_._joint.to_standard(X)

    def inverse_transform(self, X: Any) -> Array:
        """Map standard points (n, d) to physical ones (n, d). A discrete or learnt input takes its nearest value."""
        check_is_fitted(self)
        columns = column_names(X)
        if columns and sorted(columns) == sorted(own := self.get_feature_names_out().tolist()):
            X = np.asarray(X)[:, match_names(columns, own)]
        return self.inputs_.from_standard(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the inputs' names. A dependent input's ends in "_decorrelated", as its column mixes several."""
        names = super().get_feature_names_out(input_features)
        names[self.inputs_._joint.correlated] += "_decorrelated"
        return names


class ChaosFeatures(InputsTransformer):
    """Polynomial features that are orthonormal under the inputs' distribution.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, learnt from X.
    degree : int, or one for each input, default=2
        The highest total degree.
    q_norm : float, default=1.0
        Values below 1 drop high-order interactions first.
    max_interaction : int, optional
        The most inputs in one feature.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    multi_indices_ : ndarray of shape (n_terms, d)
        The degree of each input in each feature. The first feature is the constant 1.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section III.A.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import ChaosFeatures
    >>> features = ChaosFeatures({"a": stats.norm(), "b": stats.norm()}, degree=2).fit()
    >>> features.get_feature_names_out().tolist()
    ['1', 'P1(a)', 'P1(b)', 'P2(a)', 'P1(a) P1(b)', 'P2(b)']
    >>> features.transform([[1, 2]]).round(3)
    array([[1.   , 1.   , 2.   , 0.   , 2.   , 2.121]])
    """

    def __init__(
        self, inputs: Any = None, *, degree: Any = 2, q_norm: float = 1.0, max_interaction: int | None = None
    ) -> None:
        self.inputs = inputs
        self.degree = degree
        self.q_norm = q_norm
        self.max_interaction = max_interaction

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Resolve the inputs, from X (n, d) if need be, and list the terms."""
        super().fit(X)
        truncation = self.inputs_._truncation(self.degree, self.q_norm, self.max_interaction)
        self._basis = Basis(self.inputs_._families, truncation.indices())
        return self

    @property
    def multi_indices_(self) -> Array:
        """The degree of each input in each feature, (n_terms, d)."""
        check_is_fitted(self)
        return self._basis.indices.to_dense()

    def transform(self, X: Any) -> Array:
        """Evaluate the features at physical points (n, d), giving (n, n_terms)."""
        X = self._check(X)
        return self._basis.matrix(self.inputs_._joint.to_standard(X))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the features' names: P2(a) is the polynomial of degree 2 in input a."""
        names = super().get_feature_names_out(input_features)
        indices = self._basis.indices
        terms = zip(indices.dims, indices.degrees, strict=True)
        return np.array([_term_label(names[dims], degrees) for dims, degrees in terms], dtype=object)


def _term_label(names: Array, degrees: Array) -> str:
    """Name a product of polynomials. Factors of degree 0 only pad the term."""
    factors = [f"P{degree}({name})" for name, degree in zip(names, degrees, strict=True) if degree]
    return " ".join(factors) or "1"
