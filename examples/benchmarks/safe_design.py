"""Every optimiser on reliability-based design problems, judged by a large sample of the model; and Pareto fronts.

python examples/benchmarks/safe_design.py [--quick]

"worst ratio" is the largest probability of failure over the one allowed, among the designs reported as successes.
`EfficientGlobal` takes five seeds. The local optimisers, on level-2 sparse grids, take each problem's own start.
"""

import time
import warnings

import _common
import numpy as np
from _design_problems import HELD_OUT, KNOWN
from ouu import CASES
from scipy import optimize, stats

from skuq import AccuracyWarning, SparseGrid, StochasticCollocation
from skuq.ouu import (
    BiLevel,
    ChaosTrustRegion,
    Deterministic,
    EfficientGlobal,
    Mean,
    Multifidelity,
    Probability,
    Sequential,
    Std,
    System,
    pareto_front,
)

UQ = StochasticCollocation(design=SparseGrid(level=2))
GLOBAL = [EfficientGlobal(random_state=seed) for seed in range(5)]
MOST_FOR_CHAOS = 7  # inputs; with more, its D-optimal design takes minutes to build


def spread(values, form):
    """Give the median, and the worst if there are several."""
    return f"{np.median(values):{form}}" + (f" ({max(values):{form}})" if len(values) > 1 else "")


def summary(results):
    successes = f"{sum(result.success for result in results)}/{len(results)} succeed"
    runs = spread([result.n_evaluations for result in results], ".0f")
    checks = spread([result.n_check_evaluations for result in results], ".0f")
    return f"{successes}, objective {spread([result.fun for result in results], '.5g')}, runs {runs}, checks {checks}"


def compare(name, design, groups, n_samples=2**20):
    for optimizers in groups:
        start = time.process_time()
        results = [design.solve(optimizer) for optimizer in optimizers]
        seconds = (time.process_time() - start) / len(results)
        ratios = [design.worst_ratio(result.x, n_samples) for result in results if result.success]
        worst = f"worst ratio {max(ratios):.2f}" if ratios else results[0].message
        print(f"{name}, {type(optimizers[0]).__name__}: {summary(results)}, {seconds:.1f} s, {worst}", flush=True)


def groups_for(design):
    local = [Sequential(UQ), BiLevel(UQ), Multifidelity(UQ)]
    if len(design.make_system().input_names) <= MOST_FOR_CHAOS:
        local.append(ChaosTrustRegion())
    return [GLOBAL, *([optimizer] for optimizer in local)]


def robust_front():
    """Return a system, objectives, a typical constraint on the second, and the least first for any second."""

    def model(X):
        a, b, u = X.T
        return np.cosh(a - 1) + (b - 1) ** 2 + np.exp((a + b) / 2) * u

    def least_mean(std):
        total = 2 * np.log(std)
        bounds = (-1, max(min(total + 1, 2), -1))  # which keep b = total - a inside its own
        return optimize.minimize_scalar(lambda a: np.cosh(a - 1) + (total - a - 1) ** 2, bounds=bounds).fun

    system = System(model, [stats.norm()], {"a": (-1, 2), "b": (-1, 2)})
    return system, [Mean("y"), Std("y")], Std("y") <= 1.5, least_mean


def risk_front():
    """The same for the cost a + 4 b of a lognormal capacity a b, against its probability of failure."""
    inputs = [stats.lognorm(0.1), stats.lognorm(0.2, scale=4)]
    system = System(lambda X: X[:, 0] * X[:, 1] * X[:, 2] - X[:, 3], inputs, {"a": (4, 7), "b": (1, 1.75)})
    failure = Probability("y", 0)

    def least_cost(probability):
        return 8 * np.exp(np.hypot(0.1, 0.2) * stats.norm.isf(probability) / 2)

    return system, [Deterministic(lambda p: p["a"] + 4 * p["b"]), failure], failure <= 1e-3, least_cost


def trade_off(make, optimizers):
    rows = []
    for optimizer in optimizers:
        system, objectives, typical, least = make()
        front = pareto_front(optimizer, system, objectives)
        one = optimizer.minimize(make()[0], objectives[0], typical)
        error = max(abs(first / least(second) - 1) for first, second in front.fun)
        ratio = front.n_evaluations / one.n_evaluations
        rows.append([len(front.x), front.n_evaluations, ratio, front.n_check_evaluations, error])
    points, runs, ratios, checks, errors = np.transpose(rows)
    print(
        f"{make.__name__}, {type(optimizers[0]).__name__}: {points.min():.0f} points, runs {spread(runs, '.0f')}, "
        f"{spread(ratios, '.2f')} times one optimum, checks {spread(checks, '.0f')}, error {spread(errors, '.2%')}",
        flush=True,
    )


def main(quick):
    if quick:
        compare("wavy", KNOWN["wavy"], [[Sequential(UQ)]], n_samples=2**14)
        return
    for name, design in (KNOWN | HELD_OUT).items():
        compare(name, design, groups_for(design))
    for make in (robust_front, risk_front):
        for optimizers in (GLOBAL, [Sequential(UQ)]):
            trade_off(make, optimizers)
    for name in ("short_column", "cantilever", "steel_column"):
        case = CASES[name]
        for optimizers in (GLOBAL if name != "steel_column" else GLOBAL[:1], [Multifidelity(UQ)]):
            results = [own.minimize(case.system(), case.objective, case.constraints, case.x0) for own in optimizers]
            print(f"Eldred's {name}, {type(optimizers[0]).__name__}: {summary(results)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)  # the count of successes reports the same
    main(_common.options(__doc__).quick)
