import logging
import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import skuq
from skuq import (
    AccuracyWarning,
    DataWarning,
    Inputs,
    MultiElementChaos,
    SimulationError,
    Simulator,
    TensorGrid,
    problems,
)
from skuq.simulation import RunTable
from skuq.surrogates import get_result, make_fitter, with_result

NORMAL = stats.norm()
RIDGE = problems.tanh_ridge(2)


def total(X):
    return X.sum(axis=1)


@cache
def ridge():
    return MultiElementChaos(RIDGE.inputs, max_evaluations=200).fit_model(RIDGE.model)


def test_a_ridge_is_resolved_where_the_global_expansion_fails():
    chaos, exact = ridge(), 1 + np.tanh(2**0.5 * (NORMAL.ppf(0.999) - 2.5))
    assert chaos.quantile_ == chaos.quantile(0.999) == chaos.history_["quantile"].iloc[-1]
    assert abs(chaos.quantile_ - exact) < 3 * chaos.quantile_error_ < 0.0094 * exact  # Monte Carlo's error / 30
    assert abs(chaos.history_["quantile"][0] - exact) > 20 * abs(chaos.quantile_ - exact)
    assert chaos.design_points_ == pytest.approx(np.full((1, 2), NORMAL.ppf(0.999) / 2**0.5), abs=0.01)
    assert chaos.elements_[0].axes[:, 0] == pytest.approx(0.5**0.5, abs=0.01)
    assert chaos.n_evaluations_ == len(np.unique(chaos.X_train_, axis=0)) <= 200


def test_the_statistics_of_the_bulk_hold_too():
    chaos, (x, w) = ridge(), np.polynomial.hermite_e.hermegauss(150)
    y, w = 1 + np.tanh(2**0.5 * (x - 2.5)), w / w.sum()
    std = np.sqrt(w @ (y - w @ y) ** 2)
    assert (chaos.mean(), chaos.std()) == pytest.approx((w @ y, std), rel=0.01)
    X = RIDGE.inputs.sample(20_000, random_state=0)
    error = np.mean(np.square(chaos.predict(X) - RIDGE.model(X))) / std**2
    assert error / 4 < chaos.error_estimate_ < 4 * error
    assert chaos.sf(1.0) == pytest.approx(NORMAL.sf(2.5), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("n_inputs", "seed"), [(2, 3), (4, 4)])
def test_the_mean_of_a_ridge_is_right_with_any_seed(n_inputs, seed):
    x, w = np.polynomial.hermite_e.hermegauss(150)
    problem = problems.tanh_ridge(n_inputs)
    chaos = MultiElementChaos(problem.inputs, random_state=seed).fit_model(problem.model)
    assert chaos.mean() == pytest.approx(w @ (1 + np.tanh(n_inputs**0.5 * (x - 2.5))) / w.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("model", "threshold", "tail", "distance"),
    [
        (total, -5 * 2**0.5, "lower", 5),
        pytest.param(RIDGE.model, 1 + np.tanh(2**0.5 * 2), "upper", 4.5, marks=pytest.mark.slow),
    ],
)
def test_a_threshold_takes_the_place_of_the_probability(model, threshold, tail, distance):
    chaos = MultiElementChaos(RIDGE.inputs, threshold=threshold, tail=tail).fit_model(model)
    probability, error = chaos.history_[["probability", "probability_error"]].iloc[-1]
    assert abs(probability - NORMAL.sf(distance)) < 3 * error < 0.05 * probability
    assert (chaos.sf if tail == "upper" else chaos.cdf)(threshold) == pytest.approx(probability, rel=0.02)
    assert chaos.quantile_ == threshold
    assert np.abs(chaos.design_points_) == pytest.approx(np.full((1, 2), distance / 2**0.5), abs=0.02)
    assert "probability of passing" in repr(chaos.summary())


def test_a_threshold_in_the_other_tail_is_told():
    with pytest.warns(AccuracyWarning, match="not found in the lower tail"):
        MultiElementChaos(RIDGE.inputs, threshold=3, max_evaluations=40).fit_model(total)


@pytest.mark.parametrize("options", [{"threshold": np.inf}, {"threshold": 0, "tail": "left"}])
def test_a_bad_threshold_or_tail_is_refused(options):
    with pytest.raises(ValueError, match=r"(threshold|tail) must be"):
        MultiElementChaos(RIDGE.inputs, **options).fit_model(total)


