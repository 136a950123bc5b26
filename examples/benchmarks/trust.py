"""Whether warnings, error estimates and 90% intervals tell the truth, for every estimator.

A mean's error is measured against the deviation. The index is the total one of the input that matters most. The
truth comes from large quasi-random samples; an interval that is narrower than their own error is not judged.
"""

import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from _common import options, study
from _responses import cases

import skuq
from skuq import LatinHypercube, PolynomialChaos, SobolSequence, SparseGrid, StochasticCollocation

CONFIDENCE = 0.9
LEVEL = 0.99
STATISTICS = ("mean", "std", "index", "quantile")
RUNS_PER_INPUT = (10, 20, 40)
EXACT = 1e-20  # of the variance: smaller errors are all rounding
N_REPLICATES = 4  # of the truth, whose scatter gives its own error
RESOLVED = 4  # standard errors of the truth: what an error or an interval must exceed to be judged


def estimators(inputs, budget, seed):
    """Return every kind of estimator, with a small (0), middling (1) or large (2) budget."""
    n_runs = RUNS_PER_INPUT[budget] * len(inputs)
    scattered = LatinHypercube(n_samples=n_runs, random_state=seed)
    sparse = SparseGrid(level=2 + budget)
    even = SparseGrid(level=2 + budget + (len(inputs) < 5), rule="equidistant")
    tensor = skuq.TensorGrid(n_nodes=(3, 4, 6)[budget]) if len(inputs) < 6 else sparse
    return {
        "regression": PolynomialChaos(inputs, design=scattered),
        "kriging": skuq.Kriging(inputs, design=scattered),
        "auto": skuq.AutoSurrogate(inputs, design=scattered),
        "collocation": StochasticCollocation(inputs, design=sparse),
        "projection": PolynomialChaos(inputs, design=tensor),
        "splines": StochasticCollocation(inputs, design=even, interpolant="linear"),
        "reduction": skuq.DimensionReduction(inputs, n_nodes=(5, 7, 5)[budget], order=(1, 1, 2)[budget]),
        "refinement": skuq.AdaptiveRefinement(StochasticCollocation(inputs), max_evaluations=2 * n_runs),
        "elements": skuq.MultiElementChaos(inputs, probability=LEVEL, max_evaluations=3 * n_runs, random_state=seed),
    }


