from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skuq._grids import Grid, Increment, Products, Rule, count_within, level_costs, levels_within, look_up
from skuq._polynomials import Hermite, Jacobi, Laguerre, Legendre, MultiIndices

RULES = [
    Rule.of(Hermite()),
    Rule.of(Laguerre(2), growth="slow"),
    Rule.of(Legendre(), "clenshaw_curtis"),
    Rule.of(Legendre(), "nested"),
    Rule.of(Jacobi(2, 3), "leja"),
]
grids = st.builds(
    lambda rules, corners: Grid.from_levels(rules, MultiIndices.from_dense(corners).closure()),
    st.lists(st.sampled_from(RULES), min_size=3, max_size=3),
    st.lists(st.lists(st.integers(0, 2), min_size=3, max_size=3), min_size=1, max_size=3),
)
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)


@quick
@given(grids, st.booleans())
def test_any_grid_reproduces_its_own_terms(grid, project):
    basis = grid.basis(project)
    coef = np.random.default_rng(0).standard_normal((len(basis), 2))
    values = basis.matrix(grid.points()) @ coef
    assert_allclose(grid.expansion(values, project).coef, coef, atol=1e-10)
    assert_allclose(grid.weights @ values, coef[0], atol=1e-10)
    assert len(np.unique(grid.points().round(9), axis=0)) == len(grid)


@quick
@given(grids, st.booleans())
def test_increments_add_up_to_the_grid(grid, project):
    def function(points):
        return np.cos(points @ [[0.3, 1], [0.5, 0], [0.7, 2]])

    whole = grid.expansion(function(grid.points()), project)
    total = np.zeros_like(whole.coef)
    for row in grid.levels.to_dense():
        step = Increment(grid.rules, tuple((i, int(k)) for i, k in enumerate(row) if k), project)
        total[whole.indices.locate(step.terms)] += step.coefficients(function(look_up(grid.tables, step.keys)))
    assert_allclose(total, whole.coef, atol=1e-12)


def test_anisotropic_levels_agree_with_a_search():
    costs = level_costs([RULES[0]] * 4, 6, np.array([3, 2, 1, 0]))
    expected = [(*k, 0) for k in product(range(7), repeat=3) if k[0] + 1.5 * k[1] + 3 * k[2] <= 6]
    assert sorted(map(tuple, levels_within(costs, 6).to_dense())) == expected
    assert count_within(costs, 6, [np.ones(len(own)) for own in costs], np.inf) == len(expected)


@pytest.mark.parametrize("n_dims", [3, 12, 14])  # the keys have room to spare, just fit, and overflow
def test_products_merge_like_a_set(n_dims):
    levels = np.random.default_rng(0).integers(0, 3, (3, n_dims))
    levels[:2] = [[1], [2]]
    products = Products(MultiIndices.from_dense(levels), lambda _, level: np.array([0, level]))
    distinct, inverse = products.merge()
    expected = [element for row in levels for element in product(*({0, k} for k in row))]
    assert_array_equal(distinct.to_dense()[inverse], expected)
    assert len(distinct) == len(set(expected))
