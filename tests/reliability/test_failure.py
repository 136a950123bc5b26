"""`failure_probability` against closed forms, on every kind of input, system and model that it takes."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import skuq
from skuq import AccuracyWarning, Categorical, DataWarning, Inputs, Simulator
from skuq.reliability import failure_probability, form
from skuq.reliability._assessment import DoubtfulPoints
from skuq.reliability._event import EventOptions
from skuq.reliability._next_runs import most_instructive, probes

NORMAL = stats.norm()
NODES = np.linspace(-8, 8, 3201)
slow = pytest.mark.slow


def total(X):
    return X.sum(axis=1)


def wave(X):
    return 3 - X[:, 0] + 0.3 * np.sin(2 * X[:, 1])


def average(function):
    """The mean of a function of a standard normal."""
    return np.trapezoid(NORMAL.pdf(NODES) * function(NODES), NODES)


WAVE = average(lambda x: NORMAL.sf(3 + 0.3 * np.sin(2 * x)))


@cache
def on_wave():
    return failure_probability(wave, {"load": NORMAL, "phase": NORMAL}, 0)


def check(result, exact, most_runs):
    assert result.converged
    assert result.probability == pytest.approx(exact, rel=0.07)
    assert result.n_evaluations <= most_runs


def test_the_result_holds_the_answer_and_its_history():
    result = on_wave()
    check(result, WAVE, 40)
    low, high = result.interval
    assert low < WAVE < high < low + 0.1 * result.probability
    assert result.beta == pytest.approx(NORMAL.isf(result.probability))
    assert list(result.history.iloc[-1]) == [result.n_evaluations, result.probability, low, high]
    assert result.importance["load"] > 0.9
    assert "Driven by: load" in repr(pickle.loads(pickle.dumps(result)))


def test_the_surrogate_is_a_kriging_that_can_be_saved(tmp_path):
    skuq.save(on_wave().surrogate, tmp_path / "near.skuq")
    on_the_limit = np.column_stack([3 + 0.3 * np.sin([-2, 0, 2]), [-1, 0, 1]])
    values, stds = skuq.load(tmp_path / "near.skuq").predict(on_the_limit, return_std=True)
    assert np.abs(values).max() < 0.03
    assert stds.max() < 0.05


@pytest.mark.parametrize(
    ("model", "inputs", "threshold", "exact", "most_runs"),
    [
        (total, [NORMAL] * 3, 6 * 3**0.5, NORMAL.sf(6), 25),
        (lambda X: np.abs(X[:, 0]), [NORMAL], 3, 2 * NORMAL.sf(3), 20),
        (lambda X: np.exp(2 * total(X)), [NORMAL] * 4, np.exp(16), NORMAL.sf(4), 30),
        (total, [NORMAL] * 2, -3, NORMAL.cdf(3 / 2**0.5), 15),
        (total, [NORMAL, 1.5], 4.5, NORMAL.sf(3), 15),
        (total, [stats.uniform()] * 3, 2.9, 0.1**3 / 6, 25),
        (total, Inputs([NORMAL] * 2, correlation=[[1, 0.5], [0.5, 1]]), 6, NORMAL.sf(6 / 3**0.5), 20),
        (total, [stats.poisson(2), stats.poisson(3)], 12, stats.poisson(5).sf(12), 25),
        (total, [stats.binom(3, 0.5), NORMAL], 6, np.array([1, 3, 3, 1]) / 8 @ NORMAL.sf([6, 5, 4, 3]), 25),
        (
            lambda X: X[:, 1] - np.log10(X[:, 0]),
            [stats.loguniform(1e-6, 1), NORMAL],
            8,
            (NORMAL.pdf(2) - 2 * NORMAL.sf(2)) / 6,
            30,
        ),
        pytest.param(lambda X: X.min(axis=1), [NORMAL] * 2, 3, NORMAL.sf(3) ** 2, 100, marks=slow),
        pytest.param(lambda X: total(X**2), [NORMAL] * 5, 30, stats.chi2(5).sf(30), 40, marks=slow),
        pytest.param(total, [stats.expon()] * 20, 40, stats.gamma(20).sf(40), 45, marks=slow),
        pytest.param(total, [NORMAL] * 49, 28, NORMAL.sf(4), 70, marks=slow),
    ],
)
def test_closed_forms(model, inputs, threshold, exact, most_runs):
    check(failure_probability(model, inputs, threshold, tail="upper"), exact, most_runs)


@slow
def test_a_branch_that_gives_no_sign_of_itself_is_found():
    def model(X):
        return np.minimum(3.5 - X[:, 0], 20 * (3.2 + X[:, 1]))

    check(failure_probability(model, [NORMAL] * 2, 0), 1 - NORMAL.cdf(3.5) * NORMAL.cdf(3.2), 150)


@slow
def test_the_interval_covers_as_often_as_it_says():
    intervals = [failure_probability(wave, [NORMAL] * 2, 0, confidence=0.9, random_state=s).interval for s in range(12)]
    assert sum(low < WAVE < high for low, high in intervals) >= 9  # fewer has a chance of 3%


@slow
def test_a_vine_is_followed_into_its_tail():
    pv = pytest.importorskip("pyvinecopulib")
    pair = pv.Bicop(family=pv.families.clayton, parameters=np.array([[2.0]]))
    vine = pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2]), pair_copulas=[[pair]])
    result = failure_probability(lambda X: X, Inputs([NORMAL] * 2, copula=vine), -3, failure="all")
    check(result, (2 * NORMAL.sf(3) ** -2 - 1) ** -0.5, 40)


def test_a_categorical_input_reaches_the_model_as_labels():
    model = Simulator(lambda grade, load: {"a": 4, "b": 3, "c": 5}[grade] - load, call="keywords")
    result = failure_probability(model, {"grade": Categorical({"a": 0.5, "b": 0.1, "c": 0.4}), "load": NORMAL}, 0)
    check(result, NORMAL.sf([4, 3, 5]) @ [0.5, 0.1, 0.4], 25)
    assert result.surrogate.predict(pd.DataFrame({"grade": ["b"], "load": [1.0]})) == pytest.approx(2, abs=1e-3)


def parts(X):
    return {"a": X[:, 0], "b": -X[:, 1], "c": X[:, 2], "spare": np.zeros(len(X))}


@pytest.mark.parametrize(
    ("threshold", "options", "exact"),
    [
        (2, {"output": "c"}, NORMAL.sf(2)),
        (2, {"failure": "any"}, 1 - NORMAL.cdf(2) ** 3),
        ({"a": 2, "b": -1}, {"failure": "all", "tail": {"a": "upper", "b": "lower"}}, NORMAL.sf(2) * NORMAL.sf(1)),
        ([2, 2, 3, 0], {"failure": [["a", "b"], [2]]}, 1 - (1 - NORMAL.sf(2) ** 2) * NORMAL.cdf(3)),
    ],
)
def test_systems(threshold, options, exact):
    check(failure_probability(parts, [NORMAL] * 3, threshold, **{"tail": "upper"} | options), exact, 25)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=3), min_size=1, max_size=3))
def test_a_system_fails_when_a_whole_cut_set_does(cut_sets):
    y = np.random.default_rng(0).normal(size=(50, 4))
    event = EventOptions(0.0, "lower", None, cut_sets).event("abcd")
    assert list(event.has_failed(y)) == [any(all(row[j] < 0 for j in members) for members in cut_sets) for row in y]


@slow
def test_gradients_take_the_place_of_runs():
    def gradient(X):
        return np.column_stack([-np.ones(len(X)), -0.2 * X[:, 1:]])

    model = Simulator(lambda X: 6 - X[:, 0] - 0.1 * total(X[:, 1:] ** 2), gradient=gradient)
    exact = stats.chi2(19).expect(lambda squares: NORMAL.sf(6 - 0.1 * squares))
    check(failure_probability(model, [NORMAL] * 20, 0), exact, 20)  # values alone could not even fix a plane


def test_runs_come_in_whole_batches():
    sizes = []
    result = failure_probability(lambda X: sizes.append(len(X)) or wave(X), [NORMAL] * 2, 0, batch_size=6)
    check(result, WAVE, 48)
    assert {size % 6 for size in sizes} == {0}


def test_a_spent_budget_is_told_and_a_store_resumes(tmp_path):
    with pytest.warns(AccuracyWarning, match="not converged after 11 runs: the budget is spent"):
        cut_short = failure_probability(Simulator(wave, store=tmp_path / "runs"), [NORMAL] * 2, 0, max_evaluations=11)
    assert (cut_short.converged, cut_short.n_evaluations) == (False, 11)
    assert 0 < cut_short.probability < cut_short.interval[1]
    model = Simulator(wave, store=tmp_path / "runs")
    resumed = failure_probability(model, [NORMAL] * 2, 0)
    assert resumed.probability == on_wave().probability
    assert model.n_evaluations_ == resumed.n_evaluations - 11


def test_progress_is_shown_on_request(capsys):
    result = failure_probability(Simulator(total, progress=True), [NORMAL], -2, max_evaluations=77)
    assert f"{result.n_evaluations}/77" in capsys.readouterr().err


def test_a_limit_that_is_never_reached_gives_a_bound():
    with pytest.warns(AccuracyWarning, match="upper bound"):
        result = failure_probability(total, [stats.uniform()] * 2, -1)
    assert result.interval == (0, result.probability)
    assert 0 < result.probability < 1e-9
    assert not result.converged


def test_a_constant_response_is_bounded_by_its_runs_alone():
    with pytest.warns(AccuracyWarning, match="same response"):
        result = failure_probability(lambda X: np.ones(len(X)), [NORMAL] * 2, 0)
    assert result.probability == pytest.approx(stats.binomtest(0, result.n_evaluations).proportion_ci().high)
    assert result.surrogate is None


def test_a_flag_is_told_apart_from_a_margin():
    with pytest.warns(AccuracyWarning, match="flat in places"):
        failure_probability(lambda X: 1.0 * (total(X) < 1), [NORMAL] * 2, 0.5, max_evaluations=14)


def test_runs_that_fail_away_from_the_limit_do_no_harm():
    def model(X):
        if (X[:, 1] < -2).any() or not X.any():
            raise RuntimeError("no convergence")
        return 3 - X[:, 0] - X[:, 1]

    with pytest.warns(DataWarning, match="failed"):
        check(failure_probability(model, [NORMAL] * 2, 0), NORMAL.sf(3 / 2**0.5), 25)


def test_failures_that_no_run_can_confirm_are_told():
    def model(X):
        return np.where(X[:, 0] > 1.5, np.nan, 2 - X[:, 0])

    with pytest.warns(DataWarning, match="runs failed"), pytest.warns(AccuracyWarning, match="none can confirm"):
        result = failure_probability(model, [NORMAL] * 2, 0)
    assert result.probability == pytest.approx(NORMAL.sf(2), rel=0.05)
    assert not result.converged


def test_a_model_that_never_works_is_refused():
    with pytest.warns(DataWarning, match="division by zero"), pytest.raises(ValueError, match="first 8 runs failed"):
        failure_probability(lambda X: 1 / 0, [NORMAL] * 2, 0)


def test_a_batch_does_not_spend_two_runs_on_one_doubt():
    twins_and_a_loner = np.array([[[1, 0.99, 0], [0.99, 1, 0], [0, 0, 1]]])
    doubts = DoubtfulPoints(np.arange(3.0)[:, None], np.array([[3.0, 2, 1]]), twins_and_a_loner, np.zeros(1))
    assert most_instructive(doubts, np.ones(3), 2).ravel().tolist() == [0, 2]


def test_probes_leave_no_likely_half_plane_untried():
    angles = np.linspace(0, 2 * np.pi, 360)
    points = probes(np.zeros((1, 2)), 1e-4, np.ones(2, dtype=bool), seed=0)
    reached = (np.column_stack([np.cos(angles), np.sin(angles)]) @ points.T).max(axis=1)
    assert reached.min() > NORMAL.isf(1e-5)


@pytest.mark.parametrize(
    ("options", "message", "n_runs"),
    [
        ({"threshold": np.nan}, "threshold must be a number", 0),
        ({"tail": "left"}, "tail must be", 0),
        ({"rtol": 0}, "rtol must be", 0),
        ({"confidence": 95}, "confidence must be", 0),
        ({"batch_size": 0}, "batch_size must be", 0),
        ({"max_evaluations": 5}, "at least 9 for 3 random inputs", 0),
        ({"inputs": [1.0, 2.0, 3.0]}, "random input", 0),
        ({"failure": "series"}, "list of cut sets", 0),
        ({"failure": [0, 1]}, "list of cut sets", 0),
        ({"failure": "any", "output": 0}, "not both", 0),
        ({}, "Choose one with output", 1),
        ({"output": "d"}, "output must be the name or position", 1),
        ({"failure": [["a", "d"]]}, "member of a cut set", 1),
        ({"failure": "any", "threshold": [0, 1]}, "one for each of the 4 outputs", 1),
        ({"failure": [["a", "b"]], "threshold": {"a": 0}}, "no entry for the output 'b'", 1),
    ],
)
def test_bad_calls_are_refused_at_once(options, message, n_runs):
    model = Simulator(parts)
    with pytest.raises(ValueError, match=message):
        failure_probability(model, **{"inputs": [NORMAL] * 3, "threshold": 0} | options)
    assert model.n_evaluations_ == n_runs


def test_the_display_draws_the_history():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    display = skuq.plotting.ReliabilityDisplay.from_result(on_wave(), reference=WAVE, color="red")
    estimates, reference = display.ax_.lines
    assert np.array_equal(estimates.get_xydata(), on_wave().history[["n_evaluations", "probability"]])
    assert reference.get_ydata()[0] == WAVE
    pyplot.close(display.figure_)
    with pytest.raises(TypeError, match="got that of form"):
        skuq.plotting.ReliabilityDisplay.from_result(form(total, [NORMAL], -3))
