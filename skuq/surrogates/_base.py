"""What every surrogate does: fit through its `Fitter`, keep one `FitResult`, and predict from it."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skuq._fitting import (
    FitResult,
    Fitter,
    MeasuredErrorModel,
    Transformed,
    derive,
    result_as_scores,
    validation_points,
    with_measured_error,
)
from skuq._polynomials import Expansion
from skuq._utils._columns import column_names, match_names
from skuq._utils._outputs import OutputNames, default_output_names, output_shape
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, blocks, check_integer
from skuq.designs import Cubature, Design, GridDesign, LatinHypercube, shared_inputs
from skuq.inputs import (
    Inputs,
    as_inputs,
    check_columns,
    frame_of,
    has_names,
    joint_of,
    set_inputs,
    warn_outside_support,
    were_learnt,
)
from skuq.simulation import RunTable, refuse_failures, run_table
from skuq.statistics import gradient_of
from skuq.surrogates._statistics import StatisticsMixin
from skuq.surrogates._summary import Summary, summarize
from skuq.surrogates._workflow._arrival import Arrival, receive_runs
from skuq.surrogates._workflow._steps import Preprocessing

_BLOCK_ENTRIES = 2**17  # of X in a block of predictions: its standard copy then stays in the processor's cache
_OUTPUTS_PER_INPUT = 32  # an output is only written once, so it counts for less than an input in a block's size
_FEWEST_VALIDATION_RUNS = 5  # fewer could not even give the size of the error to a factor of 3
_MAX_NAMED_SCALES = 3  # a summary counts the outputs' transforms if they are more, as its line must stay short

SurrogateT = TypeVar("SurrogateT", bound="Surrogate")


class Surrogate(StatisticsMixin, RegressorMixin, BaseEstimator):
    """A fitted function of the inputs, with their distribution.

    A subclass has the parameter `inputs`, and supplies `_make_fitter`. One that chooses its own runs also overrides
    `fit_model`, which must set `inputs_` and end by storing `_result`.
    """

    inputs: Any
    _node_designs: ClassVar[tuple[type, ...]] = (GridDesign, Cubature)  # that it would take from a step of a pipeline
    _preprocessing: Preprocessing | None = None  # what earlier steps of a pipeline do to the inputs, to be undone in X

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to runs already made.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units. The nodes of a grid may be in any order, and rounded to six digits.
        y : array-like of shape (n,), (n, m) or (n, states, times)
            The results.

        Returns
        -------
        self
        """
        return self._fit(X, y)

    def fit_model(self, model: Any) -> Self:
        """Run a model at the design's points, and fit to the results.

        Parameters
        ----------
        model : callable or Simulator
            From an array (n, d) to (n,) or (n, m). A simulator's `gradient` is used if the method can use it.

        Returns
        -------
        self
        """
        self._forget()
        set_inputs(self, as_inputs(self._stated_inputs()))
        fitter = self._make_fitter(self.inputs_)
        self._check_model(model)
        on_error = "nan" if fitter.drops_failures else "raise"
        runs = run_table(model, self.inputs_.names, fitter.points(), gradients=fitter.uses_gradients, on_error=on_error)
        self._result = fitter.fit(runs)
        return self

    def _fit(self, X: Any, y: Any, **arguments: Any) -> Self:
        """Do the work of `fit`. A subclass lists its further `arguments` there, where scikit-learn looks for them."""
        self._forget()
        arrival = self._receive(X, y, **arguments)
        options = self if arrival.design is None else copy(self).set_params(design=arrival.design)
        self._result = options._make_fitter(self.inputs_, arrival.runs).fit(arrival.runs)
        return self

    def _receive(self, X: Any, y: Any, **arguments: Any) -> Arrival:
        """Check the arguments of `fit` and set `inputs_`, with what the earlier steps of a pipeline say of them."""
        arrival = receive_runs(self, self._stated_inputs(), X, y, **arguments)
        if arrival.preprocessing is not None:
            self._preprocessing = arrival.preprocessing
        return arrival

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
        """Check every option, and return the fitter. `runs` are those given to `fit`, which may show a grid."""
        raise TypeError(f"{type(self).__name__} chooses its runs as it goes, so it has no fixed design to fit.")

    def _check_model(self, model: Any) -> None:
        """Refuse a model that lacks something which the method needs, before any run is spent on it."""

    def _stated_inputs(self) -> Any:
        """Return the `inputs` parameter, which may have been given to the design instead."""
        return shared_inputs(self.inputs, getattr(self, "design", None))

    def _forget(self) -> None:
        """Drop an earlier fit, so that a fit which fails cannot leave it beside other inputs."""
        self.__dict__.pop("_result", None)
        self.__dict__.pop("_preprocessing", None)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_result")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @property
    def n_evaluations_(self) -> int:
        """The number of runs, failed ones included."""
        return self._fitted.n_evaluations

    @property
    def error_estimate_(self) -> Any:
        """The expected squared error at a new point over the output's variance, a float or of shape (m,)."""
        return self._shaped(self._fitted.error.relative)

    @property
    def output_names_(self) -> OutputNames:
        """The outputs' names, or None if y had one axis."""
        return self._fitted.output_names

    @property
    def coef_(self) -> Array:
        """The coefficients of the orthonormal terms, (n_terms,) or (m, n_terms), if there is one expansion."""
        return self._shaped(self._expansion.coef.T)

    @property
    def multi_indices_(self) -> Array:
        """The degree of each input in each term, (n_terms, d), if there is one expansion."""
        return self._expansion.indices.to_dense()

    @property
    def feature_importances_(self) -> Array:
        """The total Sobol indices, (d,) or (m, d), in the order of ``inputs_.names``; 0 for a constant output."""
        return np.nan_to_num(self.sobol_indices().total_order)

    @property
    def _expansion(self) -> Expansion:
        representation = result_as_scores(self._fitted).representation
        if not isinstance(representation, Expansion):
            raise AttributeError(f"This {type(self).__name__} is not a single polynomial expansion.")
        return representation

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
        result = self._result
        joint = joint_of(result.inputs)
        n_outputs = result.representation.n_outputs
        evaluate = result.representation.evaluator(len(X))
        values = np.empty((len(X), n_outputs))

        def fill(rows: slice) -> None:
            values[rows] = evaluate(joint.to_standard(X[rows]))

        width = max(X.shape[1], n_outputs / _OUTPUTS_PER_INPUT)
        parts = list(blocks(len(X), width, elements=_BLOCK_ENTRIES))
        n_jobs = min(effective_n_jobs(getattr(self, "n_jobs", 1)), len(parts))
        if n_jobs > 1:
            # Without `prefer`, a preference for processes in parallel_config would clash with `require`.
            Parallel(n_jobs, prefer="threads", require="sharedmem")(map(delayed(fill), parts))
        else:
            for rows in parts:
                fill(rows)
        return values.reshape(len(X), *output_shape(result.output_names))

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
        X = self._check(X)
        joint = joint_of(self._result.inputs)
        standard = gradient_of(self._result.representation, joint.to_standard(X), "predict_gradient")
        return self._shaped(joint.gradient_to_physical(X, standard), axis=1)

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
        X = self._check(X)
        joint = joint_of(self._result.inputs)
        expansion = self._expansion
        points = joint.to_standard(X)
        fit = self._result.representation
        hessians = expansion.hessian(points)
        if isinstance(fit, Transformed):
            hessians = fit.chain_hessians(points, hessians)
        hessians = joint.hessian_to_physical(X, gradient_of(fit, points, "predict_hessian"), hessians)
        return self._shaped(hessians, axis=1)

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
        names = self.output_names_
        columns = column_names(y)
        if names and columns and len(names) > 1 and names != default_output_names(len(names)):
            y = np.asarray(y)[:, match_names(columns, names, "y")]
        if len(output_shape(names)) > 1:
            predictions = self.predict(X)
            if np.shape(y) != predictions.shape:
                raise ValueError(f"y has shape {np.shape(y)}, but the predictions have {predictions.shape}.")
            flat = (len(predictions), -1)
            return float(r2_score(np.reshape(y, flat), predictions.reshape(flat), sample_weight=sample_weight))
        return super().score(X, y, sample_weight)

    def validate(self, model: Any, *, n_samples: int = 30, random_state: Seed = 0) -> Self:
        """Measure the error at a few new runs, where it could only be guessed: on a grid, or along cuts.

        The fit stays as it is. `error_estimate_`, the intervals and the warnings then rest on these runs. A further
        call adds to them. A fit that could hold out its own runs has no need of this, and is refused.

        Parameters
        ----------
        model : callable or Simulator
            The one that was fitted.
        n_samples : int, default=30
            The number of runs, in a Latin hypercube.
        random_state : int, Generator or RandomState, default=0
            The seed.

        Returns
        -------
        self

        Examples
        --------
        >>> from scipy import stats
        >>> from skuq import DimensionReduction
        >>> def model(X):
        ...     return (X**2).sum(axis=1)
        >>> cuts = DimensionReduction([stats.norm()] * 4).fit_model(model)
        >>> cuts.error_estimate_ > 0.1  # it cannot know that there are no interactions
        True
        >>> cuts.validate(model).error_estimate_ < 1e-20
        True
        """
        result = self._fitted
        if result.error.held_out() is not None and not isinstance(result.error, MeasuredErrorModel):
            raise ValueError(
                "This fit's error was measured on its own runs, so further ones are better spent on fitting it. To "
                "test it on them all the same, use score."
            )
        check_integer("n_samples", n_samples, _FEWEST_VALIDATION_RUNS)
        points = validation_points(result, n_samples, as_seed(random_state) + result.n_evaluations)
        runs = run_table(model, result.inputs.names, points)
        refuse_failures(runs, "The error cannot be measured where the model fails.")
        self._result = with_measured_error(result, runs)
        return self

    def derive(self, function: Callable[[Array], Any]) -> "Surrogate":
        """Return a surrogate of a function of the outputs, such as a curve's peak. No run is made.

        A peak or a first passage has kinks where the curve itself is smooth, so this is often far more accurate
        than a fit to that quantity. Its statistics are sampled.

        Parameters
        ----------
        function : callable
            From the results of n runs, shaped as `predict` gives them, to finite values (n,) or (n, k), or to a dict
            or DataFrame of named columns. Each row must depend on its own run alone.

        Returns
        -------
        surrogate
            Fitted, with `predict` and every statistic.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import stats
        >>> from skuq import PolynomialChaos
        >>> pce = PolynomialChaos([stats.uniform()] * 2, degree=1).fit_model(lambda X: X)
        >>> round(pce.derive(lambda Y: Y.max(axis=1)).mean(), 4)
        0.6667
        """
        return with_result(DerivedSurrogate(self, function), derive(self._fitted, function))

    def summary(self) -> Summary:
        """Report the fit, the outputs' moments and the inputs' Sobol indices.

        Returns
        -------
        Summary
            It prints as text in a terminal and as tables in a notebook.
        """
        return summarize(self, self._facts())

    def _facts(self) -> dict[str, str]:
        """Describe the fit for `summary`."""
        facts = {"runs": f"{self.n_evaluations_:,}"}
        representation = self._result.representation
        if isinstance(representation, Transformed):
            scales = dict.fromkeys(map(str, representation.maps))
            facts["fitted as"] = (
                "; ".join(scales) if len(scales) <= _MAX_NAMED_SCALES else f"{len(scales):,} transforms"
            )
            representation = representation.fit
        if isinstance(representation, Expansion):
            facts["terms"] = f"{len(representation.indices):,}"
            facts["highest degree"] = str(representation.indices.total_degrees.max())
        return facts

    def _check(self, X: Any) -> Array:
        """Return new points as an array (n, d) in the inputs' order."""
        check_is_fitted(self)
        if self._preprocessing is not None:
            X = self._preprocessing.undo(X, self.inputs_)
        X = check_columns(self, X)
        if not were_learnt(self.inputs_):
            warn_outside_support(self.inputs_, X, fixed_only=True)
        return X


