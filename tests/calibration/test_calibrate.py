import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skuq
from skuq import AccuracyWarning, DataWarning, Inputs, PolynomialChaos, SimulationError, Simulator
from skuq.calibration import calibrate
from skuq.plotting import PosteriorDisplay

T = np.linspace(0, 1, 12)
DESIGN = np.column_stack([np.ones(12), T])
WIDE = {"level": stats.norm(0, 10), "slope": stats.norm(0, 10)}
NOISE = np.random.default_rng(0).normal(size=12)


def line(X):
    return X[:, :2] @ DESIGN.T


def assert_matches(samples, mean, covariance, tol=0.06):
    """Compare in the units in which the expected posterior is a standard normal."""
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (np.asarray(samples) - mean).T)
    assert_allclose(whitened.mean(axis=1), 0, atol=tol)
    assert_allclose(np.atleast_2d(np.cov(whitened)), np.eye(len(mean)), atol=1.5 * tol)


def by_quadrature(model, bounds, observed, noise):
    """Return the mean and covariance of two parameters with uniform priors."""
    X = np.stack(np.meshgrid(*(np.linspace(*own, 1201)[1::2] for own in bounds)), axis=-1).reshape(-1, 2)
    squares = np.square((model(X) - observed) / noise).sum(axis=1)
    weights = np.exp((squares.min() - squares) / 2)
    return np.average(X, axis=0, weights=weights), np.cov(X.T, aweights=weights, ddof=0)


def uniforms(bounds):
    return [stats.uniform(low, high - low) for low, high in bounds]


@pytest.fixture(scope="module")
def linear():
    """Correlated priors and noise, a missing observation and a fixed parameter; with the closed form."""
    prior = np.array([[4, 3], [3, 9]])
    noise = 0.25 * 0.6 ** np.abs(np.subtract.outer(range(12), range(12)))
    observed = DESIGN @ [1, 2] + np.linalg.cholesky(noise) @ NOISE
    observed[4] = np.nan
    seen = ~np.isnan(observed)
    weighted = np.linalg.solve(noise[np.ix_(seen, seen)], DESIGN[seen]).T
    covariance = np.linalg.inv(np.linalg.inv(prior) + weighted @ DESIGN[seen])
    mean = covariance @ (weighted @ observed[seen] + np.linalg.solve(prior, [0, 1]))
    correlation = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    priors = Inputs({"level": stats.norm(0, 2), "slope": stats.norm(1, 3), "g": 9.81}, correlation=correlation)
    simulator = Simulator(line)
    result = calibrate(simulator, priors, observed, noise=noise, max_evaluations=60)
    assert result.n_evaluations == simulator.n_evaluations_ < 60
    return result, mean, covariance


def test_a_linear_gaussian_posterior_is_its_closed_form(linear):
    result, mean, covariance = linear
    assert_matches(result.samples[["level", "slope"]], mean, covariance)
    assert_allclose(result.best, [*mean, 9.81], atol=1e-3)
    assert result.converged and result.noise is None
    table = result.to_frame(confidence=0.9)
    assert_allclose(table["high"][:2], mean + 1.645 * np.sqrt(covariance.diagonal()), atol=0.04)
    assert table.loc["g"].tolist() == [9.81, 0, 9.81, 9.81]
    assert "converged" in repr(result)


def test_predictions_are_the_closed_form_also_where_nothing_was_observed(linear):
    result, mean, covariance = linear
    variances = np.diag(DESIGN @ covariance @ DESIGN.T)
    assert_allclose(result.predict()["mean"], DESIGN @ mean, atol=0.03)
    assert_allclose(result.predict(noise=False)["std"], np.sqrt(variances), rtol=0.05)
    assert_allclose(result.predict()["low"], DESIGN @ mean - 1.96 * np.sqrt(variances + 0.25), atol=0.09)


def test_a_study_goes_on_with_the_posterior_and_its_dependence(linear):
    result, mean, covariance = linear
    pce = PolynomialChaos(result.to_inputs(), degree=2).fit_model(lambda X: X @ [2, 1, 1])
    assert pce.mean() == pytest.approx(mean @ [2, 1] + 9.81, abs=0.03)
    assert pce.std() == pytest.approx(np.sqrt([2, 1] @ covariance @ [2, 1]), rel=0.05)


