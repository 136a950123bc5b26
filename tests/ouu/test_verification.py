import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

from skuq import AccuracyWarning, Simulator, SparseGrid, StochasticCollocation
from skuq.ouu import (
    BiLevel,
    ChaosTrustRegion,
    Deterministic,
    EfficientGlobal,
    Mean,
    Multifidelity,
    Nominal,
    Probability,
    Quantile,
    Sequential,
    Std,
    System,
)
from skuq.ouu._journal import Journal
from skuq.ouu._verification import Checker

COARSE = StochasticCollocation(design=SparseGrid(level=1))
SIZE = Deterministic(lambda p: p["a"])
SAFE = Probability("y", 0) <= 1e-3
Z = stats.norm.isf(1e-3)
LOCAL = [BiLevel(COARSE), Sequential(COARSE), Multifidelity(COARSE), ChaosTrustRegion()]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def margin(load, n_inputs=1, **options):
    """The system y = a - load(u, ...) in standard normals."""
    model = Simulator(lambda X: X[:, 0] - load(*X[:, 1:].T), **options)
    return System(model, [stats.norm()] * n_inputs, {"a": (0, 40)})


@pytest.mark.filterwarnings("ignore:.*unexplained")
@pytest.mark.parametrize("optimizer", [LOCAL[0], *map(slow, LOCAL[1:])])
def test_unsafe_design_is_corrected(optimizer):
    unchecked = clone(optimizer).set_params(verify=False).minimize(margin(np.exp), SIZE, SAFE)
    assert unchecked.success and not unchecked.verified and unchecked.n_check_evaluations == 0
    assert stats.norm.sf(np.log(unchecked.x[0])) > 1.1e-3
    assert np.isnan(unchecked.constraint_intervals).all()

    system = margin(np.exp)
    result = optimizer.minimize(system, SIZE, SAFE)
    truth = stats.norm.sf(np.log(result.x[0]))
    assert result.success and result.verified and "moved" in result.message
    assert 0.85e-3 < truth < 1.1e-3
    assert result.constraints[0] == pytest.approx(truth, rel=0.03)
    assert result.n_evaluations + result.n_check_evaluations == system.simulator.n_evaluations_
    assert result.history.a.iloc[-1] == result.x[0]


def test_design_that_passes_stays_and_costs_the_same_runs():
    checked, unchecked = (
        Sequential(COARSE, verify=verify).minimize(margin(np.add, 2), SIZE + Std("y"), SAFE) for verify in (True, False)
    )
    assert checked.verified and checked.n_check_evaluations > 0
    assert (checked.x, checked.fun, checked.n_evaluations) == (unchecked.x, unchecked.fun, unchecked.n_evaluations)
    assert_allclose(checked.fun_interval, (Z + 1) * np.sqrt(2), rtol=1e-3)
    assert_allclose(checked.constraint_intervals, [[1e-3, 1e-3]], rtol=0.01)


def test_cautious_design_stays_and_is_reported_as_it_is():
    result = Sequential(COARSE).minimize(margin(lambda u: 2 + np.tanh(u)), SIZE, Quantile("y", 1e-3) >= 0)
    assert result.success and "moved" not in result.message
    assert result.constraints[0] == pytest.approx(result.x[0] - 2 - np.tanh(Z), abs=0.01)
    assert result.constraints[0] > 0.5


@pytest.mark.slow
def test_mode_of_failure_that_the_search_never_met():
    result = Sequential(COARSE).minimize(margin(lambda u, v: np.maximum(u, 6 * v - 14), 2), SIZE, SAFE)
    a = result.x[0]
    assert result.success and 0.6e-3 < 1 - stats.norm.cdf(a) * stats.norm.cdf((a + 14) / 6) < 1.15e-3


def test_mode_of_failure_that_no_single_input_brings_about_is_not_passed():
    system = margin(lambda u, *others: np.maximum(u, Z + 3 * (sum(others) / 2 - 2.7)), 5)
    checker = Checker(system, [SAFE.measure], 60, Journal(system))
    (estimate,) = checker.estimate(np.array([Z]), [SAFE.measure], lambda _: np.array([np.inf]))
    assert estimate.high > 2e-3  # the truth is 4.5e-3, and the first mode alone has 1e-3


def test_moments_and_equalities_are_corrected():
    # The grid has no node off the axes, so it sees nothing of this load, whose mean is 1.
    result = Sequential(COARSE).minimize(margin(lambda u, v: u + (u * v) ** 2, 2), SIZE, Mean("y").equals(2))
    assert result.success and result.x[0] == pytest.approx(3, abs=0.03)


def test_misjudged_objective_is_replaced_with_a_warning():
    with pytest.warns(AccuracyWarning, match="optimum may lie elsewhere"):
        result = Sequential(COARSE).minimize(margin(lambda u, v: u + u * v, 2), SIZE + Std("y"))
    assert result.fun == pytest.approx(np.sqrt(2), rel=0.01)


def test_design_that_no_correction_can_save():
    with pytest.warns(AccuracyWarning, match="least infeasible.*is violated"):
        result = Sequential(COARSE).minimize(margin(lambda u: 2 * np.exp(u)), SIZE, SAFE)
    assert not result.success and not result.verified and result.x[0] == 40
    assert result.constraints[0] == pytest.approx(stats.norm.sf(np.log(20)), rel=0.05)


