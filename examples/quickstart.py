"""How hard does a storm shake a mast? Moments, sensitivities and a far quantile from 120 runs of an ODE model."""

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from skuq import Inputs, LatinHypercube, PolynomialChaos, Simulator, from_moments

inputs = Inputs(
    {
        "gust": from_moments("gumbel", mean=28, std=3),  # peak wind speed, m/s
        "duration": stats.uniform(1.5, 1.5),  # of the gust: 1.5 to 3 s
        "stiffness": from_moments("lognormal", mean=40e3, std=4e3),  # N/m
        "damping": stats.beta(2, 5, loc=0.01, scale=0.05),  # share of critical damping
        "mass": stats.triang(0.3, loc=900, scale=400),  # kg, with ice
    }
)


def sway(gust, duration, stiffness, damping, mass):
    """The largest deflection, in millimetres, of a stiffening mast under one gust."""

    def motion(t, state):
        x, v = state
        wind = gust * np.sin(np.pi * t / duration) ** 2
        drag = 4.0 * (wind - v) * abs(wind - v)
        return v, (drag - 2 * damping * np.sqrt(stiffness * mass) * v - stiffness * x * (1 + 8 * x**2)) / mass

    path = solve_ivp(motion, (0, duration), [0, 0], t_eval=np.linspace(0, duration, 400), rtol=1e-8, atol=1e-10)
    return 1000 * path.y[0].max()


model = Simulator(sway, call="keywords")
pce = PolynomialChaos(inputs, design=LatinHypercube(n_samples=120, random_state=0)).fit_model(model)

print(f"{model.n_evaluations_} runs; estimated squared error over variance: {pce.error_estimate_:.1e}\n")
print(pce.moments().to_frame().round(3), "\n")
print(pce.sobol_indices().to_frame().round(3), "\n")
print(f"99% quantile: {pce.quantile(0.99):.1f} mm")
print(f"P(sway > 180 mm): {pce.sf(180):.1e}")
