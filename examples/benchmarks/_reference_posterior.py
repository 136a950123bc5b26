"""Posteriors on the true model, which share nothing with `calibrate` but its libraries."""

import emcee
import numpy as np
from scipy import special, stats
from sklearn.mixture import GaussianMixture

N_WALKERS = 48


def reference_sample(problem, observed, n_steps):
    """Return samples (n, d) of the parameters. The walkers start at the truth, and at its mirror if that fits too."""
    truth = np.array([problem.truth], dtype=float)
    mirror = truth * np.r_[-1, np.ones(truth.size - 1)]
    is_mirrored = np.array_equal(problem.model(mirror), problem.model(truth))
    modes = problem.priors.to_normal(np.vstack([truth, mirror]) if is_mirrored else truth)

    def log_density(normals):
        squares = np.square(problem.model(problem.priors.from_normal(normals)) - observed).sum(axis=1)
        # An unknown noise is integrated out under Jeffreys' prior.
        deviance = len(observed) * np.log(squares) if problem.infers_noise else squares / problem.noise**2
        return -(deviance + np.square(normals).sum(axis=1)) / 2

    random = np.random.RandomState(0)
    start = modes[np.arange(N_WALKERS) % len(modes)] + 1e-3 * random.randn(N_WALKERS, truth.size)
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=random.get_state()), n_steps)
    return problem.priors.from_normal(sampler.get_chain(discard=n_steps // 5, thin=5, flat=True))


def reweighted_moments(problem, observed, samples):
    """Return the means, deviations and effective size of a weighted sample from a wide mixture about some samples."""
    fit = GaussianMixture(16, random_state=0).fit(problem.priors.to_normal(samples))
    pieces = list(zip(fit.means_, fit.covariances_, strict=True))
    parts = [stats.multivariate_normal(mean, wider * cov) for mean, cov in pieces for wider in (1.2, 4, 12)]
    normals = np.vstack([part.rvs(2000, random_state=seed) for seed, part in enumerate(parts)])
    X = problem.priors.from_normal(normals)
    deviance = np.square((problem.model(X) - observed) / problem.noise).sum(axis=1) + np.square(normals).sum(axis=1)
    weights = special.softmax(-deviance / 2 - special.logsumexp([part.logpdf(normals) for part in parts], axis=0))
    mean = weights @ X
    return mean, np.sqrt(weights @ np.square(X - mean)), 1 / (weights @ weights)
