"""Trees as arrays, fits in other variables, and the weights of a blend."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.ensemble import GradientBoostingRegressor

from skuq import Inputs, PolynomialChaos
from skuq._fitting._auto._blend import Blend
from skuq._fitting._auto._trees import Trees
from skuq._fitting._auto._weights import blend_error, blend_weights
from skuq._fitting._scales import RemappedFitter, remappings
from skuq.simulation import RunTable
from skuq.surrogates import make_fitter, with_result


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(2, 16), st.integers(1, 4), st.integers(0, 2))
def test_trees_predict_as_scikit_learns_do(n_leaves, n_inputs, decimals):
    rng = np.random.default_rng(n_leaves)
    X = rng.normal(size=(80, n_inputs)).round(decimals)
    booster = GradientBoostingRegressor(init="zero", n_estimators=8, max_depth=None, max_leaf_nodes=n_leaves)
    booster.fit(X, np.sin(3 * X).sum(axis=1))
    trees = Trees.from_booster(booster, offset=5, unit=2)
    new = np.vstack([X, 3 * rng.normal(size=(80, n_inputs)), np.tile(trees.thresholds[:, None], n_inputs)])
    assert_allclose(trees.evaluator(len(new))(new)[:, 0], 5 + 2 * booster.predict(new))


CORRELATED = Inputs([stats.lognorm(0.3), stats.gumbel_r(10, 1)], correlation=[[1, 0.5], [0.5, 1]])
LINEAR_IN = {
    "physical": (lambda X: X, np.ones_like),
    "logarithms": (np.log, np.reciprocal),
    "probabilities": (
        lambda X: np.c_[stats.lognorm(0.3).cdf(X[:, 0]), stats.gumbel_r(10, 1).cdf(X[:, 1])],
        lambda X: np.c_[stats.lognorm(0.3).pdf(X[:, 0]), stats.gumbel_r(10, 1).pdf(X[:, 1])],
    ),
}


@pytest.mark.filterwarnings("ignore::skuq.DataWarning")
@pytest.mark.parametrize("name", LINEAR_IN)
def test_a_plane_in_other_variables_is_exact(name):
    features, slopes = LINEAR_IN[name]
    X, new = np.split(CORRELATED.sample(30, random_state=0), [6])
    remapping = remappings(CORRELATED, X)[name]
    plane = PolynomialChaos(degree=1, solver="lstsq")
    runs = RunTable(X, features(X).sum(axis=1)[:, None], None, gradients=slopes(X)[:, None])
    result = RemappedFitter(make_fitter(plane, remapping.inner), CORRELATED, remapping).fit(runs)
    fitted = with_result(plane, result)
    assert_allclose(fitted.predict(new), features(new).sum(axis=1))
    assert_allclose(fitted.predict_gradient(new), slopes(new))


def test_independent_errors_are_weighted_by_their_precision():
    residuals = np.eye(3)
    errors = np.array([1.0, 3.0, 1000.0])
    weights = blend_weights(errors, residuals)
    assert_allclose(weights, [0.75, 0.25, 0])
    assert blend_error(errors, residuals, weights) == pytest.approx(0.75)


def test_a_larger_copy_of_an_error_gets_no_weight():
    assert_allclose(blend_weights(np.array([9.0, 1.0]), np.outer([1, -2, 3], [3, 1])), [0, 1])


def test_a_selection_from_a_blend_keeps_its_values():
    def constants(*values):
        leaves = np.zeros((16, len(values)))
        leaves[0] = values
        return Trees(*np.zeros((4, 0), dtype=int), leaves)

    weights = np.array([[1, 0.5, 0, 0], [0, 0.5, 0.25, 0], [0, 0, 0.75, 1]])
    blend = Blend((constants(1, 2), constants(4, 8), constants(4, 7)), (0, 1, 2), weights)
    for outputs in (slice(None), slice(1, 3), slice(2, 3), slice(3, 9)):
        assert_allclose(blend.select(outputs).evaluator(1)(np.zeros((1, 1)))[0], [1, 3, 5, 7][outputs])