def test_a_result_can_be_kept(linear, tmp_path):
    result, _, _ = linear
    skuq.save(result, tmp_path / "posterior.skuq")
    for copy in (skuq.load(tmp_path / "posterior.skuq"), pickle.loads(pickle.dumps(result))):
        assert copy.samples.equals(result.samples) and copy.predict().equals(result.predict())


def test_the_display_has_a_panel_for_each_pair_that_varies(linear, pyplot):
    result, _, _ = linear
    axes = PosteriorDisplay.from_result(result).axes_
    assert axes.shape == (2, 2) and axes[0, 1] is None
    assert_array_equal(axes[1, 0].lines[0].get_xydata(), result.samples[["level", "slope"]][:2000])
    assert PosteriorDisplay.from_result(result, columns="slope").axes_[0, 0].get_xlabel() == "slope"
    with pytest.raises(TypeError, match="result of calibrate"):
        PosteriorDisplay.from_result(result.samples)


@pytest.mark.slow
def test_an_inferred_noise_gives_students_posterior():
    observed = DESIGN @ [1, 2] + 0.05 * NOISE
    result = calibrate(line, WIDE, observed)
    estimate, (squares,), *_ = np.linalg.lstsq(DESIGN, observed)
    assert_matches(result.samples, estimate, squares / (10 - 2) * np.linalg.inv(DESIGN.T @ DESIGN))
    assert result.noise == pytest.approx(np.sqrt(squares / stats.chi2(10).median()), rel=0.03)
    assert list(result.diagnostics.index) == ["level", "slope", "noise"]


@pytest.mark.slow
def test_thousands_of_observations():
    t = np.linspace(0, 1, 3000)
    observed = np.exp(-2 * t) + np.random.default_rng(0).normal(0, 0.1, len(t))
    result = calibrate(lambda X: np.exp(-X * t), [stats.uniform(0, 10)], observed, noise=0.1)
    rates = np.linspace(1.8, 2.2, 401)
    squares = np.square((np.exp(-np.outer(rates, t)) - observed) / 0.1).sum(axis=1)
    weights = np.exp((squares.min() - squares) / 2)
    assert_matches(result.samples, [np.average(rates, weights=weights)], [[np.cov(rates, aweights=weights, ddof=0)]])


@pytest.mark.slow
def test_modes_get_their_weights_and_keep_them_as_inputs():
    prior = stats.norm(0.5, 1.2)
    result = calibrate(lambda X: X**2, [prior], [3.9, 4.0, 4.1], noise=0.1)
    share = prior.pdf(2) / (prior.pdf(2) + prior.pdf(-2))
    for x in (result.samples.to_numpy(), result.to_inputs().sample(5000, random_state=0)):
        assert np.mean(x > 0) == pytest.approx(share, abs=0.025)
        assert np.abs(x).std() == pytest.approx(0.1 / np.sqrt(3) / 4, rel=0.1)


@pytest.mark.slow
def test_a_product_of_parameters_is_not_identified_and_its_ridge_is_kept():
    def model(X):
        return X.prod(axis=1)

    bounds = [(1, 5), (1, 5)]
    with pytest.warns(AccuracyWarning, match="do not identify 'x0', 'x1', or some combination"):
        result = calibrate(model, uniforms(bounds), 6.0, noise=0.2)
    assert_matches(result.samples, *by_quadrature(lambda X: model(X)[:, None], bounds, 6.0, 0.2), tol=0.1)
    assert stats.iqr(model(result.to_inputs().sample(2000, random_state=0))) == pytest.approx(1.349 * 0.2, rel=0.25)


@pytest.mark.slow
def test_failed_and_wild_runs_do_not_spoil_the_posterior():
    def growth(X):
        return np.where(X[:, :1] > 4, np.nan, X[:, :1] * np.exp(5 * X[:, 1:] * T))

    observed = growth(np.array([[1, 0.6]]))[0] + 0.1 * NOISE
    with pytest.warns(DataWarning) as caught:
        result = calibrate(growth, uniforms([(0.1, 5), (-3, 6)]), observed, noise=0.1)
    assert "runs failed. The posterior leaves out" in str(caught[-1].message)
    assert_matches(result.samples, *by_quadrature(growth, [(0.8, 1.2), (0.55, 0.65)], observed, 0.1), tol=0.1)


