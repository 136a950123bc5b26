"""What every surrogate does once it is fitted: predict, and give statistics."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skuq._polynomials import Expansion
from skuq._utils._columns import column_names, match_names
from skuq._utils._outputs import OutputNames, default_output_names, shaped
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.inputs import check_columns, warn_outside_support
from skuq.statistics import Representation
from skuq.surrogates._statistics import StatisticsMixin
from skuq.surrogates._summary import Summary, summarise


class Surrogate(StatisticsMixin, RegressorMixin, BaseEstimator):
    """A fitted function of the standard variables, with the inputs' distribution.

    A subclass sets `inputs_` (through `read_table` or `set_inputs`) and ends each fit with `_finish`.
    """

    n_evaluations_: int

    def _finish(
        self,
        representation: Representation,
        output_names: OutputNames,
        n_evaluations: int,
        error: Array,
        *,
        quadrature: tuple[Array, Array] | None = None,
    ) -> None:
        """Record a fit.

        `error` (m,) is the expected squared error over the variance. `quadrature` holds y (n, m) and the design's
        weights (n,), if the runs have any.
        """
        self._representation, self._output_names = representation, output_names
        self._quadrature = quadrature
        self.n_evaluations_, self.error_estimate_ = int(n_evaluations), shaped(np.asarray(error), output_names)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_representation")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _forget(self) -> None:
        """Drop an earlier fit, so that a fit which fails cannot leave it beside other inputs."""
        for name in ("_representation", "_gap"):
            self.__dict__.pop(name, None)

    @property
    def _expansion(self) -> Expansion:
        check_is_fitted(self)
        if not isinstance(self._representation, Expansion):
            raise AttributeError(f"This {type(self).__name__} is not a single polynomial expansion.")
        return self._representation

    @property
    def coef_(self) -> Array:
        """The coefficients of the orthonormal terms, (n_terms,) or (m, n_terms), if there is one expansion."""
        return shaped(self._expansion.coef.T, self._output_names)

    @property
    def multi_indices_(self) -> Array:
        """The degree of each input in each term, (n_terms, d), if there is one expansion."""
        return self._expansion.indices.to_dense()

    @property
    def output_names_(self) -> OutputNames:
        """The outputs' names, or None if y had one axis."""
        check_is_fitted(self)
        return self._output_names

    def predict(self, X: Any) -> Array:
        """Evaluate the surrogate.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Points in physical units.

        Returns
        -------
        ndarray of shape (n,) or (n, m)
        """
        X = self._check(X)
        evaluate, joint = self._representation.evaluator(len(X)), self.inputs_._joint
        values = np.empty((len(X), self._representation.n_outputs))

        def fill(rows: slice) -> None:
            values[rows] = evaluate(joint.to_standard(X[rows]))

        parts = list(blocks(len(X), max(X.shape[1], values.shape[1] / 32), elements=2**17))
        n_jobs = min(effective_n_jobs(getattr(self, "n_jobs", 1)), len(parts))
        if n_jobs > 1:
            Parallel(n_jobs, require="sharedmem")(map(delayed(fill), parts))
        else:
            for rows in parts:
                fill(rows)
        return values if self._output_names else values[:, 0]

    def predict_gradient(self, X: Any) -> Array:
        """Evaluate the surrogate's derivatives in the physical inputs.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Points in physical units.

        Returns
        -------
        ndarray of shape (n, d) or (n, m, d)
            The last axis is in the order of ``inputs_.names``.
        """
        X, joint = self._check(X), self.inputs_._joint
        gradients = joint.gradient_to_physical(X, self._representation.gradient(joint.to_standard(X)))
        return shaped(gradients, self._output_names, axis=1)

    def predict_hessian(self, X: Any) -> Array:
        """Evaluate the second derivatives of a surrogate that is one polynomial expansion.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Points in physical units.

        Returns
        -------
        ndarray of shape (n, d, d) or (n, m, d, d)
            The last two axes are in the order of ``inputs_.names``.
        """
        X, joint, expansion = self._check(X), self.inputs_._joint, self._expansion
        points = joint.to_standard(X)
        hessians = joint.hessian_to_physical(X, expansion.gradient(points), expansion.hessian(points))
        return shaped(hessians, self._output_names, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² on runs that were not fitted, averaged over the outputs.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Points in physical units.
        y : array-like of shape (n,) or (n, m)
            The results. If these and the fitted outputs both have names, they are matched by name.
        sample_weight : array-like of shape (n,), optional
            The weight of each run.

        Returns
        -------
        float
        """
        names, columns = self.output_names_, column_names(y)
        if names and columns and len(names) > 1 and names != default_output_names(len(names)):
            y = np.asarray(y)[:, match_names(columns, names, "y")]
        return super().score(X, y, sample_weight)

    def summary(self) -> Summary:
        """Report the fit, the outputs' moments and the inputs' Sobol indices.

        Returns
        -------
        Summary
            It prints as text in a terminal and as tables in a notebook.
        """
        return summarise(self, self._facts())

    def _held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their out-of-sample predictions, each (n, m), if the fit has any."""
        return None

    def _facts(self) -> dict[str, str]:
        """Describe the fit for `summary`."""
        check_is_fitted(self)
        facts = {"runs": f"{self.n_evaluations_:,}"}
        if isinstance(self._representation, Expansion):
            indices = self._representation.indices
            facts |= {"terms": f"{len(indices):,}", "highest degree": str(indices.total_degrees.max())}
        return facts

    def _check(self, X: Any) -> Array:
        check_is_fitted(self)
        X = check_columns(self, X)
        if not self.inputs_._learnt:
            warn_outside_support(self.inputs_, X, fixed_only=True)
        return X
