"""Adaptive refinement: convergence on Eldred's (2011) problems, a comparison with Dakota, and the cost of bookkeeping.

Errors are relative errors of the standard deviation, for the worst output. --plot FILE draws the convergence.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import stats

from skuq import AdaptiveRefinement, StochasticCollocation, TensorGrid, problems

FLOOR = 1e-12  # the reference values are no better
PROBLEMS = {
    "short column": problems.short_column,
    "cantilever": problems.cantilever,
    "Ishigami": problems.ishigami,
    "Gerstner sum, 2": lambda: problems.gerstner_sum(2),
    "Gerstner sum, 10": lambda: problems.gerstner_sum(10),
    "Gerstner product, 2": lambda: problems.gerstner_product(2),
    "Gerstner product, 10": lambda: problems.gerstner_product(10),
    "Sobol's g": problems.sobol_g,
}
METHODS = {
    "uniform": ("uniform", {}),
    "sobol": ("sobol", {}),
    "decay": ("decay", {}),
    "generalized": ("generalized", {}),
    "tensor uniform": ("uniform", {"design": TensorGrid(n_nodes=2)}),
    "tensor sobol": ("sobol", {"design": TensorGrid(n_nodes=2)}),
    "tensor decay": ("decay", {"design": TensorGrid(n_nodes=2)}),
    "linear generalized": ("generalized", {"interpolant": "linear"}),
}
# Dakota 6.24's generalized sparse grid: its runs and its errors
DAKOTA = {
    "borehole": (problems.borehole, {77: 7.0e-4, 133: 5.0e-5, 425: 6.5e-5, 905: 5.7e-6}),
    "Gerstner sum, 10": (lambda: problems.gerstner_sum(10), {201: 5.5e-6, 313: 4.7e-11}),
}


def convergence(problem, budget, strategy="generalized", **options):
    """Return the error after each batch, by the number of runs."""
    estimator = StochasticCollocation(problem.inputs, **options)
    refinement = AdaptiveRefinement(estimator, strategy=strategy, tol=0, max_evaluations=budget)
    history = refinement.fit_model(problem.model).history_.set_index("n_evaluations")
    return (history.filter(like="std") / np.ravel(problem.std) - 1).abs().max(axis=1).clip(lower=FLOOR)


def compare_strategies(names, methods, budget, path):
    curves = {}
    for name in names:
        problem = PROBLEMS[name]()
        for method in methods:
            strategy, options = METHODS[method]
            curves[name, method] = convergence(problem, budget, strategy, **options)
    # Errors swing from batch to batch, so they are averaged over budgets. Before its first fit, a method's is 1.
    budgets = np.geomspace(budget / 30, budget, 30).round().astype(int)
    means = {key: stats.gmean(curve.reindex(budgets, method="ffill").fillna(1)) for key, curve in curves.items()}
    table = pd.Series(means).unstack().loc[names, methods]
    print(f"Geometric mean of the error over budgets of {budgets[0]} to {budget} runs")
    print(table.to_string(float_format="{:.1e}".format))
    anisotropic = table[["sobol", "decay"]].min(axis=1)
    gains = {
        "generalized over the better anisotropic": anisotropic / table["generalized"],
        "sobol over uniform": table["uniform"] / table["sobol"],
        "decay over uniform": table["uniform"] / table["decay"],
    }
    print("\nHow many times smaller the error is; below 1, it is larger")
    print(pd.DataFrame(gains).to_string(float_format="{:.2g}".format))
    if path:
        plot(curves, names, methods, path)


def plot(curves, names, methods, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, -(-len(names) // 2), figsize=(14, 7), layout="constrained", squeeze=False)
    for name, axes in zip(names, panels.flat, strict=False):
        for method in methods:
            strategy, options = METHODS[method]
            style = "--" if "design" in options else ":" if options else "-"
            axes.loglog(curves[name, method], style, color=f"C{list(METHODS).index(strategy)}", label=method)
        axes.set_title(name)
    figure.supxlabel("runs")
    figure.supylabel("relative error of the standard deviation")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(methods))
    figure.savefig(path, dpi=90)


def compare_with_dakota(most_runs):
    """Report each problem by itself: a mean over both would be decided by the sum, which has no interactions."""
    for name, (make, figures) in DAKOTA.items():
        dakota = pd.Series({runs: error for runs, error in figures.items() if runs <= most_runs})
        if dakota.empty:
            continue
        table = pd.DataFrame({"Dakota": dakota}).rename_axis("Dakota's runs")
        for column, divisor in {"equal runs": 1, "half the runs": 2}.items():
            table[column] = [convergence(make(), runs // divisor).iloc[-1] for runs in dakota.index]
        print(f"\n{name}, beside the recorded errors of Dakota 6.24")
        print(table.to_string(float_format="{:.1e}".format))
        for column in table.columns[1:]:
            ratios = table[column] / dakota
            print(
                f"{column}: better in {(ratios < 1).sum()} of {len(ratios)} rows; {ratios.min():.2g} to "
                f"{ratios.max():.2g} times Dakota's error; geometric mean {stats.gmean(ratios):.2g}"
            )


def bookkeeping(n_inputs, n_runs):
    print(f"\nCPU time for {n_runs:,} runs in {n_inputs} inputs, the model included")
    for name, weights in {"decaying": 1 / np.arange(1, n_inputs + 1), "equal": np.full(n_inputs, 0.1)}.items():
        estimator = StochasticCollocation([stats.uniform(-1, 2)] * n_inputs)
        start = time.process_time()
        refinement = AdaptiveRefinement(estimator, tol=0, max_evaluations=n_runs)
        refinement.fit_model(lambda X, weights=weights: np.exp(X @ weights))
        print(f"{name} weights: {time.process_time() - start:.1f} s, in {len(refinement.history_)} batches")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run")
    parser.add_argument("--plot", metavar="FILE", help="where to draw the convergence; needs matplotlib")
    args = parser.parse_args()
    if args.quick:
        compare_strategies(["Ishigami"], list(METHODS)[:4], 60, args.plot)
    else:
        compare_strategies(list(PROBLEMS), list(METHODS), 3000, args.plot)
    compare_with_dakota(77 if args.quick else 1000)
    bookkeeping(*((20, 100) if args.quick else (100, 10_000)))
