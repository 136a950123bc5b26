"""Conditional variances under a copula whose density is known."""

from functools import cached_property

import numpy as np
from scipy import linalg, special

from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.inputs import CopulaJoint
from skuq.statistics._dependent import DependentVariances
from skuq.statistics._response import Response

# These leave an error in the third decimal of an index, at a fraction of a second for each set of inputs.
_N_POINTS = 2**12
_N_REDRAWS = 2**5  # in each of two halves
# For each of the many fits behind an interval, of which only the differences count.
_N_TRIAL_POINTS = 2**8
_N_TRIAL_REDRAWS = 2**3
_LOGISTIC_SCALE = 0.6  # closest to a standard normal, with tails that are wide enough to keep the weights bounded


class Reweighting(DependentVariances):
    """Keep a set of inputs at each point of a sample, and draw the others again.

    They are drawn about where a Gaussian copula would put them, and weighted to the true copula.
    """

    def __init__(self, response: Response, joint: CopulaJoint) -> None:
        super().__init__(response)
        self._joint = joint
        self._n_points = _N_TRIAL_POINTS if response.trial else _N_POINTS
        self._n_redraws = _N_TRIAL_REDRAWS if response.trial else _N_REDRAWS
        self._seed = 3 * response.replicate  # the points take this one, and the two halves the next

    @cached_property
    def _scores(self) -> Array:
        return self._joint.join(normal_sample(self._n_points, self.n_inputs, self._seed))

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        y = np.concatenate(list(self.response.stream(self._n_points * self._n_redraws, seed=0)))
        return y.var(axis=0)

    def _compute(self, inside: Array) -> Array:
        if inside.all():
            return self.variance
        # The two halves' errors are independent, so that the covariance of their means has none of their noise.
        first, first_within = self._conditional_moments(inside, self._seed + 1)
        second, second_within = self._conditional_moments(inside, self._seed + 2)
        between = np.mean((first - first.mean(axis=0)) * (second - second.mean(axis=0)), axis=0)
        within = np.mean(first_within + second_within + (first - second) ** 2, axis=0) / 2
        # As a share of this sample's own variance, which cancels most of the sample's error.
        return self.variance * between / np.maximum(between + within, np.finfo(float).tiny)

    def _conditional_moments(self, inside: Array, seed: int) -> tuple[Array, Array]:
        """Estimate the outputs' means and variances, each (n, m), given the inputs `inside` at each point."""
        rng = np.random.default_rng(seed)
        net = special.ndtr(normal_sample(self._n_redraws, self.n_inputs, seed))
        evaluate = self.response.representation.evaluator(self._n_points * self._n_redraws)
        resampling = self.response.trial and self.response.trial.resampling  # of marginals that rest on a table
        means = []
        variances = []
        for rows in blocks(self._n_points, self._n_redraws * (self.n_inputs + self.response.n_outputs)):
            kept = self._scores[rows, None]
            levels = (net + rng.random(kept.shape)) % 1  # each point has its own shift of one even set
            scores, weights = self._redraw(kept, inside, levels)
            scores = scores.reshape(-1, self.n_inputs)
            y = evaluate(self._joint.standard_from_scores(resampling(scores) if resampling else scores))
            y = y.reshape(*weights.shape, -1)
            mean = np.einsum("nk,nkm->nm", weights, y)
            means.append(mean)
            variances.append(np.einsum("nk,nkm->nm", weights, (y - mean[:, None]) ** 2))
        return np.concatenate(means), np.concatenate(variances)

    def _redraw(self, kept: Array, inside: Array, levels: Array) -> tuple[Array, Array]:
        """Turn uniform levels (n, k, d) into scores that agree with `kept` (n, 1, d) inside, and weights (n, k)."""
        scores = np.where(inside, kept, special.ndtri(levels))
        log_weights = np.zeros(scores.shape[:2])
        for vine in self._joint.vines:
            columns = np.array(vine.columns)
            given = columns[inside[columns]]
            free = columns[~inside[columns]]
            if not len(given):  # the vine draws all of its own inputs exactly
                scores[..., free] = vine.join(scores[..., free].reshape(-1, len(free))).reshape(*scores.shape[:2], -1)
            elif len(free):
                # In the Cholesky factor, the given scores come first: the rest of it is their conditional law.
                factor = linalg.cholesky(np.cov(self._scores[:, np.r_[given, free]].T), lower=True)
                k = len(given)
                revealed = linalg.solve_triangular(factor[:k, :k], kept[:, 0, given].T, lower=True).T
                steps, log_proposal = _wide_steps(levels[..., free])
                scores[..., free] = (revealed @ factor[k:, :k].T)[:, None] + steps @ factor[k:, k:].T
                log_copula = vine.log_density(scores[..., columns].reshape(-1, len(columns)))
                log_target = log_copula.reshape(log_weights.shape) - np.sum(scores[..., free] ** 2, axis=-1) / 2
                log_weights += log_target - log_proposal
        return scores, special.softmax(log_weights, axis=1)


def _wide_steps(levels: Array) -> tuple[Array, Array]:
    """Map uniform levels (..., k) to logistic steps of about unit spread, with their log density up to a constant."""
    logits = special.logit(levels)
    return _LOGISTIC_SCALE * logits, np.log(levels * (1 - levels)).sum(axis=-1)