class FixedDesignSurrogate(Surrogate):
    """A surrogate whose points are all known before the first run, so that the runs can be made elsewhere."""

    def design_points(self, *, as_frame: bool = False) -> Any:
        """Return the points at which `fit_model` would run the model, for running it elsewhere.

        Parameters
        ----------
        as_frame : bool, default=False
            Whether to return a DataFrame with the inputs' names.

        Returns
        -------
        ndarray or DataFrame of shape (n, d)
        """
        inputs = as_inputs(self._stated_inputs())
        points = self._design_points(inputs)
        return frame_of(inputs, points) if as_frame else points

    def _design_points(self, inputs: Inputs) -> Array:
        return self._make_fitter(inputs).points()


def seeded_design(design: Design | None, n_samples: int, random_state: Seed) -> Design:
    """Return the design, or a Latin hypercube of `n_samples`. Without a seed, its stored runs could not be resumed."""
    if design is None:
        return LatinHypercube(n_samples=n_samples, random_state=random_state)
    if getattr(design, "random_state", 0) is None:
        return copy(design).set_params(random_state=random_state)
    return design


class DerivedSurrogate(Surrogate):
    """What `derive` returns. To fit it again is to fit a clone of `estimator`, to the results before `function`."""

    def __init__(self, estimator: Surrogate, function: Callable[[Array], Any]) -> None:
        self.estimator = estimator
        self.function = function

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the estimator to runs already made, and apply the function to its outputs."""
        self._forget()
        return self._derive_from(clone(self.estimator).fit(X, y))

    def fit_model(self, model: Any) -> Self:
        """Fit the estimator to a model, and apply the function to its outputs."""
        self._forget()
        return self._derive_from(clone(self.estimator).fit_model(model))

    def validate(self, model: Any, *, n_samples: int = 30, random_state: Seed = 0) -> Self:
        """Refuse, as the error is that of the surrogate which this was derived from."""
        raise TypeError("Validate the surrogate that this one was derived from, and then call derive again.")

    def _derive_from(self, fitted: Surrogate) -> Self:
        set_inputs(self, fitted.inputs_)
        self._result = derive(fitted._fitted, self.function)
        return self


def get_result(estimator: Surrogate) -> FitResult:
    """Return an estimator's fit, or raise scikit-learn's NotFittedError."""
    return estimator._fitted


def with_result(estimator: SurrogateT, result: FitResult) -> SurrogateT:
    """Return a copy of an estimator, fitted or not, that has `result` as its fit. The two share their parameters."""
    fitted = copy(estimator)
    if getattr(fitted, "inputs_", None) is not result.inputs:  # otherwise, what it knows of X's columns still holds
        set_inputs(fitted, result.inputs)
    fitted._result = result
    return fitted


def undoes_steps(estimator: Surrogate) -> bool:
    """Say whether an estimator's `inputs_` are those of its pipeline's X, while its own X has been scaled."""
    return estimator._preprocessing is not None and not estimator._preprocessing.is_identity


def standalone(estimator: SurrogateT, inputs: Inputs) -> SurrogateT:
    """Return a copy of a pipeline's last step that takes `inputs`, which must have its standard variables."""
    alone = copy(estimator)
    alone.__dict__.pop("_preprocessing", None)
    set_inputs(alone, inputs, from_frame=has_names(inputs) and hasattr(estimator, "feature_names_in_"))
    alone._result = replace(estimator._fitted, inputs=inputs)
    if alone._stated_inputs() is None and not were_learnt(inputs):
        alone.inputs = inputs
    return alone


def make_fitter(estimator: Surrogate, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
    """Return the fitter that an estimator would use on these inputs: in `fit_model` or, given `runs`, in `fit`."""
    return estimator._make_fitter(inputs, runs)
