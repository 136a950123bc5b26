"""A spring that meets a stop: its force has a kink, which polynomials resolve slowly and local splines quickly."""

import numpy as np
from scipy import stats

from skuq import AdaptiveRefinement, Inputs, SparseGrid, StochasticCollocation

inputs = Inputs({"travel": stats.norm(10, 1.5), "gap": stats.uniform(10, 2), "stiffness": stats.uniform(40, 20)})


def force(X):
    travel, gap, stiffness = X.T
    return stiffness * travel + 900 * np.maximum(travel - gap, 0)


fits = {
    "polynomial": StochasticCollocation(inputs, design=SparseGrid(level=6)),
    "spline": StochasticCollocation(inputs, design=SparseGrid(level=5, rule="equidistant"), interpolant="linear"),
    "local spline": AdaptiveRefinement(StochasticCollocation(inputs, interpolant="linear"), strategy="local", tol=5e-3),
}
X = inputs.sample(20_000, random_state=0)
for label, fit in fits.items():
    error = np.sqrt(np.mean((fit.fit_model(force).predict(X) - force(X)) ** 2))
    print(
        f"{label:14}{fit.n_evaluations_:6} runs   RMS error {error:6.2f}   mean {fit.mean():.1f}   std {fit.std():.1f}"
    )

print(fits["local spline"].sobol_indices().to_frame().round(3))
print(f"One force in a thousand is above {fits['local spline'].quantile(0.999):.0f}.")
