import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import Parallel, delayed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.base import clone

from skuq import ChaosFeatures, Inputs, PolynomialChaos, Standardizer, from_moments

CONTINUOUS = {
    "normal": stats.norm(10, 0.1),
    "uniform": stats.uniform(-2, 7),
    "exponential": stats.expon(1, 3),
    "gamma": stats.gamma(2.5, scale=3),
    "beta": stats.beta(2, 5, 1, 4),
    "truncated": stats.truncnorm(-1, 2.5, 3, 2),
    "triangular": stats.triang(0.3, 1, 4),
    "gumbel": stats.gumbel_r(1013, 558),
    "weibull": stats.weibull_min(1.7, scale=2),
    "loguniform": stats.loguniform(1, 50),
    "lognormal": stats.lognorm(0.25, scale=5),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_native_polynomials_are_orthonormal(name):
    law = CONTINUOUS[name]
    features = ChaosFeatures(Inputs([law], basis="native"), degree=5).fit()
    inputs, basis = features.inputs_, features._basis

    def integrand(x):
        row = basis.matrix(inputs._joint.to_standard(np.array([[x]])))
        return row.T @ row * law.pdf(x)

    ends = law.ppf(1e-40), law.isf(1e-40)
    gram = integrate.quad_vec(integrand, *ends, points=law.ppf([0.01, 0.3, 0.99]), epsabs=1e-9)[0]
    assert_allclose(gram, np.eye(6), atol=1e-7)


@pytest.mark.parametrize("law", [stats.poisson(4), stats.binom(12, 0.3), stats.geom(0.4), stats.randint(1, 8)])
def test_discrete_polynomials_are_orthonormal(law):
    k = np.arange(law.support()[0], min(law.support()[1], 150) + 1)
    table = ChaosFeatures([law], degree=4).fit().transform(k[:, None])
    assert_allclose(table.T * law.pmf(k) @ table, np.eye(5), atol=1e-7)


def test_polynomials_learnt_from_data_are_orthonormal_on_it():
    x = np.random.default_rng(0).gamma(2, size=(200, 1))
    table = ChaosFeatures(degree=8).fit_transform(x)
    assert_allclose(table.T @ table / 200, np.eye(9), atol=1e-9)


@pytest.mark.parametrize(
    "law", [stats.norm(3, 2), stats.gumbel_r(), stats.gumbel_l(), stats.gamma(3), stats.t(3), stats.weibull_min(2)]
)
def test_maps_hold_to_eight_standard_deviations(law):
    z, inputs = np.array([[-8.0], [-5], [0], [5], [8]]), Inputs([law], basis="normal")
    x = inputs.from_normal(z)
    assert_allclose([law.cdf(x[0, 0]), law.sf(x[-1, 0])], stats.norm.sf(8), rtol=1e-8)
    assert_allclose(inputs.to_normal(x), z, atol=1e-8)
    assert_allclose(inputs.to_standard(x), z, atol=1e-8)


@given(
    st.sampled_from(["normal", "lognormal", "uniform", "gamma", "gumbel", "weibull", "exponential", "triangular"]),
    st.floats(1e-3, 1e6),
    st.floats(0.01, 1.5),
)
def test_from_moments_has_those_moments(family, mean, variation):
    law = from_moments(family, mean=mean, std=variation * mean)
    assert_allclose([law.mean(), law.std()], [mean, variation * mean], rtol=1e-7)


def test_lognormal_parameters_in_log_space():
    law = from_moments("lognormal", mean=500, std=270)
    assert_allclose(np.log([law.median(), law.ppf(stats.norm.cdf(1)) / law.median()]), [6.086667, 0.505848], atol=1e-6)


def test_nataf_warping_matches_the_closed_forms():
    def normal_correlation(laws, rho):
        inputs = Inputs(laws, correlation=[[1, rho], [rho, 1]])
        return stats.norm.ppf(laws[1].cdf(inputs.from_normal([[1.0, 0.0]])[0, 1]))

    assert normal_correlation([stats.uniform()] * 2, 0.6) == pytest.approx(2 * np.sin(np.pi * 0.6 / 6))
    expected = np.log1p(-0.3 * np.sqrt(np.expm1(0.25) * np.expm1(0.64))) / 0.4
    assert normal_correlation([stats.lognorm(0.5), stats.lognorm(0.8)], -0.3) == pytest.approx(expected)


def test_samples_have_the_stated_correlation():
    target = np.array([[1, 0.5, -0.3], [0.5, 1, 0.1], [-0.3, 0.1, 1]])
    inputs = Inputs([stats.gumbel_r(), stats.poisson(2), stats.beta(2, 5)], correlation=target)
    assert_allclose(np.corrcoef(inputs.sample(60_000, random_state=0).T), target, atol=0.015)


def test_gaussian_dependence_is_learnt_from_data():
    truth = Inputs({"a": stats.norm(), "b": stats.gamma(4)}, correlation=[[1, 0.7], [0.7, 1]])
    learnt = Inputs.from_data(truth.sample(2000, random_state=0, as_frame=True), dependence="gaussian")
    X = learnt.sample(20_000, random_state=1)
    assert learnt.names == ("a", "b")
    assert np.corrcoef(X.T)[0, 1] == pytest.approx(0.7, abs=0.04)
    assert_allclose([X[:, 1].mean(), X[:, 1].std()], [4, 2], rtol=0.05)


def test_columns_are_matched_by_name():
    inputs = Inputs({"Load": stats.norm(1, 2), "width": stats.norm(5, 1)})
    assert_array_equal(inputs.to_standard(pd.DataFrame({" WIDTH": [7.0], "load ": [3.0]})), [[1, 2]])
    with pytest.raises(ValueError, match=r"missing: 'width'; unknown: 'depth'"):
        inputs.to_standard(pd.DataFrame({"Load": [1.0], "depth": [2.0]}))


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e)), clone], ids=["deepcopy", "pickle", "clone"]
)
@pytest.mark.parametrize("wrap", [list, Inputs])
@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Normal(mu=10, sigma=2),
        lambda: stats.truncate(stats.Normal(mu=10, sigma=2), 6, 14),
        lambda: 2 * stats.Normal(mu=4, sigma=1) + 2,
        lambda: stats.Mixture([stats.Normal(mu=8, sigma=1), stats.Normal(mu=12, sigma=1)]),
    ],
)
def test_a_copied_new_style_normal_keeps_its_parameters(duplicate, wrap, make):
    inputs = duplicate(Standardizer(wrap([make()]))).fit().inputs_
    assert_allclose(inputs.from_normal([[0.0], [1.0]])[:, 0], [10, make().icdf(stats.norm.cdf(1))])


