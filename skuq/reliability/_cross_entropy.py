"""The cross-entropy method: importance sampling of a costly function, with a density that moves out in stages."""

from collections.abc import Sequence

import numpy as np

from skuq._fitting import LearningLoop
from skuq._normal_space import Function, Mixture, TailSample
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.reliability._model import BLOCK_ELEMENTS
from skuq.simulation import Budget

_ELITE = 0.2  # the next density is fitted to at least this share of a stage: more is steadier, but moves out slower
_STAGE_GAIN = 0.1  # a stage is planned for each such factor in probability; most gain more
_LARGEST_STAGE = 2**14  # ample to fit a mixture, so further runs are better spent in the tail


def upper_tail(
    function: Function, n_dims: int, probability: float, n_samples: int, rng: np.random.Generator
) -> TailSample:
    """Spend `n_samples` evaluations on a weighted sample that resolves a function's upper tail of this probability.

    Up to half of them move the density out. The rest are drawn from where it arrives, and all are used.
    """
    stages = _Stages(function, n_dims, budget=n_samples // 2)
    n_planned = int(np.ceil(np.log(probability) / np.log(_STAGE_GAIN))) + 1
    stage_size = int(np.clip(stages.budget // n_planned, 1, _LARGEST_STAGE))
    learner = _DensityLearner(stages, probability, stage_size, rng)
    loop = LearningLoop(learner, stages, max_rounds=n_planned)
    loop.run()

    # Each point is weighed against all the densities together, so that none from an early stage gets a huge weight.
    n_left = n_samples - stages.n_evaluations
    pooled = Mixture.join(learner.densities, np.array([stage_size] * loop.n_rounds + [n_left]))
    values = [stages.values]
    weights = [pooled.weights(stages.points)]
    for block in blocks(n_left, n_dims, elements=BLOCK_ELEMENTS):
        U = learner.densities[-1].draw(block.stop - block.start, rng)
        values.append(function(U))
        weights.append(pooled.weights(U))
    return TailSample(np.concatenate(values), np.concatenate(weights), n_samples)


class _Stages(Budget):
    """The normal `points` (n, d) of all the stages so far, and their `values` (n,)."""

    def __init__(self, function: Function, n_dims: int, budget: int) -> None:
        super().__init__(budget)
        self._function = function
        self.points = np.empty((0, n_dims))
        self.values = np.empty(0)

    def run(self, points: Array) -> None:
        """Evaluate and keep one more stage."""
        self.values = np.concatenate([self.values, self._function(points)])
        self.points = np.vstack([self.points, points])
        self.n_evaluations += len(points)


class _DensityLearner:
    """Draws each stage from a density fitted to the highest points so far. Its history counts those in the tail."""

    def __init__(self, stages: _Stages, probability: float, stage_size: int, rng: np.random.Generator) -> None:
        self._stages = stages
        self._probability = probability
        self._stage_size = stage_size
        self._n_elite = int(np.ceil(_ELITE * stage_size))
        self._rng = rng
        origin = np.zeros((1, stages.points.shape[1]))
        self.densities = [Mixture.shifted(origin, np.ones(1))]  # one for each stage so far, and one for the next

    def propose(self, room: int) -> Array:
        """Draw the next stage."""
        return self.densities[-1].draw(self._stage_size, self._rng)

    def refit(self) -> int:
        """Fit the next density to the points in the tail, or to the elite while those are fewer."""
        points = self._stages.points
        pooled = Mixture.join(self.densities, np.ones(len(self.densities)))
        sample = TailSample(self._stages.values, pooled.weights(points), len(points))
        n_in_tail = sample.n_beyond(self._probability)
        # Shuffled, because `best` tests on the second half what it fits to the first.
        ranks = self._rng.permutation(max(n_in_tail, self._n_elite))
        self.densities.append(Mixture.best(points[sample.order[ranks]], sample.weights[ranks]))
        return n_in_tail

    def has_converged(self, history: Sequence[int]) -> bool:
        """Say whether the tail holds enough points for both halves of a fit."""
        return bool(history) and history[-1] >= 2 * self._n_elite
