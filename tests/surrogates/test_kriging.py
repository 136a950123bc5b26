"""`Kriging`, as a user meets it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skuq import Inputs, Kriging, load, save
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


@parametrize_with_checks([Kriging(kernel="matern52", trend="constant")])
@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
def test_estimator_checks(estimator, check):
    check(estimator)
