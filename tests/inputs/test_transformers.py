import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from skuq import ChaosFeatures, Inputs, LatinHypercube, MonteCarlo, SobolSequence, Standardizer

INPUTS = Inputs({"a": stats.gumbel_r(3, 2), "b": stats.lognorm(0.3), "c": stats.uniform(1, 2)})
TRANSFORMERS = [Standardizer(), ChaosFeatures(), LatinHypercube(), SobolSequence(), MonteCarlo()]


@estimator_checks.parametrize_with_checks(TRANSFORMERS)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
def test_feature_name_checks(transformer):
    estimator_checks.check_dataframe_column_names_consistency("", transformer)
    estimator_checks.check_transformer_get_feature_names_out_pandas("", transformer)
    estimator_checks.check_set_output_transform_pandas("", transformer)


def test_standardizer_round_trip_keeps_names():
    X = INPUTS.sample(20, random_state=0, as_frame=True)
    standardizer = Standardizer(INPUTS).set_output(transform="pandas")
    standard = standardizer.fit_transform(X[["c", "a", "b"]])
    assert list(standard) == ["a", "b", "c"]
    assert_allclose(standard["b"], np.log(X["b"]) / 0.3)
    assert_allclose(standardizer.inverse_transform(standard), X)


def test_features_give_any_linear_model_its_moments():
    X = INPUTS.sample(40, random_state=0)
    pipeline = make_pipeline(ChaosFeatures(INPUTS), LinearRegression(fit_intercept=False))
    coef = pipeline.fit(X, X[:, 0] * X[:, 2])[-1].coef_
    mean = 3 + 2 * np.euler_gamma
    assert_allclose([coef[0], coef @ coef], [2 * mean, (mean**2 + 4 * np.pi**2 / 6) * 13 / 3])
