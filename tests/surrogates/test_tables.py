"""Polynomial chaos on tables whose inputs are not stated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from skuq import AutoSurrogate, DataWarning, Kriging, PolynomialChaos, load, save

pytestmark = pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")


def relative_error(fit, X, y):
    return np.mean(np.square(fit.predict(X) - y), axis=0) / y.var(axis=0)


def skewed_response(X):
    return np.log(X[:, 0]) + np.tanh(X[:, 2]) * np.sqrt(X[:, 3])


@pytest.fixture(scope="module")
def small():
    X = np.random.default_rng(0).lognormal(0, 1, (40, 2)) * [1, -1]
    return X, PolynomialChaos().fit(X, np.log(X[:, 0]) * np.log(-X[:, 1]))


def test_a_skewed_table_is_fitted_down_to_its_noise():
    rng = np.random.default_rng(1)
    X = rng.lognormal(0, 0.7, (1500, 6))
    X[:, 1] = X[:, 0] * rng.lognormal(0, 0.3, 1500)
    y = skewed_response(X) + rng.normal(0, 0.3, 1500)
    fit = PolynomialChaos().fit(X[:500], y[:500])
    noise = 0.3**2 / y.var()
    assert relative_error(fit, X[500:], y[500:]) < 1.2 * noise
    assert fit.error_estimate_ == pytest.approx(noise, rel=0.3)
    assert np.abs(fit.predict(3 * X)).max() < 2 * np.abs(y).max()


def test_a_fit_is_calm_between_uneven_levels():
    rng = np.random.default_rng(0)
    ages = rng.choice([1, 3, 7, 14, 28, 56, 90, 91, 100, 120, 180, 270, 360, 365], 200)
    fit = PolynomialChaos().fit(ages[:, None], np.log(ages) + rng.normal(0, 0.1, 200))
    between = np.arange(1.0, 400)
    assert relative_error(fit, between[:, None], np.log(between)) < fit.error_estimate_ < 0.05
    assert_allclose(fit.predict(between[:, None]), np.log(between), atol=0.5)  # the worst is in the first week


def test_a_polynomial_of_skewed_columns_stays_exact_far_beyond_them():
    X = np.random.default_rng(0).lognormal(0, 1, (60, 2))
    fit = PolynomialChaos().fit(X, X[:, 0] ** 3 + X[:, 0] * X[:, 1])
    assert fit.predict([[100, 50]]) == pytest.approx(100**3 + 5000)


def test_a_solver_that_soars_between_the_rows_says_so():
    rng = np.random.default_rng(3)
    X = rng.lognormal(0, 1, (2100, 1))
    y = np.log(X[:, 0]) + rng.normal(0, 0.1, 2100)
    fit = PolynomialChaos(solver="lstsq").fit(X[:100], y[:100])
    is_inside = X[:, 0] < X[:100].max()
    assert relative_error(fit, X[is_inside], y[is_inside]) < 2 * fit.error_estimate_


def test_statistics_of_a_squeezed_fit_are_those_over_the_columns_values(small):
    X, fit = small
    values = fit.predict(np.array(np.meshgrid(*X.T)).reshape(2, -1).T)
    assert_allclose([fit.mean(), fit.var()], [values.mean(), values.var()])
    assert fit.moments().kurtosis == pytest.approx(stats.kurtosis(values, fisher=False))


def test_derivatives_of_a_squeezed_fit(small):
    _, fit = small
    point = np.array([[1.5, -0.7]])
    steps = 1e-5 * np.eye(2)
    for function, derivative in [(fit.predict, fit.predict_gradient), (fit.predict_gradient, fit.predict_hessian)]:
        differences = (function(point + steps) - function(point - steps)) / 2e-5
        assert_allclose(derivative(point)[0], differences, rtol=1e-5)
    assert_allclose(fit.predict_gradient(point)[0], [np.log(0.7) / 1.5, -np.log(1.5) / 0.7], rtol=0.05)


def test_a_squeezed_fit_is_saved_with_its_intervals(small, tmp_path):
    X, fit = small
    save(fit, tmp_path / "fit.skuq")
    assert_allclose(load(tmp_path / "fit.skuq").predict_interval(2 * X), fit.predict_interval(2 * X))


def test_rounding_that_an_ill_conditioned_fit_magnifies_counts_as_error():
    runs = stats.norm(-1, 80**-0.5).ppf(np.linspace(0.01, 0.99, 42))  # as the angle's own quantiles, but quicker
    fit = PolynomialChaos([stats.vonmises(80, loc=-1)], degree=20).fit(runs[:, None], np.cos(runs))
    x = np.linspace(-np.pi, np.pi, 2001) - 1
    squared_errors = np.square(fit.predict(x[:, None]) - np.cos(x))
    error = np.average(squared_errors, weights=stats.vonmises(80, loc=-1).pdf(x)) / fit.var()
    assert fit.error_estimate_ > error / 100


def test_runs_that_nearly_all_coincide_give_a_fit_that_doubts_itself():
    fit = PolynomialChaos([stats.beta(0.01, 0.5)], degree=1).fit_model(lambda X: X[:, 0])
    assert fit.error_estimate_ > 0.1 or fit.mean() == pytest.approx(0.01 / 0.51)


def test_each_output_keeps_its_own_rows(tmp_path):
    X = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    Y = np.column_stack([np.exp(X[:, 0]), np.abs(X.sum(axis=1)), X[:, 1] ** 3, np.cos(X[:, 1])])
    Y[:20, [0, 3]] = np.nan
    Y[50:, 2] = np.inf
    estimator = PolynomialChaos(stats.uniform(-1, 2), degree=3, on_nan="drop")
    with pytest.warns(DataWarning, match="30 of 60 runs"):
        save(estimator.fit(X, Y), tmp_path / "fit.skuq")
    fit = load(tmp_path / "fit.skuq")
    assert fit.n_dropped_ == 30
    for j, y in enumerate(Y.T):
        alone = estimator.fit(X[np.isfinite(y)], y[np.isfinite(y)])
        assert_allclose(
            fit.predict_interval(X, confidence=0.8)[:, j], alone.predict_interval(X, confidence=0.8), atol=1e-12
        )
        assert fit.error_estimate_[j] == pytest.approx(alone.error_estimate_)
    assert fit.sobol_indices(confidence=0.9).total_order_interval[0, 0, 0] > 0.99


@pytest.mark.parametrize(
    "estimator", [Kriging(trend="constant", kernel="matern52"), AutoSurrogate(candidates=[LinearRegression()])]
)
def test_other_surrogates_keep_each_outputs_rows_even_if_none_is_whole(estimator):
    X = np.random.default_rng(0).uniform(-1, 1, (30, 1))
    Y = np.tile(np.exp(X), 14)
    Y[:12, :7] = np.nan
    Y[12:, 7:] = np.nan
    estimator.set_params(inputs=stats.uniform(-1, 2), on_nan="drop")
    fit = clone(estimator).fit(X, Y)
    assert fit.n_dropped_ == 30
    for rows, outputs in [(slice(12, None), slice(7)), (slice(12), slice(7, None))]:
        alone = estimator.fit(X[rows], Y[rows, outputs])
        assert_allclose(fit.predict(X)[:, outputs], alone.predict(X), rtol=1e-3)
        assert_allclose(fit.error_estimate_[outputs], alone.error_estimate_, rtol=0.1)


def test_an_output_without_any_good_run_is_named():
    with pytest.raises(ValueError, match="output 'y1' has no good run"):
        PolynomialChaos(on_nan="drop").fit([[0], [1], [2]], [[0, np.nan], [1, np.nan], [2, np.nan]])


def test_outputs_of_a_field_get_the_terms_that_each_needs():
    X = np.random.default_rng(0).uniform(-1, 1, (1040, 3))
    shapes = np.column_stack([np.abs(X.sum(axis=1)), np.exp(X[:, 0]), X[:, 1] ** 5 * X[:, 2]])
    Y = np.tile(shapes, 5) * np.geomspace(1e-6, 1e6, 15)
    fit = PolynomialChaos(stats.uniform(-1, 2)).fit(X[:40], Y[:40])
    errors = relative_error(fit, X[40:], Y[40:]).reshape(5, 3)
    assert np.all(errors < [0.2, 1e-12, 1e-20])
    widths = np.diff(fit.predict_interval(X[:1], confidence=0.8)).ravel() / Y.std(axis=0)
    assert widths[::3].min() > 1e3 * np.delete(widths, np.s_[::3]).max()


def test_a_long_table_is_fitted_down_to_its_noise():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (10_000, 4))
    truth = np.exp(X[:, 0]) * np.sin(2 * X[:, 1]) + X[:, 2]
    y = truth + rng.normal(0, 0.1, len(X))
    fit = PolynomialChaos(solver="bayesian").fit(X, y, sample_weight=rng.uniform(1, 2, len(X)))
    assert np.mean(np.square(fit.predict(X) - truth)) < 0.02 * 0.1**2
    assert fit.error_estimate_ == pytest.approx(0.1**2 / y.var(), rel=0.1)
