"""Displays take pipelines, searches and transformed targets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skuq import Inputs, PolynomialChaos, Standardizer
from skuq.plotting import CoefficientDisplay, DistributionDisplay, FieldDisplay, SobolDisplay, ValidationDisplay

INPUTS = Inputs({"a": stats.norm(10, 3), "b": stats.norm(0, 4)})
X = INPUTS.sample(20, random_state=0)


@pytest.mark.parametrize(
    "estimator",
    [
        GridSearchCV(make_pipeline(Standardizer(INPUTS), PolynomialChaos()), {"polynomialchaos__degree": [1]}, cv=2),
        TransformedTargetRegressor(PolynomialChaos(INPUTS, degree=1), transformer=StandardScaler()),
    ],
)
def test_displays_are_in_the_users_units(estimator):
    y = X.sum(axis=1)
    estimator.fit(X, np.c_[y, 2 * y])
    assert_allclose(SobolDisplay.from_estimator(estimator, output=0).first_order, [0.64, 0.36])
    assert_allclose(np.sort(CoefficientDisplay.from_estimator(estimator, output=0).magnitudes)[-2:], [3, 4])
    assert_allclose(np.sort(ValidationDisplay.from_estimator(estimator, output=0).predicted), np.sort(y))
    assert_allclose(FieldDisplay.from_estimator(estimator).median, [10, 20], rtol=1e-2)
    display = DistributionDisplay.from_estimator(estimator, output=0, kind="cdf")
    assert_allclose(display.values, stats.norm.cdf(display.x, 10, 5), atol=1e-3)
