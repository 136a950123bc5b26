"""Posteriors of calibrate against long MCMC on the true model, and how often its 90% intervals hold the truth."""

import warnings

import numpy as np
from _common import options
from _inverse_problems import HELD_OUT, TUNING
from _reference_posterior import reference_sample, reweighted_moments

from skuq.calibration import calibrate


def calibrated(problem, observed, seed):
    """Return the result, and whether it came with a warning."""
    noise = None if problem.infers_noise else problem.noise
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = calibrate(problem.model, problem.priors, observed, noise=noise, max_evaluations=200, random_state=seed)
    return result, bool(caught)


def accuracy(name, problem, n_seeds, n_steps):
    """Print the median and the worst, over the seeds, of the largest error among the parameters."""
    observed = problem.observed(seed=0)
    reference = reference_sample(problem, observed, n_steps)
    std = reference.std(axis=0)
    width = np.max(problem.priors.sample(4000, random_state=0).std(axis=0) / std)
    results, warned = zip(*(calibrated(problem, observed, seed) for seed in range(n_seeds)), strict=True)
    samples = np.array([result.samples for result in results])
    means = np.abs((samples.mean(axis=1) - reference.mean(axis=0)) / std).max(axis=1)
    deviations = np.abs(samples.std(axis=1) / std - 1).max(axis=1)
    runs = [result.n_evaluations for result in results]
    print(
        f"{name:12}{len(std):3}{width:7.0f}{np.median(runs):7.0f}{max(runs):5}{np.median(means):8.2f}{means.max():6.2f}"
        f"{np.median(deviations):8.1%}{deviations.max():7.1%}{sum(warned):8}",
        flush=True,
    )


def coverage(name, problem, n_sets):
    """Draw truths from the priors, and data from each: a right posterior then covers as often as it says."""
    hits = []
    n_warned = 0
    for seed, truth in enumerate(problem.priors.sample(n_sets, random_state=1000)):
        result, is_warned = calibrated(problem, problem._replace(truth=truth, measured=None).observed(seed), seed)
        table = result.to_frame(confidence=0.9)
        hits.append((table["low"] <= truth) & (truth <= table["high"]))
        n_warned += is_warned
    shares = ", ".join(f"{share:.0%}" for share in np.mean(hits, axis=0))
    print(f"{name}: 90% intervals cover {shares} of {n_sets} truths; {n_warned} results warned", flush=True)


def against_importance_sampling(name, problem):
    """Check one result without MCMC, which is slow along a thin ridge."""
    observed = problem.observed(seed=0)
    samples = calibrated(problem, observed, seed=0)[0].samples.to_numpy()
    mean, std, n_effective = reweighted_moments(problem, observed, samples)
    print(
        f"{name}: means {np.abs((samples.mean(axis=0) - mean) / std).max():.2f}, deviations "
        f"{np.abs(samples.std(axis=0) / std - 1).max():.1%}, against {n_effective:,.0f} effective samples"
    )


def main():
    given = options(__doc__, coverage="measure the coverage in place of the accuracy")
    if given.coverage:
        coverage("oral dose", HELD_OUT["oral dose"], 1 if given.quick else 100)
        return
    print(f"{'problem':12}{'d':>3}{'width':>7}{'runs':>12}{'means':>14}{'deviations':>15}{'warned':>8}")
    for name, problem in ({"cooling": TUNING["cooling"]} if given.quick else TUNING | HELD_OUT).items():
        accuracy(name, problem, *((1, 100) if given.quick else (5, 5000)))
    if not given.quick:
        against_importance_sampling("epidemic", HELD_OUT["epidemic"])


if __name__ == "__main__":
    main()
