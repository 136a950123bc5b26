"""Maps between one output's values and its scores, which are what a surrogate is then fitted to.

Unlike a `Link`, each is a smooth formula, so that it can make a response exactly polynomial and carry derivatives.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from skuq._utils._outputs import is_constant_sample
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

_EXPONENTS = (0.0, 0.5, -1.0, 2.0, -0.5)  # Tukey's ladder: products, areas, quotients, norms, and roots of quotients
_POLE_DISTANCES = (0.01, 0.1, 1.0)  # beyond an end of the values, over their range: from a plateau to a slight skew
_LEAST_HEADROOM = 10.0  # how many times further from its pole than any run a learnt map lets a prediction be
_LARGEST = 1e60  # times the largest run: a bound for a stated logarithm, which only keeps fourth powers finite
_BOUND_MARGIN = 0.01  # of the values' range: how far a pole steps back from a bound that some run has reached
_STEP = 1e-4  # of the scores' spread, for first and second differences; each is then good to about 1e-8
_ROUND_TRIP_TOLERANCE = 1e-6  # of the values' range


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputMap:
    """The map whose scores are the values, and the base of the others. No value that it returns leaves [low, high]."""

    low: float = -np.inf
    high: float = np.inf

    def __str__(self) -> str:
        return "y"

    @property
    def is_identity(self) -> bool:
        """Whether it changes nothing."""
        return type(self) is OutputMap and self.low == -np.inf and self.high == np.inf

    def to_scores(self, values: Array) -> Array:
        """Map values to scores."""
        return values

    def to_values(self, scores: Array) -> Array:
        """Map scores to values within the bounds."""
        with np.errstate(over="ignore", divide="ignore"):
            return np.clip(self._inverse(scores), self.low, self.high)

    def derivatives(self, scores: Array) -> tuple[Array, Array]:
        """Return the first and second derivative of the values in the scores, leaving the bounds aside."""
        return np.ones(scores.shape), np.zeros(scores.shape)

    def _inverse(self, scores: Array) -> Array:
        return scores


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerMap(OutputMap):
    """A power of the distance (value - pole) / unit, or its logarithm if the exponent is 0.

    The unit is negative for values that lie below their pole.
    """

    exponent: float
    pole: float = 0.0
    unit: float = 1.0

    def __str__(self) -> str:
        if self.unit < 0:
            distance = f"{self.pole:.4g} - y" if self.pole else "-y"
        else:
            distance = f"y {'-' if self.pole > 0 else '+'} {abs(self.pole):.4g}" if self.pole else "y"
        if not self.exponent:
            return f"log({distance})"
        return f"{distance if distance == 'y' else f'({distance})'}^{self.exponent:g}"

    def to_scores(self, values: Array) -> Array:
        distances = (values - self.pole) / self.unit
        return distances**self.exponent if self.exponent else np.log(distances)

    def derivatives(self, scores: Array) -> tuple[Array, Array]:
        offsets = self.unit * self._distances(scores)
        if not self.exponent:
            return offsets, offsets
        power = 1 / self.exponent
        slopes = power * offsets / scores
        return slopes, (power - 1) * slopes / scores

    def _inverse(self, scores: Array) -> Array:
        return self.pole + self.unit * self._distances(scores)

    def _distances(self, scores: Array) -> Array:
        return np.maximum(scores, 0) ** (1 / self.exponent) if self.exponent else np.exp(scores)


@dataclass(frozen=True, eq=False, kw_only=True)
class LogitMap(OutputMap):
    """The logarithm of the odds, for values that lie between two poles."""

    lower_pole: float
    upper_pole: float

    def __str__(self) -> str:
        return f"logit(y in ({self.lower_pole:.4g}, {self.upper_pole:.4g}))"

    def to_scores(self, values: Array) -> Array:
        return np.log((values - self.lower_pole) / (self.upper_pole - values))

    def derivatives(self, scores: Array) -> tuple[Array, Array]:
        slopes = (self.upper_pole - self.lower_pole) * special.expit(scores) * special.expit(-scores)
        return slopes, -slopes * np.tanh(scores / 2)

    def _inverse(self, scores: Array) -> Array:
        return self.lower_pole + (self.upper_pole - self.lower_pole) * special.expit(scores)


@dataclass(frozen=True, eq=False, kw_only=True)
class TransformerMap(OutputMap):
    """A scikit-learn transformer that was fitted to one output. Its derivatives are differences over `step`."""

    transformer: Any
    step: float
    end_scores: Array  # (2,), the least and the greatest among the runs

    @classmethod
    def fit(cls, transformer: Any, values: Array) -> "TransformerMap":
        """Fit a copy of the transformer to values (n,), and check that it can be undone there."""
        name = type(transformer).__name__
        fitted = clone(transformer).fit(values[:, None])
        scores = np.asarray(fitted.transform(values[:, None]), dtype=float)
        if scores.shape != (len(values), 1) or not np.isfinite(scores).all():
            raise ValueError(f"output_transform must give one finite number for each result, and {name} does not.")
        step = _STEP * (float(scores.std()) or 1.0)
        result = cls(transformer=fitted, step=step, end_scores=np.array([scores.min(), scores.max()]))
        tolerance = _ROUND_TRIP_TOLERANCE * (np.ptp(values) or np.abs(values).max())
        if not np.allclose(result.to_values(scores[:, 0]), values, rtol=0, atol=tolerance):
            raise ValueError(f"output_transform must be invertible, but {name}.inverse_transform does not restore y.")
        return result

    def __str__(self) -> str:
        return f"{type(self.transformer).__name__}(y)"

    def to_scores(self, values: Array) -> Array:
        return _as_one_column(self.transformer.transform, values)

    def derivatives(self, scores: Array) -> tuple[Array, Array]:
        behind, middle, ahead = (self._inverse(scores + k * self.step) for k in (-1, 0, 1))
        return (ahead - behind) / (2 * self.step), (ahead - 2 * middle + behind) / self.step**2

    def _inverse(self, scores: Array) -> Array:
        with np.errstate(all="ignore"):
            values = _as_one_column(self.transformer.inverse_transform, scores)
        is_undefined = np.isfinite(scores) & ~np.isfinite(values)
        if is_undefined.any():
            warn(
                f"The fit goes beyond what {type(self.transformer).__name__} can invert, and is held at the most "
                "extreme run there, so that tail is too light. Try output_transform='log' or 'auto'."
            )
            nearest = np.clip(scores[is_undefined], *self.end_scores)
            values[is_undefined] = _as_one_column(self.transformer.inverse_transform, nearest)
        return values


def _as_one_column(method: Any, numbers: Array) -> Array:
    """Apply a transformer's method to an array of any shape. It is spared the NaN of a failed run."""
    result = np.full(numbers.shape, np.nan)
    is_finite = np.isfinite(numbers)
    if is_finite.any():
        result[is_finite] = np.ravel(method(numbers[is_finite][:, None]))
    return result