def test_gradients_match_differences_in_and_out_of_the_element():
    X, h = np.array([[2.3, 2.0], [0.1, -0.4]]), 1e-4 * np.eye(2)
    differences = [(ridge().predict(X + step) - ridge().predict(X - step)) / 2e-4 for step in h]
    assert ridge().predict_gradient(X) == pytest.approx(np.transpose(differences), rel=0.01)


def test_it_survives_pickling_and_saving(tmp_path):
    skuq.save(ridge(), tmp_path / "ridge.skuq")
    for copy in (pickle.loads(pickle.dumps(ridge())), skuq.load(tmp_path / "ridge.skuq")):
        assert np.array_equal(copy.predict(ridge().X_train_), ridge().predict(ridge().X_train_))
        assert repr(copy.elements_) == repr(ridge().elements_)
        assert copy.history_.equals(ridge().history_)


def test_a_file_of_format_1_keeps_its_runs_history_and_validation():
    chaos, _ = skuq.load(Path(__file__).parents[1] / "kept" / "estimators-1.skuq")["elements"]
    radius = NORMAL.ppf(0.99)
    assert chaos.quantile_ == pytest.approx(np.tanh(2**0.5 * radius - 3), abs=3 * chaos.quantile_error_)
    assert chaos.quantile_error_ < 0.01
    assert chaos.design_points_ == pytest.approx(np.full((1, 2), radius / 2**0.5), abs=0.02)
    assert chaos.y_train_ == pytest.approx(np.tanh(total(chaos.X_train_) - 3))
    assert chaos.history_["n_elements"].iloc[-1] == len(chaos.elements_) == 1
    assert np.array_equal(get_result(chaos).error.held_out()[0][:, 0], chaos.y_train_)
    assert vars(chaos).keys() == vars(ridge()).keys()


def test_the_whole_fit_is_in_its_result():
    assert [name for name in vars(ridge()) if name.startswith("_")] == ["_result"]
    copy = with_result(MultiElementChaos(), get_result(ridge()))
    assert str(copy.summary()) == str(ridge().summary())
    history = copy.history_
    history["quantile"] = 0.0
    assert copy.quantile_ == ridge().quantile(0.999)


def test_the_error_model_holds_out_runs_and_gives_intervals():
    result = get_result(ridge())
    observed, predicted = result.error.held_out()
    assert np.array_equal(observed[:, 0], ridge().y_train_)
    assert not np.allclose(predicted[:, 0], ridge().predict(ridge().X_train_))
    X = RIDGE.inputs.sample(500, 1)
    lower, upper = result.error.prediction_interval(result.response(), X, 0.9)[:, 0].T
    assert np.mean((lower < RIDGE.model(X)) & (RIDGE.model(X) < upper)) > 0.8


def test_its_fitter_gives_the_first_batch_and_fits_given_runs():
    fitter = make_fitter(ridge(), RIDGE.inputs)
    assert np.array_equal(fitter.points(), ridge().X_train_[:60])
    result = fitter.fit(RunTable(ridge().X_train_, ridge().y_train_[:, None], None))
    assert with_result(ridge(), result).quantile_ == pytest.approx(RIDGE.quantiles[0.999], rel=5e-3)


def test_output_minus_one_is_the_last_and_each_round_is_logged(caplog):
    chaos = MultiElementChaos(NORMAL, output=-1, max_evaluations=40)
    with caplog.at_level(logging.INFO, "skuq"):
        chaos.fit_model(lambda X: np.hstack([X, 10 + X]))
    assert chaos.quantile_ == pytest.approx(10 + NORMAL.ppf(0.999), rel=1e-3)
    assert len(caplog.records) == len(chaos.history_) - 1 > 0


def test_every_peak_gets_its_design_point():
    peaks = problems.multiple_peaks(2)
    chaos = MultiElementChaos(peaks.inputs, max_evaluations=200, tol=0.01).fit_model(peaks.model)
    expected = np.array([[-1.0011308, 1.0011308, 1.0209742], [1.0011308, -1.0011308, 1.0209742]])
    assert chaos.design_points_[np.argsort(chaos.design_points_.argmin(axis=1))] == pytest.approx(expected, abs=0.02)
    assert chaos.error_estimate_ < 0.05  # the bulk is fitted too
    with warnings.catch_warnings(action="error"):
        assert chaos.quantile(0.999) == chaos.quantile_ == pytest.approx(0.9774973999, rel=1e-3)


