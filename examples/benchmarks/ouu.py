"""Every strategy on Eldred's (2009) four design problems: the optimum that it reaches, and its runs.

python examples/benchmarks/ouu.py [--quick] [--differences]

Sparse grids have level 2 (level 1 for Rosenbrock), and a single combined expansion has the paper's level. "error" is
the optimum's distance from the converged value, relative to it. The last row of each table is the paper's cheapest.
"""

import warnings
from typing import Any, NamedTuple

import _common
import pandas as pd

from skuq import AccuracyWarning, PolynomialChaos, SparseGrid, StochasticCollocation, problems
from skuq.ouu import BiLevel, ChaosTrustRegion, Deterministic, Multifidelity, ReliabilityIndex, Sequential


class Case(NamedTuple):
    system: Any
    objective: Any
    constraints: list
    x0: list
    optimum: float
    level: int
    combined_level: int
    paper: tuple[int, int]


CASES = {
    "rosenbrock": Case(problems.rosenbrock_system, -ReliabilityIndex("f", 10), [], [-0.75], 2.091324432, 1, 2, (9, 6)),
    "short_column": Case(
        problems.short_column_system,
        Deterministic(lambda p: p["b"] * p["h"]),
        [ReliabilityIndex("g", 0) >= 2.5],
        [5, 15],
        202.8651618,
        2,
        3,
        (217, 93),
    ),
    "cantilever": Case(
        problems.cantilever_system,
        Deterministic(lambda p: p["w"] * p["t"]),
        [ReliabilityIndex(output, 0, tail="upper") >= 3 for output in ("stress", "displacement")],
        [2.5, 2.5],
        9.411515439,
        2,
        4,
        (375, 231),
    ),
    "steel_column": Case(
        problems.steel_column_system,
        -ReliabilityIndex("g", 0),
        [Deterministic(lambda p: p["b"] * p["d"] + 5 * p["h"]) <= 4000],
        [300, 20, 300],
        3.2361592,
        2,
        2,
        (1194, 597),
    ),
}


def strategies(case):
    for label, kind in (("chaos", PolynomialChaos), ("collocation", StochasticCollocation)):
        uq, wide = (kind(design=SparseGrid(level=level)) for level in (case.level, case.combined_level))
        yield label, "BiLevel", BiLevel(uq)
        yield label, "BiLevel, combined", BiLevel(wide, expansion="combined")
        for order, hessian in (("first order", None), ("SR1", "sr1")):
            yield label, f"Sequential, {order}", Sequential(uq, hessian=hessian)
            for low in ("mean_value", "combined"):
                yield label, f"Multifidelity, {low}, {order}", Multifidelity(uq, low_fidelity=low, hessian=hessian)
    for degree in (2, 3):
        yield "regression", f"ChaosTrustRegion, degree {degree}", ChaosTrustRegion(degree=degree)


def table(case, gradient):
    rows = []
    for surrogate, strategy, optimizer in strategies(case):
        result = optimizer.minimize(case.system(gradient=gradient), case.objective, case.constraints, case.x0)
        value, point = abs(result.fun), " ".join(f"{x:.5g}" for x in result.x)
        counts = result.n_evaluations, result.n_gradient_evaluations
        rows.append(
            [surrogate, strategy, f"{value:.6g}", f"{value / case.optimum - 1:.0e}", point, result.success, *counts]
        )
    rows.append(["", "the paper's cheapest", "", "", "", "", *case.paper])
    return pd.DataFrame(
        rows, columns=["surrogate", "strategy", "optimum", "error", "x", "success", "runs", "gradients"]
    )


if __name__ == "__main__":
    options = _common.options(__doc__, differences="withhold the models' gradients")
    warnings.simplefilter("ignore", AccuracyWarning)  # the column "success" reports the same
    for name in ["rosenbrock"] if options.quick else CASES:
        print(f"\n{name}\n{table(CASES[name], not options.differences).to_string(index=False)}", flush=True)
