import numpy as np
import pytest
from scipy import stats

from skuq import AccuracyWarning, DataWarning, Inputs, Simulator
from skuq.reliability import subset_simulation

NORMAL = stats.norm()


def total(X):
    return X.sum(axis=1)


def test_the_standard_error_allows_for_the_chains_correlation():
    exact = NORMAL.sf(3.5)
    results = [
        subset_simulation(total, [NORMAL] * 4, 7, tail="upper", n_samples=300, confidence=0.8, random_state=seed)
        for seed in range(25)
    ]
    scores = np.array([np.log(r.probability / exact) / (r.standard_error / r.probability) for r in results])
    assert abs(scores.mean()) < 0.6
    assert 0.7 < scores.std() < 1.4
    assert 16 <= sum(r.interval[0] < exact < r.interval[1] for r in results) <= 24


@pytest.mark.parametrize(
    ("inputs", "threshold", "exact"),
    [
        ([NORMAL] * 100, 30, NORMAL.sf(3)),
        ([stats.bernoulli(0.1)] * 8, 4.5, stats.binom(8, 0.1).sf(4)),
        ([NORMAL], -1, NORMAL.cdf(1)),
        (Inputs([NORMAL, NORMAL, 1.0], correlation=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]), 7, NORMAL.sf(12**0.5)),
    ],
)
def test_the_interval_holds_closed_forms(inputs, threshold, exact):
    result = subset_simulation(total, inputs, threshold, tail="upper", n_samples=1500, confidence=0.99, random_state=1)
    low, high = result.interval
    assert low < exact < high < 3 * low
    assert result.converged


def test_importance_sees_an_input_that_fails_at_both_ends():
    inputs = {"idle": NORMAL, "both": NORMAL, "fixed": 2.0}
    result = subset_simulation(lambda X: 3 - np.abs(X[:, 1]), inputs, 0, random_state=0)
    assert result.importance.to_numpy() == pytest.approx([0, 1, 0], abs=0.01)
    assert "both 100%" in repr(result)


def test_importance_does_not_depend_on_the_order_of_dependent_inputs():
    inputs = Inputs([NORMAL] * 2, correlation=[[1, 0.8], [0.8, 1]])
    result = subset_simulation(total, inputs, -5, random_state=0)
    assert result.importance.to_numpy() == pytest.approx([0.5, 0.5], abs=0.03)


def test_a_limit_that_is_never_reached_gives_a_bound():
    with pytest.warns(AccuracyWarning, match="upper bound"):
        result = subset_simulation(total, [stats.uniform()] * 2, -0.1, n_samples=100, random_state=0)
    assert not result.converged
    assert result.interval == (0, result.probability)
    assert 0 < result.probability < 1e-15


def test_a_branch_that_gives_no_sign_of_itself_is_told():
    with pytest.warns(AccuracyWarning, match="likelier way to fail"):
        subset_simulation(lambda X: np.where(X[:, 1] > 5, -1, 6.5 - X[:, 0]), [NORMAL] * 2, 0, random_state=0)


def test_failed_runs_are_told():
    model = Simulator(lambda X: np.where(X[:, 1] > 2, np.nan, X[:, 0]), on_error="nan", store=False)
    with pytest.warns(DataWarning, match="count as safe"):
        subset_simulation(model, [NORMAL] * 2, -2, n_samples=200, random_state=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n_samples": 10}, "n_samples"), ({"n_samples": 10**12}, "too large"), ({"confidence": 95}, "confidence")],
)
def test_bad_calls_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        subset_simulation(total, [NORMAL], 1, **options)
