"""`confidence_interval`: it covers known answers, is not idle, and has the shape of its statistic."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skuq import (
    AutoSurrogate,
    Categorical,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    TensorGrid,
)

NORMALS = Inputs({"a": stats.norm(), "b": stats.norm()})
RUNS = LatinHypercube(n_samples=30)
# The response is lognormal, with a variance of 0.13 in its logarithm.
MEAN = np.exp(0.13 / 2)
STD = MEAN * np.sqrt(np.expm1(0.13))
FIRST_ORDER = np.expm1([0.09, 0.04]) / np.expm1(0.13)
QUANTILE = np.exp(np.sqrt(0.13) * stats.norm.ppf(0.99))
ESTIMATORS = {
    "regression": PolynomialChaos(NORMALS, degree=2, design=RUNS),
    "projection": PolynomialChaos(NORMALS, design=TensorGrid(n_nodes=3)),
}


def lognormal(X):
    return np.exp(0.3 * X[:, 0] + 0.2 * X[:, 1])


def holds(interval, truth):
    return np.all((interval.low <= truth) & (truth <= interval.high))


@pytest.fixture(scope="module")
def pce():
    return PolynomialChaos(NORMALS, degree=2, design=RUNS).fit_model(lognormal)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_intervals_cover_and_are_not_idle(name):
    surrogate = ESTIMATORS[name].fit_model(lognormal)
    cases = [
        ("mean", MEAN, STD),
        ("std", STD, STD),
        (lambda s: s.sobol_indices().first_order, FIRST_ORDER, 1),
        (lambda s: s.quantile(0.99, n_samples=2**16), QUANTILE, QUANTILE),
    ]
    for statistic, truth, scale in cases:
        interval = surrogate.confidence_interval(statistic)
        assert holds(interval, truth), (statistic, interval)
        assert np.max(interval.high - interval.low) < 0.3 * scale


def test_an_exact_fit_leaves_only_the_sampling_error():
    exact = PolynomialChaos(NORMALS, degree=1).fit_model(lambda X: X @ [3, 4])
    interval = exact.confidence_interval("std")
    assert_allclose([interval.low, interval.high], 5, rtol=1e-10)
    interval = exact.confidence_interval(lambda s: s.cdf(1, n_samples=2**8))
    assert holds(interval, stats.norm.cdf(0.2))
    assert 1e-4 < interval.high - interval.low < 0.1


@pytest.mark.doubted
def test_a_rare_probability_has_a_relative_width(pce):
    interval = pce.confidence_interval(lambda s: s.sf(2.6))
    assert holds(interval, stats.norm.sf(np.log(2.6) / np.sqrt(0.13)))
    assert interval.high < 5 * interval.estimate


def test_the_size_of_a_table_counts_when_the_inputs_are_learnt():
    X = NORMALS.sample(100, random_state=0)
    interval = PolynomialChaos(degree=1).fit(X, X @ [3, 4]).confidence_interval("mean")
    assert (interval.high - interval.low) / 2 == pytest.approx(1.96 * 5 / np.sqrt(100), rel=0.3)


@pytest.mark.parametrize("make", [PolynomialChaos])
def test_factors_and_correlation(make):
    inputs = Inputs({"grade": Categorical(["low", "high"]), "a": stats.norm()})
    X = inputs.sample(40, random_state=0)
    noise = 0.1 * np.random.default_rng(0).standard_normal(40)
    assert holds(make(inputs).fit(X, 2 * X[:, 0] + X[:, 1] + noise).confidence_interval("var", confidence=0.99), 2)
    inputs = Inputs([stats.norm()] * 2, correlation=[[1, 0.5], [0.5, 1]])
    X = inputs.sample(40, random_state=0)
    interval = make(inputs).fit(X, X @ [1, 2] + noise).confidence_interval("shapley_effects", confidence=0.99)
    assert holds(interval, np.array([19, 37]) / 56)
    assert np.max(interval.high - interval.low) < 0.1


@pytest.mark.slow
def test_a_contest_of_fits_has_intervals():
    auto = AutoSurrogate(NORMALS, design=RUNS).fit_model(lambda X: np.tanh(X[:, 0]) + X[:, 1])
    assert holds(auto.confidence_interval("mean"), 0)


def test_the_ends_have_the_type_of_the_statistic(pce):
    moments = pce.confidence_interval("moments")
    assert moments.low.mean < pce.mean() < moments.high.mean
    assert list(pce.confidence_interval("sobol_indices").to_frame()) == ["estimate", "low", "high"]
    named = pce.confidence_interval(lambda s: {"mean": s.mean(), "spread": s.std()})
    assert list(named.low) == list(named.to_frame().index) == ["mean", "spread"]
    table = pce.confidence_interval(lambda s: s.sobol_indices().to_frame())
    assert isinstance(table.high, pd.DataFrame)
    assert pce.confidence_interval(lambda s: s.predict([[0, 0], [1, 1]])).low.shape == (2,)
    assert "95% interval [" in repr(pickle.loads(pickle.dumps(pce.confidence_interval(pce.std))))


def test_a_seed_repeats_the_interval(pce):
    assert pce.confidence_interval("std").low == pce.confidence_interval("std").low
    assert pce.confidence_interval("std").low != pce.confidence_interval("std", random_state=1).low


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"statistic": "quantile"}, ValueError, r"lambda s: s.quantile\(0.99\)"),
        ({"statistic": "mean", "confidence": 95}, ValueError, "confidence"),
        ({"statistic": lambda s: "high"}, TypeError, "must give a number"),
    ],
)
def test_bad_calls(pce, arguments, error, message):
    with pytest.raises(error, match=message):
        pce.confidence_interval(**arguments)


def test_only_statistics_that_have_bounds_are_cut_off_at_them():
    X = NORMALS.sample(20, random_state=0)
    fit = PolynomialChaos(degree=1).fit(X, 0.95 * (X[:, 0] - X[:, 0].mean()) / X[:, 0].std())
    assert fit.confidence_interval("std").high > 1.1
    assert fit.confidence_interval("mean").low < -0.3
    interval = fit.confidence_interval(lambda s: s.cdf([-1.5, 1.5]), confidence=0.9999)
    assert (interval.low[0], interval.high[1]) == (0, 1)
