"""Small problems that are easy to get wrong, fitted by regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skuq import AccuracyWarning, DataWarning, Inputs, LatinHypercube, PolynomialChaos

UNIT = [stats.uniform()] * 2


def test_an_input_far_from_the_origin():
    pce = PolynomialChaos([stats.norm(10, 0.1)], degree=6).fit_model(lambda X: X[:, 0])
    assert_allclose([pce.mean(), pce.std()], [10, 0.1])


@pytest.mark.parametrize("degree", [2, "auto"])
def test_constant_and_tiny_outputs(degree):
    pce = PolynomialChaos(UNIT, degree=degree).fit_model(lambda X: np.full(len(X), 1234.567))
    assert (pce.mean(), pce.var(), pce.error_estimate_) == (1234.567, 0, 0)
    with pytest.warns(AccuracyWarning, match="constant"):
        assert np.isnan(pce.sobol_indices().first_order).all()
    pce.fit_model(lambda X: 1e-13 * (X @ [1, 2]))
    assert_allclose([pce.var(), *pce.sobol_indices().first_order], [5e-26 / 12, 0.2, 0.8])


def test_a_fixed_input():
    pce = PolynomialChaos([stats.norm(), 1.5], design=LatinHypercube(n_samples=20, random_state=0))
    indices = pce.fit_model(lambda X: X.prod(axis=1)).sobol_indices()
    assert_allclose(
        [pce.mean(), pce.var(), *indices.first_order, *indices.total_order], [0, 2.25, 1, 0, 1, 0], atol=1e-12
    )
    with pytest.warns(DataWarning, match="fixed at 1.5"):
        pce.predict([[0, 2]])
    assert pce.fit_model(lambda X: np.zeros(len(X))).var() == 0


def test_lognormal_inputs():
    moments = PolynomialChaos([stats.lognorm(0.4)]).fit_model(lambda X: X[:, 0]).moments()
    assert_allclose([moments.mean, moments.variance], [1.083287068, 0.203616893], rtol=1e-7)
    assert_allclose([moments.skewness, moments.kurtosis], [1.321914, 6.260013], rtol=1e-5)
    pce = PolynomialChaos([stats.lognorm(1)]).fit_model(lambda X: 1 / X[:, 0])
    assert_allclose([pce.mean(), pce.var()], [1.648721271, 4.670774270], rtol=1e-5)


def test_heavy_tails():
    pce = PolynomialChaos(Inputs([stats.t(3)], basis="native"), degree=2).fit_model(lambda X: X[:, 0])
    assert pce.multi_indices_.max() == 1
    assert_allclose([pce.mean(), pce.var()], [0, 3], atol=1e-6)
    pce = PolynomialChaos(Inputs([stats.cauchy()], basis="uniform"), degree=1).fit_model(lambda X: np.arctan(X[:, 0]))
    assert_allclose([pce.mean(), pce.var()], [0, np.pi**2 / 12], atol=1e-9)


@pytest.mark.parametrize(
    ("law", "model", "variance"),
    [(stats.t(3), np.ravel, 3), (stats.cauchy(), lambda X: np.arctan(X[:, 0]), np.pi**2 / 12)],
)
def test_heavy_tails_by_default(law, model, variance):
    assert PolynomialChaos([law]).fit_model(model).var() == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_that_is_wild_beyond_the_runs_does_not_claim_accuracy(seed):
    X = LatinHypercube([stats.norm()], n_samples=100, random_state=seed).generate()
    pce = PolynomialChaos(stats.norm(), degree=12).fit(X, np.tanh(X[:, 0]))
    error = stats.norm.expect(lambda x: (pce.predict([[x]])[0] - np.tanh(x)) ** 2, lb=-9, ub=9, epsrel=1e-2)
    assert pce.error_estimate_ > min(error / 100, 1)


def test_a_discrete_input():
    def model(X):
        assert set(X[:, 0]) <= {1, 2, 3}
        return X[:, 0] ** 2 + X.prod(axis=1)

    pce = PolynomialChaos([stats.randint(1, 4), stats.uniform()]).fit_model(model)
    assert_allclose([pce.mean(), pce.var(), *pce.sobol_indices().first_order], [17 / 3, 127 / 9, 247 / 254, 3 / 127])


def test_dependent_inputs():
    pce = PolynomialChaos(Inputs([stats.norm()] * 2, correlation=[[1, 0.5], [0.5, 1]])).fit_model(lambda X: X @ [1, 2])
    assert pce.var() == pytest.approx(7)
    assert_allclose(pce.sobol_indices().to_frame(), [[4 / 7, 3 / 28], [25 / 28, 3 / 7]])
    assert_allclose(pce.shapley_effects(), [19 / 56, 37 / 56])


@pytest.mark.parametrize("point", [(0, 1), (-0.2, 1.3)])
def test_predicting_outside_a_mapped_support(point):
    pce = PolynomialChaos(Inputs(UNIT, correlation=[[1, 0.5], [0.5, 1]]), degree=3).fit_model(lambda X: X.sum(axis=1))
    with pytest.raises(ValueError, match=r"'x0'.*strictly inside its support"):
        pce.predict([point])


def test_more_terms_than_runs():
    X, slopes = np.random.default_rng(0).standard_normal((250, 12)), np.arange(1, 13)
    for degree in (2, 3):
        indices = PolynomialChaos(stats.norm(), degree=degree).fit(X, X @ slopes).sobol_indices()
        assert_allclose([indices.first_order, indices.total_order], [slopes**2 / 650] * 2)
    with pytest.warns(AccuracyWarning, match="underdetermined.*250 of 455"):
        PolynomialChaos(stats.norm(), degree=3, solver="lstsq").fit(X, X @ slopes)


def test_unexplained_variance_is_flagged():
    X = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    pce = PolynomialChaos(stats.uniform(-1, 2), degree=1).fit(X, X[:, 0] + X[:, 1] ** 2)
    with pytest.warns(AccuracyWarning, match="unexplained"):
        indices = pce.sobol_indices(confidence=0.95)
    assert indices.unexplained == pytest.approx(4 / 19, abs=0.02)
    assert 0.65 < indices.first_order_interval[0, 0] < 15 / 19


def test_225_inputs():
    X = np.random.default_rng(0).standard_normal((300, 225))
    assert PolynomialChaos(stats.norm(), degree=2).fit(X, X @ np.arange(1, 226)).var() == pytest.approx(3_822_225)


def test_outputs_do_not_mix():
    pce = PolynomialChaos(UNIT).fit_model(lambda X: np.c_[X[:, 0], 10 + X[:, 1] ** 2, 0 * X[:, 0]])
    assert_allclose([pce.mean(), pce.var()], [[1 / 2, 31 / 3, 0], [1 / 12, 4 / 45, 0]])
    with pytest.warns(AccuracyWarning, match="'y2' is constant"):
        assert_allclose(pce.sobol_indices().first_order, [[1, 0], [0, 1], [np.nan] * 2], atol=1e-12)


def test_failed_runs():
    X = LatinHypercube(UNIT, n_samples=100, random_state=0).generate()
    y = np.where(X[:, 0] > 0.8, np.nan, X.sum(axis=1))
    with pytest.raises(ValueError, match="20 of 100 runs have NaN"):
        PolynomialChaos(UNIT).fit(X, y)
    with pytest.warns(DataWarning, match="20 of 100 runs.*dropped"):
        pce = PolynomialChaos(UNIT, on_nan="drop").fit(X, y)
    assert_allclose([pce.mean(), pce.var(), pce.n_dropped_], [1, 1 / 6, 20])
