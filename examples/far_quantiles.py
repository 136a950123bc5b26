"""How high must a dyke be? The 99.9% water level of a river, and a check of it by the reliability methods."""

import pandas as pd

from skuq import MultiElementChaos, problems
from skuq.reliability import form, importance_sampling, sample_quantile, sorm

river = problems.flood(15)

chaos = MultiElementChaos(river.inputs, probability=0.999, max_evaluations=120, tol=0.002).fit_model(river.model)
print(chaos.history_, end="\n\n")
print(f"Multi-element chaos: {chaos.quantile_:.3f} +/- {chaos.quantile_error_:.3f} m in {chaos.n_evaluations_} runs")
plain = sample_quantile(river.model, river.inputs, 0.999, n_samples=1000, random_state=0)
print(f"Monte Carlo:         {plain:.3f} m in 1000 runs")
print(f"Exact:               {river.quantiles[0.999]:.3f} m", end="\n\n")

print("The most likely way to reach that level:")
print(pd.DataFrame(chaos.design_points_, columns=river.inputs.names), end="\n\n")

print("The probability of exceeding it, by the model itself:")
event = (river.model, river.inputs, chaos.quantile_)
results = [
    form(*event, tail="upper", n_starts=1),
    sorm(*event, tail="upper", n_starts=1),
    importance_sampling(*event, tail="upper", design_points=chaos.design_points_, random_state=0),
]
print(pd.concat([result.to_frame() for result in results]))
