"""An interval on any statistic, from its values on plausible fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skuq._utils._typing import Array
from skuq.statistics._comparison import Comparison
from skuq.statistics._distribution import upper_tail
from skuq.statistics._moments import Moments
from skuq.statistics._resampling import Resampling
from skuq.statistics._response import Representation, Response, TrialSampling
from skuq.statistics._sobol import SobolIndices

_N_DRAWS = 32  # they give a spread to an eighth, which is better than the size of the error is known
# That size is an estimate, and often off by a factor of 2. Student's distribution with so few degrees allows for it.
_DEGREES_OF_FREEDOM = 3
_N_REPLICATES = 3  # of a sampled statistic; Student's distribution allows for their being few
_ROUNDING = 1e-12  # relative: what rounding leaves in a sum of many terms
_FIELDS = {Moments: ("mean", "variance", "skewness", "kurtosis"), SobolIndices: ("first_order", "total_order")}


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceInterval:
    """A statistic of a surrogate, and the range in which that of the model is likely to lie.

    Attributes
    ----------
    estimate : float, ndarray or result
        What the statistic returned.
    low, high : the same type as `estimate`
        The ends for each of its numbers. Each interval holds on its own, and all together hold less often.
    confidence : float

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> pce = PolynomialChaos([stats.uniform()] * 2, degree=2).fit_model(lambda X: np.exp(X[:, 0] * X[:, 1]))
    >>> interval = pce.confidence_interval("mean")
    >>> interval.low < 1.3179 < interval.high
    True
    """

    estimate: Any
    low: Any
    high: Any
    confidence: float

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each number of the statistic."""
        ends = {name: getattr(self, name) for name in ("estimate", "low", "high")}
        if type(self.estimate) in _FIELDS:
            columns = list(_FIELDS[type(self.estimate)])
            ends = {name: value.to_frame()[columns] for name, value in ends.items()}
        if isinstance(ends["estimate"], pd.DataFrame):
            return pd.DataFrame({name: value.stack(future_stack=True) for name, value in ends.items()})
        if isinstance(self.estimate, dict | pd.Series):
            return pd.DataFrame(ends)
        shape = np.shape(self.estimate)
        index = pd.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None
        return pd.DataFrame({name: np.ravel(value) for name, value in ends.items()}, index=index)

    def __repr__(self) -> str:
        level = f"{100 * self.confidence:g}% interval"
        if isinstance(self.estimate, float):
            return f"{self.estimate:.6g}, {level} [{self.low:.6g}, {self.high:.6g}]"
        return f"{level}s\n{self.to_frame()!r}"


@dataclass(frozen=True, eq=False)
class Trials:
    """A fit's response, and a function from a seed to a plausible fit."""

    response: Response
    draw: Callable[[int], Representation]
    resamples: bool = True  # whether inputs that were learnt from a table vary too

    def departures(self, statistic: Callable[[Response], Array], n_draws: int, seed: int) -> tuple[Array, Array]:
        """Return a statistic (k,) of the fit on the trials' small sample, and how that of each draw differs, (n, k)."""
        response = self.response
        rng = np.random.default_rng(seed)
        comparison = Comparison(response.n_inputs, seed, partial(upper_tail, response, seed=seed, rough=True))
        values: list[Array] = []
        for draw_seed in rng.integers(2**31, size=n_draws).tolist():
            drawn = Response(self.draw(draw_seed), response.joint)
            resampling = Resampling.draw(response.joint, rng) if self.resamples else None
            if not values:
                is_sampled = resampling is not None or drawn.integrals is None or response.integrals is None
                trial = TrialSampling(comparison, range(response.n_outputs), is_sampled)
                values.append(statistic(replace(response, trial=trial)))
            values.append(statistic(replace(drawn, trial=replace(trial, resampling=resampling))))
        return values[0], np.array(values[1:]) - values[0]


