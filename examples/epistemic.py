"""How safe is a short column whose width b and depth h are not known? Three answers, from three states of knowledge."""

from scipy import stats

from skuq import SparseGrid, StochasticCollocation, problems
from skuq.epistemic import EvidenceAnalysis, IntervalAnalysis, SecondOrderProbability
from skuq.ouu import Mean, ReliabilityIndex

system = problems.short_column_system(gradient=False)
uq = StochasticCollocation(design=SparseGrid(level=2))
beta = ReliabilityIndex("g", 0)

print("Only the bounds are known")
print(IntervalAnalysis(uq).bounds(system, [Mean("area"), beta]))

print("\nSome intervals are more credible than others")
evidence = {"b": [(5, 10, 0.1), (9, 12, 0.6), (11, 15, 0.3)], "h": [(15, 25, 0.2), (22, 25, 0.8)]}
cells = EvidenceAnalysis(uq).analyze(system, beta, evidence)
print(cells)
belief, plausibility = cells.belief(2.5, tail="upper"), cells.plausibility(2.5, tail="upper")
print(f"beta > 2.5: belief {belief:.2f}, plausibility {plausibility:.2f}")

print("\nThe dimensions have distributions")
distributions = {"b": stats.beta(4, 3, loc=5, scale=10), "h": stats.uniform(20, 5)}
outer = StochasticCollocation(design=SparseGrid(level=3))
ensemble = SecondOrderProbability(uq, outer=outer).analyze(system, beta, distributions)
print(ensemble)
print(f"beta > 2.5: probability {1 - ensemble.cdf(2.5):.2f}")
print(ensemble.surrogate.sobol_indices().to_frame())