def logarithm(values: Array) -> PowerMap:
    """Return the natural logarithm, for positive values (n,)."""
    return PowerMap(exponent=0, low=0.0, high=_LARGEST * float(values.max()))


def likely_maps(values: Array) -> list[OutputMap]:
    """List the maps that may straighten a response with some values (n,). The first is the identity."""
    maps = [OutputMap()]
    if is_constant_sample(values):
        return maps
    least = float(values.min())
    most = float(values.max())
    if least > 0 or most < 0:
        maps += [_guarded_power(values, exponent, 0.0) for exponent in _EXPONENTS]
    for distance in _POLE_DISTANCES:
        margin = distance * (most - least)
        maps += [_guarded_power(values, 0.0, least - margin), _guarded_power(values, 0.0, most + margin)]
        maps.append(LogitMap(lower_pole=least - margin, upper_pole=most + margin))
    return maps


def maps_within(values: Array, low: float, high: float) -> list[OutputMap]:
    """List maps for values (n,) that have physical bounds. The first only cuts predictions off at them.

    That suits a response which stays clear of its bounds or runs into them. The others suit one that levels off.
    """
    maps = [OutputMap(low=low, high=high)]
    if is_constant_sample(values):
        return maps
    margin = _BOUND_MARGIN * float(np.ptp(values))
    lower_pole = low if values.min() > low else low - margin
    upper_pole = high if values.max() < high else high + margin
    for pole in (lower_pole, upper_pole):
        if np.isfinite(pole):
            maps.append(_guarded_power(values, 0.0, pole, low, high))
    if np.isfinite([low, high]).all():
        maps.append(LogitMap(lower_pole=lower_pole, upper_pole=upper_pole, low=low, high=high))
    return maps


def _guarded_power(values: Array, exponent: float, pole: float, low: float = -np.inf, high: float = np.inf) -> PowerMap:
    """Return a power of the distance from a pole, whose values end well beyond the runs.

    A polynomial can be large in a tail or pass through zero, which an exponential or a reciprocal would make infinite.
    In logarithms, the end is three times as far from the median run as the furthest run is.
    """
    distances = np.abs(values - pole)
    furthest = float(distances.max())
    with np.errstate(over="ignore"):
        headroom = np.clip(np.square(furthest / np.median(distances)), _LEAST_HEADROOM, _LARGEST)
    unit = furthest if values[0] > pole else -furthest
    near_end, far_end = sorted([pole, pole + unit * float(headroom)])
    return PowerMap(exponent=exponent, pole=pole, unit=unit, low=max(low, near_end), high=min(high, far_end))
