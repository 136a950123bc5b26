"""How likely is a bracket to fail? It yields, or else it both sags and cracks."""

import numpy as np

from skuq import Inputs, Simulator, from_moments
from skuq.reliability import failure_probability

inputs = Inputs(
    {
        "load": from_moments("gumbel", mean=2000, std=300),  # N
        "depth": from_moments("normal", mean=40, std=0.8),  # mm
        "strength": from_moments("lognormal", mean=400, std=30),  # MPa
        "modulus": from_moments("lognormal", mean=70_000, std=3500),  # MPa
        "flaw": from_moments("lognormal", mean=1, std=0.4),  # mm
    }
)


def bracket(load, depth, strength, modulus, flaw, length=400, width=20):
    stress = 6 * load * length / (width * depth**2)
    return {
        "margin": strength - stress,
        "sag": 4 * load * length**3 / (modulus * width * depth**3),
        "intensity": 1.12 * stress * np.sqrt(np.pi * flaw / 1000),
    }


result = failure_probability(
    Simulator(bracket, call="keywords"),
    inputs,
    threshold={"margin": 0, "sag": 11, "intensity": 24},
    tail={"margin": "lower", "sag": "upper", "intensity": "upper"},
    failure=[["margin"], ["sag", "intensity"]],
)
print(result, end="\n\n")
print(result.history.tail())
