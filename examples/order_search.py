"""Choose a sparse grid's level with a stock search, and read the winner's statistics."""

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skuq import SparseGrid, StochasticCollocation, as_surrogate, design_for_search, problems

ishigami = problems.ishigami()
pipe = make_pipeline(SparseGrid(ishigami.inputs, rule="clenshaw_curtis"), StochasticCollocation())
levels = {"sparsegrid__level": [2, 3, 4, 5]}

# The rule is nested, so all the levels together cost what the highest does, plus 30 runs to score them on.
X, cv = design_for_search(pipe, levels)
search = GridSearchCV(pipe, levels, cv=cv).fit(X, ishigami.model(X))
for setting, score in zip(search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True):
    print(f"{setting}: squared error over variance {1 - score:.1e}")

surrogate = as_surrogate(search)
print(f"{len(X)} runs; deviation {surrogate.std():.5f}, exactly {ishigami.std:.5f}")
print(surrogate.sobol_indices())
