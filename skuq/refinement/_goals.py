"""What a refinement is for, and how much a change in the surrogate matters to that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_option

GOALS = ("covariance", "mean", "reliability_index", "probability")
_ROUNDING = 1e-13  # a spread this small, beside the mean, is that of a constant output


def spread(mean: Array, variance: Array) -> Array:
    """Return the standard deviations to divide by, (m,); infinite for a constant output, which then never counts."""
    std = np.sqrt(variance)
    return np.where(std > _ROUNDING * np.abs(mean), std, np.inf)


@dataclass(frozen=True, eq=False)
class Goal:
    """A statistic of the outputs. `threshold` is one number or one for each output, with NaN for those to ignore."""

    name: str
    threshold: Array

    @classmethod
    def of(cls, name: str, threshold: Any) -> "Goal":
        """Check the options."""
        check_option("goal", name, GOALS)
        if (threshold is None) == (name in GOALS[2:]):
            raise ValueError(
                "The goals 'reliability_index' and 'probability' need a threshold, and no other takes one; "
                f"got goal={name!r} and threshold={threshold!r}."
            )
        try:
            values = np.array(0.0 if threshold is None else threshold, dtype=float)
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

    def change(self, mean: Array, variance: Array, d_mean: Array, d_variance: Array) -> Array:
        """Say how far each of k changes (k, m) in the moments (m,) moves the goal, for the worst output, (k,).

        Every measure is relative, so units do not matter. A probability is judged here by its reliability index.
        """
        std = spread(mean, variance)
        shift, stretch = np.abs(d_mean) / std, np.abs(d_variance) / std / std
        if self.name == "mean":
            return shift.max(axis=1)
        if self.name == "covariance":
            return stretch.max(axis=1)
        beta = np.abs(mean - self.thresholds(len(mean))) / std
        return np.nanmax((shift + beta * stretch / 2) / np.maximum(beta, 1), axis=1)
