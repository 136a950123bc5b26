"""Surrogates from a file of format 1 keep all that their loose attributes said."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skuq
from skuq.surrogates import get_result


@pytest.fixture(scope="module")
def kept():
    cases = skuq.load(Path(__file__).parents[1] / "kept" / "estimators-1.skuq")
    return lambda name: cases[name][0]


# The expected values are those of commit 34480ba, which wrote the file.
def test_a_regression_keeps_its_error_and_its_intervals(kept):
    pce = kept("correlated")
    assert (pce.solver_, pce.n_evaluations_, pce.n_dropped_) == ("lstsq", 12, 0)
    assert pce.error_estimate_ == 0.0024820493281002497
    assert get_result(pce).error.is_validated
    X = pce.inputs_.from_normal(np.full((1, pce.n_features_in_), 0.3))
    assert_allclose(pce.predict_interval(X, confidence=0.8), [[1.1239610059236407, 1.2690494385106992]], rtol=1e-9)


@pytest.mark.parametrize("name", ["projection", "lagrange"])
def test_a_fit_on_a_grid_keeps_its_quadrature_and_is_not_validated(kept, name):
    surrogate = kept(name)
    assert surrogate.moments("quadrature").mean == pytest.approx(1 / 3)  # of a + b², uniform on the square
    assert not get_result(surrogate).error.is_validated


@pytest.mark.parametrize("name", ["regression", "projection", "lagrange", "cubic"])
def test_the_loose_attributes_are_gone(kept, name):
    assert [attribute for attribute in vars(kept(name)) if attribute.startswith("_")] == ["_result"]
