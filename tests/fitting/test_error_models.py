"""What every error model promises, and what those of regressions and grids know besides."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skuq import (
    Cubature,
    DimensionReduction,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
)
from skuq.surrogates import get_result

SQUARE = Inputs([stats.uniform(-1, 2)] * 2)  # its standard variables are the inputs themselves
POINTS = SQUARE.sample(2000, random_state=0)
EXTRAPOLATED = {
    "lagrange": StochasticCollocation(SQUARE, design=TensorGrid(n_nodes=5)),
    "sparse": StochasticCollocation(SQUARE, design=SparseGrid(level=3, rule="clenshaw_curtis")),
    "projection": PolynomialChaos(SQUARE, degree=3, design=TensorGrid(n_nodes=5)),
    "reduction": DimensionReduction(SQUARE, n_nodes=4),
    "cubature": PolynomialChaos(SQUARE, design=Cubature(degree=5)),
    "spline": StochasticCollocation(SQUARE, interpolant="linear"),
}
ESTIMATORS = EXTRAPOLATED | {"regression": PolynomialChaos(SQUARE, degree=3, design=LatinHypercube(n_samples=60))}


def smooth(X):
    return np.exp(0.6 * X[:, 0] + 0.3 * X[:, 1])


def two_outputs(X):
    return np.column_stack([smooth(X), 100 * np.sin(X[:, 0] - X[:, 1] + 0.5)])


def fitted(estimator, model=smooth):
    result = get_result(estimator.fit_model(model))
    return result.error, result.response()


def evaluate(representation, points):
    return representation.evaluator(len(points))(points)


@pytest.mark.parametrize("name", EXTRAPOLATED)
def test_std_is_the_spread_of_the_draws(name):
    error, response = fitted(ESTIMATORS[name], two_outputs)
    points = POINTS[:5]
    draws = np.array([evaluate(error.draw(response, seed), points) for seed in range(300)])
    offsets = draws - evaluate(response.representation, points)
    # 300 draws give a standard deviation to 4%.
    assert_allclose(np.sqrt(np.square(offsets).mean(axis=0)), error.std(response, points), rtol=0.16)
    assert_array_equal(evaluate(error.draw(response, 7), points), draws[7])


@pytest.mark.parametrize("name", EXTRAPOLATED)
@pytest.mark.doubted
def test_an_extrapolated_error_has_the_stated_size(name):
    estimator = EXTRAPOLATED[name]
    error, response = fitted(estimator, two_outputs)
    rule = TensorGrid(SQUARE, n_nodes=60).fit()
    mean_square = rule.weights_ @ np.square(error.std(response, rule.points_))
    assert_allclose(mean_square / (mean_square + estimator.var()), estimator.error_estimate_, rtol=1e-6)


@pytest.mark.parametrize("name", ["lagrange", "sparse"])
def test_drawn_interpolants_stay_near_the_runs(name):
    error, response = fitted(ESTIMATORS[name])
    nodes = ESTIMATORS[name].design_points()
    draw = error.draw(response, 0)
    elsewhere = np.abs(evaluate(draw, POINTS) - evaluate(response.representation, POINTS)).max()
    assert elsewhere > 1e-6
    assert_allclose(evaluate(draw, nodes)[:, 0], smooth(nodes), atol=elsewhere / 100)
    assert error.std(response, nodes).max() < elsewhere / 100


def test_the_error_on_a_grid_is_expected_where_it_lies():
    estimator = ESTIMATORS["lagrange"]
    error, response = fitted(estimator)
    actual = np.abs(estimator.predict(POINTS) - smooth(POINTS))
    assert stats.spearmanr(actual, error.std(response, POINTS)[:, 0]).statistic > 0.8


def test_a_gauss_grid_knows_its_mean_far_better_than_its_values():
    estimator = ESTIMATORS["lagrange"]
    error, response = fitted(estimator)
    spread = np.std([error.draw(response, seed).mean()[0] for seed in range(100)])
    exact = np.sinh(0.6) / 0.6 * np.sinh(0.3) / 0.3
    assert abs(estimator.mean() - exact) < 3 * spread < 0.01 * error.std(response, POINTS).mean()


def test_a_grid_with_every_value_of_discrete_inputs_has_no_error():
    estimator = StochasticCollocation([stats.randint(0, 3)] * 2, design=TensorGrid(n_nodes=3))
    error, response = fitted(estimator)
    assert not error.std(response, estimator.inputs_.to_standard(estimator.design_points())).any()


@pytest.mark.parametrize("name", ["lagrange", "projection", "regression"])
def test_prediction_intervals_cover_new_runs(name):
    error, response = fitted(ESTIMATORS[name])
    low, high = error.prediction_interval(response, POINTS, 0.9)[:, 0].T
    y = smooth(POINTS)
    assert np.mean((low <= y) & (y <= high)) > 0.8
    assert np.mean(high - low) < 0.05 * np.ptp(y)


def test_a_fit_that_explains_nothing_cannot_be_drawn():
    error, response = fitted(StochasticCollocation(SQUARE, design=TensorGrid(n_nodes=1)))
    with pytest.raises(ValueError, match="explains none"):
        error.draw(response, 0)


@pytest.mark.parametrize(
    ("estimator", "is_validated"),
    [
        *[(estimator, False) for estimator in EXTRAPOLATED.values()],
        (PolynomialChaos(SQUARE, degree=2), True),
        (PolynomialChaos(SQUARE, solver="bayesian", design=LatinHypercube(n_samples=15)), True),
        (PolynomialChaos(SQUARE, degree=2, solver="projection", design=LatinHypercube(n_samples=50)), True),
        (PolynomialChaos(SQUARE, degree=2, solver="lstsq", design=TensorGrid(n_nodes=4)), False),
        (PolynomialChaos(SQUARE, design=TensorGrid(n_nodes=4, keep=10)), False),
    ],
)
def test_an_error_is_validated_only_on_scattered_runs_that_were_held_out(estimator, is_validated):
    error, _ = fitted(estimator)
    assert error.is_validated is is_validated
    if is_validated:
        results, predictions = error.held_out()
        assert results.shape == predictions.shape == (estimator.n_evaluations_, 1)
