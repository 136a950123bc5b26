"""Choosing an order with a stock search."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, ParameterGrid, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skuq import (
    DataWarning,
    DimensionReduction,
    Inputs,
    MultiElementChaos,
    PolynomialChaos,
    SobolSequence,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    as_surrogate,
    design_for_search,
)

SQUARE = Inputs({"a": stats.uniform(-1, 2), "b": stats.uniform(-1, 2)})
LEVELS = {"design__level": [1, 2, 3]}
SEARCHES = [
    (StochasticCollocation(SQUARE, design=SparseGrid()), LEVELS),
    (DimensionReduction(SQUARE), {"n_nodes": [2, 3, 6], "order": [1, 2]}),
    (PolynomialChaos(SQUARE, design=TensorGrid(n_nodes=6), solver="projection"), {"degree": [1, 3, 5]}),
    (
        make_pipeline(SparseGrid(SQUARE, rule="leja"), StandardScaler(), StochasticCollocation()),
        {"sparsegrid__level": [1, 3]},
    ),
]
RESPONSES = [
    lambda a, b: np.exp(a + b / 2),
    lambda a, b: np.sin(3 * a) + b**2,
    lambda a, b: np.cos(2 * a + b),
    lambda a, b: 1 / (1 + 4 * a**2 + b**2),
    lambda a, b: np.log(3 + a + b),
    lambda a, b: np.abs(a) + b,
    lambda a, b: np.abs(a + b - 0.3),
    lambda a, b: np.maximum(a, b),
    lambda a, b: np.maximum(a - 0.4, 0) * (2 + b),
    lambda a, b: np.exp(-2 * np.abs(a - 0.2) - np.abs(b)),
]


def alone(estimator, parameters, response):
    """Fit one candidate to its own runs, with no search."""
    candidate = clone(estimator).set_params(**parameters)
    if hasattr(candidate, "fit_model"):
        return candidate.fit_model(lambda X: response(*X.T))
    return candidate.fit(None, response(*candidate[0].generate().T))


@pytest.mark.parametrize(("estimator", "grid"), SEARCHES)
def test_each_candidate_is_scored_as_if_it_had_only_its_own_runs(estimator, grid):
    X, cv = design_for_search(estimator, grid)
    y = RESPONSES[0](*X.T)
    search = GridSearchCV(estimator, grid, cv=cv, error_score="raise").fit(X, y)
    fits = [alone(estimator, parameters, RESPONSES[0]) for parameters in ParameterGrid(grid)]
    assert_allclose(search.cv_results_["mean_test_score"], [fit.score(X[-30:], y[-30:]) for fit in fits])
    assert as_surrogate(search).mean() == pytest.approx(2 * np.sinh(1) * np.sinh(0.5), rel=1e-2)


def test_the_choice_is_near_the_best_on_smooth_and_kinked_responses():
    estimator, grid = SEARCHES[0]
    X, cv = design_for_search(estimator, grid)
    truth = SQUARE.sample(4000, random_state=1)
    n_good = 0
    for response in RESPONSES:
        search = GridSearchCV(estimator, grid, cv=cv, refit=False).fit(X, response(*X.T))
        errors = [1 - alone(estimator, p, response).score(truth, response(*truth.T)) for p in ParameterGrid(grid)]
        n_good += errors[search.best_index_] <= 2 * min(errors)
    assert n_good >= 9


def test_workers_give_the_same_scores():
    estimator, grid = SEARCHES[3]
    X, cv = design_for_search(estimator, grid)
    with parallel_config(backend="threading"):  # processes take seconds to start; the benchmark uses them
        searches = [GridSearchCV(estimator, grid, cv=cv, n_jobs=n).fit(X, RESPONSES[6](*X.T)) for n in (1, 2)]
    assert_array_equal(*(search.cv_results_["mean_test_score"] for search in searches))


@pytest.mark.filterwarnings("ignore:The .* quantile has not settled")
def test_the_degree_of_elements_is_searched():
    estimator = MultiElementChaos(stats.norm(), probability=0.9)
    grid = {"degree": [1, 3]}
    X, cv = design_for_search(estimator, grid)
    assert GridSearchCV(estimator, grid, cv=cv, refit=False).fit(X, X[:, 0] ** 3).best_params_ == {"degree": 3}


def test_candidates_share_their_runs():
    nested = StochasticCollocation(SQUARE, design=SparseGrid(rule="clenshaw_curtis"))
    _, [(train, test)] = design_for_search(nested, LEVELS, n_validation=7)
    assert_array_equal(train, np.arange(29))
    assert_array_equal(test, np.arange(29, 36))
    assert len(design_for_search(DimensionReduction(SQUARE), {"n_nodes": [3, 5]})[0]) == 1 + 4 + 8 + 30
    regression = PolynomialChaos(SQUARE, design=SobolSequence(n_samples=40))
    assert len(design_for_search(regression, {"degree": [1, 2]})[0]) == 40 + 30


def test_a_discrete_point_is_run_once():
    estimator = DimensionReduction([stats.randint(0, 4)] * 2)
    X, cv = design_for_search(estimator, {"n_nodes": [4], "order": [1, 2]})
    search = GridSearchCV(estimator, {"n_nodes": [4], "order": [1, 2]}, cv=cv).fit(X, X.prod(axis=1))
    assert len(np.unique(X, axis=0)) == len(X)
    assert search.best_estimator_.mean() == pytest.approx(2.25)


@pytest.mark.doubted
def test_own_nodes_are_found_where_all_rows_agree_to_six_digits():
    estimator = DimensionReduction([stats.norm(1e6, 1)], n_nodes=3)
    X, _ = design_for_search(estimator, {"n_nodes": [3, 4]})
    assert estimator.fit(X, (X[:, 0] - 1e6) ** 2).mean() == pytest.approx(1)


def test_only_a_failure_at_an_own_node_matters():
    estimator = StochasticCollocation(SQUARE, design=SparseGrid(level=1))
    X = np.vstack([[0.3, 0.4], estimator.design_points()])
    y = np.r_[np.nan, np.ones(5)]
    assert estimator.fit(X, y).n_evaluations_ == 5
    y[3] = np.nan
    with pytest.raises(ValueError, match="at rows 3"):
        estimator.fit(X, y)


def test_a_default_grid_is_not_taken_from_a_larger_one_that_lacks_a_node():
    X = SparseGrid(SQUARE, level=4).generate()[:-1]
    with pytest.raises(ValueError, match="not the design's"):
        StochasticCollocation(SQUARE).fit(X, X[:, 0])


def test_folds_of_a_grid_point_to_the_remedy():
    X = SparseGrid(SQUARE, level=3).generate()
    estimator = StochasticCollocation(SQUARE, design=SparseGrid(level=3))
    with pytest.raises(ValueError, match="use design_for_search"):
        cross_val_score(estimator, X, X[:, 0])
    with pytest.warns(DataWarning, match="use design_for_search"):
        cross_val_score(estimator.set_params(on_missing="regress", design__level=1), X, X[:, 0])


@pytest.mark.parametrize(
    ("estimator", "grid", "error", "message"),
    [
        (Ridge(), {}, TypeError, "must be a skuq surrogate"),
        (DimensionReduction(), {}, ValueError, "inputs are needed"),
        (StochasticCollocation(SQUARE), LEVELS, ValueError, "give the estimator a design"),
        (DimensionReduction(), {"inputs": [SQUARE, [stats.norm()] * 2]}, ValueError, "different inputs"),
        (make_pipeline(SparseGrid(SQUARE), PolynomialChaos(SQUARE)), {}, ValueError, "State the inputs once"),
    ],
)
def test_bad_calls(estimator, grid, error, message):
    with pytest.raises(error, match=message):
        design_for_search(estimator, grid)
