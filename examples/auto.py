"""The life of a cracked part spans decades. AutoSurrogate finds the scale on which it is simple."""

import numpy as np
from scipy import stats

from skuq import AutoSurrogate, Inputs, LatinHypercube, PolynomialChaos, from_moments

inputs = Inputs(
    {
        "flaw": from_moments("lognormal", mean=1e-3, std=3e-4),
        "exponent": stats.norm(3, 0.15),
        "stress": from_moments("lognormal", mean=100, std=15),
    }
)


def cycles(X):
    """Paris' law, until the crack is 25 mm long."""
    flaw, exponent, stress = X.T
    power = 1 - exponent / 2
    return (0.025**power - flaw**power) / (power * 1e-11 * (stress * np.sqrt(np.pi)) ** exponent)


design = LatinHypercube(n_samples=30)
auto = AutoSurrogate(inputs, design=design).fit_model(cycles)
print(auto.leaderboard_.drop(columns="output"))

X = inputs.sample(5000, random_state=1)
for fit in (auto, PolynomialChaos(inputs, design=design).fit_model(cycles)):
    print(
        f"{type(fit).__name__:16} error {1 - fit.score(X, cycles(X)):.1e}, its own estimate {fit.error_estimate_:.1e}"
    )
print(f"One part in a hundred fails within {auto.quantile(0.01):,.0f} cycles.")
