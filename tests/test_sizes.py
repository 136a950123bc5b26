"""A request that is too large is refused at once, before any run, or else shows its progress."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skuq import PolynomialChaos, SkuqWarning, SparseGrid, reliability
from skuq._utils import _progress

NORMALS = [stats.norm()] * 3


def never_run(X):
    pytest.fail("the model was run")


def test_a_matrix_that_is_too_large_is_refused_before_its_runs():
    with pytest.raises(ValueError, match="regression matrix is too large"):
        PolynomialChaos([stats.norm()] * 20, degree=5).fit_model(never_run)


@pytest.mark.parametrize("degree", [10**5, 10**30])
def test_an_absurd_degree(degree):
    with pytest.raises(ValueError, match="degree can be at most"):
        PolynomialChaos(NORMALS, degree=degree).fit_model(never_run)


def test_an_absurd_sample():
    fit = PolynomialChaos(NORMALS, degree=1).fit_model(lambda X: X[:, 0])
    with pytest.raises(ValueError, match="would take hours"):
        fit.quantile(0.5, n_samples=10**12)


def test_an_absurd_level():
    with pytest.raises(ValueError, match="cannot have 4,001 nodes"):
        SparseGrid(NORMALS[:1], level=2000, rule="leja").generate()


def test_very_long_work_is_shown_even_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_LONG", -1)
    list(_progress.tracked(range(3), 3, "swap"))
    assert not capsys.readouterr().err
    list(_progress.tracked(range(2), 10**15, "swap"))
    assert "swap/s" in capsys.readouterr().err


@pytest.mark.parametrize("method", [reliability.sample_quantile, reliability.importance_sampling])
def test_an_absurd_sample_of_a_model(method):
    with pytest.raises(ValueError, match="would take hours"):
        method(never_run, NORMALS, 0.5, n_samples=10**12)


def test_dependence_is_noticed_in_a_long_table():
    X = np.random.default_rng(0).normal(size=(50_000, 3))
    X[:, 2] += 0.3 * X[:, 1]
    fit = PolynomialChaos(degree=1).fit(pd.DataFrame(X, columns=["a", "b", "c"]), X.sum(axis=1))
    with pytest.warns(SkuqWarning, match="'b' and 'c'"):
        fit.std()
