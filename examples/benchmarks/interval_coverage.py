"""How often 90% intervals hold the truth: jackknife+ for new runs, and the bootstrap for Sobol indices."""

import warnings

import numpy as np
from _common import options

from skuq import AccuracyWarning, LatinHypercube, PolynomialChaos, problems

CONFIDENCE = 0.9
CASES = [  # problem, runs, options
    ("ishigami", 60, {}),
    ("ishigami", 100, {"degree": 10, "solver": "lars"}),
    ("ishigami", 250, {"degree": 7, "solver": "lstsq"}),
    ("sobol_g", 150, {}),
]


def trial(problem, n, settings, seed):
    """Return the shares of new runs and of indices that are covered, and the indices' mean width."""
    design = LatinHypercube(n_samples=n, random_state=seed)
    pce = PolynomialChaos(problem.inputs, design=design, **settings).fit_model(problem.model)
    X = problem.inputs.sample(500, random_state=1000 + seed)
    indices = pce.sobol_indices(confidence=CONFIDENCE)
    intervals = np.vstack([indices.first_order_interval, indices.total_order_interval])
    return (
        covered(pce.predict_interval(X, confidence=CONFIDENCE), problem.model(X)),
        covered(intervals, np.r_[problem.first_order, problem.total_order]),
        np.diff(intervals).mean(),
    )


def covered(intervals, truth):
    return np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))


def main():
    n_trials = 1 if options(__doc__).quick else 40
    warnings.simplefilter("ignore", AccuracyWarning)  # some of these fits are poor on purpose
    print(f"{'problem':10}{'runs':>5}  {'options':36}{'new runs':>9}{'indices':>9}{'width':>9}")
    for name, n, settings in CASES:
        trials = [trial(getattr(problems, name)(), n, settings, seed) for seed in range(n_trials)]
        runs, indices, width = np.mean(trials, axis=0)
        print(f"{name:10}{n:5}  {settings!s:36}{runs:9.1%}{indices:9.1%}{width:9.2g}", flush=True)


if __name__ == "__main__":
    main()
