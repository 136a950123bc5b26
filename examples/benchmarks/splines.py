"""Splines and Hermite interpolants: local refinement on kinks, Sobol's g, the worth of gradients, and speed.

Errors are relative to the output's standard deviation. Times are by the wall clock.
"""

from functools import partial

import _tasmanian
import numpy as np
from _common import options, peer, race, timed
from scipy import stats

from skuq import AdaptiveRefinement, Inputs, SparseGrid, StochasticCollocation, problems

Tasmanian = peer("Tasmanian")

KINKS = {  # the inputs are uniform on [0, 1]: their number, the uniform grid's levels, and the model
    "|x1 - 0.37| exp(x2)": (2, (6, 8), lambda X: np.abs(X[:, 0] - 0.37) * np.exp(X[:, 1])),
    "|x1 + 0.7 x2 - 0.81|": (2, (7, 9, 11), lambda X: np.abs(X @ [1, 0.7] - 0.81)),
    "1 / (|0.3 - x1^2 - x2^2| + 0.1)": (2, (9, 11), lambda X: 1 / (np.abs(0.3 - (X**2).sum(axis=1)) + 0.1)),
    "max(x1 + 0.6 x2 + 0.3 x3 - 1.1, 0)": (3, (9,), lambda X: np.maximum(X @ [1, 0.6, 0.3] - 1.1, 0)),
    "exp(-sum c |x - w|), 4 inputs": (
        4,
        (6, 8),
        lambda X: np.exp(-np.abs(X - [0.31, 0.57, 0.43, 0.71]) @ [4, 2, 1, 0.5]),
    ),
}


def on_grid(inputs, model, name, level, rule="equidistant"):
    design = SparseGrid(level=level, rule=rule)
    return StochasticCollocation(inputs, design=design, interpolant=name).fit_model(model)


def refined(inputs, model, name, strategy, budget):
    estimator = StochasticCollocation(inputs, interpolant=name)
    return AdaptiveRefinement(estimator, strategy=strategy, tol=0, max_evaluations=budget).fit_model(model)


def scorer(inputs, model, n):
    X = inputs.sample(n, random_state=0)
    y = model(X)
    return lambda predict: np.sqrt(np.mean((predict(X).ravel() - y) ** 2)) / y.std()


def peer_refined(d, model, budget):
    """Return Tasmanian's classic surplus refinement at the lowest tolerance that keeps within the budget."""
    best = None
    for tol in 2.0 ** -np.arange(1, 30, 0.5):
        grid = Tasmanian.makeLocalPolynomialGrid(d, 1, 1, 1, "localp")
        grid.setDomainTransform(np.tile([0.0, 1.0], (d, 1)))
        while grid.getNumNeeded():
            if grid.getNumLoaded() + grid.getNumNeeded() > budget:
                return best
            grid.loadNeededPoints(model(grid.getNeededPoints())[:, None])
            grid.setSurplusRefinement(tol, 0, "classic", [24] * d)  # with no limit on the level it may not end
        best = grid
    return best