def test_check_that_runs_out_says_so():
    system = margin(lambda u, v: u + 9 * np.sin(40 * u * v), 2)
    with pytest.warns(AccuracyWarning, match="could not be verified.*more runs"):
        result = Sequential(COARSE, verify=12).minimize(system, SIZE, Mean("y").equals(5))
    assert (result.success, result.verified, result.status) == (False, False, 5)
    assert result.n_check_evaluations == 12


@pytest.mark.parametrize("limit", [2.5, 0])
def test_model_that_raises_in_the_check_loses_no_result(limit):
    def load(u):
        if np.any((np.abs(u) > limit) & ~np.isin(u.round(3), [0, 1.732, -1.732])):
            raise RuntimeError("out of range")
        return u

    with pytest.warns(AccuracyWarning, match="could not be verified, as the model failed"):
        result = Sequential(COARSE).minimize(margin(load), SIZE, SAFE)
    assert result.status == 5 and result.x[0] == pytest.approx(Z, abs=1e-3)


def test_measures_that_need_no_expansion_cost_no_check():
    result = Sequential(None).minimize(margin(np.exp), SIZE, Nominal("y") >= 1)
    assert result.verified and result.n_check_evaluations == 0
    assert_allclose(result.constraint_intervals, [[1, 1]])


def valleys(X):
    return np.cos(3 * X[:, 0]) - X[:, 0] / 10 + 0.1 * X[:, 1]


BEST_VALLEY = optimize.minimize_scalar(lambda a: np.cos(3 * a) - a / 10, bounds=(4.5, 6)).x


@pytest.mark.parametrize("optimizer", [Sequential(COARSE, radius=0.1), slow(ChaosTrustRegion())])
def test_more_starts_find_the_best_valley_and_share_their_runs(optimizer):
    def solve(n_starts):
        system = System(valleys, [stats.norm()], {"a": (0, 6)})
        return clone(optimizer).set_params(n_starts=n_starts).minimize(system, Mean("y"), x0=1.5)

    one = solve(1)
    many = solve(10)
    assert one.x[0] < 2
    assert many.success and many.x[0] == pytest.approx(BEST_VALLEY, abs=2e-3)
    assert many.n_evaluations < 7 * one.n_evaluations
    assert many.n_check_evaluations == one.n_check_evaluations


def test_start_at_which_the_model_fails_is_skipped():
    model = Simulator(lambda X: np.where(X[:, 0] > 3, np.nan, (X[:, 0] - 1) ** 2), on_error="nan")
    result = Sequential(None, n_starts=4).minimize(System(model, None, {"a": (0, 6)}), Nominal("y"), x0=2)
    assert result.success and result.x[0] == pytest.approx(1, abs=1e-3)


def test_search_that_gets_nowhere_stops_early():
    # Each run is worse than the one before, as if the model were drifting.
    count = iter(range(10**6))
    system = System(Simulator(lambda x: np.sqrt(next(count) + np.pi), call="row"), None, {"a": (0, 1), "b": (0, 1)})
    with pytest.warns(AccuracyWarning, match="stalled"):
        result = BiLevel(None).minimize(system, Nominal("y"))
    assert result.status == 4 and result.n_evaluations < 60


@pytest.mark.parametrize(
    "optimizer", [LOCAL[0], *(slow(other) for other in [*LOCAL[1:], EfficientGlobal(batch_size=1)])]
)
def test_interruption_gives_the_best_design_so_far(optimizer):
    def solve(n_allowed):
        calls = iter(range(10**6))

        def model(x):
            if next(calls) >= n_allowed:
                raise KeyboardInterrupt
            return np.cosh(x[0] - 1) + np.abs(x[0] + 1) ** 1.5 * np.exp(0.2 * x[1]) / 4

        return optimizer.minimize(System(Simulator(model, call="row"), [stats.norm()], {"a": (0, 4)}), Mean("y"), x0=4)

    whole = solve(np.inf)
    for n_allowed in (whole.n_evaluations - 1, whole.n_evaluations + 1):  # in the search, and in the check
        with pytest.warns(AccuracyWarning, match="Interrupted"):
            result = solve(n_allowed)
        assert (result.success, result.verified, result.status) == (False, False, 6)
        assert result.fun == pytest.approx(whole.fun, rel=0.05)
    with pytest.raises(KeyboardInterrupt):
        solve(0)


def test_progress_is_shown_and_logged(capsys, caplog):
    with caplog.at_level(logging.INFO, "skuq"):
        Sequential(None).minimize(margin(np.exp, progress=True), SIZE, Nominal("y") >= 1)
    assert "step" in capsys.readouterr().err
    assert "Iteration 1 has the objective" in caplog.text


@pytest.mark.parametrize(
    ("options", "match"),
    [({"verify": "yes"}, "verify"), ({"verify": 1}, "verify.*at least 10"), ({"n_starts": 0}, "n_starts must be")],
)
def test_bad_options_fail_before_any_run(options, match):
    system = margin(np.exp)
    with pytest.raises(ValueError, match=match):
        Sequential(COARSE, **options).minimize(system, SIZE, SAFE)
    assert system.simulator.n_evaluations_ == 0
