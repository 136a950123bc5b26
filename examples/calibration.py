"""Two constants of an adsorption law from real measurements, and what they say of a higher pressure.

The data are by D. Misra, "Dental research monomolecular adsorption study" (NIST, 1978): the set Misra1a of NIST's
Statistical Reference Datasets. NIST's least squares give 238.94 ± 2.71 and 5.5016e-4 ± 7.27e-6, with a noise of 0.102.
"""

import numpy as np
from scipy import stats

from skuq import PolynomialChaos
from skuq.calibration import calibrate

PRESSURE = np.array([77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0])
VOLUME = np.array([10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78])


def volume(X, pressure=PRESSURE):
    capacity, rate = X.T[:, :, None]
    return -capacity * np.expm1(-rate * pressure)


priors = {"capacity": stats.uniform(50, 950), "rate": stats.uniform(1e-4, 19e-4)}
result = calibrate(volume, priors, VOLUME)
print(result)
print(f"The two are correlated by {result.samples.corr().iloc[0, 1]:.3f}.")

further = PolynomialChaos(result.to_inputs(), degree=3).fit_model(lambda X: volume(X, 1500)[:, 0])
print(f"At a pressure of 1,500 the law gives {further.mean():.1f} ± {further.std():.1f}.")