@pytest.mark.slow
def test_a_posterior_against_a_bound_is_told_and_stays_inside():
    with pytest.warns(DataWarning, match="'k' lies against its bound, 1"):
        result = calibrate(lambda X: X, {"k": stats.uniform(0, 1)}, 1.1, noise=0.1)
    inputs = result.to_inputs()
    assert inputs.from_normal([[7.0]]) <= 1
    assert inputs.sample(4000, 0).mean() == pytest.approx(stats.truncnorm(-11, -1, 1.1, 0.1).mean(), abs=0.004)
    assert result.best["k"] == pytest.approx(1, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "message"), [(0.02, "times the stated noise"), (None, "successive residuals")])
def test_a_wrong_model_is_told_and_a_discrepancy_allows_for_it(noise, message):
    t = np.linspace(0, 1, 30)
    truth = 2 * t + 0.3 * np.sin(5 * t)
    observed = truth + np.random.default_rng(0).normal(0, 0.02, len(t))
    observed[10] = np.nan
    with pytest.warns(DataWarning, match=message):
        calibrate(lambda X: X * t, [stats.norm(0, 10)], observed, noise=noise, max_evaluations=40)
    result = calibrate(lambda X: X * t, [stats.norm(0, 10)], observed, noise=noise, discrepancy=t, max_evaluations=40)
    low, high = result.to_frame().loc["x0", ["low", "high"]]
    assert low < 2 < high
    prediction = result.predict(confidence=0.99, noise=False)
    assert np.all((prediction["low"] < truth) & (truth < prediction["high"]) & (prediction["std"] < 0.025))


@pytest.mark.slow
def test_too_few_runs_widen_the_posterior_and_say_so():
    def wave(X):
        return np.sin(X[:, :1] * T + X[:, 1:])

    with pytest.warns(AccuracyWarning, match="not converged: after 16 runs"):
        result = calibrate(wave, uniforms([(0, 20), (0, 6)]), np.sin(7 * T + 2), noise=0.001, max_evaluations=16)
    assert not result.converged and result.samples.std().min() > 0.01


@pytest.mark.slow
def test_names_match_repeats_count_and_a_seed_repeats():
    def model(X):
        return pd.DataFrame({"a": X[:, 0], "b": 2 * X[:, 0], "c": 3 * X[:, 0]})

    observed = pd.DataFrame({"c": [3.3, 3.0], "a": [0.8, np.nan], "b": [2.0, 2.2]})
    noise = {"b": 0.2, "c": 0.3, "a": 0.1}
    first, second = (calibrate(model, [stats.norm(0, 10)], observed, noise=noise, max_evaluations=30) for _ in range(2))
    assert_matches(first.samples, [np.mean([1.1, 1, 0.8, 1, 1.1])], [[0.01 / 5]])
    assert_allclose(first.predict()["std"][["a", "b", "c"]], np.sqrt(0.012) * np.array([1, 2, 3]), rtol=0.05)
    assert first.samples.equals(second.samples)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": [np.nan] * 12}, "at least one finite"),
        ({"observed": [np.inf, *T[1:]]}, "1 infinite"),
        ({"observed": ["a"] * 12}, "observed must hold numbers"),
        ({"observed": [1.0, 2.0], "noise": None}, "more observations than the 2 parameters"),
        ({"noise": 0}, "positive and finite"),
        ({"noise": [0.1, 0.2]}, r"got shape \(2,\)"),
        ({"noise": np.ones((12, 12))}, "positive definite"),
        ({"discrepancy": np.eye(12)}, "can be added to noise"),
        ({"max_evaluations": 10}, "at least 16"),
        ({"priors": [stats.poisson(3), stats.norm()]}, "'x0' is discrete"),
        ({"priors": [1.0, 2.0]}, "nothing to calibrate"),
        ({"random_state": "a"}, "random_state"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(changes, message):
    with pytest.raises(ValueError, match=message):
        calibrate(lambda X: pytest.fail("The model was run."), **{"priors": WIDE, "observed": T, "noise": 1} | changes)


def test_a_model_that_does_not_match_costs_one_run():
    simulator = Simulator(line)
    with pytest.raises(ValueError, match=r"predicts shape \(12,\).*observed has shape \(11,\)"):
        calibrate(simulator, WIDE, T[1:], noise=1)
    assert simulator.n_evaluations_ == 1
    with pytest.raises(SimulationError, match="ZeroDivisionError"):
        calibrate(lambda X: 1 / 0, WIDE, T, noise=1)


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "emcee", None)
    with pytest.raises(ImportError, match="extra 'calibration'"):
        calibrate(line, WIDE, T)
