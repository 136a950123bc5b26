"""The statistics that every surrogate has."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skuq._fitting import FitResult, TrialResult
from skuq._utils._columns import label_names, match_names
from skuq._utils._outputs import OutputNames, output_position, output_shape, rounding_of, shaped, usable_variance
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import (
    as_generator,
    as_seed,
    blocks,
    check_between,
    check_integer,
    check_option,
    check_sample_size,
    check_size,
    listing,
    tail_sign,
)
from skuq._utils._warnings import once, silenced, warn
from skuq.inputs import Inputs
from skuq.statistics import (
    ConditionalVariances,
    ConfidenceInterval,
    GroupIntervals,
    Moments,
    Response,
    SobolIndices,
    as_moments,
    central_moments,
    conditional_variances,
    covariance,
    density,
    interval_from_trials,
    mean_and_variance,
    probabilities,
    quantiles,
    weighted_moments,
)
from skuq.surrogates._doubts import Doubts
from skuq.surrogates._ranges import noting_ranges, within

_PLAIN_STATISTICS = ("mean", "std", "var", "cov", "moments", "sobol_indices", "shapley_effects")
_CANCELLATION = 1e-7  # of the results' range: about the root of eps, so the std that rounding can leave in a sum
_TIE = 1e-11  # of the std: an output so near a threshold is taken to equal it
_SAMPLE_BLOCK = 2**18  # normal numbers drawn at once, which bounds the memory beyond that of the sample


class StatisticsMixin:
    """Moments, indices and the distribution of the fit in `_result`."""

    inputs_: Inputs
    _result: FitResult

    @once()
    def mean(self) -> Any:
        """Return the surrogate's mean, a float or an ndarray of shape (m,)."""
        mean, variance = mean_and_variance(self._fitted.response())
        self._doubts().of_mean(mean, variance)
        return self._shaped(mean)

    @once()
    def var(self) -> Any:
        """Return the surrogate's variance, a float or an ndarray of shape (m,)."""
        _, variance = mean_and_variance(self._response_for_spread())
        return self._shaped(within(np.inf, variance))

    def std(self) -> Any:
        """Return the surrogate's standard deviation, a float or an ndarray of shape (m,)."""
        return within(np.inf, self.var() ** 0.5)

    @once()
    def cov(self) -> Any:
        """Return the covariance of the outputs, an ndarray of shape (m, m), or a float if y had one axis."""
        matrix = covariance(self._response_for_spread())
        return self._shaped(self._shaped(matrix, axis=1))

    @once()
    def moments(self, method: str = "auto") -> Moments:
        """Return the first four moments.

        Parameters
        ----------
        method : {"auto", "quadrature"}, default="auto"
            "auto" gives the surrogate's own moments: exact where that is affordable, else from a quasi-random
            sample. "quadrature" sums the runs with the design's weights instead.

        Returns
        -------
        Moments
        """
        check_option("method", method, ("auto", "quadrature"))
        central = (
            central_moments(self._response_for_spread(order=4)) if method == "auto" else self._quadrature_moments()
        )
        within(np.inf, central[1])
        return as_moments(central, self._result.output_names)

    @once()
    def sobol_indices(self, *, confidence: float | None = None, random_state: Seed = 0) -> SobolIndices:
        """Return the shares of the variance that each physical input accounts for.

        Parameters
        ----------
        confidence : float, optional
            The level of intervals on the indices, as :meth:`confidence_interval` gives them.
        random_state : int, Generator or RandomState, default=0
            Their seed.

        Returns
        -------
        SobolIndices
            NaN, with a warning, for a constant output.
        """
        if confidence is not None:
            interval = self.confidence_interval("sobol_indices", confidence=confidence, random_state=random_state)
            low = interval.low
            high = interval.high
            own_groups = np.arange(len(self.inputs_))
            return replace(
                interval.estimate,
                _group_intervals=GroupIntervals(self._result.trials(), confidence, as_seed(random_state), own_groups),
                first_order_interval=np.stack([low.first_order, high.first_order], axis=-1).clip(0, 1),
                total_order_interval=np.stack([low.total_order, high.total_order], axis=-1).clip(0, 1),
            )
        variances, scale = self._conditional_variances("Sobol indices")
        result = self._result
        first = self._shaped(within(1, variances.first_order() / scale).T)
        total = self._shaped(within(1, variances.total_order() / scale).T)
        error = self._shaped(result.error.relative)
        return SobolIndices(first, total, None, None, error, result.inputs.names, result.output_names, variances, scale)

    @once()
    def shapley_effects(self) -> Array:
        """Return each input's fair share of the variance; the shares add up to 1, with or without dependence.

        Returns
        -------
        ndarray of shape (d,) or (m, d)
        """
        variances, scale = self._conditional_variances("Shapley effects")
        return self._shaped(within(1, variances.shapley() / scale).T)

    @once()
    def quantile(self, q: Any, *, output: Any = None, n_samples: int | None = None, random_state: Seed = 0) -> Any:
        """Return quantiles of the surrogate's output. Far tails are found by importance sampling.

        Parameters
        ----------
        q : float or array-like of shape (k,)
            Levels, strictly between 0 and 1.
        output : str, int or pair of int, optional
            One output, by name or position. The result then has no output axis, and the others cost nothing.
        n_samples : int, optional
            The size of the quasi-random sample, which is streamed; by default 2**19, or less for many outputs.
        random_state : int, Generator or RandomState, default=0
            The seed.

        Returns
        -------
        float or ndarray of shape (k,), (m,) or (k, m)
        """
        levels = np.asarray(q, dtype=float)
        if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
            raise ValueError(f"q must be a level, or a list of levels, strictly between 0 and 1; got {q!r}.")
        response, names, doubts = self._chosen(output)
        values = quantiles(response, np.atleast_1d(levels), _sample_size(response, n_samples), as_seed(random_state))
        doubts.of_quantiles(np.atleast_1d(levels), values)
        return _per_level(values, names, has_levels=levels.ndim > 0)

    def cdf(
        self,
        y: Any,
        *,
        output: Any = None,
        per_output: bool = False,
        n_samples: int | None = None,
        random_state: Seed = 0,
    ) -> Any:
        """Return P(Y <= y), which stays accurate far into the lower tail.

        With more than 16 outputs, far tails share one sample. They are good to about 10%, and a probability below
        1e-9 is given as 0. For more, ask for one `output`.

        Parameters
        ----------
        y : float or array-like of shape (k,) or (k, m)
            Thresholds, for all outputs or for each.
        per_output : bool, default=False
            Whether y, of shape (m,), holds one threshold for each output. So does the result.
        output, n_samples, random_state
            As for :meth:`quantile`.

        Returns
        -------
        float or ndarray of shape (k,), (m,) or (k, m)
        """
        below, _ = self._probabilities(y, output, per_output, n_samples, random_state)
        return below

    def sf(
        self,
        y: Any,
        *,
        output: Any = None,
        per_output: bool = False,
        n_samples: int | None = None,
        random_state: Seed = 0,
    ) -> Any:
        """Return P(Y > y), which stays accurate far into the upper tail. Arguments are as for :meth:`cdf`."""
        _, above = self._probabilities(y, output, per_output, n_samples, random_state)
        return above

    @once()
    def pdf(
        self,
        y: Any,
        *,
        output: Any = None,
        per_output: bool = False,
        n_samples: int | None = None,
        random_state: Seed = 0,
    ) -> Any:
        """Return a smoothed density, which is 0 beyond the sample's reach. Arguments are as for :meth:`cdf`."""
        response, names, doubts = self._chosen(output)
        values, has_levels = _thresholds(y, names, per_output)
        doubts.of_distribution()
        densities = density(response, values, _sample_size(response, n_samples), as_seed(random_state))
        return _per_level(within(np.inf, densities), names, has_levels)

    @once()
    def sample(self, n: int, random_state: Seed = None) -> Array:
        """Draw independent values of the output.

        Parameters
        ----------
        n : int
            How many.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        ndarray of shape (n,) or (n, m)
        """
        response = self._fitted.response()
        self._doubts().of_distribution()
        rng = as_generator(random_state)
        check_size("The sample", check_integer("n", n), response.n_outputs, "Draw it in parts.")
        function = response.function(n)
        values = np.empty((n, response.n_outputs))
        for block in blocks(n, response.n_inputs, elements=_SAMPLE_BLOCK):
            values[block] = function(rng.standard_normal((block.stop - block.start, response.n_inputs)))
        return values.reshape(n, *output_shape(self._result.output_names))

    @once()
    def reliability_index(self, threshold: Any, *, tail: str = "lower") -> Any:
        """Return how many standard deviations the mean lies on the safe side of a threshold.

        Parameters
        ----------
        threshold : float or array-like of shape (k,) or (k, m)
            Where failure begins.
        tail : {"lower", "upper"}, default="lower"
            Whether failure is a response below the threshold, or above.

        Returns
        -------
        float or ndarray of shape (k,), (m,) or (k, m)
        """
        sign = tail_sign(tail)
        mean, variance = mean_and_variance(self._response_for_spread())
        std = np.sqrt(usable_variance(mean, variance, self._result.output_names, "reliability indices"))
        thresholds, has_levels = _thresholds(threshold, self._result.output_names)
        return _per_level(sign * (thresholds - mean) / std, self._result.output_names, has_levels)

    @once()
    def confidence_interval(
        self, statistic: str | Callable[[Any], Any], *, confidence: float = 0.95, random_state: Seed = 0
    ) -> ConfidenceInterval:
        """Return a statistic, with the range in which the model's own is likely to lie. No run is made.

        The statistic is repeated on a few dozen fits that the runs would allow. The interval covers the
        surrogate's error, the sampling error and, for inputs that were learnt from a table, that table's size.

        Parameters
        ----------
        statistic : str or callable
            The name of a method that needs no argument, such as "std" or "sobol_indices". Or a function of a fitted
            surrogate, such as ``lambda s: s.quantile(0.99)``, that gives a number, an array, a dict or a table.
        confidence : float, default=0.95
            The chance that the interval should have of holding the truth.
        random_state : int, Generator or RandomState, default=0
            The seed.

        Returns
        -------
        ConfidenceInterval
            With `estimate`, `low` and `high`.
        """
        result = self._fitted
        function = as_statistic(statistic)
        confidence = check_between("confidence", confidence, 0, 1)
        seed = as_seed(random_state)
        with noting_ranges() as ranges:
            estimate = function(self)

        def statistic_of(response: Response) -> Any:
            other = copy(self)
            other._result = TrialResult.of(result, response)
            return function(other)

        with silenced():
            return interval_from_trials(estimate, statistic_of, result.trials(), confidence, seed, ranges.of)

    @property
    def _fitted(self) -> FitResult:
        """The result, or else scikit-learn's NotFittedError."""
        if not hasattr(self, "_result"):
            check_is_fitted(self)
        return self._result

    def _doubts(self, outputs: slice = slice(None)) -> Doubts:
        return Doubts(self._fitted, outputs, self._is_aimed)

    @property
    def _is_aimed(self) -> bool:
        """Whether most runs were spent on one tail."""
        return False

    def _response_for_spread(self, order: int = 2) -> Response:
        """Return the response for a statistic that depends on all of the variance, and warn if that is in doubt."""
        response = self._fitted.response()
        self._doubts().of_spread(order)
        return response

    def _quadrature_moments(self) -> Array:
        """Return the mean and the central moments (4, m) of the runs themselves, under the design's weights."""
        self._fitted.response()  # for its warnings
        if self._result.quadrature is None:
            raise ValueError("method='quadrature' needs every run of a design with weights; use method='auto'.")
        y, weights = self._result.quadrature
        central = weighted_moments(y, weights)
        variance = central[1]
        is_negative = variance < -np.square(_CANCELLATION * np.ptp(y, axis=0))
        if is_negative.any():
            warn(
                f"The design's negative weights give a negative variance, {variance.min():g}, which is reported as "
                "NaN. The default, method='auto', is never negative."
            )
        central[1] = np.where(is_negative, np.nan, np.maximum(variance, 0))
        return central

    def _conditional_variances(self, what: str) -> tuple[ConditionalVariances, Array]:
        """Return the parts of the variance and the whole (m,) to divide them by. `what` names the statistic."""
        result = self._fitted
        response = result.response()
        variances = conditional_variances(response)
        mean, _ = mean_and_variance(response)
        scale = usable_variance(mean, variances.variance, result.output_names, what)
        self._doubts().of_indices(what)
        return variances, scale

    def _chosen(self, output: Any) -> tuple[Response, OutputNames, Doubts]:
        """Return the response of all the outputs or of one, the names that shape its statistics, and their doubts."""
        result = self._fitted
        if output is None:
            return result.response(), result.output_names, self._doubts()
        column = output_position(output, result.output_names)
        outputs = slice(column, column + 1)
        return result.response().select(outputs), None, self._doubts(outputs)

    @once()
    def _probabilities(
        self, y: Any, output: Any, per_output: bool, n_samples: int | None, random_state: Seed
    ) -> tuple[Any, Any]:
        """Return P(Y <= y) and P(Y > y)."""
        response, names, doubts = self._chosen(output)
        thresholds, has_levels = _thresholds(y, names, per_output)
        if any(family.atoms is not None and family.available(1) for family in response.joint.families):
            # With a discrete input, the output may equal the threshold with a probability that rounding must not split.
            mean, variance = mean_and_variance(response)
            thresholds = thresholds + rounding_of(mean) + _TIE * np.sqrt(variance)
        below, above = probabilities(response, thresholds, _sample_size(response, n_samples), as_seed(random_state))
        doubts.of_probabilities(thresholds, below, above)
        return _per_level(within(1, below), names, has_levels), _per_level(within(1, above), names, has_levels)

    def _shaped(self, values: Array, axis: int = 0) -> Any:
        """Give the outputs' axis the shape that it had in y."""
        return shaped(values, self._result.output_names, axis)


