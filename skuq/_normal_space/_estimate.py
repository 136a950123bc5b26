"""What a weighted sample says about a tail. Every kind of importance sampling ends here.

A point's weight is the standard normal density over the density that it was drawn from.
"""

from dataclasses import dataclass

import numpy as np

from skuq._utils._typing import Array


@dataclass(frozen=True)
class TailEstimate:
    """The probability of a set, from the weights of the draws that fell in it. Estimates from several batches add."""

    total: float = 0.0  # of the weights
    squares: float = 0.0
    n_draws: int = 0  # in the set or not

    @classmethod
    def of(cls, weights: Array, n_draws: int) -> "TailEstimate":
        """Sum up the weights (k,) of those of `n_draws` points that fell in the set."""
        return cls(float(weights.sum()), float(weights @ weights), n_draws)

    def __add__(self, other: "TailEstimate") -> "TailEstimate":
        return TailEstimate(self.total + other.total, self.squares + other.squares, self.n_draws + other.n_draws)

    @property
    def probability(self) -> float:
        """The unbiased estimate, which by chance may exceed 1."""
        return self.total / self.n_draws

    @property
    def effective_size(self) -> float:
        """How many equally weighted draws in the set would be as informative."""
        return self.total**2 / self.squares if self.squares else 0.0

    @property
    def standard_error(self) -> float:
        """The standard error of the probability, if the draws are independent."""
        variance = max(self.squares / self.n_draws - self.probability**2, 0)
        return float(np.sqrt(variance / (self.n_draws - 1)))

    @property
    def cautious_error(self) -> float:
        """An upper bound on that, which is not zero when all weights happen to be equal, and so is safe to stop on."""
        return float(np.sqrt(self.squares)) / self.n_draws


class TailSample:
    """A function's weighted values, from the highest down, as an estimate of its upper tail.

    Of the `n_draws` points, those with values too low to matter may have been left out.
    """

    def __init__(self, values: Array, weights: Array, n_draws: int) -> None:
        self.order = np.argsort(-values)  # the rows of the arguments, highest value first
        self.values = values[self.order]
        self.weights = weights[self.order]
        self.n_draws = n_draws
        self.exceedance = np.cumsum(self.weights) / n_draws  # the probability of each value or a higher one

    @property
    def mass(self) -> float:
        """The probability that the whole sample stands for."""
        return float(self.exceedance.max(initial=0))

    def probability(self, threshold: float) -> float:
        """Return P(f > threshold)."""
        count = np.count_nonzero(self.values > threshold)
        return min(float(self.exceedance[count - 1]), 1.0) if count else 0.0

    def n_beyond(self, probability: float) -> int:
        """Return how many of the highest values together stand for no more than this probability."""
        return int(np.searchsorted(self.exceedance, probability, side="right"))

    def quantile(self, probability: float) -> float:
        """Return the value that is exceeded with this probability, or the lowest if the sample stands for less.

        The sample must not be empty.
        """
        return float(self.values[min(self.n_beyond(probability), len(self.values) - 1)])

    def estimate_at(self, probability: float) -> TailEstimate:
        """Return the estimate of reaching that quantile, whose error says how well the quantile is resolved."""
        return TailEstimate.of(self.weights[: self.n_beyond(probability) + 1], self.n_draws)
