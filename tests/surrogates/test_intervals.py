import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge

from skuq import Inputs, PolynomialChaos

SQUARE = Inputs([stats.uniform(-1, 2)] * 2)


def noisy(n, seed, noise=0.1):
    X = SQUARE.sample(n, random_state=seed)
    return X, X[:, 0] + X[:, 1] ** 2 + noise * np.random.default_rng([seed, 1]).standard_normal(n)


@pytest.mark.parametrize("with_gradients", [False, True])
def test_jackknife_plus_equals_its_definition(with_gradients):
    (X, y), new, ends = noisy(19, 0), SQUARE.sample(4, random_state=1), []

    def fit(rows):
        return PolynomialChaos(SQUARE, degree=2).fit(X[rows], y[rows], gradients=X[rows] if with_gradients else None)

    for i in range(19):
        pce = fit(np.arange(19) != i)
        ends.append(pce.predict(new)[:, None] + np.array([-1, 1]) * abs(y[i] - pce.predict(X[[i]])))
    ends = np.sort(ends, axis=0)
    assert_allclose(fit(slice(None)).predict_interval(new, confidence=0.8), np.c_[ends[3, :, 0], ends[15, :, 1]])


@pytest.mark.parametrize("solver", ["lstsq", "omp", "bayesian", Ridge(0.01)], ids=str)
def test_prediction_intervals_cover(solver):
    (new, truth), covered = noisy(500, 100), []
    for seed in range(8):
        pce = PolynomialChaos(SQUARE, degree=4, solver=solver).fit(*noisy(80, seed))
        low, high = pce.predict_interval(new, confidence=0.9).T
        covered.append(np.mean((low <= truth) & (truth <= high)))
    assert 0.86 < np.mean(covered) < 0.96


def test_intervals_cover_the_scatter_of_repeated_runs():
    X, rng = np.repeat(SQUARE.sample(20, random_state=0), 30, axis=0), np.random.default_rng(1)
    pce = PolynomialChaos(SQUARE, degree=1).fit(X, X[:, 0] + rng.standard_normal(600))
    assert np.diff(pce.predict_interval([[0, 0]]))[0, 0] == pytest.approx(2 * 1.96, rel=0.1)
    assert pce.error_estimate_ == pytest.approx(1 / (1 + X[:, 0].var()), rel=0.1)


def test_sobol_intervals_cover_and_are_not_idle():
    fits = (PolynomialChaos(SQUARE, degree=3).fit(*noisy(60, seed, noise=0.03)) for seed in range(40))
    low, high = np.transpose([pce.sobol_indices(confidence=0.9).first_order_interval[0] for pce in fits])
    assert np.mean((low <= 15 / 19) & (high >= 15 / 19)) >= 0.85
    assert np.median(high - low) < 0.05


def test_shapes_with_several_outputs():
    X, y = noisy(60, 0, noise=0.01)
    pce = PolynomialChaos(SQUARE, degree=6, solver="omp").fit(X, np.c_[y, np.exp(X[:, 0]), -y])
    intervals, indices = pce.predict_interval(X[:5]), pce.sobol_indices(confidence=0.95)
    assert_allclose(intervals[:, 0], -intervals[:, 2, ::-1])
    assert indices.total_order_interval.shape == (3, 2, 2)
    assert_allclose(indices.to_frame().loc["y1", "first_order_low"], [1, 0], atol=1e-6)


def test_too_few_runs_for_the_confidence():
    with pytest.raises(ValueError, match="at least 99 runs"):
        PolynomialChaos(SQUARE, degree=1).fit(*noisy(20, 0)).predict_interval([[0, 0]], confidence=0.99)


def test_the_interval_of_an_idle_input_reaches_zero():
    X = Inputs([stats.uniform()] * 3).sample(100, random_state=0)
    y = X[:, 0] + X[:, 1] + 0.02 * np.random.default_rng(0).standard_normal(100)
    indices = PolynomialChaos(stats.uniform(), degree=4, solver="lstsq").fit(X, y).sobol_indices(confidence=0.9)
    assert indices.total_order_interval[2, 0] == 0 < indices.total_order[2]
