import tracemalloc
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skuq import ChaosFeatures, Inputs, SparseGrid, TensorGrid

NORMAL, UNIFORM = stats.norm(), stats.uniform(-2, 4)
SKEWED = [stats.expon(scale=2), stats.beta(1, 0.5, -2, 4), stats.gamma(1.5, scale=2)]
MIXED = [NORMAL, UNIFORM, *SKEWED]
RULES = ["gauss", "clenshaw_curtis", "nested", "leja", "equidistant"]
DOUBLING, CURTIS = {"growth": "exponential"}, {"rule": "clenshaw_curtis"}


@pytest.mark.parametrize(
    ("marginals", "options", "counts"),
    [([skewed] * 2, {}, {2: 25, 3: 63}) for skewed in SKEWED]
    + [([skewed] * 2, DOUBLING, {2: 29, 3: 95}) for skewed in SKEWED]
    + [([symmetric] * 2, {}, {2: 17, 3: 45}) for symmetric in (NORMAL, UNIFORM)]
    + [([symmetric] * 2, DOUBLING, {2: 21, 3: 73}) for symmetric in (NORMAL, UNIFORM)]
    + [
        ([UNIFORM] * 2, CURTIS, dict(enumerate([1, 5, 13, 29, 65, 145]))),
        (MIXED, {}, {2: 104, 4: 2273}),
        (MIXED, DOUBLING, {3: 700, 4: 3579}),
        ([NORMAL] * 3, {}, {1: 7, 2: 31, 3: 105, 4: 297}),
        ([NORMAL] * 4, {}, {2: 49, 3: 201, 4: 681}),
        ([NORMAL] * 9, {}, {2: 199}),
        ([NORMAL] * 3 + [UNIFORM] * 2, {}, {3: 341, 4: 1341, 6: 13683, 8: 94473}),
        ([NORMAL] * 4 + [UNIFORM] * 2, {}, {4: 2381, 6: 30869, 8: 266489}),
        ([NORMAL] * 5, {"growth": "slow"}, {2: 61}),
    ],
)
def test_the_node_counts_of_eldred_2009(marginals, options, counts):
    for level, count in counts.items():
        grid = SparseGrid(marginals, level=level, **options).fit()
        assert grid.points_.shape == (count, len(marginals))
        assert grid.weights_.sum() == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_counts_do_not_depend_on_units(scale):
    assert len(SparseGrid([stats.norm(3 * scale, scale)] * 5, growth="slow").generate()) == 61
    assert len(SparseGrid([stats.uniform(scale, scale)] * 2, level=5, **CURTIS).generate()) == 145


@pytest.mark.parametrize(
    "options",
    [
        {"growth": "slow"},
        {"rule": "nested", "growth": "restricted"},
        CURTIS | {"growth": "restricted"},
        {"rule": "leja"},
    ],
)
def test_level_three_integrates_degree_six(options):
    grid = SparseGrid([stats.uniform()] * 3, level=3, **options).fit()
    powers = np.array([k for k in np.ndindex(7, 7, 7) if sum(k) <= 6])
    assert_allclose(grid.weights_ @ (grid.points_[:, None] ** powers).prod(axis=2), 1 / (powers + 1).prod(axis=1))


def test_large_gauss_rules():
    uniform, normal = TensorGrid([stats.uniform()], n_nodes=129).fit(), TensorGrid([NORMAL], n_nodes=30).fit()
    assert uniform.points_.shape == (129, 1) and normal.points_.shape == (30, 1)
    assert uniform.weights_.min() > 0 and normal.weights_.min() > 0
    assert_allclose(uniform.weights_ @ uniform.points_**200, 1 / 201, rtol=1e-11)
    assert_allclose(normal.weights_ @ normal.points_**10, 945, rtol=1e-12)


def test_options_by_name():
    inputs = {"a": NORMAL, "b": UNIFORM, "c": UNIFORM}
    rules = {"a": "gauss", "b": "clenshaw_curtis", "c": "leja"}
    X = TensorGrid(inputs, n_nodes={"c": 1, "b": 5, "a": 2}, rule=rules).generate()
    assert [len(set(column)) for column in X.T] == [2, 5, 1]
    assert (X[:, 1].min(), X[:, 1].max()) == (-2, 2)
    X = SparseGrid(inputs, level=4, rule="leja", anisotropy={"a": 1, "b": 2, "c": 0}).generate()
    assert [len(set(column)) for column in X.T] == [5, 9, 1]


def test_correlated_nodes_have_the_stated_covariance():
    inputs = Inputs([stats.norm(5, 2), stats.norm(-1, 3)], correlation=[[1, 0.5], [0.5, 1]])
    grid = SparseGrid(inputs).fit()
    centred = grid.points_ - [5, -1]
    assert_allclose(centred.T * grid.weights_ @ centred, [[4, 3], [3, 9]])


