"""How often the 90% intervals of `predict_interval` hold new runs."""

import numpy as np
from _common import options

from skuq import LatinHypercube, PolynomialChaos, problems

CONFIDENCE = 0.9
CASES = [  # problem, runs, options
    ("ishigami", 60, {}),
    ("ishigami", 100, {"degree": 10, "solver": "lars"}),
    ("ishigami", 250, {"degree": 7, "solver": "lstsq"}),
    ("sobol_g", 150, {}),
]


def coverage(problem, n, settings, seed):
    design = LatinHypercube(n_samples=n, random_state=seed)
    pce = PolynomialChaos(problem.inputs, design=design, **settings).fit_model(problem.model)
    X = problem.inputs.sample(500, random_state=1000 + seed)
    low, high = pce.predict_interval(X, confidence=CONFIDENCE).T
    y = problem.model(X)
    return np.mean((low <= y) & (y <= high))


def main():
    n_trials = 1 if options(__doc__).quick else 40
    print(f"{'problem':10}{'runs':>5}  {'options':36}{'new runs':>9}")
    for name, n, settings in CASES:
        share = np.mean([coverage(getattr(problems, name)(), n, settings, seed) for seed in range(n_trials)])
        print(f"{name:10}{n:5}  {settings!s:36}{share:9.1%}", flush=True)


if __name__ == "__main__":
    main()
