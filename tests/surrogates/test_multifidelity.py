import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

import skuq
from skuq import (
    AdaptiveRefinement,
    AutoSurrogate,
    Categorical,
    Cubature,
    DataWarning,
    DimensionReduction,
    Inputs,
    Kriging,
    MultifidelitySurrogate,
    PolynomialChaos,
    SimulationError,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
)
from skuq.epistemic import IntervalAnalysis
from skuq.ouu import BiLevel, Mean, System
from skuq.plotting import SobolDisplay, ValidationDisplay

SQUARE = Inputs({"a": stats.uniform(), "b": stats.uniform()})
NEW = SQUARE.sample(500, random_state=1)
MEAN = 2 * ((1 - np.cos(9)) / 9 + (np.exp(2) - 1) / 2) + 1 / 2
LINEAR = PolynomialChaos(degree=1)


def coarse(X):
    return np.sin(9 * X[:, 0]) + np.exp(2 * X[:, 1])


def fine(X):
    return 2 * coarse(X) + X[:, 0]


def unrelated(X):
    return np.cos(7 * X[:, 1] - 3 * X[:, 0] ** 2)


def error_of(surrogate, model=fine):
    return np.mean(np.square(surrogate.predict(NEW) - model(NEW)), axis=0) / model(NEW).var(axis=0)


def table(models, sizes):
    """Return X, y and the fidelity of runs at points that no two models share."""
    points = [SQUARE.sample(size, random_state=size) for size in sizes]
    y = np.concatenate([model(X) for model, X in zip(models, points, strict=True)])
    return np.vstack(points), y, np.repeat(range(len(sizes)), sizes)


@pytest.fixture(scope="module")
def fitted():
    models = [Simulator(coarse), Simulator(fine)]
    surrogate = MultifidelitySurrogate(SQUARE).fit_model(models, costs=[0.1, 1], budget=14)
    counts = [model.n_evaluations_ for model in models]
    assert surrogate.fidelities_["n_evaluations"].tolist() == counts
    assert 13 < np.dot(counts, [0.1, 1]) <= 14 + 1e-9
    return surrogate


def test_the_scale_is_learnt_and_the_coarse_model_pays(fitted):
    assert_allclose(fitted.scales_, [2, 1], rtol=1e-3)
    assert error_of(fitted) < 1e-4 < 1e-2 < error_of(Kriging(SQUARE).fit(NEW[:14], fine(NEW[:14])))
    assert fitted.error_estimate_ == pytest.approx(fitted.fidelities_["error"].sum())
    slopes = np.column_stack([18 * np.cos(9 * NEW[:, 0]) + 1, 4 * np.exp(2 * NEW[:, 1])])
    assert np.abs(fitted.predict_gradient(NEW) - slopes).mean() < 0.05


def test_intervals_hold_the_truth(fitted):
    low, high = fitted.predict_interval(NEW).T
    assert np.mean((low < fine(NEW)) & (fine(NEW) < high)) > 0.85
    assert np.median(high - low) < 0.02


@pytest.mark.slow
def test_statistics_have_intervals(fitted):
    interval = fitted.confidence_interval("mean")
    assert interval.low < MEAN < interval.high < interval.low + 0.02


