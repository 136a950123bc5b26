"""Learning a ridge regression's prior variances, as log-linear in some features of the terms."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.special import exprel

from skuq._solvers._ridge import Ridge
from skuq._utils._typing import Array

_LONGEST_STEP = 4.0  # in the log of any variance
_TRUST = 0.5  # how many well-determined effects the first guess at a spread is worth


def prior_variances(features: sparse.csr_array, effects: Array) -> Array:
    """Return exp(features @ effects), kept within what floats can work with."""
    return np.exp(np.clip(features @ effects, -90, 12))


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """Independent normal priors on the effects. Those with one label in `groups` share a spread, which is learnt."""

    centres: Array
    spreads: Array
    groups: Array


@dataclass(frozen=True, eq=False)
class Belief:
    """The present estimate of the effects (f,), of their spreads (f,) and of the noise variance."""

    effects: Array
    spreads: Array
    noise: float


def maximise_evidence(
    ridge: Ridge, y: Array, features: sparse.csr_array, hyperprior: Hyperprior, start: Belief, n_steps: int
) -> Belief:
    """Move a belief towards the one under which the targets (n, k) are likeliest.

    A step freezes the posterior, and moves the variances towards coef^2 / determined, which is what each term would
    ask for alone. The same rule, one level up, moves the spreads: effects that only chase noise shrink to nothing.
    """
    effects, spreads, noise = start.effects.copy(), start.spreads, start.noise
    used = np.unique(features.indices)
    F, centres, groups = features[:, used].toarray(order="F"), hyperprior.centres[used], hyperprior.groups
    shares = np.einsum("nk,nk->k", y, y)
    replicates = shares.sum() ** 2 / np.square(shares).sum()  # how many equal columns the targets are worth
    for _ in range(n_steps):
        variances, precisions = prior_variances(features, effects), spreads[used] ** -2.0
        posterior = ridge.posterior(y, variances, noise)
        asked, given = np.square(posterior.coef).sum(axis=1) / variances + 1e-12, posterior.determined + 1e-12
        # With the logarithmic mean as its curvature, one Newton step is exact for a term on its own.
        curvature = given * np.maximum(exprel(np.log(asked / given)), 1 / 3)
        hessian = blas.dsyrk(replicates / 2, F * np.sqrt(curvature)[:, None], trans=1)
        np.einsum("ii->i", hessian)[:] += precisions
        slope = blas.dgemv(replicates / 2, F, asked - given, trans=1) - precisions * (effects[used] - centres)
        root = lapack.dtrtri(lapack.dpotrf(hessian, overwrite_a=True)[0], overwrite_c=True)[0]
        step = blas.dtrmv(root, blas.dtrmv(root, slope, trans=1))
        effects[used] += step * _LONGEST_STEP / max(blas.dgemv(1.0, F, step).max(), _LONGEST_STEP)
        determined = 1 - precisions * np.einsum("ij,ij->i", root, root)
        squares, counts = (
            np.bincount(groups[used], values, minlength=groups[-1] + 1)[groups]
            for values in (np.square(effects[used] - centres), determined)
        )
        learnt = np.sqrt((squares + _TRUST * hyperprior.spreads**2) / (counts + _TRUST))
        spreads = np.where(np.bincount(groups)[groups] > 1, np.minimum(learnt, 3 * hyperprior.spreads), spreads)
        noise = posterior.noise
    return Belief(effects, spreads, noise)