def test_a_new_style_normal_survives_a_worker():
    pce = PolynomialChaos({"x": stats.Normal(mu=10, sigma=2)}, degree=1)
    for fitted in Parallel(2)(delayed(pce.fit_model)(lambda X: X[:, 0]) for _ in range(2)):
        assert_allclose([fitted.mean(), fitted.std(), fitted.quantile(0.5)], [10, 2, 10], rtol=1e-4)


def test_inputs_are_immutable_and_compare_by_value():
    inputs = Inputs([stats.norm(1, 2)])
    assert inputs == Inputs([stats.norm(loc=1, scale=2)]) != Inputs([stats.norm(1, 2.001)])
    with pytest.raises(AttributeError, match="immutable"):
        inputs.names = ("a",)


TWO = [stats.norm(), stats.norm()]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Inputs([stats.uniform(), stats.uniform(6, -1), 3]), "'x1'.*swapped bounds"),
        (lambda: Inputs({"r": stats.lognorm(270, scale=500)}), "'r'.*from_moments"),
        (lambda: Inputs({"r": stats.gamma}), "'r'.*lacks its parameters"),
        (lambda: Inputs({"r": "normal"}), "'r'.*SciPy distribution"),
        (lambda: Inputs({"r": np.nan}), "'r'.*finite"),
        (lambda: Inputs({"r": stats.cauchy()}, basis="native"), "'r'.*variance is not finite"),
        (lambda: Inputs({"r": stats.norm()}, basis={"s": "normal"}), "'s'"),
        (lambda: Inputs([]), "at least one"),
        (lambda: Inputs(TWO, correlation=np.eye(3)), r"shape \(2, 2\)"),
        (lambda: Inputs(TWO, correlation=[[1, 0.5], [0.2, 1]]), "symmetric"),
        (lambda: Inputs(TWO, correlation=np.ones((2, 2))), "positive definite"),
        (lambda: Inputs([stats.lognorm(1)] * 2, correlation=[[1, -0.9], [-0.9, 1]]), "'x0'.*'x1'"),
        (lambda: Inputs(TWO).to_standard([[1, 2, 3]]), "3 features"),
        (lambda: Inputs(TWO).to_normal([[1, np.nan]]), "NaN.*'x1'"),
        (lambda: Inputs.from_rosenblatt(np.sinh, np.sinh, ["a"]), "inverses"),
        (lambda: from_moments("lognormal", mean=-1, std=1), "mean"),
        (lambda: from_moments("normal", mean=1, std=0), "std"),
        (lambda: from_moments("cauchy", mean=1, std=1), "family"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.lognorm(2), stats.cauchy(), stats.poisson(30), stats.beta(0.2, 0.2)]
)
def test_a_smoothed_sample_maps_there_and_back(law):
    inputs = Inputs.from_data(law.rvs((300, 2), random_state=0), dependence="gaussian")
    U = np.random.default_rng(0).uniform(-7, 7, (2000, 2))
    assert np.abs(inputs.to_normal(inputs.from_normal(U)) - U).max() < 1e-6


@pytest.mark.parametrize("options", [{"basis": "uniform"}, {"correlation": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]}])
def test_a_mapped_discrete_input_leaves_the_far_tails_of_the_others_within_reach(options):
    inputs = Inputs([stats.randint(1, 4), stats.uniform(), stats.gamma(3)], **options)
    U = np.random.default_rng(0).standard_normal((200, 3))
    direct = inputs._joint.standard_from_normal
    assert np.abs(direct(U) - inputs.to_standard(inputs.from_normal(U))).max() < 1e-7
    assert np.isfinite(direct(np.array([[0, 12.0, 0]]))).all()  # where the uniform input rounds to its bound
