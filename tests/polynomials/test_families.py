from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from skuq._polynomials import Hermite, Jacobi, Laguerre, Legendre, Stieltjes

# Each family beside SciPy's Gauss rule for its measure.
ASKEY = [
    (Hermite(), special.roots_hermitenorm),
    (Legendre(), special.roots_legendre),
    (Laguerre(), special.roots_laguerre),
    (Laguerre(2.5), lambda n: special.roots_genlaguerre(n, 1.5)),
    (Jacobi(2.0, 3.5), lambda n: special.roots_jacobi(n, 2.5, 1.0)),
    (Jacobi(0.5, 0.5), special.roots_chebyt),
]


@pytest.mark.parametrize(("family", "roots"), ASKEY)
def test_askey_families_are_orthonormal(family, roots):
    nodes, weights = roots(30)
    table = family.evaluate(nodes, 15)
    assert_allclose(table.T * weights / weights.sum() @ table, np.eye(16), atol=1e-11)


@pytest.mark.parametrize(("family", "roots"), ASKEY)
def test_gauss_rules_agree_with_scipy(family, roots):
    nodes, weights = roots(12)
    assert_allclose(family.gauss(12)[0], nodes, atol=1e-12)
    assert_allclose(family.gauss(12)[1], weights / weights.sum(), rtol=1e-10)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_hermite_derivatives(order):
    x = np.linspace(-3, 3, 7)
    expected = np.polynomial.HermiteE.basis(6).deriv(order)(x) / np.sqrt(factorial(6))
    assert_allclose(Hermite().evaluate(x, 6, order)[:, 6], expected, atol=1e-12)


def test_large_gauss_rules():
    nodes, weights = Legendre().gauss(129)
    assert len(nodes) == 129
    assert weights.min() > 0
    assert weights @ ((nodes + 1) / 2) ** 200 == pytest.approx(1 / 201, rel=1e-12)
    nodes, weights = Hermite().gauss(30)
    assert weights.min() > 0
    assert weights @ nodes**10 == pytest.approx(945, rel=1e-12)


def test_stieltjes_recovers_the_charlier_recurrence():
    k = np.arange(80.0)
    a, b = Stieltjes(k, stats.poisson.pmf(k, 3), discrete=True).recurrence(10)
    assert_allclose(a, np.arange(10) + 3)
    assert_allclose(b, np.sqrt(3 * np.arange(1, 11)))


def test_a_measure_on_three_points_stops_at_degree_two():
    family = Stieltjes(np.array([-1.0, 0, 2]), np.array([0.2, 0.5, 0.3]), discrete=True)
    assert family.available(9) == 2
    with pytest.raises(ValueError, match="up to degree 2 only"):
        family.recurrence(3)


@given(st.floats(0.2, 20), st.floats(0.2, 20), st.integers(1, 8))
def test_jacobi_rule_is_exact_to_degree_2n_minus_1(p, q, n):
    nodes, weights = Jacobi(p, q).gauss(n)
    power = 2 * n - 1
    assert weights @ ((nodes + 1) / 2) ** power == pytest.approx(special.poch(p, power) / special.poch(p + q, power))
