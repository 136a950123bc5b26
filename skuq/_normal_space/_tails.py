"""Far tails of a cheap function of standard normals, by importance sampling.

Subset simulation walks a population out into the tail, finding all its branches. A Gaussian mixture fitted to the
population then serves as the importance density.
"""

import numpy as np

from skuq._normal_space._estimate import TailSample
from skuq._normal_space._levels import POPULATION, SURVIVAL, Levels
from skuq._normal_space._mixture import Mixture, clusters
from skuq._normal_space._sampling import Function, normal_blocks
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

# Relative errors of tail probabilities.
PRECISION = 0.004  # moves a normal's millionth quantile by less than a thousandth of a standard deviation
ROUGH_PRECISION = 0.016  # takes a sixteenth of the points
_DOUBTFUL_ERROR = 0.05  # worth a warning: it shows in the second digit

_MAX_BATCHES = 16  # the error has then fallen fourfold; a mixture that needs more is a poor one
_MASS_MARGIN = 1.5  # the masses of the levels are rough, so a quantile is sought in a somewhat larger level

# A scout is of no interest where even a whole half-space would add only exp(-14 / 2), a thousandth, to the level.
_SCOUT_REACH = 14  # in squared distance
_SCOUT_REACH_PER_DIM = 2  # each direction across the tail adds 1 to that on average, and this allows for the scatter
_THIN = 30  # a perfect density gives every point the level's mass as its weight; this many times more is a gap
_SCOUT_CLUSTERS = 4  # missed branches are few
_SHARES_WITH_SCOUTS = np.array([5, 1])  # little is wasted if their branches prove empty


class UpperTail:
    """The upper tail of one function. A rough one is for steering a search: it is quick, and never warns."""

    def __init__(
        self, function: Function, n_dims: int, seed: int, rough: bool = False, population: int | None = None
    ) -> None:
        self._function = function
        self._n_dims = n_dims
        self._seed = seed
        self._rough = rough
        self._precision = ROUGH_PRECISION if rough else PRECISION
        # The fewest points that could reach the precision, rounded up to a balanced Sobol sample.
        self._batch_size = 2 ** int(np.ceil(np.log2(self._precision**-2)))
        self.levels = Levels(function, n_dims, seed, population or min(self._batch_size // 2, POPULATION))
        self._mixtures: dict[int, Mixture] = {}
        self._samples: dict[int, TailSample] = {}

    def probability(self, threshold: float) -> float:
        """Return P(f > threshold)."""
        return self._sample(self.levels.for_threshold(threshold)).probability(threshold)

    def quantile(self, probability: float) -> float:
        """Return the value that the function exceeds with a given probability."""
        level = self.levels.for_mass(_MASS_MARGIN * probability)
        while level and self._sample(level).mass <= probability:  # the level is too small to hold the quantile
            level -= 1
        sample = self._sample(level)
        # If the highest value is tied, it is the top of the function, and the right answer however small the tail.
        is_still_rising = len(sample.values) > 1 and sample.values[0] > sample.values[1]
        if is_still_rising and not sample.n_beyond(probability) and not self._rough:
            warn(
                f"A tail probability of {probability:.3g} is too small to resolve; the quantile is too near the centre."
            )
        return sample.quantile(probability)

    def beyond(self, threshold: float) -> tuple[Array, Array]:
        """Return points (n, d) at which the function exceeds a threshold, and the probability that each stands for."""
        normals = next(normal_blocks(self._batch_size, self._n_dims, self._seed))
        mixture = self.mixture(self.levels.for_threshold(threshold))
        U = mixture.transform(normals)
        U = U[self._function(U) > threshold]
        return U, mixture.weights(U) / len(normals)

    def mixture(self, level: int) -> Mixture:
        """Return a level's importance density, which is fitted once."""
        if level not in self._mixtures:
            population = self.levels.populations[level]
            mixture = Mixture.best(population, np.ones(len(population)))
            self._mixtures[level] = self._with_missed_branches(mixture, level) if level else mixture
        return self._mixtures[level]

    def _with_missed_branches(self, mixture: Mixture, level: int) -> Mixture:
        """Add to a level's density wherever scouts show that it is too thin."""
        scouts = self.levels.scouts(level)
        if not len(scouts):
            return mixture
        mass = self.levels.masses[level]
        reach = _SCOUT_REACH + _SCOUT_REACH_PER_DIM * self._n_dims - 2 * np.log(mass)
        is_near = np.square(scouts).sum(axis=1) < reach
        missed = scouts[is_near & (mixture.weights(scouts) > _THIN * mass)]
        if not len(missed):
            return mixture
        labels = clusters(missed, min(len(missed), _SCOUT_CLUSTERS))
        branches = Mixture.fit(missed, np.ones(len(missed)), labels)
        return Mixture.join([mixture, branches], _SHARES_WITH_SCOUTS)

    def _sample(self, level: int) -> TailSample:
        """Return a weighted sample of the values within a level, which is drawn once."""
        if level not in self._samples:
            self._samples[level] = self._draw(level)
        return self._samples[level]

    def _draw(self, level: int) -> TailSample:
        """Sample a level in batches, each a Sobol sample of its own, until the precision is reached."""
        mixture = self.mixture(level)
        values = []
        weights = []
        for batch in range(1, _MAX_BATCHES + 1):
            for normals in normal_blocks(self._batch_size, self._n_dims, self._seed + batch):
                U = mixture.transform(normals)
                y = self._function(U)
                inside = y > self.levels.thresholds[level]
                values.append(y[inside])
                weights.append(mixture.weights(U[inside]))
            sample = TailSample(np.concatenate(values), np.concatenate(weights), batch * self._batch_size)
            # The error is judged on the smallest tail that this level answers for: the next level takes over there.
            outer = sample.estimate_at(SURVIVAL * sample.mass)
            error = outer.cautious_error / outer.probability if outer.probability else 1.0
            if error < self._precision:
                break
        if error > _DOUBTFUL_ERROR and not self._rough:
            warn(f"Tail probabilities near {sample.mass:.1g} have a sampling error of about {error:.0%}.")
        return sample
