"""A machine near resonance: kriging follows the peak from few runs, and says where it is unsure."""

import numpy as np
from scipy import stats

from skuq import Inputs, Kriging, LatinHypercube, PolynomialChaos

inputs = Inputs({"speed": stats.uniform(0.6, 0.8), "damping": stats.uniform(0.08, 0.07)})


def amplitude(X):
    speed, damping = X.T
    return 1 / np.hypot(1 - speed**2, 2 * damping * speed)


design = LatinHypercube(n_samples=40)
kriging = Kriging(inputs, design=design).fit_model(amplitude)
chaos = PolynomialChaos(inputs, design=design).fit_model(amplitude)

X = inputs.sample(5000, random_state=1)
y = amplitude(X)
for fit in (kriging, chaos):
    print(f"{type(fit).__name__:16} error {1 - fit.score(X, y):.1e}, its own estimate {fit.error_estimate_:.1e}")

low, high = kriging.predict_interval(X).T
print(f"The 95% intervals hold {np.mean((low <= y) & (y <= high)):.0%} of new runs.")
_, std = kriging.predict(X, return_std=True)
print(f"The fit is least sure at {X[std.argmax()].round(2)}, so that is the run to make next.")
print(kriging.summary())
