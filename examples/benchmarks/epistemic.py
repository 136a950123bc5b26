"""Interval analysis: Eldred's two problems against his run counts, and multimodal functions against SciPy.

A multimodal case is solved when both bounds are within 1e-4 of the known ones, relative to the bound or to 1.
"""

import time
import warnings

import _common
import numpy as np
from scipy import optimize

from skuq import SkuqWarning, SparseGrid, StochasticCollocation, problems
from skuq.epistemic import EvidenceAnalysis, IntervalAnalysis
from skuq.ouu import Mean, Nominal, ReliabilityIndex, System

UQ = StochasticCollocation(design=SparseGrid(level=2))
BETA = ReliabilityIndex("g", 0)

# The system, its measures, their converged bounds, and the runs of the papers' best global search.
PAPERS = {
    "short column": (
        problems.short_column_system,
        [Mean("area"), BETA],
        [(75, 375), (-2.187320369, 11.58999664)],
        372,
    ),
    "cantilever": (
        lambda **options: problems.cantilever_system((1, 10), **options),
        [Mean("area"), *(ReliabilityIndex(output, 0, tail="upper") for output in ("stress", "displacement"))],
        [(1, 100), (-8.998480899, 404.9658359), (-9.634485403, 1409.577247)],
        2646,
    ),
}


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def branin(x, y):
    return (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2


def peaks(x, y):
    ridge = 10 * (x / 5 - x**3 - y**5) * np.exp(-(x**2) - y**2)
    return 3 * (1 - x) ** 2 * np.exp(-(x**2) - (y + 1) ** 2) - ridge - np.exp(-((x + 1) ** 2) - y**2) / 3


def waves(x, y):
    return np.sin(3 * x) * np.cos(2 * y) + 0.2 * x - 0.1 * y**2


def bump_on_slope(x, y):
    return x + y + 2 * np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 0.02)


def ishigami(x, y, z):
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def styblinski_tang(*x):
    return sum(t**4 - 16 * t**2 + 5 * t for t in x) / 2


MULTIMODAL = {
    forrester: [(0, 1)],
    branin: [(-5, 10), (0, 15)],
    camel: [(-3, 3), (-2, 2)],
    peaks: [(-3, 3)] * 2,
    waves: [(-2, 2)] * 2,
    bump_on_slope: [(0, 1)] * 2,
    ishigami: [(-np.pi, np.pi)] * 3,
    styblinski_tang: [(-4, 4)] * 4,
}


def true_bounds(f, box):
    """Scan a million points, and polish the best."""
    grid = np.reshape(np.meshgrid(*(np.linspace(*ends, int(1e6 ** (1 / len(box)))) for ends in box)), (len(box), -1))
    y = f(*grid)
    return [
        sign * optimize.minimize(lambda x, sign=sign: sign * f(*x), grid[:, np.argmin(sign * y)], bounds=box).fun
        for sign in (1, -1)
    ]


def by_skuq(f, box, **options):
    system = System(lambda X: f(*X.T), None, {f"x{i}": ends for i, ends in enumerate(box)})
    result = IntervalAnalysis(**options).bounds(system, Nominal("y"))
    return [result.lower, result.upper], result.n_evaluations


def by_scipy(f, box, seed):
    ends = [optimize.differential_evolution(lambda x, sign=sign: sign * f(*x), box, rng=seed) for sign in (1, -1)]
    return [ends[0].fun, -ends[1].fun], ends[0].nfev + ends[1].nfev


def papers(optimizers, seeds):
    print(f"{'':<14}{'optimizer':<11}{'runs':>14}{'gradients':>11}{'over paper':>12}{'worst error':>13}")
    for name, (make, measures, truth, published) in PAPERS.items():
        for optimizer in optimizers:
            results = [
                IntervalAnalysis(UQ, optimizer=optimizer, random_state=seed).bounds(
                    make(gradient=optimizer == "local"), measures
                )
                for seed in (seeds if optimizer == "ego" else [0])
            ]
            runs = [result.n_evaluations for result in results]
            error = max(np.abs(np.transpose([r.lower, r.upper]) / truth - 1).max() for r in results)
            median = int(np.median(runs))
            counts = f"{median} ({min(runs)}-{max(runs)})" if len(runs) > 1 else median
            gradients = results[0].n_gradient_evaluations
            print(f"{name:<14}{optimizer:<11}{counts:>14}{gradients:>11}{median / published:>12.2f}{error:>13.1e}")


def multimodal(cases, seeds):
    print(f"\nSolved, median runs{'ego':>13}{'direct':>14}{'SciPy DE':>14}{'ego over DE':>13}{'ego CPU':>9}")
    for f, box in cases:
        truth, start = true_bounds(f, box), time.process_time()
        ego = [by_skuq(f, box, random_state=seed) for seed in seeds]
        seconds = (time.process_time() - start) / len(seeds)
        columns, medians = "", []
        for trials in (ego, [by_skuq(f, box, optimizer="direct")], [by_scipy(f, box, seed) for seed in seeds]):
            solved = sum(
                (np.abs(np.subtract(b, truth)) <= 1e-4 * np.maximum(np.abs(truth), 1)).all() for b, _ in trials
            )
            medians.append(np.median([runs for _, runs in trials]))
            columns += f"{f'{solved}/{len(trials)}':>8}{medians[-1]:>6.0f}"
        print(f"{f.__name__:<18}{columns}{medians[0] / medians[2]:>13.2f}{seconds:>7.1f} s", flush=True)


def sharing():
    evidence = {"b": [(5, 10, 0.3), (8, 12, 0.5), (10, 15, 0.2)], "h": [(15, 20, 0.2), (18, 22, 0.3), (15, 25, 0.5)]}
    system = problems.short_column_system(gradient=False)
    together = EvidenceAnalysis(UQ).analyze(system, BETA, evidence)
    cells = [System(system.simulator.func, system.inputs, {"b": b, "h": h}, system.outputs) for b, h in together.cells]
    apart = sum(IntervalAnalysis(UQ).bounds(cell, BETA).n_evaluations for cell in cells)
    print(f"\nShort column, {len(cells)} cells of evidence: {together.n_evaluations} runs; one cell at a time, {apart}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkuqWarning)  # a search that is cut short is scored as it stands
    if _common.options(__doc__).quick:
        papers(["local"], [0])
        multimodal([(forrester, MULTIMODAL[forrester])], [0])
    else:
        papers(["ego", "direct", "local"], range(5))
        multimodal(MULTIMODAL.items(), range(5))
        sharing()
