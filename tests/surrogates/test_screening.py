"""Finding the few inputs that matter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.utils import estimator_checks

from skuq import Inputs, PolynomialChaos, SobolSelector

ACTIVE = [2, 7, 11, 19, 23]
WIDE = np.random.default_rng(0).uniform(-1, 1, (80, 25))
LINEAR = WIDE[:, ACTIVE] @ [1, 2, 3, 2, 1]
NORMALS = Inputs({name: stats.norm() for name in "abcd"})


@pytest.mark.parametrize(
    "selector",
    [
        SobolSelector(),
        RFE(PolynomialChaos(), n_features_to_select=5, step=10, importance_getter="feature_importances_"),
        SelectFromModel(PolynomialChaos(), importance_getter="feature_importances_"),
    ],
)
def test_selectors_find_five_linear_columns(selector):
    assert_array_equal(selector.fit(WIDE, LINEAR).get_support(indices=True), ACTIVE)


@pytest.mark.parametrize("seed", [1, 4])
def test_the_default_fit_screens_and_refits(seed):
    X = np.random.default_rng(seed).uniform(-np.pi, np.pi, (1080, 25))
    a, b, c, d, e = X.T[ACTIVE]
    y = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a) + d + 0.7 * e
    fit = PolynomialChaos(stats.uniform(-np.pi, 2 * np.pi)).fit(X[:80], y[:80])
    assert 1 - fit.score(X[80:], y[80:]) < min(1e-7, 10 * fit.error_estimate_)
    assert_array_equal(np.flatnonzero(fit.feature_importances_ > 0.01), ACTIVE)


def test_screening_finds_no_signal_in_noise():
    rng = np.random.default_rng(0)
    fits = [PolynomialChaos(stats.uniform()).fit(rng.random((30, 60)), rng.normal(size=30)) for _ in range(3)]
    assert min(fit.error_estimate_ for fit in fits) > 0.7


def test_importances_are_total_indices_in_the_order_of_the_columns():
    X = NORMALS.sample(40, random_state=0, as_frame=True)[["d", "a", "c", "b"]]
    selector = SobolSelector(PolynomialChaos(NORMALS)).fit(X, X.a + 2 * X.a * X.d)
    assert_allclose(selector.estimator_.feature_importances_, [1, 0, 0, 0.8], atol=1e-10)
    assert_allclose(selector.feature_importances_, [0.8, 1, 0, 0], atol=1e-10)
    assert list(selector.get_feature_names_out()) == ["d", "a"]


def test_a_column_is_kept_if_any_output_needs_it():
    X = NORMALS.sample(40, random_state=0)
    assert_array_equal(SobolSelector().fit(X, X[:, [0, 2]] * [1, 1e-6]).get_support(indices=True), [0, 2])


def test_inputs_that_stand_in_for_each_other_are_not_both_dropped():
    inputs = Inputs([stats.norm()] * 3, correlation=[[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]])
    X = inputs.sample(40, random_state=0)
    selector = SobolSelector(PolynomialChaos(inputs, degree=1)).fit(X, X.sum(axis=1))
    assert selector.feature_importances_[:2].max() < 0.01
    assert selector.support_[:2].sum() == 1


def test_a_subset_keeps_its_dependence_in_the_order_asked_for():
    marginals = {"a": stats.lognorm(0.5), "b": stats.uniform(), "c": stats.norm(3, 2)}
    inputs = Inputs(marginals, correlation=[[1, 0.2, 0.6], [0.2, 1, 0], [0.6, 0, 1]])
    sample = inputs.subset(["c", "a"]).sample(50_000, random_state=0)
    assert_allclose(sample.mean(axis=0), [3, np.exp(0.125)], rtol=0.02)
    assert np.corrcoef(sample.T)[0, 1] == pytest.approx(0.6, abs=0.02)
    assert inputs.subset([False, True, True]).names == ("b", "c")


@pytest.mark.parametrize(
    ("names", "message"), [([], "at least one"), (["a", 0], "none twice"), (["z"], "z"), ([True], "mask")]
)
def test_a_bad_subset_is_refused(names, message):
    with pytest.raises(ValueError, match=message):
        NORMALS.subset(names)


def test_the_summary_sorts_the_inputs_and_folds_the_idle_ones():
    X = NORMALS.sample(40, random_state=0, as_frame=True)
    fit = PolynomialChaos(NORMALS, degree=1)
    *_, first, second, folded = repr(fit.fit(X, X.b + 2 * X.d).summary()).splitlines()
    assert (first[0], second[0]) == ("d", "b")
    assert folded.startswith("2 idle inputs")
    assert len(fit.summary().inputs) == 4
    assert "2 idle inputs" in fit.fit(X, pd.DataFrame({"u": X.a, "v": X.c})).summary()._repr_html_()


@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning", "ignore:No features were selected")
@estimator_checks.parametrize_with_checks([SobolSelector(PolynomialChaos(degree=1))])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_selector_needs_a_surrogate():
    with pytest.raises(TypeError, match="sobol_indices"):
        SobolSelector(LinearRegression()).fit(WIDE, LINEAR)
