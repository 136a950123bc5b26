"""Statistics of any fitted regressor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skuq import AccuracyWarning, Categorical, ChaosFeatures, Inputs, PolynomialChaos, Standardizer, as_surrogate

INPUTS = Inputs({"a": stats.norm(1, 0.5), "b": stats.norm(0, 1.5)})
FRAME = INPUTS.sample(30, random_state=0, as_frame=True)
X = FRAME.to_numpy()
Y = X[:, 0] ** 2 + X[:, 1]


@pytest.mark.parametrize(
    ("estimator", "inputs"),
    [
        (GridSearchCV(PolynomialChaos(INPUTS), {"degree": [1, 2]}, cv=2), None),
        (TransformedTargetRegressor(PolynomialChaos(INPUTS, degree=2), transformer=StandardScaler()), None),
        (make_pipeline(StandardScaler(), PolynomialChaos(degree=2)), INPUTS),
        (make_pipeline(ChaosFeatures(INPUTS), LinearRegression()), None),
        (make_pipeline(Standardizer(INPUTS), ChaosFeatures(), LinearRegression()), None),
        (make_pipeline(StandardScaler(), ChaosFeatures(), LinearRegression()), INPUTS),
        (PolynomialChaos([stats.uniform(-9, 18)] * 2, degree=2, solver="lstsq"), INPUTS),
    ],
)
@pytest.mark.filterwarnings("ignore:Input .* span only")
def test_polynomials_behind_linear_steps_are_exact(estimator, inputs):
    surrogate = as_surrogate(clone(estimator).fit(X, Y), inputs)
    assert_allclose([surrogate.mean(), surrogate.var()], [1.25, 3.375], rtol=1e-11)
    assert_allclose(surrogate.sobol_indices().total_order, [1 / 3, 2 / 3], rtol=1e-11)
    assert_allclose(surrogate.predict_gradient([[2, 1]]), [[4, 1]])
    assert surrogate.inputs_.names == ("a", "b")


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(-5, 5), st.floats(0.1, 5), st.floats(0.1, 0.9))
def test_a_polynomial_keeps_its_values_under_other_inputs(low, width, p):
    fit = PolynomialChaos(INPUTS, degree=3, solver="lstsq").fit(X, X[:, 0] * X[:, 1] ** 2 + X[:, 0] ** 3)
    surrogate = as_surrogate(fit, {"a": stats.uniform(low, width), "b": stats.bernoulli(p)})
    high = low + width
    assert surrogate.mean() == pytest.approx(p * (low + high) / 2 + (high**4 - low**4) / (4 * width), abs=1e-8)


def test_a_logarithm_is_undone():
    model = TransformedTargetRegressor(PolynomialChaos(INPUTS, degree=1), func=np.log, inverse_func=np.exp)
    surrogate = as_surrogate(model.fit(X, np.exp(X[:, 0])))
    law = stats.lognorm(0.5, scale=np.e)
    assert_allclose([surrogate.mean(), surrogate.quantile(0.9)], [law.mean(), law.ppf(0.9)], rtol=1e-4)
    assert surrogate.error_estimate_ < 1e-20


def test_a_regressor_with_a_link_is_not_taken_for_linear():
    pipe = make_pipeline(ChaosFeatures(INPUTS, degree=1), PoissonRegressor(alpha=0, tol=1e-10)).fit(X, np.exp(X[:, 0]))
    assert as_surrogate(pipe).mean() == pytest.approx(np.exp(1.125), rel=1e-4)


def test_a_plain_regressor_is_matched_by_name_and_not_changed_by_a_later_fit():
    regressor = LinearRegression().fit(FRAME[["b", "a"]], np.c_[3 * FRAME.a, FRAME.b])
    surrogate = as_surrogate(regressor, INPUTS)
    regressor.fit(FRAME[["b", "a"]], np.zeros((30, 2)))
    assert_allclose(surrogate.mean(), [3, 0], atol=1e-4)
    assert_allclose(surrogate.sobol_indices().total_order, np.eye(2), atol=1e-3)
    assert_allclose(surrogate.predict([[2, 1]]), [[6, 1]])
    assert np.isnan(surrogate.error_estimate_).all()


def test_a_regressor_sees_the_labels_of_a_factor():
    inputs = Inputs({"a": stats.norm(), "metal": Categorical({"steel": 0.25, "tin": 0.75})})
    table = inputs.sample(20, random_state=0, as_frame=True)[["metal", "a"]]
    encoder = make_column_transformer((OneHotEncoder(), ["metal"]), remainder="passthrough")
    pipe = make_pipeline(encoder, LinearRegression()).fit(table, 4 * (table.metal == "steel") + table.a)
    assert as_surrogate(pipe, inputs).mean() == pytest.approx(1, rel=1e-4)


def test_columns_are_checked_where_the_inputs_have_no_names():
    surrogate = as_surrogate(LinearRegression().fit(FRAME, FRAME.a), stats.norm())
    assert_allclose(surrogate.predict(FRAME), FRAME.a)
    with pytest.raises(ValueError, match="same order"):
        surrogate.predict(FRAME[["b", "a"]])


def test_a_tree_has_the_probability_of_its_step():
    tree = DecisionTreeRegressor().fit([[0.0], [2.0]], [0, 1])
    surrogate = as_surrogate(tree, stats.norm())
    assert surrogate.mean() == pytest.approx(stats.norm.sf(1), rel=1e-3)
    assert clone(surrogate).fit([[-2.0], [0.0]], [0, 1]).mean() == pytest.approx(stats.norm.sf(-1), rel=1e-3)


def test_a_poor_score_in_a_search_is_a_warning():
    search = GridSearchCV(Ridge(), {"alpha": [1]}, cv=3).fit(X, X[:, 1] ** 2)
    with pytest.warns(AccuracyWarning, match="unexplained"):
        as_surrogate(search, INPUTS).std()


def test_learnt_inputs_come_back_in_the_users_units():
    surrogate = as_surrogate(make_pipeline(StandardScaler(), PolynomialChaos(degree=2)).fit(FRAME, Y))
    assert surrogate.mean() == pytest.approx(Y.mean())
    assert surrogate.sobol_indices().input_names == ("a", "b")
    assert_allclose(surrogate.predict(FRAME[["b", "a"]] + 0.1), (X[:, 0] + 0.1) ** 2 + X[:, 1] + 0.1)


@pytest.mark.parametrize(
    ("estimator", "inputs", "error", "message"),
    [
        (Ridge(), INPUTS, NotFittedError, "not fitted"),
        (np.sum, INPUTS, TypeError, "A fitted regressor is needed"),
        (LogisticRegression().fit(X, Y > 1), INPUTS, TypeError, "classifier"),
        (Ridge().fit(X, Y), None, ValueError, "No step of this Ridge states"),
        (Ridge().fit(X, Y), [stats.norm()] * 3, ValueError, "takes 2 columns, but there are 3 inputs"),
        (Ridge().fit(FRAME, Y), {"a": stats.norm(), "c": 1}, ValueError, "missing: 'b'"),
        (GridSearchCV(Ridge(), {}, cv=2, refit=False).fit(X, Y), INPUTS, ValueError, "refit=True"),
    ],
)
def test_bad_calls(estimator, inputs, error, message):
    with pytest.raises(error, match=message):
        as_surrogate(estimator, inputs)