@pytest.mark.parametrize("rule", RULES)
def test_discrete_inputs_take_their_own_values_only(rule):
    inputs = [stats.randint(1, 4), stats.poisson(2.5), 9.81]
    for design in SparseGrid(inputs, level=4, rule=rule), TensorGrid(inputs, n_nodes=5, rule=rule):
        X = design.generate()
        assert set(X[:, 0]) == {1, 2, 3} and set(X[:, 2]) == {9.81}
        assert_array_equal(X[:, 1], np.abs(X[:, 1]).round())
        assert len(np.unique(X, axis=0)) == len(X)
        assert_allclose(design.weights_ @ X**2, [14 / 3, 8.75, 9.81**2])


def test_a_discrete_input_of_many_values_can_be_exhausted():
    grid = TensorGrid([stats.randint(0, 100)], n_nodes=500).fit()
    assert_array_equal(grid.points_[:, 0], np.arange(100))
    assert_allclose(grid.weights_, 0.01)


@pytest.mark.parametrize("degree", [2, 3])
def test_keep_agrees_with_a_greedy_search(degree):
    inputs = Inputs([stats.gamma(2), stats.beta(2, 5), stats.gumbel_r()])
    full = TensorGrid(inputs, n_nodes=degree + 1).fit()
    X = full.points_[np.argsort(-full.weights_)]
    features, chosen = ChaosFeatures(inputs, degree=degree).fit_transform(X), []
    for row in range(len(X)):
        if np.linalg.matrix_rank(features[[*chosen, row]], tol=1e-9) > len(chosen):
            chosen.append(row)
    n_terms = comb(3 + degree, 3)
    assert_allclose(TensorGrid(inputs, n_nodes=degree + 1, keep=n_terms).generate(), X[chosen])
    spare = [row for row in range(len(X)) if row not in chosen][:3]
    assert_allclose(TensorGrid(inputs, n_nodes=degree + 1, keep=n_terms + 3).generate(), X[sorted(chosen + spare)])


def test_keep_does_not_build_the_grid():
    assert TensorGrid([NORMAL] * 40, keep=900).generate().shape == (900, 40)


def test_points_are_not_held_twice():
    tracemalloc.start()
    size = SparseGrid([UNIFORM] * 150, level=2, **CURTIS).generate().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * size


def test_a_refit_replaces_the_points():
    grid = TensorGrid([NORMAL] * 2, keep=3)
    assert not hasattr(grid, "points_")
    grid.generate()[:] = np.nan
    assert np.isfinite(grid.points_).all()
    assert len(grid.set_params(keep=None).fit().points_) == 9
    assert len(grid.set_params(n_nodes=2).fit().points_) == 4
    assert len(grid.set_params(keep=3).generate()) == 3


@parametrize_with_checks([SparseGrid(level=1), TensorGrid(n_nodes=1)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (TensorGrid([NORMAL] * 32, n_nodes=4), "too large.*18,446,744,073,709,551,616"),
        (SparseGrid([NORMAL] * 100, level=8), "too large"),
        (SparseGrid([NORMAL] * 2000, level=2), "too large"),
        (SparseGrid([NORMAL] * 2, level=10**9), "'x0' cannot have"),
        (SparseGrid([NORMAL], level=-1), "level must be"),
        (SparseGrid([NORMAL], level=1.5), "level must be"),
        (SparseGrid([NORMAL], rule="simpson"), "rule must be one of"),
        (SparseGrid([NORMAL], growth="fast"), "growth must be one of"),
        (SparseGrid([NORMAL] * 2, anisotropy=[1]), "one for each of the 2"),
        (SparseGrid([NORMAL] * 2, anisotropy=[1, -1]), "none negative"),
        (SparseGrid([NORMAL] * 2, anisotropy=[0, 0]), "not all 0"),
        (SparseGrid({"a": UNIFORM, "b": NORMAL}, **CURTIS), "'b' is unbounded"),
        (SparseGrid({"a": UNIFORM, "b": NORMAL}, level=5, rule="nested"), "'b' cannot have.*leja"),
        (SparseGrid(Inputs([stats.t(3)], basis="native")), "moments are infinite"),
        (SparseGrid(Inputs([stats.cauchy()], basis="uniform"), rule="leja"), "'x0' is infinite"),
        (SparseGrid(Inputs([stats.poisson(2)], basis="normal")), "'x0' is discrete"),
        (TensorGrid([NORMAL], n_nodes=0), "n_nodes must be"),
        (TensorGrid([NORMAL], n_nodes=5, rule="nested"), "1, 3, 9, 19, 35 nodes"),
        (TensorGrid([NORMAL] * 2, keep=10), "at most the grid's 9"),
        (TensorGrid([NORMAL] * 2, keep=0), "keep must be"),
        (TensorGrid(), "inputs are needed"),
    ],
)
def test_bad_calls(design, message):
    with pytest.raises(ValueError, match=message):
        design.generate()
