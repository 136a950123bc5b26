"""What a refinement is for, and how much a change in the surrogate matters to that."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skuq._utils._outputs import is_constant
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.statistics import Response, threshold_sensitivities

_THRESHOLD_GOALS = ("reliability_index", "probability")
_GOALS = ("covariance", "mean", *_THRESHOLD_GOALS)


def spread(mean: Array, variance: Array) -> Array:
    """Return the standard deviations to divide by, (m,); infinite for a constant output, which then never counts."""
    return np.where(is_constant(mean, variance), np.inf, np.sqrt(variance))


@dataclass(frozen=True, eq=False)
class Crossings:
    """Standard points (k, d) on one output's threshold.

    If the output moves by e (k,) there, the smaller tail's probability moves by about `weights @ e` of itself.
    Where the threshold is out of reach, these are the nearest points, and that is the share of the gap that e closes.
    """

    output: int
    points: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Goal:
    """A statistic of the outputs. `threshold` is one number or one for each output, with NaN for those to ignore."""

    name: str
    threshold: Array

    @classmethod
    def of(cls, name: str, threshold: Any) -> Self:
        """Check the user's options, and return their goal."""
        check_option("goal", name, _GOALS)
        if (threshold is not None) != (name in _THRESHOLD_GOALS):
            raise ValueError(
                "The goals 'reliability_index' and 'probability' need a threshold, and no other takes one; "
                f"got goal={name!r} and threshold={threshold!r}."
            )
        if threshold is None:
            return cls(name, np.array(0.0))  # any number, so that every output counts
        try:
            values = np.array(threshold, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or np.isinf(values).any() or np.isnan(values).all():
            raise ValueError(
                f"threshold must be a finite number, or list a number or None for each output; got {threshold!r}."
            )
        return cls(name, values)

    def thresholds(self, n_outputs: int) -> Array:
        """Return each output's threshold, (m,)."""
        if self.threshold.ndim and len(self.threshold) != n_outputs:
            raise ValueError(f"threshold has {len(self.threshold)} entries, but the model has {n_outputs} outputs.")
        return np.broadcast_to(self.threshold, n_outputs)

    def watched(self, n_outputs: int) -> Array:
        """Say which outputs count, (m,)."""
        return ~np.isnan(self.thresholds(n_outputs))

    def crossings(self, response: Response) -> tuple[Crossings, ...]:
        """Find where each watched output crosses its threshold, if the goal is a probability."""
        if self.name != "probability":
            return ()
        thresholds = self.thresholds(response.n_outputs)
        found = []
        for output in np.flatnonzero(self.watched(response.n_outputs)).tolist():
            points, weights = threshold_sensitivities(response.select(slice(output, output + 1)), thresholds[output])
            found.append(Crossings(output, points, weights))
        return tuple(found)

    def change(self, mean: Array, variance: Array, mean_change: Array, variance_change: Array) -> float:
        """Say how far a change in the moments moves the goal, for the worst output. All four are (m,).

        Every measure is relative, so units do not matter. A probability is judged here by its reliability index.
        """
        std = spread(mean, variance)
        shift = np.abs(mean_change) / std
        stretch = np.abs(variance_change) / std / std
        if self.name == "mean":
            return float(shift.max())
        if self.name == "covariance":
            return float(stretch.max())
        # To first order, beta = |mean - threshold| / std moves by the shift, and by beta times half the stretch.
        beta = np.abs(mean - self.thresholds(len(mean))) / std
        return float(np.nanmax((shift + beta * stretch / 2) / np.maximum(beta, 1)))