def test_the_lower_tail_of_correlated_lognormals_beside_other_outputs():
    def model(X):
        return pd.DataFrame({"a": np.log(X[:, 0]), "ratio": X[:, 0] / X[:, 1], "g": X[:, 2]})

    marginals = {"r": stats.lognorm(0.5), "s": stats.lognorm(0.5), "g": 9.81}
    inputs = Inputs(marginals, correlation=[[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1]])
    chaos = MultiElementChaos(inputs, probability=1e-5, output="ratio", max_evaluations=50, tol=0.01).fit_model(model)
    std = np.sqrt(0.5 - 2 * np.log1p(0.3 * np.expm1(0.25)))
    expected = [0.5 * NORMAL.ppf(1e-5), np.exp(std * NORMAL.ppf(1e-5)), 9.81]
    assert chaos.quantile(1e-5) == pytest.approx(expected, rel=2e-3)
    assert model(chaos.design_points_)["ratio"].tolist() == pytest.approx([expected[1]], rel=2e-3)
    assert chaos.predict_gradient([[2, 1, 9.81]])[0, 0] == pytest.approx([0.5, 0, 0], abs=1e-6)


def test_a_polynomial_stays_exact_and_stops_early():
    chaos = MultiElementChaos([stats.uniform(-1, 2)] * 2).fit_model(lambda X: X[:, 0] + 2 * X[:, 1])
    assert chaos.quantile([0.999, 1 - 1e-6]) == pytest.approx(3 - np.sqrt(16 * np.array([1e-3, 1e-6])), rel=1e-3)
    assert chaos.sobol_indices().first_order == pytest.approx([0.2, 0.8], abs=2e-3)
    assert chaos.predict([[-1, 1]]) == pytest.approx([1], abs=1e-3)
    assert chaos.n_evaluations_ < 200


def test_a_discrete_input_keeps_its_values():
    chaos = MultiElementChaos([NORMAL, stats.bernoulli(0.3)], max_evaluations=80, tol=0.01)
    chaos.fit_model(lambda X: np.tanh(total(X) - 3))
    exact = optimize.brentq(lambda t: 0.7 * NORMAL.sf(t) + 0.3 * NORMAL.sf(t - 1) - 1e-3, 2, 6)
    assert chaos.quantile_ == pytest.approx(np.tanh(exact - 3), rel=0.01)
    assert set(chaos.X_train_[:, 1]) == {0, 1}


@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.parametrize("local_design", ["full", "sparse", "anisotropic"])
def test_grids(local_design):
    peak, design = problems.gaussian_peak(2), TensorGrid(n_nodes=5)
    chaos = MultiElementChaos(peak.inputs, design=design, local_design=local_design, max_evaluations=120, tol=0.1)
    assert chaos.fit_model(peak.model).quantile_ == pytest.approx(0.992665010439, rel=1e-3)
    assert chaos.history_["n_evaluations"].tolist()[:: len(chaos.history_) - 1] == [25, chaos.n_evaluations_]
    assert chaos.elements_[0].degrees.min() >= 3


def test_existing_runs_get_elements_too():
    X = 2 * np.random.default_rng(0).standard_normal((200, 2))
    chaos = MultiElementChaos(RIDGE.inputs).fit(X, RIDGE.model(X))
    assert chaos.quantile(0.999) == pytest.approx(RIDGE.quantiles[0.999], rel=5e-3)


@pytest.mark.filterwarnings("ignore:.*has not settled")
def test_a_search_finds_the_degree_that_a_table_needs():
    X = np.random.default_rng(0).standard_normal((60, 2))
    y = X[:, 0] ** 3 + X[:, 0] * X[:, 1]
    chaos = MultiElementChaos([NORMAL] * 2, probability=0.9, local_degree=1)
    search = GridSearchCV(chaos, {"degree": [2, 3]}, cv=[(np.arange(40), np.arange(40, 60))], refit=False).fit(X, y)
    assert search.best_params_ == {"degree": 3}
    assert search.cv_results_["mean_test_score"][0] < 0.99 < 1 - 1e-9 < search.best_score_


