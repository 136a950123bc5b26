"""A shock absorber's stroke over time: its bands, its peak, and which input matters when."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skuq import PolynomialChaos
from skuq.plotting import DistributionDisplay, FieldDisplay, SobolFieldDisplay

inputs = {"speed": stats.norm(2, 0.15), "frequency": stats.uniform(9, 2), "damping": stats.uniform(0.3, 0.2)}
seconds = np.linspace(0.01, 0.8, 40)


def stroke(X):
    speed, frequency, damping = X.T[:, :, None]
    damped = frequency * np.sqrt(1 - damping**2)
    return speed / damped * np.exp(-damping * frequency * seconds) * np.sin(damped * seconds)


curve = PolynomialChaos(inputs, degree=4, random_state=0).fit_model(stroke)
peak = curve.derive(lambda Y: {"peak stroke": Y.max(axis=1)})
print(f"{curve.n_evaluations_} runs. The chance of a stroke over 0.16 m:")
print(f"  at the worst single time {curve.sf(0.16).max():.4f}, at any time {peak.sf(0.16, output=0):.4f}")
print(curve.sobol_indices().aggregate())

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
FieldDisplay.from_estimator(curve, x=seconds, ax=left)
SobolFieldDisplay.from_estimator(curve, x=seconds, ax=middle)
DistributionDisplay.from_estimator(peak, ax=right)
figure.savefig("fields.png")
