"""Three ways to find the moments of a clutch's contact angle, and a round trip through a CSV file."""

import io

import pandas as pd

from skuq import DimensionReduction, PolynomialChaos, SparseGrid, StochasticCollocation, TensorGrid, problems

clutch = problems.fortini_clutch(case=2)
methods = {
    "dimension reduction": DimensionReduction(clutch.inputs, n_nodes=5),
    "sparse grid, level 2": StochasticCollocation(clutch.inputs, design=SparseGrid(level=2)),
    "sparse grid, level 3": StochasticCollocation(clutch.inputs, design=SparseGrid(level=3)),
    "tensor grid, 5 nodes": PolynomialChaos(clutch.inputs, design=TensorGrid(n_nodes=5)),
}
table = pd.concat([fit.fit_model(clutch.model).moments().to_frame() for fit in methods.values()])
table.index, table["runs"] = list(methods), [fit.n_evaluations_ for fit in methods.values()]
print(table.drop(columns="variance"))
print("\nSingle cuts miss the interactions, and here that gives the skewness the wrong sign.\n")

# The runs can be made elsewhere, and come back in any order.
surrogate = StochasticCollocation(clutch.inputs, design=SparseGrid(level=3))
file = io.StringIO(surrogate.design_points(as_frame=True).to_csv(index=False))
runs = pd.read_csv(file).sample(frac=1, random_state=0)
angles = clutch.model(runs.to_numpy())
print(surrogate.fit(runs, angles).sobol_indices().to_frame().round(4))
