"""Models to calibrate, each with its priors, the parameters that make its data, and its noise."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from skuq import Inputs


class InverseProblem(NamedTuple):
    model: object
    priors: Inputs
    truth: list  # for real data, the published least-squares estimate
    noise: float
    infers_noise: bool = False
    measured: object = None

    def observed(self, seed):
        if self.measured is not None:
            return self.measured
        exact = self.model(np.array([self.truth], dtype=float))[0]
        return exact + np.random.default_rng(seed).normal(0, self.noise, len(exact))


def between(*bounds):
    return Inputs([stats.uniform(low, high - low) for low, high in bounds])


def columns(X):
    return X.T[:, :, None]


def cooling(X):
    excess, rate = columns(X)
    return excess * np.exp(-rate * np.linspace(0, 4, 12))


def logistic(X):
    capacity, rate, start = columns(X)
    return capacity / (1 + (capacity / start - 1) * np.exp(-rate * np.linspace(0, 10, 20)))


def oscillator(X):
    amplitude, damping, frequency, phase = columns(X)
    t = np.linspace(0, 5, 40)
    return amplitude * np.exp(-damping * t) * np.cos(frequency * t + phase)


def two_modes(X):
    """The sign of the first parameter cannot be seen."""
    a, b = columns(X)
    t = np.linspace(0.2, 2, 10)
    return a**2 * t + np.sin(b * t)


def peak_on_a_slope(X):
    height, centre, width, level, rate, offset = columns(X)
    t = np.linspace(0, 10, 60)
    return height * np.exp(-(((t - centre) / width) ** 2)) + level * np.exp(-rate * t) + offset


def layered_wall(X):
    """The temperatures within six layers of unknown conductivity, heated evenly between two cold sides."""
    edges = np.linspace(0, 1, 19)
    resistances = np.repeat(1 / X, 3, axis=1) / 18
    heat = (edges[1:] + edges[:-1]) / 2
    outflow = (resistances @ heat / resistances.sum(axis=1))[:, None]
    return np.cumsum(resistances * (outflow - heat), axis=1)[:, :-1]


def oral_dose(X):
    absorption, elimination, volume = columns(X)
    t = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24])
    in_blood = (np.exp(-elimination * t) - np.exp(-absorption * t)) * absorption / (absorption - elimination)
    return 100 * in_blood / volume


def epidemic(X):
    """The reported cases among susceptible, exposed, infected and recovered people, in steps of half a day."""
    contact, onset, recovery, exposed, reported = X.T
    susceptible = 1 - exposed
    infected = 0 * exposed
    curve = []
    for _ in range(120):
        caught = susceptible * -np.expm1(-contact * infected / 2)
        ill = exposed * -np.expm1(-onset / 2)
        susceptible = susceptible - caught
        exposed = exposed + caught - ill
        infected = infected * np.exp(-recovery / 2) + ill
        curve.append(reported * infected)
    return np.transpose(curve[3::4])


def plume(X):
    """The concentration at a ring of sensors, at three times after a spill."""
    mass, diffusivity, east, north = columns(X)
    angles, t = (grid.ravel() for grid in np.meshgrid(np.arange(8) * np.pi / 4, [0.5, 1, 2]))
    squares = (np.cos(angles) - east) ** 2 + (np.sin(angles) - north) ** 2
    return mass / (4 * np.pi * diffusivity * t) * np.exp(-squares / (4 * diffusivity * t))


# Measured by D. Misra, "Dental research monomolecular adsorption study" (NIST, 1978). This is the set Misra1a of NIST's
# Statistical Reference Datasets, which also certify the least-squares estimate.
PRESSURE = np.array([77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0])
VOLUME = np.array([10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78])


def adsorption(X):
    capacity, rate = columns(X)
    return -capacity * np.expm1(-rate * PRESSURE)


def lognormals(medians, spread):
    return Inputs([stats.lognorm(spread, scale=median) for median in medians])


TUNING = {
    "cooling": InverseProblem(cooling, between((0.5, 10), (0.05, 3)), [4, 0.8], 0.03),
    "logistic": InverseProblem(logistic, lognormals([50, 0.5, 2], 0.7), [80, 0.9, 3], 1.0, infers_noise=True),
    "oscillator": InverseProblem(oscillator, between((0.5, 3), (0, 1), (1, 5), (-1, 1)), [2, 0.3, 3.2, 0.4], 0.02),
    "two modes": InverseProblem(two_modes, Inputs([stats.norm(0.5, 1.5), stats.norm(1, 1)]), [1.3, 1.5], 0.05),
    "peak": InverseProblem(
        peak_on_a_slope, between((1, 6), (3, 7), (0.5, 3), (1, 8), (0.1, 1), (-2, 2)), [3, 5.5, 1.2, 5, 0.4, 0.5], 0.03
    ),
}
HELD_OUT = {
    "adsorption": InverseProblem(
        adsorption, between((50, 1000), (1e-4, 2e-3)), [238.94, 5.5016e-4], 0.10188, True, VOLUME
    ),
    "oral dose": InverseProblem(oral_dose, lognormals([1.5, 0.1, 20], 0.6), [1.1, 0.15, 30], 0.03),
    "plume": InverseProblem(plume, between((2, 20), (0.1, 1), (-0.8, 0.8), (-0.8, 0.8)), [9, 0.35, 0.3, -0.2], 0.02),
    "epidemic": InverseProblem(
        epidemic, lognormals([0.6, 0.3, 0.15, 0.003, 0.5], 0.4), [0.75, 0.25, 0.12, 0.002, 0.6], 0.002
    ),
    "wall": InverseProblem(layered_wall, lognormals([1] * 6, 0.7), [0.6, 1.5, 1, 2, 0.8, 1.3], 0.0002),
}
