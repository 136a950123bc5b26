"""The first four moments: exact, summed with weights, or sampled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._outputs import OutputNames, shaped, usable_variance
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_size
from skuq._utils._warnings import warn
from skuq.statistics._response import Response


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """The first four moments of a response.

    Attributes
    ----------
    mean, variance, std, skewness, kurtosis : float or ndarray of shape (m,)
        Kurtosis is 3 for a normal. Skewness and kurtosis are NaN for a constant output.
    output_names : tuple of str or None
        None if there is no output axis.

    Examples
    --------
    >>> from skuq.statistics import Moments
    >>> Moments(mean=1.0, variance=4.0, skewness=0.0, kurtosis=3.0)
       mean  variance  std  skewness  kurtosis
    y   1.0       4.0  2.0       0.0       3.0
    """

    mean: Any
    variance: Any
    skewness: Any
    kurtosis: Any
    output_names: OutputNames = None

    @property
    def std(self) -> Any:
        """The standard deviation."""
        return self.variance**0.5

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each output."""
        columns = {
            name: np.atleast_1d(getattr(self, name)) for name in ("mean", "variance", "std", "skewness", "kurtosis")
        }
        return pd.DataFrame(columns, index=self.output_names or (None if np.ndim(self.mean) else ["y"]))

    def __repr__(self) -> str:
        return repr(self.to_frame())


def as_moments(central: Array, output_names: OutputNames) -> Moments:
    """Build the result from the mean and the second to fourth central moments, (4, m)."""
    mean, variance, third, fourth = central
    std = np.sqrt(usable_variance(mean, variance, output_names, "skewness and kurtosis"))
    values = (mean, variance, third / std**3, fourth / std**4)
    mean, variance, skewness, kurtosis = (shaped(value, output_names) for value in values)
    return Moments(mean, variance, skewness, kurtosis, output_names)


def weighted_moments(y: Array, weights: Array) -> Array:
    """Sum rows (n, m) with weights that add up to one, into the mean and central moments, (4, m)."""
    central = np.empty((4, y.shape[1]))
    for block in blocks(y.shape[1], len(y)):
        mean = y[0, block] + weights @ (y[:, block] - y[0, block])
        central[:, block] = [mean, *_power_sums(y[:, block] - mean, weights)[1:]]
    return central


def sampled_moments(rows: Iterable[Array]) -> Array:
    """Reduce a stream of blocks (n, m) to the mean and central moments, (4, m)."""
    origin, sums, count = None, np.zeros((4, 1)), 0
    for y in rows:
        origin = y[0] + (y - y[0]).mean(axis=0) if origin is None else origin  # near the mean, so little cancels
        sums, count = sums + _power_sums(y - origin, np.ones(len(y))), count + len(y)
    m1, m2, m3, m4 = sums / count
    return np.array(
        [origin + m1, m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4]
    )


def _power_sums(deviations: Array, weights: Array) -> Array:
    squares = deviations * deviations
    return np.array([weights @ power for power in (deviations, squares, squares * deviations, squares * squares)])


def mean_and_variance(response: Response) -> tuple[Array, Array]:
    """Return the response's own mean and variance, each (m,)."""
    if (exact := response.integrals) is not None:
        return exact.mean(), exact.variance()
    mean, variance = sampled_moments(response.stream(response.n_samples, 0))[:2]
    return mean, variance


def covariance(response: Response) -> Array:
    """Return the response's own covariance, (m, m)."""
    check_size("The covariance", response.n_outputs, response.n_outputs, "Use var(), or fewer outputs.")
    if (exact := response.integrals) is not None:
        return exact.covariance()
    mean, n = mean_and_variance(response)[0], response.n_samples
    return np.asarray(sum((y - mean).T @ (y - mean) for y in response.stream(n, 0))) / n


def central_moments(response: Response) -> Array:
    """Return the response's own mean and central moments, (4, m), exactly wherever that is affordable."""
    exact = response.integrals
    if exact is None:
        return sampled_moments(response.stream(response.n_samples, 0))
    variance = exact.variance()
    if (cumulants := exact.higher_cumulants()) is None:
        third, fourth = sampled_moments(response.stream(response.n_samples, 0))[2:]
    else:
        third, fourth = cumulants[0], cumulants[1] + 3 * variance**2
        if np.isnan(third).any():
            warn("An input's tails are too heavy for this surrogate to have a skewness and kurtosis; they are NaN.")
    return np.array([exact.mean(), variance, third, fourth])
