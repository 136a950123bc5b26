"""Learning a ridge regression's prior variances, as log-linear in some features of the terms."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, cho_solve, lapack
from scipy.special import exprel

from skuq._solvers._ridge import Ridge
from skuq._typing import Array

_LONGEST_STEP = 4.0  # in the log of any variance


def prior_variances(features: sparse.csr_array, effects: Array) -> Array:
    """Return exp(features @ effects), kept within what floats can work with."""
    return np.exp(np.clip(features @ effects, -90, 12))


def maximise_evidence(
    ridge: Ridge,
    y: Array,
    features: sparse.csr_array,
    hyperprior: tuple[Array, Array],
    start: tuple[Array, float],
    n_steps: int,
) -> tuple[Array, float]:
    """Improve the effects (f,) and the noise variance, towards those under which the targets (n, k) are likeliest.

    `hyperprior` holds the mean and standard deviation of a normal prior on each effect. A step freezes the
    posterior, and moves the variances towards coef^2 / determined, which is what each term would ask for alone.
    """
    effects, noise = start[0].copy(), start[1]
    used = np.unique(features.indices)
    F, centres, precisions = features[:, used].toarray(order="F"), hyperprior[0][used], hyperprior[1][used] ** -2.0
    shares = np.einsum("nk,nk->k", y, y)
    replicates = shares.sum() ** 2 / np.square(shares).sum()  # how many equal columns the targets are worth
    for _ in range(n_steps):
        variances = prior_variances(features, effects)
        posterior = ridge.posterior(y, variances, noise)
        asked, given = np.square(posterior.coef).sum(axis=1) / variances + 1e-12, posterior.determined + 1e-12
        # With the logarithmic mean as its curvature, one Newton step is exact for a term on its own.
        curvature = given * np.maximum(exprel(np.log(asked / given)), 1 / 3)
        hessian = blas.dsyrk(replicates / 2, F * np.sqrt(curvature)[:, None], trans=1)
        np.einsum("ii->i", hessian)[:] += precisions
        slope = blas.dgemv(replicates / 2, F, asked - given, trans=1) - precisions * (effects[used] - centres)
        step = cho_solve((lapack.dpotrf(hessian, overwrite_a=True)[0], False), slope, check_finite=False)
        effects[used] += step * _LONGEST_STEP / max(blas.dgemv(1.0, F, step).max(), _LONGEST_STEP)
        noise = posterior.noise
    return effects, noise
