"""Learning a ridge regression's prior variances, as log-linear in some features of the terms.

The weight of a feature in the log of a variance is its *effect*. The effects maximise the evidence, which is the
likelihood of the targets with the coefficients integrated out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.special import exprel

from skuq._solvers._ridge import Posterior, add_to_diagonal
from skuq._utils._typing import Array

_LOG_VARIANCE_RANGE = (-90, 12)  # from far below the rounding of targets of order 1, to far above the targets
_LONGEST_STEP = 4.0  # in the log of any variance; the frozen posterior holds no further
_VANISHING = 1e-12  # keeps the ratio for a term of which the data say nothing at 1, and not 0 / 0
_LEAST_CURVATURE = 1 / 3  # relative; a term that asks for no variance at all then falls by 3 in the log
_TRUST = 0.5  # how many well-determined effects the first guess at a spread is worth
_WIDEST_SPREAD = 3  # times that guess; a few large effects must not free all the others of their group


def prior_variances(features: sparse.csr_array, effects: Array) -> Array:
    """Return exp(features @ effects), kept within what floats can work with."""
    return np.exp(np.clip(features @ effects, *_LOG_VARIANCE_RANGE))


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """Independent normal priors on the f effects. Each field is (f,).

    Effects with one label in `groups`, which ascends, share a spread. That is learnt, with `spreads` as first guess.
    """

    centres: Array
    spreads: Array
    groups: Array


@dataclass(frozen=True, eq=False)
class Belief:
    """The present estimate of the effects (f,), of their spreads (f,) and of the noise variance."""

    effects: Array
    spreads: Array
    noise: float


class Regressable(Protocol):
    """A matrix that can be solved under any prior, as a `Ridge` can."""

    def posterior(self, y: Array, variances: Array, noise: float) -> Posterior:
        """Return what targets (n, k) say of prior variances (p,) and of the noise."""


def maximise_evidence(
    ridge: Regressable, y: Array, features: sparse.csr_array, hyperprior: Hyperprior, start: Belief, n_steps: int
) -> Belief:
    """Move a belief towards the one under which the targets (n, k) are likeliest. `features` is (p, f).

    A step freezes the posterior, and moves the variances towards coef^2 / determined, which is what each term would
    ask for alone. The same rule, one level up, moves the spreads: effects that only chase noise shrink to nothing.
    """
    effects = start.effects.copy()
    spreads = start.spreads
    noise = start.noise
    used = np.unique(features.indices)  # the features that some term has
    used_features = features[:, used].toarray(order="F")
    centres = hyperprior.centres[used]
    sums_of_squares = np.einsum("nk,nk->k", y, y)
    n_replicates = sums_of_squares.sum() ** 2 / np.square(sums_of_squares).sum()  # equal columns that y is worth

    for _ in range(n_steps):
        variances = prior_variances(features, effects)
        posterior = ridge.posterior(y, variances, noise)
        # The slope of the log evidence in a term's log variance is half the difference of these two.
        asked = np.square(posterior.coef).sum(axis=1) / variances + _VANISHING
        determined = posterior.determined + _VANISHING
        # With their logarithmic mean as its curvature, one Newton step is exact for a term on its own.
        curvature = determined * np.maximum(exprel(np.log(asked / determined)), _LEAST_CURVATURE)

        precisions = spreads[used] ** -2.0
        hessian = blas.dsyrk(n_replicates / 2, used_features * np.sqrt(curvature)[:, None], trans=1)
        add_to_diagonal(hessian, precisions)
        gradient = blas.dgemv(n_replicates / 2, used_features, asked - determined, trans=1)
        gradient -= precisions * (effects[used] - centres)
        step, effect_variances = _newton_step(hessian, gradient)
        largest_rise = blas.dgemv(1.0, used_features, step).max()
        effects[used] += step * _LONGEST_STEP / max(largest_rise, _LONGEST_STEP)

        effects_determined = 1 - precisions * effect_variances
        spreads = _learn_spreads(hyperprior, spreads, used, effects[used] - centres, effects_determined)
        noise = posterior.noise
    return Belief(effects, spreads, noise)


def _newton_step(hessian: Array, gradient: Array) -> tuple[Array, Array]:
    """Return the inverse Hessian times the gradient, and its diagonal. The Hessian's upper half is used up."""
    cholesky, _ = lapack.dpotrf(hessian, overwrite_a=True)
    root, _ = lapack.dtrtri(cholesky, overwrite_c=True)  # the inverse Hessian is root @ root.T
    step = blas.dtrmv(root, blas.dtrmv(root, gradient, trans=1))
    return step, np.einsum("ij,ij->i", root, root)


def _learn_spreads(hyperprior: Hyperprior, spreads: Array, used: Array, deviations: Array, determined: Array) -> Array:
    """Return new spreads (f,), from how far the `used` effects lie off centre, and how far the data determine each."""
    groups = hyperprior.groups
    n_groups = groups[-1] + 1
    sums_of_squares = np.bincount(groups[used], np.square(deviations), minlength=n_groups)[groups]
    n_determined = np.bincount(groups[used], determined, minlength=n_groups)[groups]
    learnt = np.sqrt((sums_of_squares + _TRUST * hyperprior.spreads**2) / (n_determined + _TRUST))
    learnt = np.minimum(learnt, _WIDEST_SPREAD * hyperprior.spreads)
    has_company = np.bincount(groups)[groups] > 1  # one effect alone shows no spread
    return np.where(has_company, learnt, spreads)
