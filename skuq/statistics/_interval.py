"""An interval on any statistic, from its values on plausible fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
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
# That size is an estimate, and often off by a factor of 2. Student's distribution with few degrees allows for it.
_FEWEST_DEGREES = 3
_ERRORS_PER_DEGREE = 20  # held-out errors of like size; they know little of the places where there are no runs
_N_REPLICATES = 3  # of a sampled statistic; Student's distribution allows for their being few
_ROUNDING = 1e-12  # relative: what rounding leaves in a sum of many terms
_SLACK = 0.1  # by which sampling may take an index past 1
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
        if isinstance(self.estimate, dict) and any(len(_numbers(own)) > 1 for own in self.estimate.values()):
            parts = {key: {name: _numbers(value[key]) for name, value in ends.items()} for key in self.estimate}
            return pd.concat({key: pd.DataFrame(part) for key, part in parts.items()})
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
    """A fit's response, a function from a seed to a plausible fit, and its held-out errors (n, m) if it has any."""

    response: Response
    draw: Callable[[int], Representation]
    errors: Array | None = None

    def reach(
        self, statistic: Callable[[Response], Array], confidence: float, seed: int, of_table: bool = True
    ) -> tuple[Array, Array, Array]:
        """Return a statistic (k,) of the fit on the trials' small sample, and how far the truth may be below and above.

        `of_table` says whether to allow for the size of a table from which the inputs were learnt.
        """
        response = self.response
        rng = np.random.default_rng(seed)
        comparison = Comparison(response.n_inputs, seed, partial(upper_tail, response, seed=seed, rough=True))
        tables = [Resampling.draw(response.joint, rng) for _ in range(_N_DRAWS)] if of_table else [None]
        draws = (Response(self.draw(own), response.joint) for own in rng.integers(2**31, size=_N_DRAWS).tolist())
        first = next(draws)
        is_sampled = tables[0] is not None or first.integrals is None or response.integrals is None
        trial = TrialSampling(comparison, range(response.n_outputs), is_sampled)
        own = statistic(replace(response, trial=trial))
        departures = np.array([statistic(replace(drawn, trial=trial)) for drawn in chain([first], draws)]) - own
        below, above = _central_range(departures, confidence, self._degrees_of_freedom)
        if tables[0] is None:
            return own, below, above
        resampled = [statistic(replace(response, trial=replace(trial, resampling=table))) for table in tables]
        table_below, table_above = _central_range(np.array(resampled) - own, confidence, _N_DRAWS - 1)
        return own, np.hypot(below, table_below), np.hypot(above, table_above)

    @property
    def _degrees_of_freedom(self) -> float:
        """How well the error's size is known. A few large errors say less than many of one size."""
        if self.errors is None or not self.errors.any():
            return _FEWEST_DEGREES
        errors = self.errors[:, self.errors.any(axis=0)]
        squares = np.square(errors / np.abs(errors).max(axis=0))
        n_alike = np.min(np.square(squares.sum(axis=0)) / np.square(squares).sum(axis=0))
        return float(np.clip(n_alike / _ERRORS_PER_DEGREE, _FEWEST_DEGREES, _N_DRAWS - 1))


def interval_from_trials(
    estimate: Any,
    statistic: Callable[[Response], Any],
    trials: Trials,
    confidence: float,
    seed: int,
    ranges_of: Callable[[Array], Array] | None = None,
) -> ConfidenceInterval:
    """Bound the `estimate` that a statistic gave on the fit. `ranges_of` its numbers (k,) gives their bounds (2, k)."""
    centre = _numbers(estimate)
    seen_values = [centre]

    def numbers(response: Response) -> Array:
        values = _numbers(statistic(response))
        if values.shape != centre.shape:
            raise ValueError(f"The statistic gave {len(centre)} numbers for the fit, but {len(values)} for a like one.")
        seen_values.append(values)
        return values

    with np.errstate(invalid="ignore"):  # an infinite statistic has no interval, and gets NaN
        rough, below, above = trials.reach(numbers, confidence, seed)
        sampling = np.zeros(len(centre))
        # The small sample's own error bounds that of the full one, which mostly spares the replicates.
        if np.any(np.abs(rough - centre) > (below + above) / 2):
            replicates = [numbers(replace(trials.response, replicate=1 + i)) for i in range(_N_REPLICATES)]
            deviation = np.std([centre, *replicates], axis=0, ddof=1)
            sampling = special.stdtrit(_N_REPLICATES, (1 + confidence) / 2) * deviation
        floor = np.hypot(sampling, _ROUNDING * centre)
        ends = np.array([centre - np.hypot(below, floor), centre + np.hypot(above, floor)])
    if ranges_of is not None:
        least, most = ranges_of(centre)
        # A mean may equal an index by chance, as when both are zero. Its draws then leave that range.
        is_kept = ~np.any((np.array(seen_values) < least) | (np.array(seen_values) > most + _SLACK), axis=0)
        ends = np.where(is_kept, np.clip(ends, least, most), ends)
    return ConfidenceInterval(estimate, _like(estimate, ends[0]), _like(estimate, ends[1]), confidence)


def _central_range(departures: Array, confidence: float, degrees_of_freedom: float) -> tuple[Array, Array]:
    """Return how far below and above the estimate the interval reaches, each (k,), from departures (n, k).

    Error adds variance, so the draws of a spread or of a small index lie mostly above the fit's. But the fit's own
    has gained from its error in the same way. So the range is also taken as if the draws had no such bias.
    """
    middle = np.median(departures, axis=0)
    offsets = departures - middle
    # Each side has its own spread, since a small probability or index can rise much further than it can fall.
    below, above = (np.sqrt(2 * np.square(side(offsets, 0)).mean(axis=0)) for side in (np.minimum, np.maximum))
    reach = special.stdtrit(degrees_of_freedom, (1 + confidence) / 2)
    return np.maximum(-middle, 0) + reach * below, np.maximum(middle, 0) + reach * above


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
