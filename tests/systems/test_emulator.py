import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skuq import Kriging
from skuq._systems import EmulatedAnalysis, Estimates, SystemEmulator, arguments, moment_sample
from skuq.ouu import Mean, Probability, Quantile, Std, System

S = np.array([1.0])
# The output is lognormal, with the shape a / 2.
SYSTEM = System(lambda X: np.exp(X[:, 0] * (0.3 * X[:, 1] + 0.4 * X[:, 2])), [stats.norm()] * 2, {"a": (0.9, 1.1)})
MEASURES = [Mean(0), Std(0), Quantile(0, 0.99), Probability(0, 3, tail="upper")]


def exact(a):
    law = stats.lognorm(a / 2)
    return np.array([law.mean(), law.std(), law.ppf(0.99), law.sf(3)])


def fitted(n_runs):
    rng = np.random.default_rng(0)
    emulator = SystemEmulator(SYSTEM, [0], Kriging())
    emulator.run(np.c_[rng.uniform(0.9, 1.1, n_runs), rng.uniform(-4, 4, (n_runs, 2))])
    emulator.fit()
    return emulator


@given(n_points=st.integers(1, 300), n_dims=st.integers(1, 12))
@settings(max_examples=15, derandomize=True, deadline=None)
def test_sample_has_the_first_three_moments_of_a_normal(n_points, n_dims):
    U, weights = moment_sample(n_points, n_dims)
    assert_allclose((U.T * weights) @ U, np.eye(n_dims), atol=1e-9)
    assert_allclose(weights @ np.c_[U, U**3], 0, atol=1e-9)


def test_measures_and_their_sensitivities():
    analysis = EmulatedAnalysis(fitted(90), MEASURES, n_lines=256)
    assert_allclose(analysis.values(S), exact(1), rtol=0.01)
    assert_allclose(analysis.gradients(S)[:, 0], (exact(1.001) - exact(0.999)) / 0.002, rtol=0.04)


@pytest.mark.parametrize("i", range(len(MEASURES)), ids=map(repr, MEASURES))
def test_interval_holds_the_truth_and_narrows_with_the_runs_that_it_asks_for(i):
    emulator = fitted(20)
    before = Estimates(emulator, S, 256).of(MEASURES[i])
    emulator.run(emulator.choose([before.doubt], 12))
    emulator.fit()
    after = Estimates(emulator, S, 256).of(MEASURES[i])
    assert len(np.unique(emulator.Z, axis=0)) == 32
    assert after.low <= exact(1)[i] <= after.high
    assert after.half_width < before.half_width / 3


def test_a_parameter_that_only_sets_a_distribution_is_no_variable():
    system = System(np.sin, lambda p: [stats.norm(p["a"], 1)], {"a": (-1, 1)}, inserted_only=["a"])
    emulator = SystemEmulator(system, [0], Kriging())
    emulator.run(arguments(system, np.zeros(1), np.linspace(-5, 5, 20)[:, None]))
    emulator.fit()
    assert Estimates(emulator, S, 256).of(Mean(0)).value == pytest.approx(np.sin(1) * np.exp(-0.5), abs=2e-3)