def as_statistic(statistic: Any) -> Callable[[Any], Any]:
    """Return a statistic as a function of a surrogate."""
    if isinstance(getattr(statistic, "__self__", None), StatisticsMixin):  # it would ignore the fit that it is given
        statistic = statistic.__name__
    if callable(statistic):
        return statistic
    if statistic not in _PLAIN_STATISTICS:
        raise ValueError(
            f"statistic must be one of {listing(_PLAIN_STATISTICS)}, or a function of a surrogate such as "
            f"lambda s: s.quantile(0.99); got {statistic!r}."
        )
    return methodcaller(statistic)


def _sample_size(response: Response, n_samples: int | None) -> int:
    return response.n_samples if n_samples is None else check_sample_size(n_samples)


def _thresholds(y: Any, names: OutputNames, per_output: bool = False) -> tuple[Array, bool]:
    """Check thresholds, and return them as (k, m). Say whether the call had the axis of length k."""
    shape = output_shape(names)
    if per_output and isinstance(y, dict | pd.Series):
        y = pd.Series(y)
        if labels := label_names(list(y.index)):
            y = y.iloc[match_names(labels, names or ["y"], "the thresholds")]
    values = np.asarray(y, dtype=float)
    if np.isnan(values).any():
        raise ValueError(f"Thresholds must be numbers, with no NaN; got {y!r}.")
    m = len(names) if names else 1
    if per_output and values.shape == shape:
        return values.reshape(1, m), False
    if shape and values.shape[1:] == shape:
        return values.reshape(len(values), m), True
    if per_output:
        raise ValueError(
            f"With per_output=True, the thresholds must have the outputs' shape, {shape}; got {values.shape}."
        )
    if values.ndim > 1:
        other_shape = f" or (k, {', '.join(map(str, shape))})" if shape else ""
        raise ValueError(f"Thresholds must be a number or have shape (k,){other_shape}; got shape {values.shape}.")
    return np.broadcast_to(values.reshape(-1, 1), (values.size, m)), values.ndim > 0


def _per_level(values: Array, names: OutputNames, has_levels: bool) -> Any:
    """Drop the axes of a result (k, m) that the call did not have."""
    return shaped(values if has_levels else values[0], names, axis=-1)
