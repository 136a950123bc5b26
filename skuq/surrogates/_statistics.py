"""The statistics that every surrogate has."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._utils._outputs import OutputNames, rounding_of, shaped, usable_variance
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, as_seed, blocks, check_integer, check_option, check_size, tail_sign
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs import Inputs
from skuq.statistics import (
    ConditionalVariances,
    Moments,
    Representation,
    Response,
    SobolIndices,
    as_moments,
    central_moments,
    conditional_variances,
    covariance,
    density,
    mean_and_variance,
    probabilities,
    quantiles,
    weighted_moments,
)

_POOR_FIT = 0.05  # the unexplained share of variance above which sensitivity indices come with a warning
_POOR_SPREAD = 0.1  # and that above which the variance and the distribution do


class StatisticsMixin:
    """Moments, indices and the distribution of a representation under `inputs_`."""

    inputs_: Inputs
    error_estimate_: Any
    _representation: Representation
    _output_names: OutputNames
    _quadrature: tuple[Array, Array] | None
    _gap = ""  # what the runs leave unexplored

    def mean(self) -> Any:
        """Return the surrogate's mean, a float or an ndarray of shape (m,)."""
        return shaped(mean_and_variance(self._response())[0], self._output_names)

    def var(self) -> Any:
        """Return the surrogate's variance, a float or an ndarray of shape (m,)."""
        return shaped(mean_and_variance(self._spread())[1], self._output_names)

    def std(self) -> Any:
        """Return the surrogate's standard deviation, a float or an ndarray of shape (m,)."""
        return self.var() ** 0.5

    def cov(self) -> Any:
        """Return the covariance of the outputs, an ndarray of shape (m, m), or a float if y had one axis."""
        matrix = covariance(self._spread())
        return matrix if self._output_names else float(matrix[0, 0])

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
        if method == "auto":
            return as_moments(central_moments(self._spread()), self._output_names)
        self._response()
        if self._quadrature is None:
            raise ValueError("method='quadrature' needs every run of a design with weights; use method='auto'.")
        central = weighted_moments(*self._quadrature)
        if (negative := central[1] < -np.square(1e-7 * np.ptp(self._quadrature[0], axis=0))).any():
            warn(
                f"The design's negative weights give a negative variance, {central[1].min():g}, which is reported as "
                "NaN. The default, method='auto', is never negative."
            )
        central[1] = np.where(negative, np.nan, np.maximum(central[1], 0))
        return as_moments(central, self._output_names)

    def sobol_indices(self) -> SobolIndices:
        """Return the shares of the variance that each physical input accounts for.

        Returns
        -------
        SobolIndices
            NaN, with a warning, for a constant output.
        """
        variances, scale = self._conditional_variances("Sobol indices")
        first, total = (
            shaped((v / scale).T, self._output_names) for v in (variances.first_order(), variances.total_order())
        )
        names = (self.inputs_.names, self._output_names)
        return SobolIndices(first, total, None, None, self.error_estimate_, *names, variances, scale)

    def shapley_effects(self) -> Array:
        """Return each input's fair share of the variance; the shares add up to 1, with or without dependence.

        Returns
        -------
        ndarray of shape (d,) or (m, d)
        """
        variances, scale = self._conditional_variances("Shapley effects")
        return shaped((variances.shapley() / scale).T, self._output_names)

    def quantile(self, q: Any, *, n_samples: int | None = None, random_state: Seed = 0) -> Any:
        """Return quantiles of the surrogate's output. Far tails are found by importance sampling.

        Parameters
        ----------
        q : float or array-like of shape (k,)
            Levels, strictly between 0 and 1.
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
        response, n, seed = self._sampling(n_samples, random_state)
        return self._per_level(quantiles(response, np.atleast_1d(levels), n, seed), q)

    def cdf(self, y: Any, *, n_samples: int | None = None, random_state: Seed = 0) -> Any:
        """Return P(Y <= y), which stays accurate far into the lower tail.

        Parameters
        ----------
        y : float or array-like of shape (k,) or (k, m)
            Thresholds, for all outputs or for each.
        n_samples, random_state
            As for :meth:`quantile`.

        Returns
        -------
        float or ndarray of shape (k,), (m,) or (k, m)
        """
        return self._per_level(self._probabilities(y, n_samples, random_state)[0], y)

    def sf(self, y: Any, *, n_samples: int | None = None, random_state: Seed = 0) -> Any:
        """Return P(Y > y), which stays accurate far into the upper tail. Arguments are as for :meth:`cdf`."""
        return self._per_level(self._probabilities(y, n_samples, random_state)[1], y)

    def pdf(self, y: Any, *, n_samples: int | None = None, random_state: Seed = 0) -> Any:
        """Return a smoothed density, which is 0 beyond the sample's reach. Arguments are as for :meth:`cdf`."""
        response, n, seed = self._sampling(n_samples, random_state)
        return self._per_level(density(response, self._thresholds(y), n, seed), y)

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
        response, rng = self._spread(), as_generator(random_state)
        check_size("The sample", check_integer("n", n), response.n_outputs, "Draw it in parts.")
        function, values = response.function(n), np.empty((n, response.n_outputs))
        for block in blocks(n, response.n_inputs, elements=2**18):
            values[block] = function(rng.standard_normal((block.stop - block.start, response.n_inputs)))
        return values if self._output_names else values[:, 0]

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
        sign, (mean, variance) = tail_sign(tail), mean_and_variance(self._spread())
        std = np.sqrt(usable_variance(mean, variance, self._output_names, "reliability indices"))
        return self._per_level(sign * (self._thresholds(threshold) - mean) / std, threshold)

    def _response(self) -> Response:
        check_is_fitted(self)
        if pair := self.inputs_._ignored_dependence:
            warn(
                f"The inputs were learnt from X as independent, but {pair[0]!r} and {pair[1]!r} are correlated there, "
                "so this statistic covers combinations that the data never show. State the inputs, or use "
                "Inputs.from_data(X, dependence='gaussian').",
                DataWarning,
            )
        if self._gap:
            warn(f"{self._gap}. Statistics extrapolate there, and error_estimate_ does not allow for it.", DataWarning)
        return Response(self._representation, self.inputs_._joint)

    def _spread(self) -> Response:
        """Return the response for a statistic that depends on all of the output's variance."""
        response = self._response()
        if self._is_validated and self._unexplained > _POOR_SPREAD:
            warn(
                f"The surrogate may leave about {self._unexplained:.0%} of the variance unexplained, so its spread "
                "and quantiles can be far from the model's. Add runs; if the response levels off in an unbounded "
                "input, try Inputs(basis='uniform')."
            )
        return response

    @property
    def _is_validated(self) -> bool:
        """Whether `error_estimate_` was measured on runs held out all over the distribution."""
        return False

    @property
    def _unexplained(self) -> float:
        """The largest share of any output's variance that the fit may miss."""
        return float(np.minimum(np.nan_to_num(self.error_estimate_), 1).max())

    def _conditional_variances(self, what: str) -> tuple[ConditionalVariances, Array]:
        response = self._response()
        variances = conditional_variances(response)
        scale = usable_variance(mean_and_variance(response)[0], variances.variance, self._output_names, what)
        if self._unexplained > _POOR_FIT:
            advice = (
                "Add runs or terms."
                if self._is_validated or self._quadrature is None
                else "That is a guess from its highest terms, and too high if the model is a polynomial that just "
                "fits the design. One more level or node would tell."
            )
            warn(
                f"The surrogate may leave about {self._unexplained:.0%} of the variance unexplained, and its {what} "
                f"share out only the rest. {advice}"
            )
        return variances, scale

    def _sampling(self, n_samples: int | None, random_state: Seed) -> tuple[Response, int, int]:
        response = self._spread()
        n = response.n_samples if n_samples is None else check_integer("n_samples", n_samples, 1)
        return response, n, as_seed(random_state)

    def _probabilities(self, y: Any, n_samples: int | None, random_state: Seed) -> tuple[Array, Array]:
        response, n, seed = self._sampling(n_samples, random_state)
        thresholds = self._thresholds(y)
        if any(family.atoms is not None and family.available(1) for family in self.inputs_._families):
            # The output may take the threshold itself with some probability, which rounding must not split.
            mean, variance = mean_and_variance(response)
            thresholds = thresholds + rounding_of(mean) + 1e-11 * np.sqrt(variance)
        return probabilities(response, thresholds, n, seed)

    def _thresholds(self, y: Any) -> Array:
        values, m = np.asarray(y, dtype=float), self._representation.n_outputs
        if np.isnan(values).any() or values.shape[1:] not in ((), (m,) if self._output_names else ()):
            each = f" or (k, {m})" if self._output_names else ""
            raise ValueError(f"Thresholds must be a number or have shape (k,){each}, with no NaN; got {y!r}.")
        return np.broadcast_to(values if values.ndim == 2 else values.reshape(-1, 1), (len(np.atleast_1d(values)), m))

    def _per_level(self, values: Array, levels: Any) -> Any:
        """Drop the axes of a result (k, m) that the call did not have."""
        return shaped(values if np.ndim(levels) else values[0], self._output_names, axis=-1)
