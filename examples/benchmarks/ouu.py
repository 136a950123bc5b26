"""Every strategy on Eldred's (2009) four design problems: the optimum that it reaches, and its runs.

python examples/benchmarks/ouu.py [--quick] [--differences]

The checks are left out, as in the paper. Sparse grids have level 2 (level 1 for Rosenbrock), and a single combined
expansion has the paper's level. "error" is the optimum's distance from the converged value, relative to it. Each table
has the paper's cheapest row on sparse grids. Where the paper reaches the optimum in fewer runs on another design, that
row follows, with skuq's on the like.
"""

import warnings
from typing import Any, NamedTuple

import _common
import pandas as pd

from skuq import (
    AccuracyWarning,
    LatinHypercube,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)
from skuq.ouu import BiLevel, ChaosTrustRegion, Deterministic, Multifidelity, ReliabilityIndex, Sequential


class Case(NamedTuple):
    system: Any
    objective: Any
    constraints: list
    x0: list
    optimum: float
    level: int
    combined_level: int
    paper: tuple[int, int]  # runs of the model and of its gradient, on sparse grids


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


def regression(n_samples):
    return PolynomialChaos(degree=2, solver="lstsq", design=LatinHypercube(n_samples=n_samples, random_state=0))


# From Tables 5, 7 and 9: the design's name, a surrogate like the paper's, and the paper's runs.
OTHER_DESIGNS = {
    "short_column": ("tensor grid", StochasticCollocation(design=TensorGrid(n_nodes=3)), (189, 81)),
    "cantilever": ("regression", regression(30), (198, 138)),
    "steel_column": ("regression", regression(110), (660, 330)),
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


def table(name, gradient):
    case = CASES[name]

    def row(surrogate, strategy, optimizer):
        result = optimizer.set_params(verify=False).minimize(
            case.system(gradient=gradient), case.objective, case.constraints, case.x0
        )
        value, point = abs(result.fun), " ".join(f"{x:.5g}" for x in result.x)
        counts = result.n_evaluations, result.n_gradient_evaluations
        return [surrogate, strategy, f"{value:.6g}", f"{value / case.optimum - 1:.0e}", point, result.success, *counts]

    rows = [row(*strategy) for strategy in strategies(case)]
    rows.append(["sparse grid", "the paper's cheapest", "", "", "", "", *case.paper])
    if name in OTHER_DESIGNS:
        design, surrogate, runs = OTHER_DESIGNS[name]
        rows.append([design, "the paper's", "", "", "", "", *runs])
        rows.append(row(design, "Multifidelity, mean_value, SR1", Multifidelity(surrogate)))
    return pd.DataFrame(
        rows, columns=["surrogate", "strategy", "optimum", "error", "x", "success", "runs", "gradients"]
    )


if __name__ == "__main__":
    options = _common.options(__doc__, differences="withhold the models' gradients")
    warnings.simplefilter("ignore", AccuracyWarning)  # the column "success" reports the same
    for name in ["rosenbrock"] if options.quick else CASES:
        print(f"\n{name}\n{table(name, not options.differences).to_string(index=False)}", flush=True)
