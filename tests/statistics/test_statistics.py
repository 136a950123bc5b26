import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skuq import Inputs, PolynomialChaos, problems
from skuq.statistics._dependent import PickFreeze
from skuq.surrogates import get_result

NORMALS = Inputs({"a": stats.norm(), "b": stats.norm(), "c": stats.norm()})


@pytest.fixture(scope="module")
def chi2():
    return PolynomialChaos(NORMALS, degree=2).fit_model(lambda X: np.square(X).sum(axis=1))


def test_moments_and_distribution_of_a_chi_square(chi2):
    law, moments, y = stats.chi2(3), chi2.moments(), np.array([0.5, 2, 6, 12])
    assert_allclose(moments.to_frame().loc["y"], [3, 6, 6**0.5, (8 / 3) ** 0.5, 7])
    assert_allclose(chi2.quantile([0.01, 0.5, 0.99]), law.ppf([0.01, 0.5, 0.99]), rtol=0.01)
    assert_allclose(chi2.cdf(y), law.cdf(y), rtol=0.005)
    assert_allclose(chi2.pdf(y), law.pdf(y), rtol=0.03)
    assert chi2.sf(40) == pytest.approx(law.sf(40), rel=0.03)
    assert stats.kstest(chi2.sample(2000, random_state=0), law.cdf).pvalue > 0.01
    assert_allclose([chi2.reliability_index(9, tail="upper"), chi2.reliability_index(-3)], 6**0.5)


def test_ishigami_indices():
    problem, V1, V2, V13 = problems.ishigami(), (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    pce, V = PolynomialChaos(problem.inputs).fit_model(problem.model), V1 + V2 + V13
    indices = pickle.loads(pickle.dumps(pce.sobol_indices()))
    assert_allclose(indices.first_order, np.array([V1, V2, 0]) / V, atol=1e-5)
    assert_allclose(indices.total_order, np.array([V1 + V13, V2, V13]) / V, atol=1e-5)
    assert_allclose(list(indices.interactions(2).values()), [0, V13 / V, 0], atol=1e-5)
    assert_allclose([indices.group([0, 1]), indices.group([0, 1], total=True)], [1 - V13 / V, 1], atol=1e-5)
    assert_allclose(pce.shapley_effects(), np.array([V1 + V13 / 2, V2, V13 / 2]) / V, atol=1e-5)


@given(st.lists(st.floats(-0.45, 0.45), min_size=3, max_size=3), st.lists(st.floats(0.1, 3), min_size=3, max_size=3))
def test_indices_of_a_linear_function_of_correlated_normals(rho, slopes):
    C, a = np.array([[1, rho[0], rho[1]], [rho[0], 1, rho[2]], [rho[1], rho[2], 1]]), np.array(slopes)
    pce = PolynomialChaos(Inputs([stats.norm()] * 3, correlation=C), degree=1).fit_model(lambda X: X @ a)
    assert_allclose(pce.sobol_indices().first_order, (C @ a) ** 2 / (a @ C @ a), atol=1e-9)
    assert_allclose(pce.sobol_indices().total_order, a**2 / np.linalg.inv(C).diagonal() / (a @ C @ a), atol=1e-9)
    assert pce.shapley_effects().sum() == pytest.approx(1)


def test_exact_and_sampled_indices_agree_under_dependence():
    C = [[1, 0.6, 0, -0.3], [0.6, 1, 0, 0], [0, 0, 1, 0], [-0.3, 0, 0, 1]]
    inputs = Inputs([stats.norm(), stats.norm(), stats.uniform(), stats.norm()], correlation=C)
    pce = PolynomialChaos(inputs, degree=3).fit_model(lambda X: X[:, 0] * X[:, 1] * X[:, 2] + X[:, 3] ** 2 + X[:, 1])
    sampled = PickFreeze(get_result(pce).response(), np.linalg.cholesky(C))
    indices = pce.sobol_indices()
    assert_allclose(sampled.first_order()[:, 0] / pce.var(), indices.first_order, atol=0.01)
    assert_allclose(sampled.total_order()[:, 0] / pce.var(), indices.total_order, atol=0.01)


def test_indices_under_a_rosenblatt_map():
    walk = Inputs.from_rosenblatt(lambda x: np.diff(x, prepend=0), lambda u: np.cumsum(u, axis=1), ["a", "b"])
    indices = PolynomialChaos(walk, degree=1).fit_model(lambda X: X.sum(axis=1)).sobol_indices()
    assert_allclose([indices.first_order, indices.total_order], [[0.8, 0.9], [0.1, 0.2]], atol=0.01)


def test_output_axes_are_never_squeezed():
    pce = PolynomialChaos(NORMALS, degree=1).fit_model(lambda X: X[:, :1])
    assert pce.mean().shape == pce.quantile(0.5).shape == pce.moments().kurtosis.shape == (1,)
    assert pce.quantile([0.5]).shape == pce.cdf([0.0]).shape == pce.cov().shape == (1, 1)
    assert pce.sobol_indices().first_order.shape == pce.shapley_effects().shape == (1, 3)
    assert pce.predict_gradient(np.zeros((5, 3))).shape == (5, 1, 3)


def test_no_thresholds_give_no_probabilities(chi2):
    assert chi2.cdf([]).shape == chi2.sf([]).shape == (0,)


def test_covariance_and_thresholds_for_each_output():
    pce = PolynomialChaos(NORMALS, degree=1).fit_model(lambda X: np.c_[X[:, 0], 10 + X[:, 0] + X[:, 1]])
    assert_allclose(pce.cov(), [[1, 1], [1, 2]])
    assert_allclose(pce.cdf([[0, 10]]), [[0.5, 0.5]], atol=1e-3)


def test_summary_escapes_names():
    X = pd.DataFrame({"<script>": np.linspace(0, 1, 9)})
    summary = PolynomialChaos(degree=1).fit(X, pd.DataFrame({"<img>": X["<script>"]})).summary()
    assert "<script>" in repr(summary)
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "<script>" not in summary._repr_html_()
    assert "<img>" not in summary._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pce: pce.quantile(99), "between 0 and 1"),
        (lambda pce: pce.cdf(np.nan), "no NaN"),
        (lambda pce: pce.sf([[1, 2]]), "shape"),
        (lambda pce: pce.moments("exact"), "method"),
        (lambda pce: pce.reliability_index(0, tail="left"), "tail"),
        (lambda pce: pce.sample(10**12), "too large"),
        (lambda pce: pce.sobol_indices().group(["z"]), "Unknown inputs 'z'"),
        (lambda pce: pce.sobol_indices(confidence=95), "confidence"),
        (lambda pce: PolynomialChaos().mean(), "not fitted"),
    ],
)
def test_bad_calls(chi2, call, message):
    with pytest.raises(ValueError, match=message):
        call(chi2)
