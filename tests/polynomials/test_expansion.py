from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skuq._polynomials import Basis, Expansion, Hermite, Jacobi, Laguerre, Legendre, MultiIndices, Truncation
from skuq._polynomials._kernels import compiled_kernel, matrix_kernel, split_kernel

FAMILIES = (Hermite(), Legendre(), Laguerre(2.0), Jacobi(2.0, 3.0), Legendre())


def random_expansion(seed, degree=4, share=1.0, m=2, d=5):
    rng = np.random.default_rng(seed)
    indices = Truncation.total(d, degree).indices()
    indices = indices[np.r_[True, rng.random(len(indices) - 1) < share]]
    return Expansion(Basis(FAMILIES[:d], indices), rng.standard_normal((len(indices), m)))


def term_by_term(expansion, points):
    dense = expansion.indices.to_dense()
    tables = [family.evaluate(x, dense.max()) for family, x in zip(expansion.basis.families, points.T, strict=True)]
    return np.prod([table[:, column] for table, column in zip(tables, dense.T, strict=True)], axis=0) @ expansion.coef


@given(
    st.lists(st.integers(0, 5), min_size=1, max_size=4),
    st.sampled_from([0.5, 0.75, 1.0, np.inf]),
    st.sampled_from([None, 1, 2]),
)
def test_term_sets_match_brute_force(degrees, q_norm, max_interaction):
    def admitted(index):
        cost = 0 if np.isinf(q_norm) else sum((k / p) ** q_norm for k, p in zip(index, degrees, strict=True) if k)
        return cost <= 1 + 1e-9 and np.count_nonzero(index) <= (max_interaction or 9)

    expected = set(filter(admitted, product(*(range(p + 1) for p in degrees))))
    truncation = Truncation(np.array(degrees), np.array(degrees), q_norm, max_interaction)
    assert set(map(tuple, truncation.indices().to_dense())) == expected
    assert truncation.count() == len(truncation.indices()) == len(expected)


def test_indices_in_high_dimension_take_memory_linear_in_the_terms():
    indices = Truncation.total(225, 2).indices()
    assert len(indices) == comb(227, 2)
    assert indices.codes.shape[1] == 2


def test_too_many_terms_are_refused():
    with pytest.raises(ValueError, match="too large"):
        Truncation.total(100, 10).indices()


def test_closure_and_neighbours():
    indices = MultiIndices.from_dense([[2, 1]])
    assert set(map(tuple, indices.closure().to_dense())) == set(product(range(3), range(2)))
    assert_array_equal(indices.neighbours(2).to_dense(), [[4, 1], [2, 3]])


@pytest.mark.parametrize("kernel", [matrix_kernel, split_kernel, compiled_kernel])
@pytest.mark.parametrize(("degree", "share", "d"), [(4, 1.0, 5), (6, 0.1, 5), (1, 1.0, 5), (0, 1.0, 3), (7, 1.0, 1)])
def test_every_kernel_gives_the_plain_sum(kernel, degree, share, d):
    if kernel is compiled_kernel:
        pytest.importorskip("numba")
    expansion, points = random_expansion(0, degree, share, d=d), np.random.default_rng(1).uniform(-1, 1, (333, d))
    assert_allclose(kernel(expansion.basis, expansion.coef)(points), term_by_term(expansion, points), atol=1e-11)


def test_derivatives_agree_with_differences():
    expansion, points = random_expansion(2, share=0.5), np.random.default_rng(3).uniform(-1, 1, (6, 5))
    for function, derivative in [(expansion.evaluate, expansion.gradient), (expansion.gradient, expansion.hessian)]:
        differences = [(function(points + h) - function(points - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
        assert_allclose(derivative(points), np.stack(differences, axis=-1), atol=1e-6)


@pytest.mark.parametrize(("degree", "share"), [(2, 1.0), (3, 0.15), (1, 1.0)])
def test_moments_agree_with_quadrature(degree, share):
    expansion = random_expansion(4, degree, share)
    rules = [family.gauss(2 * degree + 1) for family in FAMILIES]
    weights = np.prod(list(product(*(rule[1] for rule in rules))), axis=1)
    values = term_by_term(expansion, np.array(list(product(*(rule[0] for rule in rules)))))
    deviations = values - weights @ values
    assert_allclose(expansion.mean(), weights @ values)
    assert_allclose(expansion.covariance(), deviations.T * weights @ deviations)
    third, fourth = expansion.higher_cumulants()
    assert_allclose(third, weights @ deviations**3, atol=1e-10)
    assert_allclose(fourth + 3 * expansion.variance() ** 2, weights @ deviations**4)
