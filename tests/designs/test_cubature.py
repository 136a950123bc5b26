from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skuq import Cubature, Inputs, problems

MARGINALS = [
    stats.norm(1, 2),
    stats.uniform(-1, 3),
    stats.expon(),
    stats.gamma(9),
    stats.beta(0.5, 0.7),
    stats.beta(0.3, 0.3),
    stats.triang(0.5),
    stats.gumbel_r(),
]
MOMENTS = np.array([[marginal.moment(k) for k in range(6)] for marginal in MARGINALS])


def assert_exact(kinds, degree):
    rule = Cubature([MARGINALS[kind] for kind in kinds], degree=degree).fit()
    for factors in combinations_with_replacement(range(len(kinds) + 1), degree):
        powers = np.bincount(factors, minlength=len(kinds) + 1)[:-1]
        integral = rule.weights_ @ np.prod(rule.points_**powers, axis=1)
        assert_allclose(integral, MOMENTS[kinds, powers].prod(), rtol=1e-7, atol=1e-12)
    for kind, column in zip(kinds, rule.points_.T, strict=True):
        assert (MARGINALS[kind].pdf(column) > 0).all()
    assert len(np.unique(rule.points_, axis=0)) == len(rule.points_)


@pytest.mark.parametrize("degree", [2, 3, 5])
@pytest.mark.parametrize("d", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("kind", [0, 1, 2, 3])
def test_monomials_are_exact(kind, d, degree):
    assert_exact([kind] * d, degree)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, len(MARGINALS) - 1), min_size=1, max_size=5), st.sampled_from([2, 3, 5]))
def test_any_mixture_is_exact_and_possible(kinds, degree):
    assert_exact(kinds, degree)


@pytest.mark.parametrize(
    ("kind", "degree", "count"),
    [
        (0, 2, 7),
        (1, 2, 7),
        (3, 2, 7),
        (2, 2, 13),
        (0, 3, 12),
        (6, 3, 12),
        (3, 3, 12),
        (0, 5, 57),
        (1, 5, 73),
        (6, 5, 73),
        (2, 5, 91),
    ],
)
def test_sizes_in_six_inputs(kind, degree, count):
    assert len(Cubature([MARGINALS[kind]] * 6, degree=degree).generate()) == count


def test_fixed_inputs_cost_nothing():
    X = Cubature([stats.norm(), 1.5, stats.norm()], degree=2).generate()
    assert X[:, 1].tolist() == [1.5] * 3
    assert Cubature([1.5, 2.0], degree=5).generate().tolist() == [[1.5, 2.0]]


def test_correlated_inputs():
    column = problems.short_column((8, 25))
    rule = Cubature(column.inputs, degree=5).fit()
    assert_allclose(np.cov(rule.points_[:, :2].T, aweights=rule.weights_, ddof=0), [[1e4, 2e4], [2e4, 16e4]])
    assert_allclose(rule.weights_ @ column.model(rule.points_), column.mean, rtol=1e-5)


@parametrize_with_checks([Cubature(stats.Normal())])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (Cubature([stats.norm()], degree=4), "degree must be 2, 3 or 5"),
        (Cubature([stats.norm()], degree=3.0), "degree must be 2, 3 or 5"),
        (Cubature({"k": stats.randint(1, 4)}), "'k' is discrete"),
        (Cubature(Inputs({"t": stats.t(3)}, basis="native"), degree=5), "'t' has too few finite moments"),
        (Cubature([stats.norm()] * 1000, degree=5), "too large"),
        (Cubature(), "inputs are needed"),
    ],
)
def test_bad_calls(design, message):
    with pytest.raises(ValueError, match=message):
        design.generate()