def interval_from_trials(
    estimate: Any, statistic: Callable[[Response], Any], trials: Trials, confidence: float, seed: int
) -> ConfidenceInterval:
    """Bound the `estimate` that a statistic gave on the fit."""
    centre = _numbers(estimate)

    def numbers(response: Response) -> Array:
        values = _numbers(statistic(response))
        if values.shape != centre.shape:
            raise ValueError(f"The statistic gave {len(centre)} numbers for the fit, but {len(values)} for a like one.")
        return values

    with np.errstate(invalid="ignore"):  # an infinite statistic has no interval, and gets NaN
        rough, departures = trials.departures(numbers, _N_DRAWS, seed)
        low, high = central_range(departures, confidence)
        sampling = np.zeros(len(centre))
        # The small sample's own error bounds that of the full one, which mostly spares the replicates.
        if np.any(np.abs(rough - centre) > (high - low) / 2):
            replicates = [numbers(replace(trials.response, replicate=1 + i)) for i in range(_N_REPLICATES)]
            deviation = np.std([centre, *replicates], axis=0, ddof=1)
            sampling = special.stdtrit(_N_REPLICATES, (1 + confidence) / 2) * deviation
        floor = np.hypot(sampling, _ROUNDING * centre)
        ends = np.array([centre - np.hypot(low, floor), centre + np.hypot(high, floor)])
    # Indices, probabilities and deviations have bounds, and a user's function does not say which it is.
    seen = np.vstack([centre, rough, rough + departures])
    ends = np.where((seen >= 0).all(axis=0), np.maximum(ends, 0), ends)
    ends = np.where(((seen >= 0) & (seen <= 1)).all(axis=0), np.minimum(ends, 1), ends)
    return ConfidenceInterval(estimate, _like(estimate, ends[0]), _like(estimate, ends[1]), confidence)


def central_range(departures: Array, confidence: float) -> tuple[Array, Array]:
    """Return how far below and above the estimate the interval reaches, each (k,), from departures (n, k).

    Error adds variance, so the draws of a spread or of a small index lie mostly above the fit's. But the fit's own
    has gained from its error in the same way. So the range is also taken as if the draws had no such bias.
    """
    middle = np.median(departures, axis=0)
    offsets = departures - middle
    # Each side has its own spread, since a small probability or index can rise much further than it can fall.
    below, above = (np.sqrt(2 * np.square(side(offsets, 0)).mean(axis=0)) for side in (np.minimum, np.maximum))
    reach = special.stdtrit(_DEGREES_OF_FREEDOM, (1 + confidence) / 2)
    return np.minimum(middle, 0) - reach * below, np.maximum(middle, 0) + reach * above


def _numbers(value: Any) -> Array:
    """Return all the numbers of a statistic, (k,)."""
    if isinstance(value, float):
        return np.array([value])
    if type(value) in _FIELDS:
        value = {name: getattr(value, name) for name in _FIELDS[type(value)]}
    if isinstance(value, dict) and value:
        return np.concatenate([_numbers(own) for own in value.values()])
    try:
        if value is not None:
            return np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        pass
    raise TypeError(f"A statistic must give a number, or an array, dict or table of numbers; got {value!r}.")


def _like(value: Any, numbers: Array) -> Any:
    """Undo `_numbers`: return a statistic of the same type and shape with other numbers."""
    if type(value) in _FIELDS:
        names = _FIELDS[type(value)]
        other = replace(value, **_like({name: getattr(value, name) for name in names}, numbers))
        # The shares of sets of inputs have no ends here, and must not pass for them.
        return replace(other, _scale=other._scale * np.nan) if isinstance(other, SobolIndices) else other
    if isinstance(value, dict):
        parts = np.split(numbers, np.cumsum([len(_numbers(own)) for own in value.values()])[:-1])
        return {key: _like(own, part) for (key, own), part in zip(value.items(), parts, strict=True)}
    if isinstance(value, pd.Series):
        return pd.Series(numbers, value.index, name=value.name)
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(numbers.reshape(value.shape), value.index, value.columns)
    return numbers.reshape(np.shape(value)) if np.ndim(value) else float(numbers[0])