def test_copies_predict_alike(fitted, tmp_path):
    skuq.save(fitted, tmp_path / "fit.skuq")
    for copy in (skuq.load(tmp_path / "fit.skuq"), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(copy.predict_interval(NEW), fitted.predict_interval(NEW))
        assert copy.fidelities_.equals(fitted.fidelities_)


@pytest.mark.slow
def test_displays_and_summary(fitted, pyplot):
    assert len(ValidationDisplay.from_estimator(fitted).observed) == fitted.fidelities_["n_evaluations"].iloc[-1]
    assert len(SobolDisplay.from_estimator(fitted).ax_.patches) == 4
    assert " + " in fitted.summary().facts["runs"]


def test_a_table_need_not_be_nested_and_a_misleading_model_is_left_aside():
    X, y, levels = table([coarse, unrelated, fine], [70, 30, 10])
    labels = pd.Categorical.from_codes(levels, ["rough", "middling", "exact"], ordered=True)
    surrogate = MultifidelitySurrogate(SQUARE).fit(X, y, fidelity=labels)
    assert_allclose(surrogate.scales_, [2, 0, 1], rtol=1e-2)
    assert error_of(surrogate) < 1e-4


@pytest.mark.parametrize("useless", [unrelated, lambda X: np.ones(len(X))])
def test_a_useless_model_costs_little(useless):
    estimator = Kriging(kernel="gaussian", trend="constant")
    surrogate = MultifidelitySurrogate(SQUARE, estimator=estimator).fit_model(
        [useless, fine], costs=[1, 10], budget=300
    )
    assert surrogate.fidelities_["used"].tolist() == [False, True]
    assert surrogate.fidelities_["n_evaluations"].iloc[-1] >= 28


@pytest.mark.slow
def test_two_meshes_extrapolate_to_a_third():
    models = [lambda X, h=h: coarse(X) + h**2 * unrelated(X) for h in (1, 0.5, 0.25)]
    X, y, levels = table(models, [120, 100, 10])
    assert error_of(MultifidelitySurrogate(SQUARE).fit(X, y, fidelity=levels), models[-1]) < 1e-6


def test_each_output_has_its_own_scale_and_polynomials_stay_exact():
    def rough(X):
        return np.c_[X[:, 0] ** 3 * X[:, 1], X[:, 1] ** 3]

    def exact(X):
        return np.c_[3 * rough(X)[:, 0] + 1, X[:, 0]]

    X, y, levels = table([rough, exact], [50, 7])
    surrogate = MultifidelitySurrogate(SQUARE, estimator=PolynomialChaos()).fit(X, y, fidelity=levels)
    assert_allclose(surrogate.scales_, [[3, 1], [0, 1]], atol=1e-6)
    assert_allclose(surrogate.coef_[:, 0], [11 / 8, 1 / 2])
    assert_allclose(surrogate.var(), [9 * (1 / 21 - 1 / 64), 1 / 12], rtol=1e-6)


@pytest.mark.slow
def test_a_transform_compares_the_models_on_its_scale():
    models = [lambda X: np.exp(coarse(X)), lambda X: np.exp(coarse(X) + X[:, 0])]
    X, y, levels = table(models, [70, 8])
    surrogate = MultifidelitySurrogate(SQUARE, estimator=Kriging(output_transform="log")).fit(X, y, fidelity=levels)
    assert_allclose(surrogate.predict(NEW), models[-1](NEW), rtol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        PolynomialChaos(),
        PolynomialChaos(design=TensorGrid()),
        AutoSurrogate(candidates=[Kriging(kernel="gaussian", trend="constant")]),
        StochasticCollocation(),
        DimensionReduction(),
        AdaptiveRefinement(StochasticCollocation(design=SparseGrid(rule="clenshaw_curtis"))),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_any_estimator_serves(estimator):
    surrogate = MultifidelitySurrogate(SQUARE, estimator=estimator).fit_model([coarse, fine], costs=[1, 10], budget=280)
    assert surrogate.fidelities_["n_evaluations"] @ np.array([1, 10]) <= 280
    assert surrogate.fidelities_["used"].all()
    assert error_of(surrogate) < 1e-4


def test_the_grids_of_a_table_are_recognised():
    points = [SparseGrid(SQUARE, level=level).generate() for level in (5, 2)]
    y = np.r_[coarse(points[0]), fine(points[1])]
    surrogate = MultifidelitySurrogate(SQUARE, estimator=StochasticCollocation())
    surrogate.fit(np.vstack(points), y, fidelity=np.repeat([0, 1], [len(X) for X in points]))
    assert surrogate.mean() == pytest.approx(MEAN, rel=1e-3)


@pytest.mark.slow
def test_a_factor_means_the_same_in_every_model():
    inputs = Inputs({"x": stats.uniform(), "grade": Categorical(["p", "q", "r"])})
    X = inputs.sample(70, random_state=0, as_frame=True)
    rough = X["x"] ** 3 * X["grade"].map({"p": 1, "q": 5, "r": -2}).astype(float)
    is_fine = np.arange(70) >= 60
    surrogate = MultifidelitySurrogate(inputs, estimator=PolynomialChaos())
    surrogate.fit(X, np.where(is_fine, 2 * rough + 1, rough), fidelity=is_fine)
    assert_allclose(surrogate.predict(X), 2 * rough + 1, atol=1e-6)


@pytest.mark.slow
def test_failed_runs_are_dropped_if_the_estimator_says_so():
    X, y, levels = table([coarse, fine], [70, 10])
    y[[3, 75]] = np.nan
    with pytest.warns(DataWarning, match="dropped"):
        surrogate = MultifidelitySurrogate(SQUARE, estimator=Kriging(on_nan="drop")).fit(X, y, fidelity=levels)
    assert error_of(surrogate) < 1e-4


def test_a_failure_hands_over_the_runs_of_every_model():
    def fragile(X):
        return np.where(X[:, 0] > 0.7, np.nan, fine(X))

    with pytest.raises(SimulationError) as caught:
        MultifidelitySurrogate(SQUARE).fit_model([coarse, fragile], costs=[1, 10], budget=200)
    error = caught.value
    assert set(error.fidelity) == {0, 1}
    assert_allclose(error.y, np.where(error.fidelity, fine(error.X), coarse(error.X)))


@pytest.mark.slow
def test_it_serves_in_optimisation_and_in_bounds():
    def bowl(X):
        return (X[:, 0] - 0.3) ** 2 + special.erf(X[:, 1])

    system = System(bowl, {"b": stats.uniform()}, {"a": (0, 1)})
    template = MultifidelitySurrogate(estimator=PolynomialChaos(degree=3))
    assert_allclose(np.ravel(BiLevel(template).minimize(system, Mean(0)).x), 0.3, atol=1e-2)
    both = MultifidelitySurrogate(SQUARE).fit_model([lambda X: 1 - bowl(X), bowl], costs=[1, 10], budget=120)
    bounds = IntervalAnalysis(template).bounds(System(both, {"b": stats.uniform()}, {"a": (0, 1)}), Mean(0))
    assert bounds.upper - bounds.lower == pytest.approx(0.49, abs=1e-2)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"costs": None}, "one number for each of the 2 models"),
        ({}, {"costs": [0, 1]}, "Each of costs"),
        ({}, {"costs": [10, 1]}, "finest model comes last"),
        ({}, {"budget": None}, "budget must be a number"),
        ({}, {"budget": 40}, "4 runs of each model, which cost 44"),
        ({"estimator": LinearRegression()}, {}, "must be a skuq surrogate"),
        ({"estimator": Kriging(kernel="cubic")}, {}, "kernel"),
        ({"estimator": Kriging(output_transform="sqrt")}, {}, "output_transform"),
        ({"estimator": Kriging([stats.norm()] * 2)}, {}, "Leave them out"),
        ({"estimator": PolynomialChaos(design=Cubature())}, {}, "one size"),
        ({"estimator": StochasticCollocation(interpolant="hermite")}, {}, "needs gradients"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, arguments, message):
    models = [lambda X: pytest.fail("A model was run.")] * 2
    with pytest.raises((ValueError, TypeError), match=message):
        MultifidelitySurrogate(SQUARE, **options).fit_model(models, **{"costs": [1, 10], "budget": 200} | arguments)


