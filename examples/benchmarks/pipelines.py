"""Whether pipelines keep the bare estimators' statistics, whether a search picks a good order, and screening."""

import warnings
from collections import Counter
from itertools import product

import numpy as np
from _common import options
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skuq
from skuq import DimensionReduction, Inputs, MultiElementChaos, PolynomialChaos, SparseGrid, StochasticCollocation

MIXED = Inputs({"a": stats.norm(1, 0.5), "b": stats.uniform(2, 3)})
DESIGNS = [
    skuq.TensorGrid(MIXED, n_nodes=5),
    SparseGrid(MIXED, level=3),
    skuq.Cubature(MIXED, degree=5),
    *(
        kind(MIXED, n_samples=30, random_state=0)
        for kind in (skuq.DOptimal, skuq.LatinHypercube, skuq.SobolSequence, skuq.MonteCarlo)
    ),
]
SPACES = {"uniform": Inputs([stats.uniform(-1, 2)] * 3), "normal": Inputs([stats.norm(0, 0.5)] * 3)}
RESPONSES = [  # five are smooth, and five have kinks
    lambda a, b, c: np.exp(0.7 * a + 0.4 * b - 0.2 * c),
    lambda a, b, c: np.sin(np.pi * a) + 7 * np.sin(np.pi * b) ** 2 + 10 * c**4 * np.sin(np.pi * a),
    lambda a, b, c: np.cos(1 + 2 * a + b + 0.5 * c),
    lambda a, b, c: 1 / (1 + 4 * a**2 + 2 * b**2 + c**2),
    lambda a, b, c: np.tanh(2 * a + b) + c**2,
    lambda a, b, c: np.abs(a - 0.2) + b * c,
    lambda a, b, c: np.abs(a + b + c - 0.3),
    lambda a, b, c: np.maximum(np.maximum(a, b), c),
    lambda a, b, c: np.maximum(a - 0.3, 0) * (2 + b) + 0.3 * c,
    lambda a, b, c: np.exp(-2 * np.abs(a - 0.1) - np.abs(b + 0.3) - 0.5 * np.abs(c)),
]
SEARCHES = [
    (StochasticCollocation(design=SparseGrid()), {"design__level": [1, 2, 3, 4, 5]}),
    (DimensionReduction(), {"n_nodes": [3, 5, 7, 9], "order": [1, 2]}),
    (PolynomialChaos(design=skuq.TensorGrid(n_nodes=7), solver="projection"), {"degree": [1, 2, 4, 6, 9]}),
    (MultiElementChaos(probability=0.99), {"degree": [1, 3, 8]}),
]
EQUAL = 1e-6  # of the deviation, and of an index
EXACT = 1e-20  # of the variance: smaller errors are all rounding


def statistics(surrogate):
    return np.r_[surrogate.mean(), surrogate.std(), surrogate.sobol_indices().total_order]


def compare_pipelines(estimator, designs):
    """Count the pipelines whose statistics equal the bare estimator's, those that are refused with it, and the rest."""
    counts = Counter()
    for design in designs:
        X = clone(design).generate()
        y = np.exp(0.5 * X[:, 0]) * X[:, 1]
        bare = clone(estimator).set_params(inputs=MIXED)
        if isinstance(estimator, PolynomialChaos):
            bare.set_params(design=design)
        try:
            expected = statistics(bare.fit(X, y))
        except ValueError:
            expected = None
        steps = ["passthrough", skuq.Standardizer(MIXED), StandardScaler()]
        for step, output in product(steps, ["default", "pandas"]):
            pipe = clone(make_pipeline(design, step, estimator)).set_output(transform=output)
            try:
                found = statistics(pipe.fit(None, y)[-1])
            except ValueError:
                counts["refused, as is the bare fit" if expected is None else "DIFFERENT"] += 1
            else:
                is_equal = expected is not None and np.allclose(found, expected, rtol=0, atol=EQUAL)
                counts["equal" if is_equal else "DIFFERENT"] += 1
    return dict(counts)


def compare_choices(estimator, grid, inputs, responses, seeds, n_jobs):
    """Return the chosen candidate's true error over the best one's, (seeds, responses), and how often workers agree."""
    estimator = clone(estimator).set_params(inputs=inputs)
    truth = skuq.SobolSequence(inputs, n_samples=2**14, random_state=99).generate()
    tables = [skuq.design_for_search(estimator, grid, random_state=seed) for seed in seeds]
    X, cv = tables[0]
    [(train, _)] = cv
    ratios = []
    n_agreed = 0
    for response in responses:
        y = response(*X.T)
        fits = [clone(estimator).set_params(**setting).fit(X[train], y[train]) for setting in ParameterGrid(grid)]
        errors = np.sqrt([max(1 - fit.score(truth, response(*truth.T)), EXACT) for fit in fits])
        # The nodes are the same for every seed, so the fits serve them all. The first is checked by a true search.
        choices = [np.argmax([fit.score(Z[test], response(*Z[test].T)) for fit in fits]) for Z, [(_, test)] in tables]
        search = GridSearchCV(estimator, grid, cv=cv, refit=False, n_jobs=n_jobs).fit(X, y)
        n_agreed += search.best_index_ == choices[0]
        ratios.append(errors[choices] / errors.min())
    return np.transpose(ratios), n_agreed


def screen(seed):
    """Fit 80 runs of 25 inputs of which 5 matter. Return the error, and the least total index found among those."""
    X = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2080, 25))
    a, b, c, d, e = X.T[:5]
    y = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a) + d + 0.7 * e
    fit = PolynomialChaos(stats.uniform(-np.pi, 2 * np.pi)).fit(X[:80], y[:80])
    return 1 - fit.score(X[80:], y[80:]), fit.feature_importances_[:5].min()


if __name__ == "__main__":
    quick = options(__doc__).quick
    warnings.simplefilter("ignore", skuq.AccuracyWarning)  # many candidates are poor on purpose
    errors, indices = np.transpose([screen(seed) for seed in range(1 if quick else 10)])
    print(f"Screening: error {np.median(errors):.1e}, at worst {errors.max():.1e}; least index {indices.min():.3f}")
    estimators = [StochasticCollocation(), DimensionReduction(), PolynomialChaos(), MultiElementChaos(probability=0.99)]
    for estimator in estimators[: 1 if quick else None]:
        print(f"{type(estimator).__name__:22}", compare_pipelines(estimator, DESIGNS[: 1 if quick else None]))

    responses = RESPONSES[: 1 if quick else None]
    print(f"\nOf {len(responses)} choices, those within twice the least error: first seed, worst seed; worst ratio")
    for (estimator, grid), space in product(SEARCHES[: 1 if quick else None], SPACES):
        seeds = range(1 if quick else 10)
        ratios, n_agreed = compare_choices(estimator, grid, SPACES[space], responses, seeds, None if quick else 2)
        line = f"{type(estimator).__name__:22} {space:8}"
        for name, power in [("root mean square", 1), ("mean square", 2)]:
            n_good = (ratios**power <= 2).sum(axis=1)
            line += f" {name}: {n_good[0]:2}, {n_good.min():2}; {ratios.max() ** power:4.2f} "
        print(f"{line} workers agree: {n_agreed}", flush=True)