def kinks(quick):
    print("Linear splines on kinks: runs and RMS error. Local refinement has a fifth of the uniform grid's runs.")
    print(f"{'':36}{'uniform':>17}{'local':>17}{'Tasmanian local':>17}")
    for label, (d, levels, model) in list(KINKS.items())[: 1 if quick else None]:
        inputs = Inputs([stats.uniform()] * d)
        score = scorer(inputs, model, 2000 if quick else 100_000)
        for level in levels[: 1 if quick else None]:
            uniform = on_grid(inputs, model, "linear", level)
            local = refined(inputs, model, "linear", "local", uniform.n_evaluations_ // 5)
            cells = [(fit.n_evaluations_, score(fit.predict)) for fit in (uniform, local)]
            if Tasmanian and (theirs := peer_refined(d, model, uniform.n_evaluations_ // 5)):
                cells.append((theirs.getNumLoaded(), score(theirs.evaluateBatch)))
            print(f"{label:36}" + "".join(f"{n:8,} {error:8.1e}" for n, error in cells), flush=True)


def sobol_g(quick):
    problem, a = problems.sobol_g(), np.array([0, 1, 2, 4, 8])
    shifted = np.prod(((1.7**3 + 2.3**3) / 12 + a * (1.7**2 + 2.3**2) / 4 + a**2) / (1 + a) ** 2)
    shifted -= np.prod(((1.7**2 + 2.3**2) / 8 + a) / (1 + a)) ** 2
    cases = {
        "Sobol's g, whose kinks lie on grid lines": (problem.model, problem.std),
        "The same with |4 x - 1.7|": (lambda X: ((np.abs(4 * X - 1.7) + a) / (1 + a)).prod(axis=1), shifted**0.5),
    }
    methods = [("lagrange", "generalized"), ("linear", "uniform"), ("linear", "generalized")]
    methods += [("linear", "local"), ("quadratic", "local")]
    budgets = [100] if quick else [100, 300, 1000, 3000]
    for label, (model, std) in cases.items():
        print(f"\n{label}: error of the standard deviation, within a budget of runs")
        print(f"{'':24}" + "".join(f"{budget:10,}" for budget in budgets))
        for name, strategy in methods[-2 if quick else 0 :]:
            errors = [abs(refined(problem.inputs, model, name, strategy, n).std() / std - 1) for n in budgets]
            print(f"{name + ', ' + strategy:24}" + "".join(f"{error:10.1e}" for error in errors), flush=True)


def gradients(quick):
    levels = [2] if quick else [2, 3, 4, 5, 6]
    for label, problem in [
        ("Gerstner's product in 2 inputs", problems.gerstner_product(2)),
        ("Ishigami", problems.ishigami()),
    ]:
        print(f"\n{label}: runs and RMS error on sparse grids of level {', '.join(map(str, levels))}")
        score = scorer(problem.inputs, problem.model, 2000 if quick else 20_000)
        for name in "linear", "quadratic", "cubic", "lagrange", "hermite":
            rule = "leja" if name in ("lagrange", "hermite") else "equidistant"
            fits = [on_grid(problem.inputs, problem.simulator(), name, level, rule) for level in levels]
            print(
                f"{name:12}" + "".join(f"{fit.n_evaluations_:7,} {score(fit.predict):7.1e}" for fit in fits), flush=True
            )


def wave(X):
    return np.sin(X @ (1 / np.arange(1, X.shape[1] + 1)) + 0.3)


def speed(quick):
    n = 1000 if quick else 20_000
    print(f"\nSeconds to fit, with the variance, and to predict {n:,} points")
    cases = [(2, 11, 1), (5, 7, 1), (5, 7, 2), (10, 4, 1), (10, 4, 2), (40, 2, 1)]
    for d, level, degree in [(3, 4, 1)] if quick else cases:
        inputs, name = Inputs([stats.uniform(-1, 2)] * d), ("linear", "quadratic")[degree - 1]
        X = inputs.sample(n, random_state=0)
        fitting, fit = timed(partial(on_grid, inputs, wave, name, level))
        works = {"skuq": partial(fit.predict, X)}
        for acceleration in _tasmanian.ACCELERATIONS if Tasmanian else ():
            grid = Tasmanian.makeLocalPolynomialGrid(d, 1, level, degree, ("localp", "semi-localp")[degree - 1])
            works[acceleration] = _tasmanian.predictor(grid, wave, X, acceleration)
        times, values = race(works)
        line = f"{name:10}{d:3} inputs{fit.n_evaluations_:8,} nodes{fitting:7.2f}{times['skuq']:7.2f}"
        if Tasmanian:
            fastest = min(_tasmanian.ACCELERATIONS, key=times.get)
            line += f"   Tasmanian predicts in {times[fastest]:5.2f} ({times[fastest] / times['skuq']:4.1f}x)"
            line += f", and differs by {np.abs(values['skuq'] - values[fastest]).max():.0e}"
        print(line, flush=True)
    d, budget = (10, 200) if quick else (100, 10_000)
    rates = 1 / np.arange(1, d + 1) ** 2
    seconds, fit = timed(
        partial(refined, [stats.uniform()] * d, lambda X: np.abs((X - 0.37) @ rates), "linear", "local", budget)
    )
    print(f"Local refinement to {fit.n_evaluations_:,} runs in {d} inputs: {seconds:.1f} s")


if __name__ == "__main__":
    quick = options(__doc__).quick
    for table in kinks, sobol_g, gradients, speed:
        table(quick)
