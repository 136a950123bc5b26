"""The error of MultifidelitySurrogate, against that of its estimator on the fine model alone at the same cost."""

import warnings

import numpy as np
from _common import options, peer
from _model_pairs import HELD_OUT, TUNING, meshes, unrelated

from skuq import Kriging, LatinHypercube, MultifidelitySurrogate, PolynomialChaos, SkuqWarning, SobolSequence

RUNS_PER_INPUT = 10  # the budget, in runs of the fine model
EXACT = 1e-14  # smaller errors count as this
MESH_COSTS = np.array([5, 11, 23]) ** 2 / 23**2  # in proportion to the unknowns


def errors_of(fits, X, y):
    return np.maximum([np.mean(np.square(fit.predict(X) - y)) / y.var() for fit in fits], EXACT)


def compare(method, hierarchy, n_seeds, with_intervals):
    """Yield a line of medians over the seeds for each ratio of costs, and for a useless coarse model."""
    inputs, models = hierarchy
    fine = models[-1]
    budget = RUNS_PER_INPUT * len(inputs)
    X = inputs.sample(1000, random_state=99)
    y = fine(X)
    cases = {"10": (models, [0.1, 1]), "100": (models, [0.01, 1])} if len(models) == 2 else {"21": (models, MESH_COSTS)}
    cases["useless"] = ([unrelated(inputs), fine], [0.1, 1])
    designs = (LatinHypercube(n_samples=budget, random_state=seed) for seed in range(n_seeds))
    alone = errors_of([method(inputs, design=design).fit_model(fine) for design in designs], X, y)
    for case, (own, costs) in cases.items():
        surrogates = (MultifidelitySurrogate(inputs, estimator=method(), random_state=seed) for seed in range(n_seeds))
        fits = [surrogate.fit_model(own, costs=costs, budget=budget) for surrogate in surrogates]
        errors = errors_of(fits, X, y)
        ratio = np.median([fit.error_estimate_ for fit in fits] / errors)
        runs = np.median([fit.fidelities_["n_evaluations"] for fit in fits], axis=0).astype(int)
        line = f"{case:>8}{np.median(alone):9.1e}{np.median(errors):9.1e}"
        line += f"{np.median(alone) / np.median(errors):9.3g}{np.median(alone) / errors.max():9.2g}{ratio:9.2g}  {runs}"
        if with_intervals and case == "10":
            line += coverage(fits, hierarchy, X, y)
        yield line


def coverage(fits, hierarchy, X, y):
    mean = hierarchy.models[-1](SobolSequence(hierarchy.inputs, n_samples=2**18, random_state=0).generate()).mean()
    of_runs = [(low <= y) & (y <= high) for low, high in (fit.predict_interval(X).T for fit in fits)]
    slack = 1e-7 * y.std()  # that sample's own error
    of_mean = [own.low - slack <= mean <= own.high + slack for own in (fit.confidence_interval("mean") for fit in fits)]
    return f"  intervals hold {np.mean(of_runs):.0%} of new runs, and the mean {sum(of_mean)} of {len(fits)} times"


def main():
    given = options(__doc__, chaos="use PolynomialChaos in place of Kriging", intervals="also measure their coverage")
    warnings.simplefilter("ignore", SkuqWarning)  # some of these fits are poor on purpose
    hierarchies = {"forrester": TUNING["forrester"]} if given.quick else TUNING | HELD_OUT
    if not given.quick and peer("skfem"):
        hierarchies["meshes"] = meshes()
    print(f"{'problem':12}{'costs':>8}{'alone':>9}{'together':>9}{'gain':>9}{'worst':>9}{'estimate':>9}  runs")
    method = PolynomialChaos if given.chaos else Kriging
    for name, hierarchy in hierarchies.items():
        for line in compare(method, hierarchy, 1 if given.quick else 5, given.intervals):
            print(f"{name:12}{line}", flush=True)


if __name__ == "__main__":
    main()
