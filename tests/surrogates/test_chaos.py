"""Polynomial chaos by regression."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_diabetes
from sklearn.linear_model import HuberRegressor, LinearRegression, MultiTaskLasso
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict, cross_validate
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import estimator_checks

from skuq import (
    AccuracyWarning,
    DataWarning,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    Simulator,
    SobolSequence,
    problems,
)

CUBE = Inputs([stats.uniform(-1, 2)] * 3)
SELECTING = ["auto", "lars", "omp", "subspace_pursuit", "bayesian"]


def cubic(X):
    return 1 + X[:, 0] + 2 * X[:, 1] ** 2 + X[:, 0] * X[:, 1] * X[:, 2]


def smooth(X):
    return np.exp(X[:, 0] + X[:, 1] / 2) * np.cos(X[:, 2])


def smooth_gradient(X):
    return smooth(X)[:, None] * np.c_[np.ones(len(X)), np.full(len(X), 0.5), -np.tan(X[:, 2])]


def true_error(pce, model):
    X = pce.inputs_.sample(5000, random_state=99)
    return np.mean((pce.predict(X) - model(X)) ** 2, axis=0) / model(X).var(axis=0)


@pytest.mark.parametrize("degree", [3, "auto"])
@pytest.mark.parametrize("solver", ["lstsq", *SELECTING, LinearRegression()], ids=str)
def test_a_polynomial_is_recovered(solver, degree):
    X = CUBE.sample(60, random_state=0)
    pce = PolynomialChaos(CUBE, degree=degree, solver=solver).fit(X, cubic(X))
    assert_allclose([pce.mean(), pce.var()], [5 / 3, 1 / 3 + 16 / 45 + 1 / 27], rtol=1e-6)
    assert pce.error_estimate_ < 1e-10


@pytest.mark.parametrize("solver", ["auto", "lars", "omp", "subspace_pursuit"])
def test_few_terms_are_found_among_more_terms_than_runs(solver):
    X = np.random.default_rng(0).uniform(-1, 1, (70, 10))
    pce = PolynomialChaos(stats.uniform(-1, 2), degree=4, solver=solver).fit(X, cubic(X))
    assert_array_equal(pce.multi_indices_[:, :3], [[0, 0, 0], [1, 0, 0], [0, 2, 0], [1, 1, 1]])
    assert_allclose(pce.coef_, [5 / 3, 3**-0.5, 4 / 45**0.5, 27**-0.5])


def test_error_falls_spectrally_with_the_degree():
    errors = [true_error(PolynomialChaos(CUBE, degree=p).fit_model(smooth), smooth) for p in (3, 5, 7)]
    assert errors[2] < errors[1] / 300 < errors[0] / 30_000


def test_leave_one_out_error_equals_refitting():
    X, pce = CUBE.sample(30, random_state=0), PolynomialChaos(CUBE, degree=2)
    y = smooth(X)
    expected = np.mean((y - cross_val_predict(pce, X, y, cv=LeaveOneOut())) ** 2) / y.var(ddof=1)
    assert pce.fit(X, y).error_estimate_ == pytest.approx(expected)


@pytest.mark.parametrize(("name", "n", "bound"), [("ishigami", 100, 6.3e-6), ("otl_circuit", 120, 9e-6)])
def test_defaults_are_accurate_and_know_their_error(name, n, bound):
    problem, errors, ratios = getattr(problems, name)(), [], []
    for seed in range(3):
        pce = PolynomialChaos(problem.inputs, design=LatinHypercube(n_samples=n, random_state=seed))
        errors.append(true_error(pce.fit_model(problem.model), problem.model))
        ratios.append(pce.error_estimate_ / errors[-1])
    assert np.median(errors) < bound
    assert 1 / 3 < np.median(ratios) < 3


@pytest.mark.parametrize("solver", SELECTING)
def test_pure_noise_is_not_mistaken_for_signal(solver):
    rng = np.random.default_rng(0)
    pce = PolynomialChaos(stats.uniform(), solver=solver).fit(rng.random((80, 6)), rng.standard_normal(80))
    assert pce.error_estimate_ > 0.8
    with pytest.warns(AccuracyWarning, match="unexplained"):
        assert pce.var() < 0.4


def test_ties_and_constant_and_dependent_columns():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 4, 160), rng.uniform(0, 1, 160)
    X, y = np.c_[a, b, np.full(160, 7.0), 2 * a - b, a], np.sin(3 * b) * a
    pce = PolynomialChaos().fit(X[:120], y[:120] + 0.01 * rng.standard_normal(120))
    assert pce.score(X[120:], y[120:]) > 0.999
    with pytest.warns(DataWarning, match="correlated"):
        pce.mean()


def test_defaults_do_not_overfit_real_data():
    X, y = load_diabetes(return_X_y=True)
    line = LinearRegression().fit(X[:200], y[:200]).score(X[200:], y[200:])
    assert PolynomialChaos().fit(X[:200], y[:200]).score(X[200:], y[200:]) > line - 0.05


def test_repeated_runs_do_not_flatter_the_error():
    X = CUBE.sample(25, random_state=0)
    pce = PolynomialChaos(CUBE, degree=2, solver="lstsq")
    once = pce.fit(X, smooth(X)).error_estimate_
    assert pce.fit(np.tile(X, (3, 1)), np.tile(smooth(X), 3)).error_estimate_ == pytest.approx(once)


def test_weights_give_weighted_least_squares():
    X, weights = CUBE.sample(30, random_state=0), np.linspace(0, 3, 30)
    expected = LinearRegression().fit(X, smooth(X), weights).predict(X)
    for solver in ("lstsq", LinearRegression()):
        assert_allclose(PolynomialChaos(CUBE, degree=1, solver=solver).fit(X, smooth(X), weights).predict(X), expected)


@given(st.floats(-9, 9), st.floats(-100, 100))
def test_units_do_not_matter(log_scale, shift):
    X, scale = CUBE.sample(40, random_state=0), 10**log_scale
    reference = PolynomialChaos(CUBE, degree=4, solver="omp").fit(X, smooth(X))
    pce = PolynomialChaos(stats.uniform((shift - 1) * scale, 2 * scale), degree=4, solver="omp")
    pce.fit((X + shift) * scale, (smooth(X) + shift) / scale)
    assert_allclose(pce.sobol_indices().total_order, reference.sobol_indices().total_order, rtol=1e-6)


@pytest.mark.doubted
def test_a_robust_regressor_ignores_an_outlier():
    X = CUBE.sample(60, random_state=0)
    pce = PolynomialChaos(CUBE, degree=3, solver=HuberRegressor(max_iter=2000, alpha=0))
    assert pce.fit(X, cubic(X) + 50 * (np.arange(60) == 7)).mean() == pytest.approx(5 / 3, rel=1e-3)


def test_a_regressor_for_many_outputs():
    X = CUBE.sample(60, random_state=0)
    pce = PolynomialChaos(CUBE, degree=3, solver=MultiTaskLasso(1e-5)).fit(X, np.c_[cubic(X), X[:, 0]])
    assert_allclose(pce.mean(), [5 / 3, 0], atol=1e-3)


def test_projection_by_sampling_is_blind_to_the_mean():
    pce = PolynomialChaos(CUBE, degree=3, solver="projection", design=SobolSequence(n_samples=4096, random_state=0))
    assert pce.fit_model(lambda X: 1e6 + cubic(X)).var() == pytest.approx(1 / 3 + 16 / 45 + 1 / 27, rel=0.005)


@pytest.mark.parametrize(("degree", "solver"), [(4, "lstsq"), (4, "lars"), (4, "subspace_pursuit"), ("auto", "auto")])
def test_field_outputs(degree, solver):
    X, t = np.random.default_rng(0).uniform(-1, 1, (420, 6)), np.linspace(0, 1, 1000)
    pce = PolynomialChaos(stats.uniform(-1, 2), degree=degree, solver=solver).fit(X, X[:, :1] + t * X[:, 1:2])
    assert_allclose(pce.var(), (1 + t**2) / 3)
    assert_allclose(pce.sobol_indices().first_order[:, 0], 1 / (1 + t**2))


def test_a_field_shares_its_terms_whatever_its_columns_scales():
    def field(X):
        return (
            np.exp(X[:, :1] * np.linspace(0.2, 2, 30) + X[:, 1:2]) * np.geomspace(1e-8, 1e8, 30) + np.c_[X[:, 2]] * 1e-8
        )

    pce = PolynomialChaos(CUBE).fit_model(field)
    assert true_error(pce, field).max() < 1e-6


def test_gradients_buy_accuracy():
    design = LatinHypercube(n_samples=25, random_state=0)
    plain = PolynomialChaos(CUBE, design=design).fit_model(smooth)
    enhanced = PolynomialChaos(CUBE, design=design).fit_model(Simulator(smooth, gradient=smooth_gradient))
    assert true_error(enhanced, smooth) < true_error(plain, smooth) / 100
    assert true_error(enhanced, smooth) / 3 < enhanced.error_estimate_ < plain.error_estimate_ / 100


@pytest.mark.parametrize("correlation", [None, [[1, 0.5], [0.5, 1]]])
def test_one_run_with_its_hessian_determines_a_quadratic_of_mapped_inputs(correlation):
    inputs, x = Inputs([stats.lognorm(0.3), stats.norm(1, 2)], correlation=correlation), np.array([[1.3, 0.5]])
    gradient, hessian = [[0.5 / 1.3, np.log(1.3)]], [[[-0.5 / 1.3**2, 1 / 1.3], [1 / 1.3, 0]]]
    pce = PolynomialChaos(inputs, degree=2).fit(x, [0.5 * np.log(1.3)], gradients=gradient, hessians=hessian)
    assert_allclose(pce.predict([[2, 3]]), [3 * np.log(2)], rtol=1e-6)
    assert_allclose(pce.predict_gradient([[2, 3]]), [[1.5, np.log(2)]], rtol=1e-6)
    assert_allclose(pce.predict_hessian([[2, 3]]), [[[-0.75, 0.5], [0.5, 0]]], atol=1e-6)


@pytest.mark.parametrize("degree", [4, "auto"])
def test_values_can_be_matched_exactly(degree):
    X = CUBE.sample(20, random_state=0)
    pce = PolynomialChaos(CUBE, degree=degree, match_values=True).fit(X, smooth(X), gradients=smooth_gradient(X))
    assert_allclose(pce.predict(X), smooth(X), rtol=1e-10)
    assert true_error(pce, smooth) < 0.01


def test_derivative_weight_trades_values_for_gradients():
    X = CUBE.sample(30, random_state=0)
    light = PolynomialChaos(CUBE, degree=2, derivative_weight=1e-12).fit(X, smooth(X), gradients=smooth_gradient(X))
    assert_allclose(light.coef_, PolynomialChaos(CUBE, degree=2).fit(X, smooth(X)).coef_, atol=1e-9)


@pytest.mark.parametrize("routing", [False, True])
def test_gradients_are_sliced_in_cross_validation(routing):
    X = CUBE.sample(9, random_state=0)
    y, gradients = X[:, 0] * X[:, 1] + X[:, 2], np.c_[X[:, 1], X[:, 0], np.ones(9)]
    with sklearn.config_context(enable_metadata_routing=routing):
        result = cross_validate(PolynomialChaos(CUBE, degree=2), X, y, cv=3, params={"gradients": gradients})
    assert_allclose(result["test_score"], 1)


def test_frames_in_any_column_order():
    inputs = Inputs({"a": stats.norm(), "b": stats.norm(0, 2)})
    X = inputs.sample(8, random_state=0, as_frame=True)[["b", "a"]]
    y = pd.DataFrame({"sum": X.a + 3 * X.b, "product": X.a * X.b})
    gradients = np.stack([np.tile([3, 1], (8, 1)), np.c_[X.a, X.b]], axis=1)
    pce = PolynomialChaos(inputs, degree=2).fit(X, y, gradients=gradients)
    assert_allclose(pce.predict(X[["a", "b"]]), y)
    assert pce.sobol_indices().to_frame().loc[("sum", "b"), "first_order"] == pytest.approx(36 / 37)


def test_grid_search_finds_the_degree_in_parallel():
    X = CUBE.sample(100, random_state=0)
    y = cubic(X) + 0.05 * np.random.default_rng(0).standard_normal(100)
    search = GridSearchCV(PolynomialChaos(CUBE, solver="lstsq"), {"degree": [1, 2, 3, 5]}, n_jobs=2).fit(X, y)
    assert search.best_params_ == {"degree": 3}


def test_a_log_target_is_exact_for_an_exponential():
    X = np.random.default_rng(0).standard_normal((10, 1))
    model = TransformedTargetRegressor(PolynomialChaos(stats.norm()), func=np.log, inverse_func=np.exp)
    logs = model.fit(X, np.exp(X[:, 0])).regressor_
    assert_allclose(np.exp(logs.quantile([0.001, 0.999, 0.9999])), [0.0454914, 21.982184, 41.223830], rtol=2e-3)
    assert logs.sf(3) == pytest.approx(0.00134990, rel=0.01)


def test_threads_change_nothing():
    X, new = CUBE.sample(30, random_state=0), CUBE.sample(100_000, random_state=1)
    one, two = (PolynomialChaos(CUBE, degree=2, n_jobs=n).fit(X, smooth(X)).predict(new) for n in (1, 2))
    assert_array_equal(one, two)


@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
@estimator_checks.parametrize_with_checks(
    [
        PolynomialChaos(),
        PolynomialChaos(degree=2, solver="lstsq"),
        PolynomialChaos(stats.Normal(), degree=1, solver="lars"),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


X10, Y10 = CUBE.sample(10, random_state=0), np.arange(10.0)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"degree": -1}, {}, "degree"),
        ({"degree": 2.5}, {}, "degree"),
        ({"degree": [1, 2]}, {}, "each of the 3 inputs"),
        ({"q_norm": 0}, {}, "q_norm"),
        ({"solver": "ols"}, {}, "solver must be one of"),
        ({"solver": DecisionTreeRegressor(), "degree": 1}, {}, "linear regressor"),
        ({"solver": "omp", "match_values": True}, {}, "match_values"),
        ({"solver": "projection"}, {"gradients": X10}, "cannot use gradients"),
        ({"degree": 400, "solver": "lstsq"}, {}, "too large"),
        ({}, {"gradients": X10.T}, r"shape \(10, 3\)"),
        ({}, {"hessians": np.ones((10, 3, 3))}, "need gradients"),
        ({}, {"sample_weight": -Y10}, "negative"),
        ({}, {"y": Y10[:9]}, "10 and 9 rows"),
        ({}, {"y": np.where(Y10 == 4, np.inf, Y10)}, "rows 4"),
    ],
)
def test_bad_calls(options, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PolynomialChaos(CUBE, **options).fit(**{"X": X10, "y": Y10} | arguments)


def test_doubtful_fits_warn():
    with pytest.warns(DataWarning, match="support does not hold"):
        PolynomialChaos(CUBE, degree=1).fit(100 * X10, Y10)
    with pytest.warns(AccuracyWarning, match="4 terms cannot match 10 values"):
        PolynomialChaos(CUBE, degree=1, match_values=True).fit(X10, Y10, gradients=X10)
