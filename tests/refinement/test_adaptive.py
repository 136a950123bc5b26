"""The loop of asking and telling: budgets, going on, failures, files and bad calls."""

import copy
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import skuq
from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    DataWarning,
    LatinHypercube,
    PolynomialChaos,
    SimulationError,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)
from skuq.refinement._generalized import GeneralizedStrategy

INPUTS = {"a": stats.uniform(1, 1), "b": stats.norm(0, 0.5), "c": stats.uniform(0, 2)}
STRATEGIES = ["uniform", "sobol", "decay", "generalized", "sequential"]


def model(X):
    return np.exp(X[:, 1]) / X[:, 0] + np.sin(X[:, 2])


class Recorder:
    def __init__(self, func=model):
        self.func, self.batches = func, []

    def __call__(self, X):
        self.batches.append(X)
        return self.func(X)

    @property
    def X(self):
        return np.vstack(self.batches)


def make(strategy="generalized", **options):
    estimator = PolynomialChaos(INPUTS, **({"degree": 3, "solver": "lstsq"} if strategy == "sequential" else {}))
    return AdaptiveRefinement(estimator, strategy=strategy, **{"tol": 0, "max_evaluations": 60} | options)


def six_digits(values):
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(STRATEGIES), st.integers(7, 60), st.integers(1, 80))
def test_the_budget_holds_and_raising_it_repeats_nothing(strategy, first, more):
    recorder, refinement = Recorder(), make(strategy, max_evaluations=first + 20 * (strategy == "sequential"))
    for _ in range(2):
        refinement.fit_model(recorder)
        assert len(np.unique(recorder.X, axis=0)) == len(recorder.X) == refinement.n_evaluations_
        assert refinement.n_evaluations_ <= refinement.max_evaluations
        assert (refinement.stop_reason_, refinement.converged_) == ("budget", False)
        refinement.max_evaluations += more


def test_a_stop_by_budget_warns_and_a_tighter_tolerance_goes_on():
    recorder, refinement = Recorder(), make(tol=1e-3, max_evaluations=15)
    with pytest.warns(AccuracyWarning, match="max_evaluations=15"):
        refinement.fit_model(recorder)
    loose = refinement.set_params(max_evaluations=500).fit_model(recorder).n_evaluations_
    assert refinement.set_params(tol=1e-6).fit_model(recorder).converged_
    assert loose < refinement.n_evaluations_ == len(recorder.X)
    assert "tolerance" in repr(refinement.summary())


