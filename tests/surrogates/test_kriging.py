"""`Kriging`, as a user meets it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skuq import AccuracyWarning, DataWarning, Inputs, Kriging, LatinHypercube, load, save
from skuq._fitting._gaussian_process import _fitter
from skuq._kriging import _induced
from skuq.epistemic import IntervalAnalysis
from skuq.ouu import BiLevel, Mean, ReliabilityIndex, System
from skuq.simulation import RunTable
from skuq.surrogates import get_result, make_fitter

INPUTS = Inputs({"a": stats.uniform(-1, 2), "b": stats.norm(3, 0.5)})
X = INPUTS.sample(50, random_state=0)
NEW = INPUTS.sample(500, random_state=1)


def model(X):
    return np.sin(3 * X[:, 0]) + np.square(X[:, 1] - 3)


def error_of(surrogate, function=model):
    return np.mean(np.square(surrogate.predict(NEW) - function(NEW)), axis=0) / function(NEW).var(axis=0)


@pytest.fixture(scope="module")
def fitted():
    return Kriging(INPUTS).fit(X, model(X))


def test_it_fits_a_smooth_function(fitted):
    assert error_of(fitted) < 1e-4
    assert fitted.kernel_ == "gaussian"
    assert fitted.mean() == pytest.approx(0.25, rel=1e-2)
    assert fitted.var() == pytest.approx(0.5 - np.sin(6) / 12 + 2 * 0.5**4, rel=1e-2)


def test_it_is_saved_with_its_error_model(fitted, tmp_path):
    save(fitted, tmp_path / "kriging.skuq")
    assert_array_equal(load(tmp_path / "kriging.skuq").predict(NEW, return_std=True), fitted.predict(NEW, True))


def test_a_refit_starts_from_the_last():
    fitter = make_fitter(Kriging(), INPUTS)
    runs = RunTable(X, model(X)[:, None], None)
    refit = fitter.fit(runs, fitter.fit(runs[:45]))
    assert refit.details.n_searched == 45
    assert_allclose(refit.representation.evaluator(500)(INPUTS.to_standard(NEW))[:, 0], model(NEW), atol=0.05)


def test_a_drawn_fit_passes_through_the_runs(fitted):
    result = get_result(fitted)
    path = result.error.draw(result.response(), 0).evaluator(50)
    assert_allclose(path(INPUTS.to_standard(X))[:, 0], model(X), atol=1e-3)


def test_a_sparse_trend_finds_a_polynomial():
    def polynomial(X):
        return X[:, 0] ** 5 * X[:, 1]

    for trend in ("sparse", "auto"):
        assert error_of(Kriging(INPUTS, trend=trend).fit(X, polynomial(X)), polynomial) < 1e-18


def test_gradients_improve_the_fit():
    few = X[:12]
    gradients = np.column_stack([3 * np.cos(3 * few[:, 0]), 2 * (few[:, 1] - 3)])
    kriging = Kriging(INPUTS, trend="constant")
    assert 30 * error_of(kriging.fit(few, model(few), gradients=gradients)) < error_of(kriging.fit(few, model(few)))


@pytest.mark.parametrize("noise", ["auto", 0.1])
def test_noise_is_measured_and_covered(noise):
    rng = np.random.default_rng(0)
    twice = np.vstack([X, X])
    kriging = Kriging(INPUTS, noise=noise).fit(twice, model(twice) + rng.normal(0, 0.1, 100))
    y = model(NEW) + rng.normal(0, 0.1, 500)
    low, high = kriging.predict_interval(NEW, confidence=0.9).T
    assert kriging.noise_ == pytest.approx(0.1, rel=0.2)
    assert np.mean((low < y) & (y < high)) == pytest.approx(0.9, abs=0.07)
    assert kriging.error_estimate_ == pytest.approx(1 - kriging.score(NEW, y), rel=0.5)


def test_copied_rows_change_nothing(fitted):
    copies = np.vstack([X, X[:20]])
    again = Kriging(INPUTS).fit(copies, model(copies))
    assert_allclose(again.predict(NEW), fitted.predict(NEW), atol=1e-6)
    assert again.error_estimate_ == pytest.approx(fitted.error_estimate_, rel=1e-3)


@pytest.mark.parametrize("distance", [1e-13, 1e-8, 1e-4])
def test_nearly_equal_rows_neither_break_nor_flatter_it(distance):
    def kinked(X):
        return np.abs(X[:, 0]) + X[:, 1]

    twins = np.vstack([X, X * (1 - distance)])
    kriging = Kriging(INPUTS, noise=0).fit(twins, kinked(twins))
    assert error_of(kriging, kinked) < 1e-2
    assert kriging.error_estimate_ > error_of(kriging, kinked) / 10


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e30, 0), (1, 1e8)])
def test_units_do_not_matter(scale, shift):
    def moved(X):
        return shift + scale * model(X)

    assert error_of(Kriging(INPUTS).fit(X, moved(X)), moved) < 1e-4


def test_outputs_are_tuned_apart_and_one_may_be_constant():
    def outputs(X):
        return np.column_stack([1e6 * model(X), np.abs(X[:, 0]), np.full(len(X), 0.1)])

    kriging = Kriging(INPUTS).fit(X, outputs(X))
    values, std = kriging.predict(NEW, return_std=True)
    assert kriging.kernel_[0] == "gaussian"
    assert kriging.kernel_[1].startswith("matern")
    assert kriging.length_scales_.shape == (3, 2)
    assert_allclose(values[:, 2], 0.1, rtol=1e-14)
    assert std[:, 2].max() < 1e-12
    assert kriging.error_estimate_[2] < 1e-6


def test_each_output_of_a_field_is_about_as_good_as_alone():
    def field(X):
        return np.exp(-np.outer(X[:, 1], np.linspace(0.1, 2, 30))) * np.cos(np.outer(X[:, 0], np.linspace(0.1, 6, 30)))

    kriging = Kriging(INPUTS).fit(X, field(X))
    for j in (3, 14, 25):
        alone = Kriging(INPUTS).fit(X, field(X)[:, j])
        assert error_of(kriging, field)[j] < 3 * error_of(alone, lambda X, j=j: field(X)[:, j])
    result = get_result(kriging)
    points = INPUTS.to_standard(NEW)
    errors = result.error.draw(result.response(), 0).evaluator(500)(points) - kriging.predict(NEW)
    assert np.median(np.corrcoef(errors.T).diagonal(1)) > 0.8  # of neighbours; it is lower where kernels differ


def test_a_long_table_is_approximated_and_says_so(monkeypatch, tmp_path):
    for module in (_fitter, _induced):
        monkeypatch.setattr(module, "MAX_EXACT_EQUATIONS", 60)
    long = INPUTS.sample(200, random_state=2)
    with pytest.warns(AccuracyWarning, match="Exact kriging takes up to 60 distinct runs; got 200"):
        kriging = Kriging(INPUTS, trend="constant", kernel="matern52").fit(long, model(long))
    assert error_of(kriging) < 1e-3
    save(kriging, tmp_path / "long.skuq")
    assert_allclose(load(tmp_path / "long.skuq").predict(NEW, True), kriging.predict(NEW, True))


def test_moments_and_indices_are_integrals():
    square = Inputs([stats.uniform()] * 2)
    kriging = Kriging(square, trend="constant", kernel="gaussian").fit_model(lambda X: np.exp(X[:, 0] + 2 * X[:, 1]))
    means = np.expm1([1, 2]) / [1, 2]
    squares = np.expm1([2, 4]) / [2, 4]
    variance = squares.prod() - means.prod() ** 2
    assert get_result(kriging).response().integrals is not None
    assert_allclose([kriging.mean(), kriging.var()], [means.prod(), variance], rtol=1e-4)
    assert_allclose(kriging.sobol_indices().first_order, (squares - means**2) * means[::-1] ** 2 / variance, atol=1e-4)


def test_it_serves_design_and_bounds():
    def shifted(X):
        s, x = X.T
        return np.column_stack([s + 0.1 * x, (s - 1) ** 2 + 0.1 * x])

    system = System(shifted, {"x": stats.norm()}, {"s": (0, 4)}, outputs=["y", "cost"])
    kriging = Kriging(design=LatinHypercube(n_samples=8))
    result = BiLevel(kriging).minimize(system, Mean("cost"), [ReliabilityIndex("y", 2) >= 3], x0=[3])
    assert_allclose(result.x, [2.3], atol=1e-3)
    bounds = IntervalAnalysis(kriging).bounds(system, Mean("y"))
    assert_allclose([bounds.lower, bounds.upper], [0, 4], atol=1e-3)


def test_failed_runs_are_refused_or_dropped():
    y = np.where(np.arange(50) == 7, np.nan, model(X))
    with pytest.raises(ValueError, match="at rows 7"):
        Kriging(INPUTS).fit(X, y)
    with pytest.warns(DataWarning, match="1 of 50"):
        assert Kriging(INPUTS, on_nan="drop").fit(X, y).n_dropped_ == 1


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({"kernel": "rbf"}, 50, "kernel must be one of"),
        ({"trend": 2}, 50, "trend must be one of"),
        ({"noise": -1}, 50, "noise must be"),
        ({"noise": None}, 50, "noise must be"),
        ({"trend": "linear"}, 3, "more runs than its 3 terms"),
        ({}, 1, "2 distinct points"),
    ],
)
def test_bad_calls_are_refused(options, rows, message):
    with pytest.raises(ValueError, match=message):
        Kriging(INPUTS, **options).fit(X[:rows], model(X[:rows]))


@parametrize_with_checks([Kriging(kernel="matern52", trend="constant")])
@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
def test_estimator_checks(estimator, check):
    check(estimator)
