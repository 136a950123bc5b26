"""Write the kept files of the current formats: python tests/kept/make.py

Users' files must open in every later release, and these stand for them. Once a format is released its files are never
remade, so existing ones are left alone. If a format grows before its release, delete its file and run this again.
"""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import LassoLarsCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import skuq
from skuq import AdaptiveRefinement, Inputs, PolynomialChaos, Simulator, StochasticCollocation, problems, reliability
from skuq.calibration import CalibrationResult, calibrate
from skuq.persistence import _migrations
from skuq.simulation import _store
from skuq.statistics import Moments

SQUARE = Inputs({"a": stats.uniform(-1, 2), "b": stats.uniform(-1, 2)})


def parabola(X):
    """On SQUARE, its mean is 1/3 and its variance 19/45."""
    return X[:, 0] + X[:, 1] ** 2


def total(X):
    return X.sum(axis=1)


def exact_surrogates():
    """Surrogates that reproduce `parabola`."""
    design = skuq.LatinHypercube(n_samples=20, random_state=0)
    solver = LassoLarsCV(cv=KFold(3, shuffle=True, random_state=0), eps=1e-15)
    return {
        "regression": PolynomialChaos(SQUARE, degree=2, design=design),
        "sparse": PolynomialChaos(SQUARE, design=skuq.SobolSequence(n_samples=32, random_state=0)),
        "solver": PolynomialChaos(SQUARE, degree=2, design=design, solver=solver),
        "projection": PolynomialChaos(design=skuq.SparseGrid(SQUARE, level=2)),
        "lagrange": StochasticCollocation(SQUARE, design=skuq.SparseGrid(level=2)),
        "reduction": skuq.DimensionReduction(SQUARE, n_nodes=3),
        "refined": AdaptiveRefinement(StochasticCollocation(SQUARE)),
    }


def wave(X):
    return np.exp(X[:, 0]) * np.cos(2 * X[:, 1])


def fractions(X):
    """Three outputs in (0, 1), each of which is linear on another scale."""
    return np.c_[1 / (1 + np.exp(-5 * total(X))), np.exp(total(X) - 2), 0.5 + X[:, 0] / 4]


def refinements():
    """Refinements with one batch done, and the next half told."""
    chaos, collocation = PolynomialChaos(SQUARE), StochasticCollocation(SQUARE)
    made = {
        "generalized": AdaptiveRefinement(collocation, batch_size=4),
        "sobol": AdaptiveRefinement(chaos, strategy="sobol", goal="probability", threshold=1.0),
        "sequential": AdaptiveRefinement(chaos, strategy="sequential", batch_size=4),
        "local": AdaptiveRefinement(StochasticCollocation(SQUARE, interpolant="quadratic"), strategy="local"),
    }
    for refinement in made.values():
        refinement.tell(X := refinement.ask(), wave(X))
        refinement.tell(X := refinement.ask()[::2], wave(X))
    return {f"refining, {name}": refinement for name, refinement in made.items()}


def inputs():
    normal, uniform = stats.Normal(mu=1, sigma=0.5), stats.Uniform(a=1, b=2)
    data = np.random.default_rng(0).gamma(3, size=(40, 2)).cumsum(axis=1)
    families = [stats.norm(1, scale=2), stats.gamma(3), stats.beta(2, 3), stats.lognorm(0.2), stats.binom(4, 0.3), 2.5]
    variables = [
        normal,
        2 * stats.Normal() + 1,
        stats.truncate(normal, 0, 2),
        stats.Mixture([normal, uniform], weights=[0.3, 0.7]),
        stats.exp(normal),
        stats.log(uniform),
        abs(normal),
        uniform**2,
        1 / uniform,
        2**uniform,
        stats.order_statistic(uniform, r=2, n=3),
        stats.make_distribution(stats.gamma)(a=2),
    ]
    tables = [stats.rv_histogram(np.histogram(data, 4)), stats.rv_discrete(values=([1, 3], [0.4, 0.6]))]
    return {
        "families": Inputs(families, basis={3: "native"}),
        "variables": variables,
        "tables": tables,
        "correlated": Inputs([stats.norm(), stats.gumbel_r()], correlation=[[1, 0.5], [0.5, 1]]),
        "data": Inputs.from_data(pd.DataFrame(data, columns=["p", "q"]), dependence="gaussian"),
        "moments": [fit(Moments(1.0, 2.0, 0.5, 4.0)) for fit in (reliability.pearson, reliability.johnson)],
        "flood": problems.flood().inputs,
    }


