"""Responses of many kinds, of which every third is set aside: no default was chosen on those."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from _common import peer
from scipy import stats

from skuq import Inputs, LatinHypercube, SobolSequence, from_moments, problems

BOLTZMANN = 8.617e-5  # eV / K
FINAL_CRACK = 0.025  # m
PAPERS = {
    "borehole": (),
    "fortini_clutch": (),
    "flood": (),
    "gaussian_peak": (3,),
    "gerstner_product": (),
    "gerstner_sum": (),
    "ishigami": (),
    "lognormal_ratio": (),
    "multiple_peaks": (),
    "otl_circuit": (),
    "piston": (),
    "rosenbrock": (),
    "sobol_g": (),
    "tanh_ridge": (),
    "wing_weight": (),
}
# Of UQTestFuns (D. Wicaksono and M. Hecht, 2023), each with its number of inputs where that is free.
CATALOGUE = {
    "Ackley": (3,),
    "BratleyA": (4,),
    "Cheng2D": (),
    "DampedOscillator": (),
    "DetteCurved": (),
    "DetteExp": (),
    "FourBranch": (),
    "Franke1": (),
    "Franke2": (),
    "Friedman6D": (),
    "GenzContinuous": (4,),
    "GenzCornerPeak": (5,),
    "GenzDiscontinuous": (3,),
    "GenzProductPeak": (4,),
    "LimNonPoly": (),
    "McLainS5": (),
    "RobotArm": (),
    "SobolLevitan": (6,),
    "Sulfur": (),
    "UndampedOscillator": (),
}


@dataclass(frozen=True)
class Case:
    """A response with one output. `noise` is the deviation of a run about it, over its own deviation."""

    name: str
    inputs: Inputs
    model: Callable
    noise: float = 0.0
    is_held_out: bool = False

    def runs(self, runs_per_input, seed):
        X = LatinHypercube(self.inputs, n_samples=runs_per_input * len(self.inputs), random_state=seed).generate()
        return X, self.simulator(seed)(X)

    def fresh(self, n_points=2**14):
        X = SobolSequence(self.inputs, n_samples=n_points, random_state=12345).generate()
        return X, self.model(X)

    def simulator(self, seed):
        """Return the model with its noise."""
        if not self.noise:
            return self.model
        deviation = self.noise * self.fresh()[1].std()
        rng = np.random.default_rng(seed)
        return lambda X: self.model(X) + deviation * rng.standard_normal(len(X))


def lognormal(mean, std):
    return from_moments("lognormal", mean=mean, std=std)


def between(low, high):
    return stats.uniform(low, high - low)


def population(capacity, start, rate):
    """Verhulst's growth, after ten units of time."""
    return capacity * start / (start + (capacity - start) * np.exp(-10 * rate))


def cycles_to_fracture(flaw, coefficient, exponent, stress):
    """The integral of Paris' law."""
    power = 1 - exponent / 2
    growth = coefficient * (stress * np.sqrt(np.pi)) ** exponent
    return (FINAL_CRACK**power - flaw**power) / (power * growth)


def bilinear_strain(force, area, modulus, strength, hardening):
    """A bar that yields, and then hardens."""
    excess = np.maximum(force / area - strength, 0)
    return force / (area * modulus) + excess * (1 / hardening - 1 / modulus)


def ground_concentration(emission, wind, stack, across, upward):
    """A Gaussian plume, under its centre line."""
    return emission * np.exp(-np.square(stack / upward) / 2) / (np.pi * wind * across * upward)


def least_clearance(first_slot, a, b, second_slot, c, d):
    """The tighter of two tolerance stacks."""
    return np.minimum(first_slot - (a + b), second_slot - (c + d))


def shockley_current(leakage, bias, ideality, kelvin):
    return leakage * np.expm1(bias / (BOLTZMANN * ideality * kelvin))


def forced_amplitude(mass, spring, damping, frequency):
    """A damped oscillator that is driven near its resonance."""
    tuning = frequency * np.sqrt(mass / spring)
    return 1 / np.abs(spring * (1 - tuning**2 + 2j * damping * tuning))


def ordinary():
    """Return textbook responses that saturate, kink, resonate or span decades."""
    normal = stats.norm
    steel = [normal(2e5, 8e3), lognormal(250, 20), lognormal(2e4, 3e3)]
    stacks = [normal(30.1, 0.05), normal(10, 0.04), normal(20, 0.05), normal(50.12, 0.06), *[between(24.9, 25.1)] * 2]
    crack = [lognormal(1e-3, 3e-4), lognormal(1e-11, 4e-12), normal(3, 0.15), lognormal(100, 15)]
    plume = [lognormal(100, 40), lognormal(4, 2), between(40, 80), lognormal(70, 20), lognormal(35, 12)]
    table = {
        "logistic": (population, [lognormal(1000, 200), lognormal(10, 5), normal(0.5, 0.12)]),
        "crack_life": (cycles_to_fracture, crack),
        "plastic_strain": (bilinear_strain, [stats.gumbel_r(2e4, 2500), normal(100, 4), *steel]),
        "plume": (ground_concentration, plume),
        "gap": (least_clearance, stacks),
        "diode": (shockley_current, [lognormal(1e-12, 4e-13), normal(0.65, 0.02), between(1.1, 1.4), normal(300, 10)]),
        "resonance": (forced_amplitude, [normal(1, 0.05), lognormal(100, 10), lognormal(0.08, 0.02), normal(8.5, 0.7)]),
        "decades": (lambda amount, offset: np.log10(amount) + offset, [stats.loguniform(1e-6, 1), normal()]),
    }
    return [Case(name, Inputs(inputs), lambda X, f=formula: f(*X.T)) for name, (formula, inputs) in table.items()]


def of_the_papers():
    found = {name: getattr(problems, name)(*arguments) for name, arguments in PAPERS.items()}
    return [Case(name, problem.inputs, problem.model) for name, problem in found.items()]


def of_the_catalogue():
    catalogue = peer("uqtestfuns")
    if catalogue is None:
        return []
    families = {"uniform": between, "normal": stats.norm, "lognormal": lambda mu, s: stats.lognorm(s, 0, np.exp(mu))}
    cases = []
    for name, arguments in CATALOGUE.items():
        function = getattr(catalogue, name)(*arguments)
        marginals = [families[own.distribution](*own.parameters) for own in function.prob_input.marginals]
        cases.append(Case(name, Inputs(marginals), function))
    return cases


def cases(noisy=False):
    """Return all the responses. With `noisy`, every seventh comes again with noise of a tenth of its deviation."""
    found = [*ordinary(), *of_the_papers(), *of_the_catalogue()]
    found = [replace(case, is_held_out=position % 3 == 2) for position, case in enumerate(found)]
    again = [replace(case, name=f"{case.name}, noisy", noise=0.1) for case in found[::7]]
    return found + again if noisy else found