@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.parametrize("local_design", ["auto", "full"])
def test_local_degree_bounds_the_elements(local_design):
    chaos = MultiElementChaos(NORMAL, local_design=local_design, degree=1, local_degree=2, max_evaluations=40, tol=0.1)
    chaos.fit_model(lambda X: np.sinh(X[:, 0]) + np.sin(2 * X[:, 0]))
    assert chaos.elements_[0].degrees.max() <= 2


def test_runs_that_miss_the_tail_get_a_warning():
    X = RIDGE.inputs.sample(40, 0)
    with pytest.warns(AccuracyWarning, match="has not settled"):
        MultiElementChaos(RIDGE.inputs, probability=0.9999).fit(X, RIDGE.model(X))


def test_a_rough_model_warns_and_keeps_to_its_budget():
    model = Simulator(lambda X: total(X) + 2 * np.sin(40 * X.prod(axis=1)))
    with pytest.warns(AccuracyWarning, match="has not settled"):
        chaos = MultiElementChaos([NORMAL] * 2, max_evaluations=30).fit_model(model)
    assert model.n_evaluations_ <= chaos.n_evaluations_ <= 30  # a point asked for twice is run once


def test_a_kink_near_the_quantile_does_not_bias_it():
    chaos = MultiElementChaos([NORMAL] * 2, tol=0.01).fit_model(lambda X: np.maximum(total(X) - 3.5, 0))
    assert chaos.quantile_ == pytest.approx(2**0.5 * NORMAL.ppf(0.999) - 3.5, rel=0.01)


def test_a_constant_is_its_own_quantile():
    chaos = MultiElementChaos(NORMAL, max_evaluations=30).fit_model(lambda X: np.full(len(X), 1234.567))
    assert (chaos.quantile_, chaos.var()) == pytest.approx((1234.567, 0))


def test_undefined_runs_raise_with_the_rest_or_are_fitted_around():
    def model(X):
        return np.where(X[:, 1] > -1.5, np.exp(total(X) / 2), np.nan)

    with pytest.raises(SimulationError) as caught:
        MultiElementChaos([NORMAL] * 2).fit_model(model)
    assert np.array_equal(model(caught.value.X), caught.value.y)
    with pytest.warns(DataWarning):
        chaos = MultiElementChaos([NORMAL] * 2, max_evaluations=80).fit_model(Simulator(model, on_error="nan"))
    assert chaos.quantile_ == pytest.approx(np.exp(NORMAL.ppf(0.999) / 2**0.5), rel=2e-3)


@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
@parametrize_with_checks([MultiElementChaos(probability=0.9)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": 99.9}, "probability must be"),
        ({"max_evaluations": 0}, "max_evaluations must be an integer"),
        ({"max_evaluations": 12}, "at least 30 for 2 random inputs"),
        ({"design": TensorGrid(n_nodes=10), "max_evaluations": 100}, "at least 121"),
        ({"inputs": [NORMAL] * 12, "local_design": "full"}, "local_design='full'"),
        ({"local_design": "dense"}, "local_design must be"),
        ({"inputs": [NORMAL, stats.poisson(2)], "local_design": "sparse"}, "needs continuous inputs"),
        ({"inputs": [stats.poisson(2)]}, "needs a continuous input"),
        ({"inputs": None}, "inputs are needed"),
        ({"degree": 0}, "degree must be"),
        ({"local_degree": [2, 3]}, "local_degree must be"),
        ({"tol": -1}, "tol must be"),
        ({"on_nan": "ignore"}, "on_nan must be"),
        ({"output": 0.5}, "output must be"),
    ],
)
def test_bad_calls_fail_before_any_run(options, message):
    model = Simulator(total)
    with pytest.raises(ValueError, match=message):
        MultiElementChaos(**{"inputs": [NORMAL] * 2, **options}).fit_model(model)
    assert model.n_evaluations_ == 0


def test_an_unknown_output_costs_one_run():
    model = Simulator(total)
    with pytest.raises(ValueError, match="output must be the name or position of one of"):
        MultiElementChaos([NORMAL] * 2, output=3).fit_model(model)
    assert model.n_evaluations_ == 1
