"""Which outputs share a process. A few have one each; of many, a few *leaders* are tuned, and the rest follow one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from skuq._fitting._error import squared_rounding
from skuq._fitting._gaussian_process._search import Search, held_out_error
from skuq._kriging import Conditioned, Likelihood, Observations, ProcessPosterior
from skuq._utils._typing import Array

_MAX_SEPARATE = 12  # outputs; a search for each of more would take too long
_MAX_LEADERS = 24  # each costs a search, and its own kernels in every prediction
_WIDE = 1000  # outputs; a field with more is usually a fine mesh of few shapes, and each trial on it is slow
_MAX_WIDE_LEADERS = 6
_ALIKE = 0.999  # an output whose held-out errors correlate so well with its leader's would be tuned just like it
_WORTHWHILE = 0.5  # of an output's error as a follower: a search that leaves more of it was in vain
_PATIENCE = 3  # such searches in a row
_N_CHECKED = 24  # outputs whose likelihoods are asked whether their leaders' lengths suit them
_CHECKED_EQUATIONS = 200
_WORTH_TUNING = 0.4  # of deviance for each equation, which is about the logarithm of the gain in squared error


@dataclass(frozen=True, eq=False)
class Sharing:
    """Posteriors for groups of outputs."""

    posteriors: tuple[Conditioned, ...]
    owners: Array  # (m,), the posterior of each output
    leaders: Array  # the output to which each posterior was tuned
    optimism: Array  # (m,), the factor by which tuning has flattered each squared held-out error


def join(groups: Sequence[tuple[Array, Sharing]]) -> Sharing:
    """Join the processes of groups of outputs, each of which comes with its outputs' positions."""
    posteriors: list[Conditioned] = []
    owners = np.empty(sum(len(outputs) for outputs, _ in groups), dtype=int)
    optimism = np.empty(len(owners))
    for outputs, sharing in groups:
        owners[outputs] = len(posteriors) + sharing.owners
        optimism[outputs] = sharing.optimism
        posteriors += sharing.posteriors
    leaders = np.concatenate([outputs[sharing.leaders] for outputs, sharing in groups])
    return Sharing(tuple(posteriors), owners, leaders, optimism)


def share(search: Search, observations: Observations, n_jobs: int | None) -> Sharing:
    """Tune processes for all the outputs."""
    outputs = np.arange(observations.targets.shape[1])
    if len(outputs) > _MAX_SEPARATE:
        return _follow_leaders(search, observations)
    tasks = (delayed(search.best)(observations.outputs(slice(j, j + 1))) for j in outputs)
    found = Parallel(n_jobs if len(outputs) > 1 else 1, prefer="threads")(tasks)
    optimism = np.array([candidate.optimism for candidate in found])
    return Sharing(tuple(candidate.posterior for candidate in found), outputs, outputs, optimism)


def resume(search: Search, observations: Observations, earlier: Sharing) -> Sharing:
    """Tune the processes of an earlier fit to other observations of the same outputs."""
    posteriors = []
    for i, leader in enumerate(earlier.leaders):
        posterior = search.resume(earlier.posteriors[i].prior, observations.outputs(slice(leader, leader + 1)))
        is_member = earlier.owners == i
        if is_member.sum() > 1:
            posterior = replace(posterior, observations=observations.outputs(is_member))
        posteriors.append(posterior)
    return replace(earlier, posteriors=tuple(posteriors))


def _follow_leaders(search: Search, observations: Observations) -> Sharing:
    """Let each output follow the leader whose process predicts it best.

    The next leader is one that the others' kernels suit badly, or else the one that is least like any.
    """
    n_outputs = observations.targets.shape[1]
    errors = np.full(n_outputs, np.inf)
    owners = np.zeros(n_outputs, dtype=np.intp)
    optimism = np.ones(n_outputs)
    likeness = np.zeros(n_outputs)
    leaders = [int(observations.values.var(axis=0).argmax())]
    posteriors = []
    most_leaders = _MAX_LEADERS if n_outputs <= _WIDE else _MAX_WIDE_LEADERS
    n_in_vain = 0
    while True:
        leader = leaders[-1]
        candidate = search.best(observations.outputs(slice(leader, leader + 1)))
        posteriors.append(candidate.posterior)
        on_all = replace(candidate.posterior, observations=observations)
        correlations = _correlations(on_all, leader)
        # The terms that flatter a leader flatter its followers as far as they are alike.
        flattery = candidate.optimism ** np.square(correlations)
        new_errors = flattery * held_out_error(on_all)
        n_in_vain = 0 if new_errors[leader] < _WORTHWHILE * errors[leader] else n_in_vain + 1
        is_better = new_errors < errors
        is_better[leaders] = np.equal(leaders, leader)
        errors[is_better] = new_errors[is_better]
        owners[is_better] = len(leaders) - 1
        optimism[is_better] = flattery[is_better]
        likeness = np.maximum(likeness, correlations)
        if len(leaders) == most_leaders:
            break
        if (misfit := _worst_tuned(posteriors, owners, leaders, observations)) is not None:
            leaders.append(misfit)
        elif n_in_vain < _PATIENCE and likeness.min() < _ALIKE:
            leaders.append(int(likeness.argmin()))
        else:
            break
    shared = (replace(own, observations=observations.outputs(owners == i)) for i, own in enumerate(posteriors))
    return Sharing(tuple(shared), owners, np.array(leaders), optimism)


def _worst_tuned(
    posteriors: list[Conditioned], owners: Array, leaders: list[int], observations: Observations
) -> int | None:
    """Return the follower, among some spread over the field, that would gain most by lengths of its own, if much."""
    sample = observations.sample(_CHECKED_EQUATIONS, seed=0)
    checked = np.setdiff1d(np.linspace(0, len(owners) - 1, _N_CHECKED).astype(int), leaders)
    gains = np.zeros(len(checked))
    for k, j in enumerate(checked):
        prior = posteriors[owners[j]].prior
        own = ProcessPosterior(replace(prior, trend=sample.resolved(prior.trend)), sample.outputs(slice(j, j + 1)))
        if own.squares.any():
            gains[k] = Likelihood(own).promise / len(sample.targets)
    return int(checked[gains.argmax()]) if gains.max(initial=0) > _WORTH_TUNING else None


def _correlations(posterior: Conditioned, leader: int) -> Array:
    """Return how well each output's held-out errors correlate with a leader's, (m,); 1 for one that has none."""
    residuals, variances = posterior.leave_one_out
    residuals = residuals[np.isfinite(variances)]
    sizes = np.sqrt(np.einsum("nm,nm->m", residuals, residuals))
    products = np.abs(residuals[:, leader] @ residuals) / (sizes * sizes[leader] + np.finfo(float).tiny)
    is_exact = sizes <= np.sqrt(squared_rounding(posterior.observations.values.mean(axis=0)))
    products[leader] = 1
    return np.where(is_exact, 1, products)
