"""Adaptive refinement of the borehole model: first to a tolerance, then further, with the runs made by hand."""

from skuq import AdaptiveRefinement, SparseGrid, StochasticCollocation, problems

problem = problems.borehole()

refinement = AdaptiveRefinement(StochasticCollocation(problem.inputs), tol=1e-3).fit_model(problem.model)
print(refinement.history_.tail())
print(f"Stopped by {refinement.stop_reason_}.")
print("Highest degrees:", dict(zip(problem.inputs.names, refinement.multi_indices_.max(axis=0).tolist(), strict=True)))

# A tighter tolerance goes on from the runs already made. This is the loop to use when a cluster makes them.
refinement.set_params(tol=1e-4)
while len(X := refinement.ask()):
    refinement.tell(X, problem.model(X))

fixed = StochasticCollocation(problem.inputs, design=SparseGrid(level=3)).fit_model(problem.model)
for name, surrogate in [("adaptive", refinement), ("fixed grid", fixed)]:
    error = abs(surrogate.std() / problem.std - 1)
    print(f"{name}: {surrogate.n_evaluations_} runs, relative error of the standard deviation {error:.1e}")