def cases():
    """One of everything that can be stored."""
    made = {name: surrogate.fit_model(parabola) for name, surrogate in exact_surrogates().items()}
    made |= refinements()
    with_gradient = Simulator(total, gradient=np.ones_like)
    for interpolant in ("hermite", "linear", "quadratic", "cubic"):
        made[interpolant] = StochasticCollocation(SQUARE, interpolant=interpolant).fit_model(with_gradient)
    made["gradients"] = PolynomialChaos(SQUARE, degree=2).fit_model(with_gradient)
    elements = skuq.MultiElementChaos([stats.norm()] * 2, probability=0.99, max_evaluations=150, random_state=0)
    made["elements"] = elements.fit_model(lambda X: np.tanh(total(X) - 3))
    made["bounded"] = PolynomialChaos(SQUARE, degree=1, design=skuq.MonteCarlo(n_samples=20), output_transform=(0, 1))
    made["bounded"].fit_model(fractions)
    kriging = skuq.Kriging(SQUARE, design=skuq.LatinHypercube(n_samples=12, random_state=0), random_state=0)
    made["kriging"] = kriging.fit_model(wave)
    few = skuq.LatinHypercube(n_samples=20)
    made["auto"] = skuq.AutoSurrogate([stats.uniform(1, 2)] * 2, design=few).fit_model(
        lambda X: np.c_[X.prod(axis=1) ** 0.7, wave(X)]
    )
    made["trees"] = skuq.AutoSurrogate(SQUARE, candidates=["trees"], design=few).fit_model(parabola)
    made["validated"] = skuq.DimensionReduction(SQUARE, n_nodes=3).fit_model(wave).validate(wave, n_samples=5)
    graded = Inputs({"grade": skuq.Categorical(["low", "mid", "high"]), "a": stats.uniform()})
    made["factor"] = skuq.Kriging(graded, design=few).fit_model(total)
    with (
        mock.patch("skuq._kriging._induced.MAX_EXACT_EQUATIONS", 15),
        mock.patch("skuq._fitting._gaussian_process._search._TUNED_EQUATIONS", 15),
    ):
        made["induced"] = skuq.Kriging(SQUARE, design=few).fit_model(wave)
    made["fidelities"] = skuq.MultifidelitySurrogate(SQUARE).fit_model(
        [wave, lambda X: 2 * wave(X) + X[:, 0]], costs=[1, 5], budget=60
    )
    made["posterior"] = calibrate(total, [stats.norm()], [0.5], noise=0.1, max_evaluations=12)
    given = inputs()
    for name in ("families", "correlated", "data"):
        made[name] = PolynomialChaos(given.pop(name), degree=2, random_state=np.random.default_rng(0)).fit_model(total)
    made |= {name: value if isinstance(value, Inputs) else Inputs(value) for name, value in given.items()}
    X = SQUARE.sample(20, random_state=0, as_frame=True)
    made["frames"] = PolynomialChaos(degree=2).fit(X, X.rename(columns=str.upper) ** 2)
    skewed = np.random.default_rng(0).lognormal(size=(20, 1))
    made["squeezed"] = PolynomialChaos().fit(skewed, np.log(skewed) ** [1, 2])
    made["reordered"] = PolynomialChaos(SQUARE, degree=2).fit(X[["b", "a"]], parabola(X.to_numpy()))
    design = skuq.MonteCarlo(SQUARE, n_samples=20, random_state=0)
    made["pipeline"] = make_pipeline(design, PolynomialChaos(SQUARE, degree=2)).fit(None, parabola(design.generate()))
    steps = [skuq.Standardizer(SQUARE), PolynomialChaos(degree=2)]
    made["standardized"] = make_pipeline(*steps).fit(X.to_numpy(), parabola(X.to_numpy()))
    made["selector"] = skuq.SobolSelector(PolynomialChaos(SQUARE, degree=1)).fit(X, X["b"])
    transformers = [
        skuq.Standardizer(SQUARE),
        skuq.ChaosFeatures(SQUARE, degree=2),
        skuq.TensorGrid(SQUARE, n_nodes=3),
        skuq.TensorGrid(SQUARE, n_nodes=3, keep=6),
        skuq.SparseGrid(SQUARE, level=2, rule="leja"),
        skuq.SparseGrid([stats.expon()], level=2, rule="equidistant"),
        skuq.Cubature(SQUARE, degree=3),
        skuq.DOptimal(SQUARE, n_samples=6, degree=1, random_state=np.random.RandomState(0)),
    ]
    made |= {f"transformer {i}": transformer.fit() for i, transformer in enumerate(transformers)}
    return made


def behaviour(case, sampled=False):
    """What must be the same after loading. Sampled statistics may improve from one release to the next."""
    if isinstance(case, skuq.SobolSelector):
        return [case.get_support(), *behaviour(case.estimator_, sampled)]
    if isinstance(case, CalibrationResult):
        return [case.to_frame().to_numpy(), case.predict(noise=False).to_numpy()]
    last = case[-1] if hasattr(case, "steps") else case
    inputs = getattr(last, "inputs_", last)
    X = inputs.from_normal(np.sin(np.arange(5.0 * len(inputs))).reshape(5, -1))
    if isinstance(case, Inputs):
        return [X]
    X = inputs._frame(X) if hasattr(last, "feature_names_in_") else X
    if not hasattr(case, "predict"):
        return [case.transform(X), *([case.points_, case.weights_] if hasattr(case, "weights_") else [])]
    facts = [
        case.predict(X),
        0.0 if getattr(last, "candidates", None) == ["trees"] else last.predict_gradient(X),
        last.mean(),
        last.var(),
        last.error_estimate_,
        last.n_evaluations_,
    ]
    if sampled:
        facts += [last.sample(5, random_state=0), last.sobol_indices().total_order, last.moments().kurtosis]
    return facts


def make_estimators(path):
    skuq.save({name: [case, behaviour(case)] for name, case in cases().items()}, path)


def copula():
    """What needs an extra to be loaded, and so has a file of its own."""
    return Inputs.from_data(np.random.default_rng(0).gamma(3, size=(40, 2)).cumsum(axis=1), dependence="vine")


def make_copula(path):
    skuq.save([case := copula(), behaviour(case)], path)


def make_store(path):
    model = Simulator(
        lambda a, b: {"area": a * b, "g": a - b if a else float("nan")},
        gradient=lambda a, b: [[b, a], [1, -1]],
        call="keywords",
        on_error="nan",
        store=path,
        name="beam",
    )
    model.evaluate_gradient(pd.DataFrame({"a": [2, 0, 5], "b": [3, 1, 7]}))


if __name__ == "__main__":
    for make, name in [
        (make_estimators, f"estimators-{_migrations.FORMAT_VERSION}.skuq"),
        (make_copula, f"copula-{_migrations.FORMAT_VERSION}.skuq"),
        (make_store, f"runs-{_store.FORMAT_VERSION}.sqlite"),
    ]:
        if not (path := Path(__file__).with_name(name)).exists():
            make(path)
