"""The clearance in an assembly has a kink. Intervals narrow as the runs grow, and the warning goes."""

import warnings

import numpy as np
from scipy import stats

from skuq import Inputs, LatinHypercube, PolynomialChaos

inputs = Inputs({"left": stats.norm(0.3, 0.05), "right": stats.norm(0.32, 0.06), "wear": stats.uniform(0, 0.1)})


def clearance(X):
    left, right, wear = X.T
    return np.minimum(left, right) + wear


print(f"A million runs give a deviation of {clearance(inputs.sample(10**6, random_state=0)).std():.4f}.")
for n_runs in (12, 40, 120):
    fit = PolynomialChaos(inputs, design=LatinHypercube(n_samples=n_runs)).fit_model(clearance)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        print(f"{n_runs:4} runs: {fit.confidence_interval('std')}")
    for doubt in doubts:
        print(f"           {doubt.message}")
