"""A shaken beam near resonance: its first mode has the peak and is cheap, and a few runs with ten modes correct it."""

import numpy as np
from scipy import stats

from skuq import Inputs, Kriging, LatinHypercube, MultifidelitySurrogate

inputs = Inputs({"speed": stats.uniform(0.5, 1.0), "damping": stats.uniform(0.1, 0.1)})


def beam(n_modes):
    """Return a model of the deflection in phase with a load near one support, which excites every mode."""
    orders = np.arange(1, n_modes + 1)

    def deflection(X):
        speed, damping = X.T[:, :, None]
        stiffness = orders**4 - speed**2 + 2j * damping * orders**2 * speed
        return (np.sin(0.1 * np.pi * orders) ** 2 / stiffness).real.sum(axis=1)

    return deflection


coarse = beam(1)
fine = beam(10)
both = MultifidelitySurrogate(inputs).fit_model([coarse, fine], costs=[1, 10], budget=200)
alone = Kriging(inputs, design=LatinHypercube(n_samples=20)).fit_model(fine)

X = inputs.sample(2000, random_state=1)
for fit in (both, alone):
    print(f"{type(fit).__name__:24} error {1 - fit.score(X, fine(X)):.1e}, its own estimate {fit.error_estimate_:.1e}")
print(both.fidelities_)
print(f"The deflection has a mean of {both.mean():.4f} and a deviation of {both.std():.4f}.")
