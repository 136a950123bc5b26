"""The first four moments: exact, summed with weights, or sampled."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._outputs import OutputNames, shaped, usable_variance
from skuq._utils._typing import Array
from skuq._utils._validation import blocks, check_size
from skuq._utils._warnings import warn
from skuq.inputs import Joint
from skuq.statistics._response import Response

# The mean, the deviation and their warnings all want one sample, which can take a second. The keys are the ids
# of living representations.
_known_moments: dict[int, tuple[Joint, Array]] = {}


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
        names = ("mean", "variance", "std", "skewness", "kurtosis")
        columns = {name: np.ravel(getattr(self, name)) for name in names}
        default_index = None if np.ndim(self.mean) else ["y"]
        return pd.DataFrame(columns, index=self.output_names or default_index)

    def __repr__(self) -> str:
        return repr(self.to_frame())


def as_moments(central: Array, output_names: OutputNames) -> Moments:
    """Build the result from the mean and the second to fourth central moments, (4, m)."""
    mean, variance, third, fourth = central
    std = np.sqrt(usable_variance(mean, variance, output_names, "skewness and kurtosis"))
    return Moments(
        mean=shaped(mean, output_names),
        variance=shaped(variance, output_names),
        skewness=shaped(third / std**3, output_names),
        kurtosis=shaped(fourth / std**4, output_names),
        output_names=output_names,
    )


def weighted_moments(y: Array, weights: Array) -> Array:
    """Sum rows (n, m) with weights that add up to one, into the mean and central moments, (4, m)."""
    central = np.empty((4, y.shape[1]))
    for block in blocks(y.shape[1], len(y)):
        columns = y[:, block]
        # Measured from one of the values, a constant stays exact, though the weights' sum is rounded.
        mean = columns[0] + weights @ (columns - columns[0])
        central[0, block] = mean
        central[1:, block] = _power_sums(columns - mean, weights)[1:]
    return central


def sampled_moments(rows: Iterable[Array]) -> Array:
    """Reduce a stream of blocks (n, m) to the mean and central moments, (4, m), in one pass."""
    origin = None
    sums = np.zeros((4, 1))
    count = 0
    for y in rows:
        if origin is None:  # the first block's mean is near the whole sample's, so little cancels below
            origin = y[0] + (y - y[0]).mean(axis=0)
        sums = sums + _power_sums(y - origin, np.ones(len(y)))
        count += len(y)
    m1, m2, m3, m4 = sums / count  # the moments about the origin
    variance = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return np.array([origin + m1, variance, third, fourth])


def _power_sums(deviations: Array, weights: Array) -> Array:
    """Return the weighted sums of the first four powers of rows (n, m), as (4, m)."""
    squares = deviations * deviations  # products are several times faster than powers
    return np.array([weights @ power for power in (deviations, squares, squares * deviations, squares * squares)])


def mean_and_variance(response: Response) -> tuple[Array, Array]:
    """Return the response's own mean and variance, each (m,)."""
    exact = response.integrals
    if exact is not None:
        return exact.mean(), exact.variance()
    mean, variance, _, _ = _sampled_moments_of(response)
    return mean, variance


def covariance(response: Response) -> Array:
    """Return the response's own covariance, (m, m)."""
    check_size("The covariance", response.n_outputs, response.n_outputs, "Use var(), or fewer outputs.")
    exact = response.integrals
    if exact is not None:
        return exact.covariance()
    mean, _ = mean_and_variance(response)
    if response.trial:
        y, weights = response.weighted_sample
        return (y - mean).T * weights @ (y - mean)
    products = np.zeros((response.n_outputs, response.n_outputs))
    for y in _default_sample(response):
        deviations = y - mean
        products += deviations.T @ deviations
    return products / response.n_samples


def central_moments(response: Response) -> Array:
    """Return the response's own mean and central moments, (4, m), exactly wherever that is affordable."""
    exact = response.integrals
    if exact is None:
        return _sampled_moments_of(response)
    variance = exact.variance()
    cumulants = exact.higher_cumulants()
    if cumulants is None:
        _, _, third, fourth = _sampled_moments_of(response)
    else:
        third, fourth_cumulant = cumulants
        fourth = fourth_cumulant + 3 * variance**2
        if np.isnan(third).any():
            warn("An input's tails are too heavy for this surrogate to have a skewness and kurtosis; they are NaN.")
    return np.array([exact.mean(), variance, third, fourth])


def _sampled_moments_of(response: Response) -> Array:
    """Return the mean and central moments (4, m) of the response's sample."""
    if response.trial:
        return weighted_moments(*response.weighted_sample)
    if response.replicate or response.thinning > 1:
        return sampled_moments(_default_sample(response))
    key = id(response.representation)
    if key not in _known_moments or _known_moments[key][0] is not response.joint:
        _known_moments[key] = response.joint, sampled_moments(_default_sample(response))
        weakref.finalize(response.representation, _known_moments.pop, key, None)
    return _known_moments[key][1].copy()


def _default_sample(response: Response) -> Iterator[Array]:
    """Yield the one sample that all moments share, so that they agree with each other and from call to call."""
    return response.stream(response.n_samples, seed=0)
