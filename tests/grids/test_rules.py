import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skuq import Inputs
from skuq._grids import Rule
from skuq._polynomials import Hermite, Jacobi, Laguerre, Legendre, StieltjesWigert

FAMILIES = [Hermite(), Legendre(), Laguerre(1.5), Jacobi(1, 0.5), StieltjesWigert(0.2)]


def family_of(distribution):
    return Inputs([distribution], basis="native")._families[0]


def quadrature_errors(rule, level, degree):
    """Each orthonormal polynomial but the constant integrates to zero."""
    sums = rule.weights(level) @ rule.family.evaluate(rule.nodes(level), degree)
    return np.abs(sums - np.eye(degree + 1)[0])


@pytest.mark.parametrize(
    ("family", "n", "degree"),
    [(Legendre(), n, degree) for n, degree in [(3, 5), (7, 11), (15, 23), (31, 47), (63, 95), (127, 191), (255, 383)]]
    + [(Hermite(), n, degree) for n, degree in [(3, 5), (9, 15), (19, 29), (35, 51)]],
)
def test_patterson_and_genz_keister_rules_have_their_degrees(family, n, degree):
    rule = Rule.of(family, "nested")
    level = list(rule.ladder[0]).index(n)
    errors = quadrature_errors(rule, level, degree + 1)
    assert errors[:-1].max() < 1e-12
    assert n > 35 or errors[-1] > 1e-9  # the larger rules miss the next degree by less than rounding
    assert np.isin(rule.nodes(level - 1), rule.nodes(level)).all()


@pytest.mark.parametrize("family", [*FAMILIES, family_of(stats.gumbel_r()), family_of(stats.triang(0.2))])
def test_gauss_and_leja_rules_have_their_degrees(family):
    assert quadrature_errors(Rule.of(family), 3, 13).max() < 1e-10
    leja = Rule.of(family, "leja")
    assert quadrature_errors(leja, 6, 12).max() < 1e-10
    assert len(leja.table(6)) == 13
    assert np.abs(leja.weights(6)).sum() < 2


def test_five_clenshaw_curtis_nodes():
    rule = Rule.of(Legendre(), "clenshaw_curtis")
    assert_allclose(rule.nodes(2), [-1, -(0.5**0.5), 0, 0.5**0.5, 1])
    assert_allclose(rule.weights(2), np.array([1, 8, 12, 8, 1]) / 30)
    assert_array_equal(rule.keys(2), [1, 3, 0, 4, 2])


def test_first_leja_nodes():
    assert_allclose(Rule.of(Legendre(), "leja", "slow").table(3), [0, -1, 1, -(3**-0.5)], atol=1e-4)
    assert_allclose(Rule.of(Hermite(), "leja", "slow").table(1), [0, -(2**0.5)], atol=1e-3)


def test_leja_nodes_continue_given_ones():
    rule = Rule(Legendre(), "leja", (1, 2, 3), start=(1.0, -1.0))
    assert_allclose(rule.table(2), [1, -1, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("family", "kind", "growth", "sizes"),
    [
        (Hermite(), "gauss", None, [1, 3, 5, 7, 9, 11]),
        (Hermite(), "gauss", "slow", [1, 2, 3, 4, 5, 6]),
        (Hermite(), "gauss", "exponential", [1, 3, 7, 15, 31, 63]),
        (Hermite(), "gauss", "restricted", [1, 3, 3, 7, 7, 7]),
        (Legendre(), "clenshaw_curtis", None, [1, 3, 5, 9, 17, 33]),
        (Legendre(), "clenshaw_curtis", "restricted", [1, 3, 5, 9, 9, 17]),
        (Legendre(), "nested", None, [1, 3, 7, 15, 31, 63]),
        (Legendre(), "nested", "restricted", [1, 3, 3, 7, 7, 7]),
        (Legendre(), "nested", "linear", [1, 3, 7, 7, 15, 15]),
        (Hermite(), "nested", "restricted", [1, 3, 3, 9, 9, 9]),
        (Laguerre(), "nested", None, [1, 3, 5, 7, 9, 11]),
        (family_of(stats.randint(0, 4)), "gauss", None, [1, 3, 4, 4, 4, 4]),
    ],
)
def test_growth(family, kind, growth, sizes):
    ladder, costs = Rule.of(family, kind, growth).ladder
    assert [ladder[costs <= level][-1] for level in range(6)] == sizes


@pytest.mark.parametrize("project", [False, True])
@pytest.mark.parametrize(
    ("rule", "level"),
    [
        (Rule.of(Legendre(), "nested"), 4),
        (Rule.of(Legendre(), "nested"), 6),
        (Rule.of(Hermite(), "nested"), 3),
        (Rule.of(Legendre(), "clenshaw_curtis"), 7),
        (Rule.of(Jacobi(2, 5), "clenshaw_curtis"), 3),
        (Rule.of(Hermite(), "leja"), 8),
        (Rule.of(Legendre(), "equidistant"), 3),
        (Rule.of(family_of(stats.poisson(3))), 3),
    ],
)
def test_a_rule_reproduces_its_own_polynomials(rule, level, project):
    matrix = rule.matrix(level, project)
    assert_allclose(matrix @ rule.family.evaluate(rule.nodes(level), len(matrix) - 1), np.eye(len(matrix)), atol=1e-10)


@pytest.mark.parametrize("family", [Legendre(), Jacobi(2, 5)])
def test_equidistant_weights_stay_positive(family):
    rule = Rule.of(family, "equidistant")
    assert rule.weights(6).min() >= 0
    assert quadrature_errors(rule, 6, 1).max() < 1e-12
