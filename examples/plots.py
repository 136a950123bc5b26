"""Six pictures of one study: a mass on a damped spring, under a sudden load.

Run `python examples/plots.py` to see them, or `python examples/plots.py overview.png` to save them.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skuq import Inputs, MultiElementChaos, PolynomialChaos, SparseGrid, StochasticCollocation, from_moments
from skuq.plotting import (
    CoefficientDisplay,
    DesignDisplay,
    DistributionDisplay,
    ElementsDisplay,
    FieldDisplay,
    SobolDisplay,
)

TIMES = np.linspace(0, 3, 120)

inputs = Inputs(
    {
        "load": from_moments("gumbel", mean=100, std=10),
        "stiffness": from_moments("lognormal", mean=80, std=6),
        "damping": stats.uniform(0.8, 3.2),
        "mass": stats.norm(2, 0.08),
    }
)


def motion(X, t=TIMES):
    """The displacement of each system (rows) at each time (columns)."""
    load, stiffness, damping, mass = X.T[:, :, None]
    decay = damping / (2 * mass)
    frequency = np.sqrt(stiffness / mass - decay**2)
    swing = np.cos(frequency * t) + decay / frequency * np.sin(frequency * t)
    return load / stiffness * (1 - np.exp(-decay * t) * swing)


def peak(X):
    """The largest displacement, which comes after half a period."""
    _, stiffness, damping, mass = X.T[:, :, None]
    half_period = np.pi / np.sqrt(stiffness / mass - (damping / (2 * mass)) ** 2)
    return pd.DataFrame(motion(X, half_period), columns=["the peak"])


X = inputs.sample(60, random_state=0)
regression = PolynomialChaos(inputs, random_state=0).fit(X, peak(X))
grid = SparseGrid(inputs, level=3)
field = StochasticCollocation(design=grid).fit_model(motion)
tail = MultiElementChaos(inputs, probability=0.999, max_evaluations=120).fit_model(peak)

plt.rcParams.update(
    {"font.size": 9, "axes.titlelocation": "left", "axes.spines.top": False, "axes.spines.right": False}
)
figure, axes = plt.subplots(2, 3, figsize=(10, 5.8), layout="constrained")
displays = {
    "Which inputs matter": SobolDisplay.from_estimator(regression, ax=axes[0, 0]),
    "The distribution": DistributionDisplay.from_estimator(regression, ax=axes[0, 1]),
    "A whole curve": FieldDisplay.from_estimator(field, x=TIMES, ax=axes[0, 2]),
    "Whether the fit converges": CoefficientDisplay.from_estimator(regression, ax=axes[1, 0]),
    "Where to run the model": DesignDisplay.from_estimator(grid, columns=["stiffness", "damping"], ax=axes[1, 1]),
    "Runs near the 99.9% quantile": ElementsDisplay.from_estimator(tail, ax=axes[1, 2]),
}
for title, display in displays.items():
    display.ax_.set_title(title, fontweight="bold")
axes[0, 1].set(xlabel="peak displacement")
axes[0, 2].set(xlabel="time", ylabel="displacement", ylim=(0, 3.7))

print(f"The peak is {regression.mean()[0]:.3f} on average, and passes {tail.quantile_:.3f} once in a thousand.")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
else:
    plt.show()
