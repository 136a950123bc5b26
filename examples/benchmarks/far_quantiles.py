"""Far quantiles with 100 runs for each input: multi-element chaos against sampling and a global expansion.

Errors are relative, in percent: the mean of many repeats for sampling, and one fit with the default seed for the rest.
"""

import resource
import sys
import warnings

import numpy as np
import pandas as pd
from _common import options, timed
from scipy import stats

from skuq import LatinHypercube, MultiElementChaos, PolynomialChaos, SkuqWarning, problems
from skuq.reliability import sample_quantile

NORMAL = stats.norm()


def compare(problem, levels, n_runs, n_repeats):
    inputs, model = problem.inputs, problem.model
    whole = PolynomialChaos(inputs, design=LatinHypercube(n_samples=n_runs, random_state=0)).fit_model(model)
    for level in levels:
        chaos = MultiElementChaos(inputs, probability=level, max_evaluations=n_runs).fit_model(model)
        estimates = {
            name: [
                sample_quantile(model, inputs, level, n_samples=n_runs, method=method, random_state=seed)
                for seed in range(n)
            ]
            for name, method, n in [("Monte Carlo", "monte_carlo", 10 * n_repeats), ("IS", "importance", n_repeats)]
        } | {"global": whole.quantile(level), "multi-element": chaos.quantile_}
        exact = problem.quantiles[level]
        errors = {name: 100 * np.mean(np.abs(np.array(values) / exact - 1)) for name, values in estimates.items()}
        yield errors | {
            "its estimate": 100 * chaos.quantile_error_ / exact,
            "gain": errors["Monte Carlo"] / errors["multi-element"],
            "runs": chaos.n_evaluations_,
            "design points": len(chaos.design_points_),
        }


def accuracy(args):
    ridges, peaks = (range(2, 9), range(2, 8)) if args.all else ((2,), ()) if args.quick else ((2, 8), (2, 7))
    cases = {f"tanh {d}": problems.tanh_ridge(d) for d in ridges}
    cases |= {f"peak {d}": problems.gaussian_peak(d) for d in peaks}
    cases |= {f"{k} peaks": problems.multiple_peaks(k) for k in ((2, 3) if args.all else ())}
    cases |= {} if args.quick else {"flood": problems.flood(15)}
    levels, per_input, n_repeats = ((0.999,), 50, 2) if args.quick else ((0.999, 0.9999), 100, 20)
    rows = {
        (name, str(level)): row
        for name, problem in cases.items()
        for level, row in zip(levels, compare(problem, levels, per_input * len(problem.inputs), n_repeats), strict=True)
    }
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))


def total(X):
    return X.sum(axis=1)


def exact_surrogates(args):
    n = 10**5 if args.quick else 10**8
    seconds, value = timed(lambda: sample_quantile(total, [NORMAL] * 4, 0.9999, n_samples=n, random_state=0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{n:,} plain samples give {value:.4f} for {2 * NORMAL.ppf(0.9999):.4f} in {seconds:.0f} s")
    print(f"The whole process peaked at {peak:.0f} MB")
    cases = [
        ("sum of 20 normals", [NORMAL] * 20, 1, 20**0.5 * NORMAL.isf(1e-6)),
        ("sum of 5 exponentials", [stats.expon()] * 5, 1, stats.gamma(5).isf(1e-6)),
        ("sum of 6 squared normals", [NORMAL] * 6, 2, stats.chi2(6).isf(1e-6)),
        ("fifth power of a normal", [NORMAL], 5, NORMAL.isf(1e-6) ** 5),
    ]
    for name, inputs, power, exact in cases[: 1 if args.quick else None]:
        surrogate = PolynomialChaos(inputs, degree=power).fit_model(lambda X, power=power: total(X**power))
        values = np.array([surrogate.quantile(1 - 1e-6, random_state=s) for s in range(1 if args.quick else 10)])
        print(f"1 - 1e-6 quantile, {name}: worst error of {len(values)} is {np.abs(values / exact - 1).max():.4%}")


if __name__ == "__main__":
    args = options(__doc__, all="every problem; about five minutes", exact="memory, and quantiles of exact surrogates")
    warnings.simplefilter("ignore", SkuqWarning)  # the errors are measured here
    (exact_surrogates if args.exact else accuracy)(args)