def sampled_statistics(case, log2_size, seed):
    """Return the mean, the deviation, every total index by Jansen's formula, and the quantile."""
    X = SobolSequence(case.inputs, n_samples=2**log2_size, random_state=seed).generate()
    y = case.model(X)
    both = SobolSequence([skuq.from_moments("normal", mean=0, std=1)] * 2 * X.shape[1], n_samples=len(X) // 4)
    first, second = map(case.inputs.from_normal, np.hsplit(both.set_params(random_state=seed).generate(), 2))
    base = case.model(first)
    changes = [case.model(np.where(is_moved, second, first)) - base for is_moved in np.eye(X.shape[1], dtype=bool)]
    totals = np.nanmean(np.square(changes), axis=1) / 2 / np.nanvar(base)
    return np.r_[np.nanmean(y), np.nanstd(y), totals, np.nanquantile(y, LEVEL)]


def truth_of(case, log2_size):
    """Return the four statistics, their standard errors, and the input of the index."""
    replicates = np.array([sampled_statistics(case, log2_size, seed) for seed in range(N_REPLICATES)])
    leading = int(replicates[:, 2:-1].mean(axis=0).argmax())
    replicates = replicates[:, [0, 1, 2 + leading, -1]]
    return replicates.mean(axis=0), replicates.std(axis=0, ddof=1) / np.sqrt(N_REPLICATES), leading


def is_warned(statistic):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", skuq.SkuqWarning)
        statistic()
    return any(issubclass(warning.category, skuq.SkuqWarning) for warning in caught)


def measure(by_name, truths, problem, estimator, budget, seed):
    case = by_name[problem]
    truth, uncertainty, leading = truths(problem)
    start = time.process_time()
    fit = estimators(case.inputs, budget, seed)[estimator].fit_model(case.simulator(seed))
    fit_seconds = time.process_time() - start

    def statistics(s):
        return np.array([s.mean(), s.std(), s.sobol_indices().total_order[leading], s.quantile(LEVEL, n_samples=2**18)])

    start = time.process_time()
    estimate = statistics(fit)
    statistic_seconds = time.process_time() - start
    try:
        interval = fit.confidence_interval(statistics, confidence=CONFIDENCE)
        low, high = interval.low, interval.high
    except ValueError:  # it says that it has no interval
        low = high = np.full(len(STATISTICS), np.nan)
    interval_seconds = time.process_time() - start - statistic_seconds

    points, values = case.fresh()
    noise = case.noise**2
    row = {
        "error": (np.nanmean(np.square(fit.predict(points) - values)) / truth[1] ** 2 + noise) / (1 + noise),
        "estimate": fit.error_estimate_,
        "cost": interval_seconds / (5 * fit_seconds + 20 * statistic_seconds),
        "mean_warned": is_warned(fit.mean),
        "std_warned": is_warned(fit.std),
    }
    scales = [truth[1], truth[1], 1, truth[1]]
    for name, *numbers, scale in zip(
        STATISTICS, estimate - truth, low - truth, high - truth, uncertainty, scales, strict=True
    ):
        keys = (f"{name}_{part}" for part in ("error", "low", "high", "uncertainty"))
        row |= dict(zip(keys, np.divide(numbers, scale), strict=True))
    return row


def scores(rows):
    """Return the shares and ratios that say how honest some fits are."""
    errors = rows[["mean_error", "std_error"]].abs().to_numpy()
    warned = rows[["mean_warned", "std_warned"]].to_numpy(bool)
    ratios = rows.estimate.clip(EXACT, 1) / rows.error.clip(EXACT, 1)
    found = {
        "fits": len(rows),
        "silent": np.mean((errors > 0.1) & ~warned),
        "false alarm": warned[errors < 0.02].mean() if np.any(errors < 0.02) else np.nan,
        "estimate": ratios.between(1 / 3, 3).mean(),
    }
    for name in STATISTICS:
        error, low, high, uncertainty = (rows[f"{name}_{part}"] for part in ("error", "low", "high", "uncertainty"))
        half_width = (high - low) / 2
        is_judged = low.notna() & (np.maximum(half_width, error.abs()) > RESOLVED * uncertainty)
        found[name] = ((low <= 0) & (high >= 0))[is_judged].mean()
        found[f"{name} width"] = half_width[is_judged].median() / error[is_judged].abs().median()
    return pd.Series(found | {"cost": rows.cost.median()})


def main():
    arguments = options(
        __doc__, values={"estimators": "names, with commas", "seeds": "how many", "results": "a CSV file"}
    )
    warnings.simplefilter("ignore")  # many of these fits are poor on purpose
    by_name = {case.name: case for case in cases(noisy=True)}
    names = arguments.estimators.split(",") if arguments.estimators else list(estimators(by_name["gap"].inputs, 0, 0))
    # Each problem and budget starts from another seed, so that one round already has many.
    trials = [
        (problem, estimator, budget, 10 * repeat + (position + budget) % 5)
        for repeat in range(int(arguments.seeds or 1))
        for estimator in names
        for position, problem in enumerate(by_name)
        for budget in range(len(RUNS_PER_INPUT))
        if estimator != "elements" or budget == position % 2  # they take ten times as long as the others
    ]
    trials = pd.MultiIndex.from_tuples(
        trials[:1] if arguments.quick else trials, names=["problem", "estimator", "budget", "seed"]
    )
    truths = cache(lambda name: truth_of(by_name[name], 10 if arguments.quick else 18))
    rows = study(partial(measure, by_name, truths), trials, arguments.results)
    is_held_out = rows.problem.map(lambda name: by_name[name].is_held_out)
    table = {name: scores(part) for name, part in rows.groupby("estimator", sort=False)}
    table |= {"held out" if is_apart else "tuned on": scores(part) for is_apart, part in rows.groupby(is_held_out)}
    print(pd.DataFrame(table | {"all": scores(rows)}).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
