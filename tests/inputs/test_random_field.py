import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel

from skuq import Inputs, RandomField
from skuq.inputs._fields import _modes

LINE = np.linspace(0, 1, 60)


def exponential_eigenvalues(length, scale, n):
    """Ghanem and Spanos, section 2.3.3: the k-th frequency solves w L + 2 atan(w scale) = k pi."""
    roots = [
        optimize.brentq(lambda w, k=k: w * length + 2 * np.arctan(w * scale) - k * np.pi, 0, k * np.pi / length)
        for k in range(1, n + 1)
    ]
    return 2 * scale / (1 + (scale * np.array(roots)) ** 2)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("polished", [True, False])
def test_eigenvalues_of_the_exponential_kernel(monkeypatch, power, polished):
    if not polished:
        monkeypatch.setattr(_modes, "_MOST_NODES_TO_POLISH", 0)
    x = np.random.default_rng(0).permutation(3 * np.linspace(0, 1, 800) ** power)
    field = RandomField(x, mean=0, covariance=4 * Matern(2.0, nu=0.5), variance_kept=0.97)
    exact = 4 * exponential_eigenvalues(3, 2.0, 40)
    assert len(field.eigenvalues) == np.searchsorted(np.cumsum(exact), 0.97 * 12) + 1
    np.testing.assert_allclose(field.eigenvalues, exact[: len(field.eigenvalues)], rtol=1e-3 if polished else 1e-2)
    np.testing.assert_allclose(field.modes * field.weights @ field.modes.T, np.eye(len(field.modes)), atol=1e-9)


def test_a_graded_plate_has_the_products_of_its_sides_eigenvalues():
    x, y = np.linspace(0, 1, 30) ** 1.5, np.linspace(0, 2, 40)
    plate = np.array([(a, 7.0, b) for a in x for b in y])
    sides = [RandomField(side, covariance=RBF(0.7), variance_kept=1).eigenvalues for side in (x, y)]
    eigenvalues = RandomField(plate, covariance=RBF(0.7)).eigenvalues
    np.testing.assert_allclose(eigenvalues, np.sort(np.outer(*sides), None)[::-1][: len(eigenvalues)], rtol=5e-3)


def test_a_notch_and_repeated_nodes_have_no_area():
    square = np.array([(a, b) for a in range(21) for b in range(21)]) / 10
    bracket = square[square.min(axis=1) <= 1]
    assert RandomField(np.r_[bracket, bracket[:50]], covariance=RBF()).weights.sum() == pytest.approx(
        3, rel=0.05
    )  # the convex hull has 3.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 3), st.floats(0.05, 5))
def test_all_the_modes_give_back_the_covariance(n, n_dims, scale):
    nodes = np.random.default_rng(n).random((n, n_dims))
    kernel = Matern(scale) + WhiteKernel(0.1)
    for covariance in (kernel, kernel(nodes)):
        field = RandomField(nodes, mean=nodes[:, 0], covariance=covariance, variance_kept=1)
        factor = field.transform(np.eye(len(field.inputs))) - nodes[:, 0]
        np.testing.assert_allclose(factor.T @ factor, kernel(nodes), atol=1e-6)


def test_every_node_has_the_marginal_however_few_the_modes():
    marginal = stats.weibull_min(2, scale=30)
    field = RandomField(LINE, covariance=9 * Matern(0.3), variance_kept=0.7, marginal=marginal)
    levels = [0.05, 0.5, 0.95]
    quantiles = np.quantile(field.sample(20_000, 0)[:, [0, 30]], levels, axis=0)
    np.testing.assert_allclose(quantiles.T, [marginal.ppf(levels)] * 2, rtol=0.04)


@pytest.mark.parametrize("n", [5, 200])
def test_snapshots_give_their_own_mean_and_covariance(n):
    snapshots = np.random.default_rng(0).normal(size=(n, 20)).cumsum(axis=1)
    field = RandomField.from_data(snapshots, coordinates=LINE[:20] ** 2, variance_kept=1)
    factor = field.transform(np.eye(min(n - 1, 20))) - snapshots.mean(axis=0)
    np.testing.assert_allclose(factor.T @ factor, np.cov(snapshots.T), atol=1e-9)


def test_a_field_finds_its_columns_among_other_inputs():
    field = pickle.loads(pickle.dumps(RandomField(LINE, mean=5, covariance=RBF(0.4))))
    inputs = Inputs({"load": stats.norm(), "E": field})
    assert inputs.names == ("load", "E[0]", "E[1]", "E[2]")
    X = inputs.sample(4, 0, as_frame=True)
    np.testing.assert_array_equal(field.transform(X[X.columns[::-1]]), field.transform(X.to_numpy()[:, 1:]))
    with pytest.raises(ValueError, match="4 columns, but the field has 3 modes"):
        field.transform(X.to_numpy())


def test_two_like_fields_are_told_apart_by_their_names():
    named, unnamed = (RandomField(LINE, covariance=RBF(0.4), name=name) for name in ("E", "field"))
    X = Inputs({"t": unnamed, "E": named}).sample(2, 0, as_frame=True)
    np.testing.assert_array_equal(named.transform(X), named.transform(X.to_numpy()[:, 3:]))
    with pytest.raises(ValueError, match="several fields of 3 modes, 't', 'E'"):
        unnamed.transform(X)


def test_a_field_that_needs_too_many_modes_is_refused(monkeypatch):
    monkeypatch.setattr(_modes, "_MOST_PIVOTS", 20)
    with pytest.raises(ValueError, match="Lower variance_kept"):
        RandomField(LINE, covariance=Matern(0.01, nu=0.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": np.eye(2)}, r"shape \(3, 3\)"),
        ({"covariance": np.triu(np.ones((3, 3)))}, "symmetric"),
        ({"covariance": 2 - np.eye(3)}, "positive semi-definite"),
        ({"covariance": np.zeros((3, 3))}, "not all zero"),
        ({"covariance": np.exp}, "kernel"),
        ({"mean": [1, 2]}, "each of the 3 nodes"),
        ({"weights": [1, 0, 1]}, "positive"),
        ({"variance_kept": 99}, "variance_kept"),
        ({"mean": 7, "marginal": stats.expon()}, "contradicts the marginal"),
        ({"marginal": "lognormal"}, "SciPy distribution"),
    ],
)
def test_bad_fields(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RandomField([0, 1, 2], **{"covariance": RBF()} | options)
