"""Fitting an output on another scale."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

import skuq
from skuq import AdaptiveRefinement, DataWarning, Inputs, Kriging, PolynomialChaos, TensorGrid
from skuq._fitting._scales._maps import likely_maps
from skuq.surrogates import get_result

NORMALS = Inputs({"a": stats.norm(), "b": stats.norm()})
X = NORMALS.sample(30, random_state=0)
NEW = NORMALS.sample(200, random_state=1)
SLOPES = np.array([0.6, 0.3])


def growth(X):
    return np.exp(X @ SLOPES)


def test_the_logarithm_gives_the_far_quantiles_of_a_lognormal():
    pce = PolynomialChaos([stats.norm()], degree=3, output_transform="log").fit_model(lambda X: np.exp(X[:, 0]))
    assert_allclose(pce.quantile([0.001, 0.999, 0.9999]), [0.0454914, 21.982184, 41.223830], rtol=3e-3)
    assert pce.sf(np.exp(3)) == pytest.approx(0.00134990, rel=0.01)
    assert_allclose(pce.coef_, [0, 1, 0, 0], atol=1e-12)


@pytest.mark.parametrize("design", [None, TensorGrid(n_nodes=3)], ids=["regression", "projection"])
def test_statistics_are_those_of_the_output_itself(design):
    pce = PolynomialChaos(NORMALS, design=design, output_transform="log").fit_model(growth)
    exact = stats.lognorm(np.linalg.norm(SLOPES))
    assert_allclose([pce.mean(), pce.std()], [exact.mean(), exact.std()], rtol=2e-3)
    assert_allclose(pce.sobol_indices().first_order, np.expm1(SLOPES**2) / np.expm1(SLOPES @ SLOPES), atol=0.01)
    assert pce.error_estimate_ < 1e-20


@pytest.mark.parametrize("transform", ["log", (0, None), FunctionTransformer(np.log, np.exp)], ids=str)
def test_derivatives_are_transformed_on_the_way_in_and_out(transform):
    few = X[:8]
    gradients = growth(few)[:, None] * SLOPES
    pce = PolynomialChaos(NORMALS, degree=2, solver="lstsq", output_transform=transform)
    pce.fit(few, growth(few), gradients=gradients, hessians=gradients[:, :, None] * SLOPES)
    assert_allclose(pce.predict(NEW), growth(NEW), rtol=1e-5)
    assert_allclose(pce.predict_gradient(NEW), growth(NEW)[:, None] * SLOPES, rtol=1e-5)
    assert_allclose(pce.predict_hessian(NEW), growth(NEW)[:, None, None] * np.outer(SLOPES, SLOPES), rtol=1e-4)


@pytest.mark.parametrize("transform", ["log", "auto", (0, None)], ids=str)
def test_kriging_takes_a_transform_too(transform):
    kriging = Kriging(NORMALS, output_transform=transform).fit(X, growth(X), gradients=growth(X)[:, None] * SLOPES)
    values, std = kriging.predict(NEW, return_std=True)
    assert_allclose(values, growth(NEW), rtol=1e-6)
    assert std.max() < 1e-6
    with pytest.raises(ValueError, match="units of y"):
        kriging.set_params(noise=0.1).fit(X, growth(X))


def test_auto_finds_a_scale_for_each_output():
    def outputs(X):
        return np.c_[X[:, 0] * X[:, 1], -growth(X), 1 / (9 + X @ SLOPES), np.sqrt(1 + np.square(X).sum(axis=1))]

    pce = PolynomialChaos(NORMALS, degree=2, output_transform="auto").fit(X, outputs(X))
    assert_allclose(pce.predict(NEW), outputs(NEW), rtol=1e-9, atol=1e-12)
    assert list(map(str, get_result(pce).representation.maps)) == ["y", "log(-y)", "y^-1", "y^2"]


def test_auto_keeps_exact_statistics_where_no_scale_helps():
    y = 5 + X[:, 0] + np.random.default_rng(0).normal(0, 0.1, len(X))
    pce = PolynomialChaos(NORMALS, degree=1, output_transform="auto").fit(X, y)
    assert pce.mean() == pce.coef_[0]


def test_no_prediction_leaves_the_bounds():
    def fractions(X):
        return np.c_[special.expit(3 * X[:, 0]), np.clip(0.5 + X[:, 1] / 2, 0, 1), np.zeros(len(X))]

    pce = PolynomialChaos(NORMALS, degree=3, output_transform=(0, 1)).fit(X, fractions(X))
    assert_allclose(pce.predict(NEW)[:, 0], fractions(NEW)[:, 0], rtol=1e-6)
    for values in (pce.predict(5 * NEW), pce.predict_interval(5 * NEW, confidence=0.9)):
        assert values.min() == 0
        assert values.max() == 1


def test_the_error_is_that_of_the_output_and_intervals_cover():
    rng = np.random.default_rng(0)
    runs = NORMALS.sample(3000, random_state=2)
    y = growth(runs) * rng.lognormal(0, 0.1, len(runs))
    pce = PolynomialChaos(NORMALS, degree=1, output_transform="log").fit(runs[:300], y[:300])
    # Noise of 10% of the value, over the variance of a lognormal.
    assert pce.error_estimate_ == pytest.approx(0.01 / -np.expm1(-SLOPES @ SLOPES), rel=0.4)
    low, high = pce.predict_interval(runs[300:], confidence=0.9).T
    assert np.mean((low < y[300:]) & (y[300:] < high)) == pytest.approx(0.9, abs=0.04)

    result = get_result(pce)
    draws = [result.error.draw(result.response(), seed).evaluator(3)(NEW[:3]) for seed in range(100)]
    # They have the doubt in the coefficients, and may have missing terms as large as the noise.
    assert np.all(np.std(draws, axis=0) > result.error.std(result.response(), NEW[:3]))
    assert np.all(np.std(np.log(draws), axis=0) < 0.2)


def test_failed_runs_are_dropped_as_ever():
    y = growth(X)
    y[[3, 4]] = np.nan, -np.inf
    with pytest.warns(DataWarning, match="2 of 30"):
        pce = PolynomialChaos(NORMALS, degree=1, output_transform="auto", on_nan="drop").fit(X, y)
    assert_allclose(pce.predict(NEW), growth(NEW))


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ("log", r"needs y above 0 .* at rows"),
        ((-1, 1), r"needs y within \(-1, 1\)"),
        ((1, 0), "rising"),
        ((0, 1, 2), r"must be \(low, high\)"),
        ("sqrt", "must be None, 'log'"),
        (PowerTransformer, "must be None, 'log'"),
        (FunctionTransformer(np.square), "must be invertible"),
    ],
)
def test_bad_transforms_are_refused(transform, message):
    with pytest.raises(ValueError, match=message):
        PolynomialChaos(NORMALS, output_transform=transform).fit(X, X[:, 0])


@pytest.mark.filterwarnings("ignore:::sklearn", "ignore:Some values in column")
def test_a_fit_beyond_the_range_of_a_transformer_is_told():
    pce = PolynomialChaos(NORMALS, degree=1, output_transform=PowerTransformer()).fit(X, growth(X))
    with pytest.warns(skuq.AccuracyWarning, match="can invert"):
        assert_allclose(pce.predict([[9, 9]]), growth(X).max())


def test_what_cannot_take_a_transform_says_so(tmp_path):
    with pytest.raises(ValueError, match="no output_transform"):
        AdaptiveRefinement(PolynomialChaos(NORMALS, output_transform="log")).fit_model(growth)
    pce = PolynomialChaos(NORMALS, degree=1, output_transform=StandardScaler()).fit(X, growth(X))
    with pytest.raises(TypeError, match=r"StandardScaler.*joblib"):
        skuq.save(pce, tmp_path / "fit.skuq")


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-5, 5), st.sampled_from([1e-30, -1.0, 1e20]))
def test_every_map_is_undone_and_has_the_slope_of_its_inverse(offset, unit):
    values = unit * (offset + growth(X))
    for output in likely_maps(values):
        scores = output.to_scores(values)
        assert_allclose(output.to_values(scores), values, atol=1e-12 * np.ptp(values))
        step = 1e-6 * np.abs(scores).clip(1e-3 * np.abs(scores).max() * (not getattr(output, "exponent", 0)))
        slopes = (output.to_values(scores + step) - output.to_values(scores - step)) / (2 * step)
        assert_allclose(output.derivatives(scores)[0], slopes, rtol=1e-3)
