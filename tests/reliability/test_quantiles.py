import tracemalloc

import numpy as np
import pytest
from scipy import optimize, stats

from skuq import AccuracyWarning, DataWarning, Simulator
from skuq.reliability import sample_quantile, wilks_interval

NORMAL = stats.norm()


def total(X):
    return X.sum(axis=1)


def test_a_streamed_quantile_is_the_order_statistic():
    seen = []

    def model(X):
        seen.append(np.column_stack([X[:, 0], X[:, 0].round()]))
        return seen[-1]

    levels = [1e-6, 0.01, 0.5, 0.9999]
    result = sample_quantile(model, NORMAL, levels, n_samples=2_000_000, random_state=0)
    assert np.array_equal(result, np.sort(np.vstack(seen), axis=0)[[1, 19_999, 999_999, 1_999_799]])


def test_memory_does_not_grow_with_the_sample():
    tracemalloc.start()
    result = sample_quantile(total, NORMAL, 0.999, n_samples=10**7, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result == pytest.approx(NORMAL.ppf(0.999), abs=0.015)
    assert peak < 50e6  # the sample alone would take 80 MB


@pytest.mark.parametrize(
    ("model", "inputs", "q", "exact", "tolerance"),
    [
        (total, [NORMAL] * 4, 1 - 1e-8, 2 * NORMAL.isf(1e-8), 0.005),
        (total, [stats.expon()] * 3, 1e-6, stats.gamma(3).ppf(1e-6), 0.05),
        (lambda X: X[:, 0] ** 2, [NORMAL] * 2, 1 - 1e-5, stats.chi2(1).isf(1e-5), 0.01),
        (lambda X: X.max(axis=1), [NORMAL] * 3, 1 - 3e-5, NORMAL.isf(1e-5), 0.01),
    ],
)
def test_importance_sampling_reaches_far_levels(model, inputs, q, exact, tolerance):
    simulator = Simulator(model)
    result = sample_quantile(simulator, inputs, q, n_samples=10_000, method="importance", random_state=0)
    assert result == pytest.approx(exact, rel=tolerance)
    assert simulator.n_evaluations_ == 10_000


def test_more_stages_than_runs_keep_to_the_budget():
    simulator = Simulator(total)
    with pytest.warns(AccuracyWarning, match="not resolved"):
        sample_quantile(simulator, [NORMAL] * 3, 1e-200, n_samples=100, method="importance", random_state=0)
    assert simulator.n_evaluations_ == 100


def test_sobol_points_beat_the_monte_carlo_rate():
    result = sample_quantile(total, stats.uniform(), [0.3, 0.9], n_samples=4096, method="sobol", random_state=0)
    assert result == pytest.approx([0.3, 0.9], abs=2 / 4096)


def noisy_coin():
    """A model of one fair coin. It has only two distinct points, so remembered runs would hide all the noise."""
    noise = np.random.default_rng(1)
    return lambda X: X[:, 0] + noise.standard_normal(len(X))


COIN = stats.bernoulli(0.5)
NOISY_DECILE = optimize.brentq(lambda y: (NORMAL.cdf(y) + NORMAL.cdf(y - 1)) / 2 - 0.9, 0, 5)
DECILE_TOLERANCE = 0.084  # four standard errors of 8,000 independent runs


@pytest.mark.parametrize("method", ["monte_carlo", "sobol", "importance"])
def test_a_noisy_model_is_run_afresh_for_every_sample(method):
    simulator = Simulator(noisy_coin(), noisy=True)
    result = sample_quantile(simulator, COIN, 0.9, n_samples=8000, method=method, random_state=0)
    assert result == pytest.approx(NOISY_DECILE, abs=DECILE_TOLERANCE)
    assert simulator.n_evaluations_ == 8000


@pytest.mark.parametrize("method", ["monte_carlo", "sobol", "importance"])
def test_undeclared_noise_is_noticed_and_sampled(method):
    with pytest.warns(DataWarning, match="noisy=True"):
        result = sample_quantile(noisy_coin(), COIN, 0.9, n_samples=8000, method=method, random_state=0)
    assert result == pytest.approx(NOISY_DECILE, abs=DECILE_TOLERANCE)


def test_a_level_beyond_the_sample_warns():
    with pytest.warns(AccuracyWarning, match="do not reach"):
        sample_quantile(total, NORMAL, 0.999, n_samples=200)


@pytest.mark.filterwarnings("ignore::skuq.DataWarning")
def test_failed_runs_raise_unless_allowed():
    def model(X):
        return np.where(X[:, 0] < 0.5, X[:, 0], np.nan)

    with pytest.raises(Exception, match="NaN"):
        sample_quantile(model, stats.uniform(), 0.5)
    with pytest.warns(DataWarning, match="left out"):
        result = sample_quantile(Simulator(model, on_error="nan"), stats.uniform(), 0.5, random_state=0)
    assert result == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(("n", "q", "confidence"), [(10_000, 0.99, 0.9), (50, 0.5, 0.95), (900, 0.01, 0.99)])
def test_wilks_agrees_with_scipy(n, q, confidence):
    y = np.random.default_rng(0).permutation(n) + 1.0
    assert wilks_interval(y, q, confidence) == tuple(stats.quantile_test(y, p=q).confidence_interval(confidence))


@pytest.mark.parametrize(("q", "needed"), [(0.95, 59), (0.99, 299), (0.999, 2995), (0.9999, 29956)])
def test_wilks_says_how_many_samples_are_needed(q, needed):
    assert wilks_interval(np.arange(needed), q, side="upper") == (-np.inf, needed - 1)
    assert wilks_interval(np.arange(needed), 1 - q, side="lower") == (0, np.inf)
    with pytest.warns(AccuracyWarning, match=f"at least {needed:,} are needed"):
        assert wilks_interval(np.arange(needed - 1), q, side="upper")[1] == np.inf


def test_wilks_covers_each_output():
    lower, upper = wilks_interval(np.random.default_rng(0).exponential(size=(200, 4000)), 0.9, 0.8)
    assert 0.8 < np.mean((lower <= np.log(10)) & (np.log(10) <= upper)) < 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample_quantile(total, NORMAL, 99), "q must be"),
        (lambda: sample_quantile(total, NORMAL, []), "q must be"),
        (lambda: sample_quantile(total, NORMAL, 0.9, n_samples=0), "n_samples"),
        (lambda: sample_quantile(total, NORMAL, 0.9, method="lhs"), "method"),
        (lambda: sample_quantile(total, NORMAL, [0.1, 0.9], method="importance"), "one tail"),
        (lambda: sample_quantile(lambda X: X, [NORMAL] * 2, 0.9, method="importance"), "one output"),
        (lambda: wilks_interval([1, np.nan], 0.5), "NaN"),
        (lambda: wilks_interval([1, 2], 0.5, 95), "confidence"),
        (lambda: wilks_interval([1, 2], 0.5, side="two"), "side"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()