def test_an_estimator_that_needs_more_runs_than_the_budget_buys_is_refused():
    surrogate = MultifidelitySurrogate([stats.uniform()] * 6, estimator=Kriging(trend="linear"))
    with pytest.raises(ValueError, match="at least 7 runs of each model") as caught:
        surrogate.fit_model([lambda X: pytest.fail("A model was run.")] * 2, costs=[1, 10], budget=70)
    assert "trend='linear' needs more runs" in str(caught.value.__cause__)


def test_models_must_have_the_same_outputs():
    with pytest.raises(ValueError, match="same outputs"):
        MultifidelitySurrogate(SQUARE).fit_model([lambda X: X, fine], costs=[1, 10], budget=200)


@pytest.mark.parametrize(
    ("fidelity", "message"),
    [
        ([0, 1], "one value for each of the 6 runs"),
        (["low"] * 3 + ["high"] * 3, "order is unknown"),
        ([0, 0, 0, 1, 1, np.nan], "missing at rows 5"),
        ([0, 0, 0, 0, 0, 1], "fidelity 1 has only 1"),
    ],
)
def test_a_bad_fidelity_is_refused(fidelity, message):
    with pytest.raises(ValueError, match=message):
        MultifidelitySurrogate(SQUARE).fit(NEW[:6], fine(NEW[:6]), fidelity=fidelity)


@parametrize_with_checks([MultifidelitySurrogate(estimator=LINEAR)])
@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
def test_estimator_checks(estimator, check):
    check(estimator)
