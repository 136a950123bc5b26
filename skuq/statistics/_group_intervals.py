"""Intervals on the indices of groups, which cannot be had from those of their members."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.statistics._conditional import conditional_variances
from skuq.statistics._groups import grouped
from skuq.statistics._interval import Trials, interval_from_trials
from skuq.statistics._response import Response


@dataclass(frozen=True, eq=False)
class GroupIntervals:
    """The plausible fits behind some indices' intervals, kept until it is known which groups are wanted."""

    trials: Trials
    confidence: float
    seed: int
    owners: Array  # the group of each input, (d,)

    def merged(self, owners: Array) -> "GroupIntervals":
        """Join the present groups, of which number i goes to `owners[i]`."""
        return replace(self, owners=owners[self.owners])

    def around(self, shares: Array) -> Array:
        """Bound the groups' first-order indices, total ones and Shapley effects (3, g, m), as (3, g, m, 2)."""
        with silenced():
            interval = interval_from_trials(shares, self._shares, self.trials, self.confidence, self.seed)
        return np.stack([interval.low, interval.high], axis=-1).clip(0, 1)

    def _shares(self, response: Response) -> Array:
        variances = grouped(conditional_variances(response), self.owners)
        with np.errstate(divide="ignore", invalid="ignore"):  # a constant output has no shares
            return (
                np.array([variances.first_order(), variances.total_order(), variances.shapley()]) / variances.variance
            )