@pytest.mark.parametrize("kinds", [(1.0, 2.0), (np.ones(1), np.full(1, 2.0)), ("1", "2")])
def test_another_model_starts_afresh(kinds):
    def scaled(factor):
        return lambda X: np.asarray(factor, dtype=float) * X[:, 0]

    refinement = make(tol=1e-3).fit_model(scaled(kinds[0]))
    assert refinement.set_params(tol=1e-4).fit_model(scaled(kinds[1])).mean() == pytest.approx(3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_asking_and_telling_through_files_equals_fit_model(strategy, tmp_path):
    direct, refinement, rng = make(strategy).fit_model(model), make(strategy), np.random.default_rng(0)
    while len(X := refinement.ask()):
        np.testing.assert_array_equal(refinement.ask(), X)
        part = rng.permutation(X)[: len(X) // 2 + 1]
        refinement.tell(pd.DataFrame(six_digits(part), columns=list("abc"))[list("cab")], model(part))
        skuq.save(refinement, tmp_path / "state.skuq")
        refinement = skuq.load(tmp_path / "state.skuq")
    pd.testing.assert_frame_equal(refinement.history_, direct.history_)
    recorder = Recorder()
    refinement.set_params(max_evaluations=150).fit_model(recorder)
    assert direct.n_evaluations_ + len(recorder.X) == refinement.n_evaluations_


@pytest.mark.parametrize("interpolant", ["linear", "cubic"])
@pytest.mark.doubted
def test_splines_and_probabilities_are_saved_with_a_batch_out(interpolant, tmp_path):
    problem = problems.gerstner_product(2)
    estimator = StochasticCollocation(problem.inputs, interpolant=interpolant)
    refinement = AdaptiveRefinement(estimator, goal="probability", threshold=0.5)
    for _ in range(3):
        X = refinement.ask()
        refinement.tell(X, problem.model(X), gradients=problem.gradient(X) if interpolant == "cubic" else None)
    skuq.save(refinement, tmp_path / "state.skuq")
    loaded = skuq.load(tmp_path / "state.skuq")
    np.testing.assert_array_equal(loaded.ask(), refinement.ask())
    assert loaded.var() == refinement.var()


def test_pickles_hold_no_model():
    refinement = AdaptiveRefinement(StochasticCollocation([stats.uniform(-1, 2)] * 2))
    twin = pickle.loads(pickle.dumps(refinement.fit_model(lambda X: X[:, 0] + X[:, 1] ** 2)))
    assert (twin.mean(), twin.var()) == pytest.approx((1 / 3, 19 / 45))
    assert twin.predict([[0.5, 0.5]]) == refinement.predict([[0.5, 0.5]]) == pytest.approx(0.75)


def test_the_history_has_a_row_for_each_batch():
    recorder = Recorder(lambda X: pd.DataFrame({"u": model(X), "v": X[:, 0]}))
    refinement = make().fit_model(recorder)
    history = refinement.history_
    assert list(history) == ["n_evaluations", "change", "error_estimate", "mean_u", "mean_v", "std_u", "std_v"]
    assert list(history["n_evaluations"]) == list(np.cumsum([len(X) for X in recorder.batches]))
    np.testing.assert_array_equal(history[["std_u", "std_v"]].iloc[-1], refinement.std())
    assert refinement.estimator_.output_names_ == ("u", "v")


def test_named_outputs_may_come_back_in_any_order():
    refinement, flip = make(tol=1e-3), 1
    while len(X := refinement.ask()):
        refinement.tell(X, pd.DataFrame({"u": X[:, 0], "v": X[:, 2]}).iloc[:, ::flip])
        flip = -flip
    assert refinement.mean() == pytest.approx([1.5, 1])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_batches_keep_the_workers_busy(strategy):
    recorder = Recorder()
    make(strategy, batch_size=16, max_evaluations=200).fit_model(recorder)
    assert min(len(X) for X in recorder.batches[2:-1]) >= 16


def test_the_batch_size_follows_the_simulator():
    with parallel_config(backend="threading"):
        history = make(max_evaluations=100).fit_model(Simulator(model, n_jobs=12)).history_
    assert np.diff(history["n_evaluations"])[1:-1].min() >= 12


def test_failed_runs_are_asked_for_again_and_the_rest_are_kept():
    refinement = make()
    X = refinement.ask()
    with pytest.raises(ValueError, match="1 of 4 runs have NaN"):
        refinement.tell(X, np.r_[np.nan, model(X[1:])])
    np.testing.assert_array_equal(refinement.ask(), X[:1])
    with pytest.raises(NotFittedError):
        refinement.mean()
    assert refinement.tell(X, model(X)).n_evaluations_ == 4


def test_a_crash_loses_no_run():
    state = {"limit": 30}

    def fragile(x):
        if len(seen) >= state["limit"]:
            raise RuntimeError("out of licences")
        seen.append(x)
        return model(x[None])[0]

    seen, refinement = [], make()
    with pytest.raises(SimulationError):
        refinement.fit_model(Simulator(fragile, call="row"))
    assert refinement.stop_reason_ is None
    assert refinement.n_evaluations_ <= 30
    state["limit"] = 100
    with pytest.warns(DataWarning, match="changed since the refinement was cut short"):
        refinement.fit_model(Simulator(fragile, call="row"))
    direct = make().fit_model(model)
    assert (len(seen), refinement.var()) == (direct.n_evaluations_, direct.var())


def test_an_interrupted_refit_is_made_up_for_without_new_runs(monkeypatch):
    def interrupted(strategy, task, runs):
        raise KeyboardInterrupt

    recorder = Recorder()
    refinement = make()
    with monkeypatch.context() as patch:
        patch.setattr(GeneralizedStrategy, "absorb", interrupted)
        with pytest.raises(KeyboardInterrupt):
            refinement.fit_model(recorder)
    refinement.fit_model(recorder)
    assert len(recorder.X) == refinement.n_evaluations_
    pd.testing.assert_frame_equal(refinement.history_, make().fit_model(model).history_)


def test_a_lowered_budget_cuts_a_batch_and_a_raised_one_finishes_it():
    recorder = Recorder()
    refinement = make()
    first_batch = refinement.ask()
    refinement.set_params(max_evaluations=3).fit_model(recorder)
    np.testing.assert_array_equal(recorder.X, first_batch[:3])
    assert refinement.stop_reason_ == "budget"
    refinement.set_params(max_evaluations=60).fit_model(recorder)
    assert len(recorder.X) == refinement.n_evaluations_
    pd.testing.assert_frame_equal(refinement.history_, make().fit_model(model).history_)


def test_a_contradiction_records_nothing():
    refinement = make()
    X = refinement.ask()
    refinement.tell(X[:1], model(X[:1]))
    with pytest.raises(ValueError, match="two different results"):
        refinement.tell(X, model(X) + 1)
    np.testing.assert_array_equal(refinement.ask(), X[1:])


def test_a_shallow_copy_goes_on_by_itself():
    refinement = make(max_evaluations=20).fit_model(model)
    history = refinement.history_
    copy.copy(refinement).set_params(max_evaluations=60).fit_model(model)
    pd.testing.assert_frame_equal(refinement.history_, history)


def test_each_batch_is_logged(caplog):
    with caplog.at_level("INFO", logger="skuq"):
        history = make().fit_model(model).history_
    assert [record.args[1] for record in caplog.records] == history["n_evaluations"].tolist()


def test_refits_in_two_threads_leave_warnings_on(monkeypatch):
    """The refit that starts first also ends first, which is the order in which filters of `warnings` would leak."""
    first_inside, second_inside, first_done = (threading.Event() for _ in range(3))
    absorb = GeneralizedStrategy.absorb

    def overlapping(state, task, runs):
        is_first = not first_inside.is_set()
        (first_inside if is_first else second_inside).set()
        assert (second_inside if is_first else first_done).wait(60)
        return absorb(state, task, runs)

    monkeypatch.setattr(GeneralizedStrategy, "absorb", overlapping)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(make(max_evaluations=4).fit_model, model)
        assert first_inside.wait(60)
        second = pool.submit(make(max_evaluations=4).fit_model, model)
        first.result()
        first_done.set()
        second.result()
    assert warnings.filters == filters
    with pytest.raises(AccuracyWarning, match="max_evaluations=4"):  # the tests' own filter makes it an error
        make(tol=1e-9, max_evaluations=4).fit_model(model)


def test_fit_replays_an_earlier_refinement():
    recorder = Recorder()
    direct = make().fit_model(recorder)
    X = recorder.X[::-1]
    assert make().fit(X, model(X)).var() == direct.var()
    X = np.vstack([X, [[1.234, 0.1, 0.2]]])
    with pytest.warns(DataWarning, match="1 rows of X"):
        make().fit(X, model(X))


def test_sequential_meets_its_tolerance_at_new_points():
    problem = problems.borehole()
    refinement = AdaptiveRefinement(PolynomialChaos(problem.inputs), strategy="sequential", tol=1e-4)
    refinement.fit_model(problem.model)
    X = problem.inputs.sample(2000, random_state=0)
    assert refinement.error_estimate_ <= 1e-4
    assert 1 - refinement.score(X, problem.model(X)) < 4e-4
    assert refinement.n_evaluations_ < 200


def test_sequential_points_beat_a_latin_hypercube():
    problem, errors = problems.gerstner_product(2), []
    X = problem.inputs.sample(2000, random_state=0)
    for seed in range(3):
        estimator = PolynomialChaos(problem.inputs, degree=7, solver="lars", random_state=seed)
        sequential = AdaptiveRefinement(estimator, strategy="sequential", tol=0, max_evaluations=50)
        fixed = clone(estimator).set_params(design=LatinHypercube(n_samples=50, random_state=seed))
        errors.append([1 - each.fit_model(problem.model).score(X, problem.model(X)) for each in (sequential, fixed)])
    assert np.diff(stats.gmean(errors)) > 0


def test_sequential_goes_on_from_any_runs():
    refinement, recorder = make("sequential"), Recorder()
    X = skuq.Inputs(INPUTS).sample(40, random_state=0)
    assert refinement.tell(X, model(X)).n_evaluations_ == 40
    assert refinement.fit_model(recorder).n_evaluations_ == 40 + len(recorder.X) == 60


def test_sequential_can_drop_failures():
    estimator = PolynomialChaos([stats.uniform(0, 1)] * 2, on_nan="drop")
    with pytest.warns(DataWarning):
        refinement = AdaptiveRefinement(estimator, strategy="sequential")
        refinement.fit_model(lambda X: np.where(X[:, 0] > 0.8, np.nan, X.sum(axis=1)))
    assert (refinement.mean(), refinement.var()) == pytest.approx((1, 1 / 6))


def test_sequential_uses_gradients_and_exhausts_discrete_inputs():
    problem = problems.borehole()
    refinement = AdaptiveRefinement(PolynomialChaos(problem.inputs), strategy="sequential", tol=1e-3)
    assert (
        clone(refinement).fit_model(problem.simulator()).n_evaluations_
        < refinement.fit_model(problem.model).n_evaluations_
    )
    dice = AdaptiveRefinement(PolynomialChaos([stats.randint(1, 4)] * 2), strategy="sequential", tol=0)
    assert dice.fit_model(lambda X: X[:, 0] ** X[:, 1]).n_evaluations_ == 9


# Only "sequential" can be fitted to arbitrary rows: the other strategies need their own nodes.
@parametrize_with_checks([AdaptiveRefinement(PolynomialChaos(degree=1), strategy="sequential", max_evaluations=1)])
@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (Ridge(), {}, "estimator must be"),
        (PolynomialChaos(), {}, "inputs are needed"),
        (None, {"strategy": "greedy"}, "strategy must be"),
        (None, {"goal": "median"}, "goal must be"),
        (None, {"goal": "probability"}, "need a threshold"),
        (None, {"threshold": 1.0}, "no other takes one"),
        (None, {"goal": "probability", "threshold": "high"}, "threshold must be"),
        (None, {"tol": -1}, "tol must be"),
        (None, {"max_evaluations": 10.5}, "max_evaluations must be"),
        (None, {"max_evaluations": 3}, "too few for the first batch"),
        (None, {"batch_size": 0}, "batch_size must be"),
        (None, {"strategy": "sequential"}, "by regression"),
        (PolynomialChaos(INPUTS), {"strategy": "sequential", "goal": "mean"}, "error estimate"),
        (PolynomialChaos(INPUTS, design=SparseGrid()), {"strategy": "sequential"}, "grid design"),
        (PolynomialChaos(INPUTS, degree=3), {}, "degree='auto'"),
        (PolynomialChaos(INPUTS, design=LatinHypercube(n_samples=9)), {}, "refines a SparseGrid"),
        (PolynomialChaos(INPUTS, design=TensorGrid()), {}, "grows a sparse grid"),
        (StochasticCollocation(INPUTS, interpolant="akima"), {}, "interpolant must be"),
        (StochasticCollocation(INPUTS, interpolant="linear"), {"strategy": "decay"}, "splines lack"),
        (StochasticCollocation(INPUTS, interpolant="hermite"), {}, "needs gradients"),
    ],
)
def test_bad_options_are_refused_before_any_run(estimator, options, message):
    recorder = Recorder()
    with pytest.raises((ValueError, TypeError), match=message):
        AdaptiveRefinement(estimator or StochasticCollocation(INPUTS), **options).fit_model(recorder)
    assert not recorder.batches


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, X: r.tell(X + 0.01, model(X)), "not among the points asked for"),
        (lambda r, X: r.tell(X, model(X)[1:]), "inconsistent numbers"),
        (lambda r, X: r.tell(X[[0, 0]], [1.0, 2.0]), "two different results"),
        (lambda r, X: r.tell(X[:1], [1.0]).tell(X[1:2], [[1.0, 2.0]]), "2 outputs"),
        (lambda r, X: r.tell(X, model(X), gradients=X), "cannot use gradients"),
        (lambda r, X: r.set_params(strategy="uniform").ask(), "'strategy' changed"),
        (lambda r, X: r.fit(X[1:], model(X[1:])), "X lacks"),
        (lambda r, X: r.set_params(goal="probability", threshold=[1, 2]).fit_model(model), "2 entries"),
    ],
)
def test_bad_calls(call, message):
    refinement = make()
    with pytest.raises(ValueError, match=message):
        call(refinement, refinement.ask())


def test_sequential_confirms_a_first_low_estimate_on_new_runs():
    refinement = AdaptiveRefinement(PolynomialChaos([stats.uniform()] * 2), strategy="sequential", tol=0.1)
    history = refinement.fit_model(lambda X: np.exp(X.sum(axis=1))).history_
    assert history["error_estimate"].iloc[0] < 0.1
    assert len(history) == 2
