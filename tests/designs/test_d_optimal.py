from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skuq import ChaosFeatures, DataWarning, DOptimal, LatinHypercube, PolynomialChaos, problems
from skuq.designs import exchange

SQUARE = [stats.uniform(-1, 2)] * 2


def log_determinant(A):
    return np.linalg.slogdet(A.T @ A)[1]


def test_the_exchange_finds_the_lobatto_nodes():
    """They maximise a Vandermonde determinant on an interval."""
    x = np.linspace(-1, 1, 201)
    chosen = exchange(np.vander(x, 5), 5, np.random.default_rng(0))
    assert_allclose(x[chosen], [-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1], atol=0.04)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 6))
def test_the_exchange_comes_close_to_a_full_search(seed, n):
    rng = np.random.default_rng(seed)
    candidates, fixed = rng.normal(size=(11, 4)), rng.normal(size=(2, 4))

    def value(rows):
        return log_determinant(np.vstack([fixed, candidates[list(rows)]]))

    chosen = exchange(candidates, n, rng, fixed)
    assert len(set(chosen)) == n
    assert value(chosen) > max(map(value, combinations(range(11), n))) - 0.1


def test_the_exchange_with_fewer_rows_than_terms_avoids_dependent_rows():
    candidates = np.vstack([np.tile(np.eye(6)[0], (30, 1)), np.eye(6)[1:3]])
    assert np.linalg.matrix_rank(candidates[exchange(candidates, 3, np.random.default_rng(0))]) == 3


@pytest.mark.parametrize(
    ("problem", "degree"), [(problems.ishigami(), 5), (problems.lognormal_ratio(), 4), (problems.borehole(), 2)]
)
def test_it_beats_a_latin_hypercube(problem, degree):
    features = ChaosFeatures(problem.inputs, degree=degree).fit().transform
    test = problem.inputs.sample(5000, random_state=0)

    def scores(X):
        coefficients = np.linalg.lstsq(features(X), problem.model(X))[0]
        return -log_determinant(features(X)), np.mean((features(test) @ coefficients - problem.model(test)) ** 2)

    optimal = [DOptimal(problem.inputs, degree=degree, random_state=seed).generate() for seed in range(5)]
    latin = [
        LatinHypercube(problem.inputs, n_samples=len(optimal[0]), random_state=seed).generate() for seed in range(5)
    ]
    assert (np.median([*map(scores, optimal)], axis=0) < np.median([*map(scores, latin)], axis=0)).all()


def test_new_points_go_where_the_existing_runs_are_not():
    existing = np.random.default_rng(0).uniform([-1, -1], [0, 1], (30, 2))
    new = DOptimal(SQUARE, n_samples=4, existing=existing, random_state=0).generate()
    assert new.shape == (4, 2)
    assert (new[:, 0] > 0.3).all()


def test_candidates_can_be_the_rows_of_x():
    X = np.random.default_rng(0).normal(size=(40, 2)).repeat(2, axis=0)
    design = DOptimal(n_samples=8, existing=X[:20], random_state=0).fit(X)
    assert_array_equal(design.points_, X[design.indices_])
    assert design.indices_.min() >= 20
    assert len(np.unique(design.points_, axis=0)) == 8


def test_weights_integrate_the_polynomial():
    design = DOptimal([stats.norm(), stats.expon()], degree=3, random_state=0).fit()
    x, y = design.points_.T
    assert_allclose(np.array([x**0, x**2, x**2 * y, y**3]) @ design.weights_, [1, 1, 1, 6])


def test_few_possible_points_are_each_used_once():
    with pytest.warns(DataWarning, match="only 6 distinct"):
        X = DOptimal([stats.randint(1, 4), stats.bernoulli(0.5), 2.5], n_samples=10, random_state=0).generate()
    assert len(np.unique(X, axis=0)) == len(X) == 6


def test_it_feeds_a_pipeline():
    design = DOptimal(SQUARE, n_samples=9, random_state=0)
    x, y = design.generate().T
    pipe = make_pipeline(design, PolynomialChaos(SQUARE, degree=2, solver="lstsq")).fit(None, x + y**2)
    assert_allclose(pipe[-1].var(), 19 / 45)


@parametrize_with_checks([DOptimal(degree=1, random_state=0)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (DOptimal(SQUARE, n_samples=0), "n_samples"),
        (DOptimal(SQUARE, degree="auto"), "degree"),
        (DOptimal(SQUARE, existing=np.zeros((3, 5))), "5 features"),
        (DOptimal([stats.bernoulli(0.5)], existing=[[0], [1]]), "no point to add"),
        (DOptimal([stats.norm()] * 50, degree=4), "too large"),
    ],
)
def test_bad_calls(design, message):
    with pytest.raises(ValueError, match=message):
        design.generate()
