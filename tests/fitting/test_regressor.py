"""A plain regressor as a representation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from skuq import Inputs
from skuq._fitting import FittedRegressor
from skuq.inputs import joint_of
from skuq.statistics import Response, mean_and_variance

INPUTS = Inputs({"a": stats.lognorm(0.2), "k": stats.randint(0, 3)})
JOINT = joint_of(INPUTS)


def two_planes():
    X = INPUTS.sample(20, random_state=0, as_frame=True)
    return LinearRegression().fit(X[["k", "a"]], np.c_[X.a + X.k, 2 * X.k])


def test_a_selected_output_has_the_moments_of_its_formula():
    fit = FittedRegressor(two_planes(), np.arange(2), JOINT, order=[1, 0])
    mean, variance = mean_and_variance(Response(fit.select(slice(1, 2)), JOINT))
    assert_allclose([mean[0], variance[0]], [2, 8 / 3], rtol=1e-4)


def test_a_point_between_discrete_values_stays_there():
    fit = FittedRegressor(two_planes(), np.arange(2), JOINT, order=[1, 0])
    assert_allclose(fit.evaluator(1)(INPUTS.to_standard([[1.5, 0.25]])), [[1.75, 0.5]])


def test_predictions_that_are_not_finite_are_refused():
    regressor = LinearRegression().fit(np.eye(2), [0, 1])
    regressor.intercept_ = np.nan
    with pytest.raises(ValueError, match=r"LinearRegression predicts .*nan"):
        FittedRegressor(regressor, np.arange(1)).evaluator(1)(np.zeros((1, 2)))
