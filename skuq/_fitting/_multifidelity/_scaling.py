"""The multiples of some coarse models that leave the simplest discrepancy from a finer one.

Plain least squares would make the discrepancy small, but a large smooth one is easier to learn than a small rough one.
So it is taken to be a Gaussian process, whatever estimator is to fit it, and the scales maximise its likelihood: M. C.
Kennedy and A. O'Hagan, "Predicting the output from a complex computer code when fast approximations are available"
(2000).
"""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
from scipy import special

from skuq._kriging import Observations, Prior, ProcessPosterior, guesses, tune
from skuq._polynomials import Basis, Hermite, MultiIndices
from skuq._utils._outputs import is_constant_sample
from skuq._utils._typing import Array

_MAX_POINTS = 150  # these fix a scale well, and more would cost cubic time
_MAX_SEPARATE = 12  # outputs; more share the kernel and the choice of models that suit the most variable one
_FALSE_ALARM = 0.02  # the chance that an unrelated model is taken up, and left for validation to reject
_N_SWEEPS = 3  # of tuning the kernel and then the scales; each mostly gains a digit
_SETTLED = 0.5  # a smaller gain of deviance moves the scales by less than their own error
_LEAST_FREE = 2  # degrees of freedom that a test needs: with one, a tuned kernel can always find an exact fit


@dataclass(frozen=True, eq=False)
class Scaling:
    """The coarse models in use for one output, their scales, and the tuned process of what they leave."""

    used: list[int]
    scales: Array
    prior: Prior
    loss: float  # twice the negative log likelihood, but for a constant


def learn_scales(points: Array, fine: Array, readings: list[Array]) -> tuple[Array, Array]:
    """Return the scales (k, m) of k coarse models, 0 where one is of no use, and the reading that they multiply.

    `fine` (n, m) has the results at standard points (n, d), and NaN for a failed run. Each of `readings` (k, n, m) is
    one account of what the coarse models give there. The likeliest is chosen for each output.
    """
    n_models, _, n_outputs = readings[0].shape
    scales = np.zeros((n_models, n_outputs))
    chosen = readings[0].copy()
    outputs = np.arange(n_outputs)
    for group in outputs[:, None] if n_outputs <= _MAX_SEPARATE else [outputs]:
        is_good = np.isfinite(fine[:, group]).all(axis=1)
        if is_good.sum() <= 1 + _LEAST_FREE:
            continue
        leader = group[fine[is_good][:, group].var(axis=0).argmax()]
        tables = [np.concatenate([fine[None], reading])[:, is_good] for reading in readings]
        trials = [_select(_observations(points[is_good], table[..., leader].T)) for table in tables]
        best = int(np.argmin([trial.loss for trial in trials]))
        scaling = trials[best]
        chosen[..., group] = readings[best][..., group]
        if scaling.used:
            for j in group:
                observations = _observations(points[is_good], tables[best][..., j].T)
                scales[scaling.used, j] = _generalized_least_squares(observations, scaling.used, scaling.prior)
    return scales, chosen


def _observations(points: Array, columns: Array) -> Observations:
    """Gather the fine results and then each coarse model's, (n, 1 + k), as the outputs of one process."""
    observations = Observations.of(points, columns).sample(_MAX_POINTS, seed=0)
    return replace(observations, counts=np.ones(len(observations)), scatter=np.zeros(columns.shape[1]))


def _select(observations: Observations) -> Scaling:
    """Take up coarse models one at a time, for as long as the best one raises the likelihood beyond chance."""
    fine, *coarse = observations.values.T
    n_dims = observations.points.shape[1]
    constant = Basis((Hermite(),) * n_dims, MultiIndices.zero(n_dims))
    starts = guesses(observations, "gaussian", constant)
    if is_constant_sample(fine):
        return Scaling([], np.zeros(0), starts[0], np.inf)
    best = _tuned(observations, [], np.zeros(0), starts)
    waiting = [k for k, values in enumerate(coarse) if not is_constant_sample(values)]
    while waiting and (n_free := len(observations) - len(best.used) - 2) >= _LEAST_FREE:
        trial = min((_climb(observations, [*best.used, k], starts) for k in waiting), key=attrgetter("loss"))
        # The gain that Fisher's F test of one more regressor would just call significant.
        needed = (len(observations) - 1) * np.log1p(special.fdtri(1, n_free, 1 - _FALSE_ALARM) / n_free)
        if not trial.loss < best.loss - needed:
            break
        best = trial
        waiting.remove(trial.used[-1])
    return best


def _climb(observations: Observations, used: list[int], starts: list[Prior]) -> Scaling:
    """Tune the kernel and the scales in turn, from the likeliest of some priors, each with its own scales."""
    firsts = []
    for prior in starts:
        scales = _generalized_least_squares(observations, used, prior)
        deviance = ProcessPosterior(prior, _discrepancy(observations, used, scales)).deviance[0]
        firsts.append(Scaling(used, scales, prior, deviance))
    best = _tuned(observations, used, min(firsts, key=attrgetter("loss")).scales, starts)
    for _ in range(_N_SWEEPS):
        trial = _tuned(observations, used, _generalized_least_squares(observations, used, best.prior), [best.prior])
        if trial.loss > best.loss - _SETTLED:
            break
        best = trial
    return best


def _tuned(observations: Observations, used: list[int], scales: Array, starts: list[Prior]) -> Scaling:
    likelihood = tune(starts, _discrepancy(observations, used, scales))
    return Scaling(used, scales, likelihood.posterior.prior, likelihood.loss)


def _discrepancy(observations: Observations, used: list[int], scales: Array) -> Observations:
    values = observations.values
    return replace(observations.outputs(slice(1)), targets=values[:, :1] - values[:, 1:][:, used] @ scales[:, None])


def _generalized_least_squares(observations: Observations, used: list[int], prior: Prior) -> Array:
    """Return the scales that are likeliest under a given kernel."""
    posterior = ProcessPosterior(prior, observations)
    whitened = posterior.factors.lower.T @ posterior.process.weights
    coarse = whitened[:, 1:][:, used]
    sizes = np.linalg.norm(coarse, axis=0) + np.finfo(float).tiny  # the models may differ in their units
    return np.linalg.lstsq(coarse / sizes, whitened[:, 0])[0] / sizes
