"""A statistic is right, or says once that it may not be, and why."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skuq
from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    DataWarning,
    DimensionReduction,
    Inputs,
    Kriging,
    LatinHypercube,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    from_moments,
)
from skuq.plotting import DistributionDisplay, FieldDisplay

NORMALS = Inputs([stats.norm()] * 3)
DIODE = Inputs(
    [from_moments("lognormal", mean=1, std=0.4), stats.norm(0.65, 0.02), stats.uniform(1.1, 0.3), stats.norm(300, 10)]
)


def current(X):
    leakage, bias, ideality, kelvin = X.T
    return leakage * np.expm1(bias / (8.617e-5 * ideality * kelvin))


def lognormal(X):
    return np.exp(X @ [0.3, 0.2, 0.1])


def the_warning(statistic, category=AccuracyWarning):
    with pytest.warns(category) as caught:
        statistic()
    assert [warning.filename for warning in caught] == [__file__]
    return str(caught[0].message)


@pytest.mark.parametrize("estimator", [PolynomialChaos, Kriging])
def test_a_deviation_that_rests_on_unreached_tails(estimator):
    fit = estimator(DIODE, design=LatinHypercube(n_samples=120)).fit_model(current)
    assert "tails that the runs never reached" in the_warning(fit.std)


def test_a_summary_warns_once_and_has_intervals():
    fit = PolynomialChaos(NORMALS, degree=1).fit_model(lambda X: np.abs(X).sum(axis=1) + X[:, 0])
    assert "unexplained" in the_warning(fit.summary)
    summary = PolynomialChaos(NORMALS, degree=3).fit_model(lognormal).summary()
    row = summary.outputs.iloc[0]
    assert row["mean_low"] < np.exp(0.07) < row["mean_high"] < row["mean_low"] + 0.01
    assert (summary.inputs["total_order_low"] <= summary.inputs["total_order_high"]).all()
    assert "[" in repr(summary)


def test_a_kink_on_a_grid():
    fit = StochasticCollocation([stats.norm()] * 6, design=SparseGrid(level=3))
    fit.fit_model(lambda X: np.minimum(X[:, :3].sum(axis=1), X[:, 3:].sum(axis=1)))
    assert "validate(model)" in the_warning(fit.std)


def test_an_input_that_spans_decades_on_a_grid():
    def model(X):
        return np.log10(X[:, 0]) + X[:, 1]

    marginals = [stats.loguniform(1e-6, 1), stats.norm()]
    fit = StochasticCollocation(marginals, design=SparseGrid(level=3)).fit_model(model)
    assert "basis='uniform'" in the_warning(fit.mean, DataWarning)
    assert fit.fit_model(lambda X: X[:, 0]).mean() == pytest.approx(marginals[0].mean())  # a polynomial is safe
    fit.set_params(inputs=Inputs(marginals, basis={0: "uniform"})).fit_model(model)
    assert_allclose([fit.mean(), fit.var(), fit.sobol_indices().first_order[0]], [-3, 4, 0.75])


@pytest.mark.parametrize(
    ("law", "power", "statistic", "missing"),
    [
        (stats.invweibull(1.5), 1, "var", "variance"),
        (stats.t(3), 2, "std", "variance"),
        (stats.pareto(0.8), 1, "mean", "mean"),
        (stats.t(6), 2, "moments", "skewness or kurtosis"),
    ],
)
def test_a_moment_that_does_not_exist(law, power, statistic, missing):
    fit = PolynomialChaos([law]).fit_model(lambda X: X[:, 0] ** power)
    assert f"no finite {missing}" in the_warning(getattr(fit, statistic))


def test_a_heavy_input_that_the_output_tames_gives_no_warning():
    fit = PolynomialChaos([stats.pareto(1.5)]).fit_model(lambda X: np.log(X[:, 0]))
    assert fit.std() == pytest.approx(1 / 1.5, rel=1e-3)


def test_runs_that_cover_part_of_an_input():
    X = np.random.default_rng(0).uniform(2, 10, (40, 1))
    fit = PolynomialChaos([stats.uniform(2, 10)]).fit(X, X[:, 0] ** 2)
    assert "span only 80%" in the_warning(fit.mean, DataWarning)


def test_fractions_that_add_up_to_one():
    X = np.random.default_rng(0).dirichlet(np.ones(12), 300)
    fit = PolynomialChaos().fit(X, X @ np.arange(1, 13))
    assert "nearly constant" in the_warning(fit.var, DataWarning)


def test_a_factor_as_one_hot_columns():
    X = np.eye(3)[np.random.default_rng(0).integers(3, size=90)]
    assert "independent" in the_warning(PolynomialChaos().fit(X, X @ [0, 2, 5]).var, DataWarning)


def test_both_values_of_a_coin_are_all_there_are():
    inputs = Inputs([stats.bernoulli(0.3), stats.poisson(2)], correlation=[[1, 0.5], [0.5, 1]])
    assert PolynomialChaos(inputs).fit_model(lambda X: X @ [3, 1]).var() == pytest.approx(5.834222, rel=1e-3)


def test_a_sum_of_counts_has_exact_steps():
    fit = PolynomialChaos([stats.poisson(2), stats.poisson(3)], degree=1).fit_model(lambda X: X.sum(axis=1))
    counts = np.arange(16)
    assert_allclose(fit.cdf(counts), stats.poisson(5).cdf(counts), rtol=1e-12)
    assert fit.sf(30) == pytest.approx(stats.poisson(5).sf(30), rel=1e-10)
    assert_allclose(fit.quantile(fit.cdf(counts)), counts, atol=1e-10)
    assert_allclose(fit.quantile(stats.poisson(5).cdf(counts)), counts, atol=1e-10)


def test_an_index_of_learnt_inputs_allows_for_the_table():
    X = np.random.default_rng(0).uniform(size=(80, 5))
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + X[:, 3:] @ [10, 5]  # Friedman's
    low, high = PolynomialChaos().fit(X, y).sobol_indices(confidence=0.9).total_order_interval[0]
    assert low < 0.272 < high < low + 0.2


def test_a_far_probability_of_a_fit_that_is_good_in_the_bulk():
    fit = PolynomialChaos(NORMALS, degree=2, design=LatinHypercube(n_samples=60)).fit_model(lognormal)
    assert fit.sf(1, n_samples=2**14) == pytest.approx(0.5, rel=0.05)
    assert "failure_probability" in the_warning(lambda: fit.sf(3.5, n_samples=2**14))


def test_many_noisy_runs_give_a_mean_without_a_warning():
    X = NORMALS.sample(4000, random_state=0)
    fit = PolynomialChaos(NORMALS, degree=1).fit(X, X[:, 0] + np.random.default_rng(0).standard_normal(4000))
    interval = fit.confidence_interval("mean")
    assert interval.low < 0 < interval.high < interval.low + 0.15


@pytest.mark.parametrize("level", [2, 3, 4])
@pytest.mark.parametrize(
    "model", [lognormal, lambda X: np.cos(1 + X @ [0.5, 0.3, 0.2]), lambda X: np.hypot(3 + X[:, 0], 4)]
)
def test_a_grid_foretells_its_error(model, level):
    fit = StochasticCollocation(NORMALS, design=SparseGrid(level=level)).fit_model(model)
    rule = TensorGrid(NORMALS, n_nodes=16).fit()
    error = rule.weights_ @ np.square(fit.predict(rule.points_) - model(rule.points_)) / fit.var()
    assert 1 / 5 < fit.error_estimate_ / error < 5


def test_cuts_doubt_their_interactions_until_new_runs_settle_it(tmp_path):
    def additive(X):
        return np.square(X).sum(axis=1)

    def interacting(X):  # the same along every axis
        return additive(X) + 3 * X[:, 0] * X[:, 1]

    fit = DimensionReduction(NORMALS).fit_model(additive)
    assert "interactions" in the_warning(fit.var)
    assert fit.validate(additive).var() == pytest.approx(6)
    assert fit.n_evaluations_ == 13 + 30

    fit.fit_model(interacting).validate(interacting, n_samples=100).validate(interacting, n_samples=100)
    skuq.save(fit, tmp_path / "fit.skuq")
    assert skuq.load(tmp_path / "fit.skuq").error_estimate_ == pytest.approx(9 / 15, abs=0.1)
    with warnings.catch_warnings(action="ignore"):
        assert fit.confidence_interval("var").high > 15


def test_cuts_of_a_gentle_product_give_no_warning():
    fit = DimensionReduction([stats.norm(1, 0.05)] * 4).fit_model(lambda X: X.prod(axis=1))
    assert fit.var() == pytest.approx(1.0025**4 - 1, rel=0.01)


def test_bad_validations_are_refused():
    with pytest.raises(ValueError, match="measured on its own runs"):
        PolynomialChaos(NORMALS, degree=1).fit_model(lognormal).validate(lognormal)
    fit = DimensionReduction(NORMALS).fit_model(lognormal)
    with pytest.raises(ValueError, match="n_samples"):
        fit.validate(lognormal, n_samples=2)
    with pytest.raises(ValueError, match="3 outputs"):
        fit.validate(lambda X: X)


@pytest.mark.parametrize(
    ("estimator", "strategy"), [(StochasticCollocation, "generalized"), (PolynomialChaos, "sequential")]
)
def test_a_refinement_stops_on_the_width_of_an_interval(estimator, strategy):
    refinement = AdaptiveRefinement(estimator(NORMALS), strategy=strategy, statistic="std", tol=1e-3)
    interval = refinement.fit_model(lognormal).confidence_interval("std")
    assert refinement.converged_
    assert refinement.history_["change"].iloc[-1] == pytest.approx(interval.high - interval.low)
    assert interval.low < np.sqrt(np.exp(0.14) * np.expm1(0.14)) < interval.high < interval.low + 1e-3
    n_runs = refinement.n_evaluations_
    assert refinement.set_params(tol=1e-6).fit_model(lognormal).n_evaluations_ > n_runs


def test_a_misspelt_statistic_is_refused_before_any_run():
    with pytest.raises(ValueError, match="statistic must be"):
        AdaptiveRefinement(PolynomialChaos(NORMALS), statistic="sd").fit_model(pytest.fail)


def test_displays_draw_intervals(pyplot):
    fit = PolynomialChaos(NORMALS, degree=3).fit_model(lambda X: np.outer(lognormal(X), [1, 2]))
    display = DistributionDisplay.from_estimator(fit, kind="cdf", output=0, confidence=0.95)
    truth = np.exp(np.sqrt(0.14) * stats.norm.ppf(display.values))
    assert np.mean((display.band[0] < truth) & (truth < display.band[1])) > 0.8
    field = FieldDisplay.from_estimator(fit, coverage=0.9, confidence=0.95)
    assert np.all((field.limits[0] < field.lower[0]) & (field.upper[0] < field.limits[1]))


def test_a_surrogate_as_a_model_for_other_inputs():
    fit = PolynomialChaos(NORMALS, degree=3).fit_model(lognormal)
    with pytest.warns(DataWarning, match="'x0' between about -3 and 3.*extrapolates"):
        skuq.reliability.sorm(fit, [stats.norm(6), stats.norm(), stats.norm()], 3)
    assert skuq.reliability.sorm(fit, [stats.norm(0.2)] * 3, 0.7).probability == pytest.approx(0.1013, rel=0.02)


def test_a_heavy_input_that_is_idle_gives_no_warning():
    fit = PolynomialChaos([stats.norm(), stats.pareto(1.5)], degree=3).fit_model(lambda X: np.sin(X[:, 0] / 2))
    assert fit.var() == pytest.approx(-np.expm1(-0.5) / 2, rel=0.01)


def test_a_constant_output_of_cuts_leaves_the_others_their_intervals():
    fit = DimensionReduction([stats.norm(10)] * 2).fit_model(lambda X: np.c_[np.ones(len(X)), X.sum(axis=1)])
    table = fit.confidence_interval(lambda s: {"means": s.mean()}).to_frame()
    assert_allclose(table["high"], [1, 20], atol=0.05)
    with pytest.raises(TypeError, match="derived from"):
        fit.derive(np.log).validate(pytest.fail)
