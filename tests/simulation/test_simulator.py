import copy
import io
import pickle
from collections import namedtuple
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skuq import DataWarning, LatinHypercube, PolynomialChaos, SimulationError, Simulator
from skuq._utils import _progress
from skuq.simulation import _records, as_simulator

X = np.random.default_rng(0).uniform(1, 2, (7, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"])
PRODUCT = X[:, 0] * X[:, 1]
Pair = namedtuple("Pair", "p q")


def total(x):
    return x.sum(axis=-1)


@pytest.mark.parametrize(
    ("call", "func", "gradient"),
    [
        ("batch", lambda X: X[:, 0] * X[:, 1], lambda X: X[:, ::-1]),
        ("row", lambda x: x[0] * x[1], lambda x: [x[1], x[0]]),
        ("keywords", lambda b, a: a * b, lambda b, a: {"b": a, "a": b}),
        ("frame", lambda X: X.a * X.b, lambda X: pd.DataFrame({"b": X.a, "a": X.b})),
    ],
)
def test_call_styles(call, func, gradient):
    model = Simulator(func, call=call, gradient=gradient)
    np.testing.assert_array_equal(model(FRAME), PRODUCT)
    np.testing.assert_array_equal(model.evaluate_gradient(FRAME), X[:, ::-1])
    assert (model.n_evaluations_, model.n_gradient_evaluations_) == (7, 7)  # the values were not run again


@pytest.mark.parametrize(
    ("call", "func"),
    [
        ("batch", lambda X: {"p": X[:, 0], "q": X[:, 1]}),
        ("frame", lambda X: X.set_axis(["p", "q"], axis=1)),
        ("row", lambda x: Pair(*x)),
        ("row", lambda x: pd.Series(x, index=["p", "q"])),
        ("keywords", lambda a, b: {"p": a, "q": b} if a > 1.5 else {"q": b, "p": a}),
    ],
)
def test_named_outputs(call, func):
    runs = Simulator(func, call=call)._run(X, ["a", "b"])
    assert runs.output_names == ("p", "q")
    np.testing.assert_array_equal(runs.y, X)


def test_gradients_of_named_outputs_are_matched_by_name():
    model = Simulator(lambda x: Pair(x[0], 3 * x[1]), call="row", gradient=lambda x: {"q": [0, 3], "p": [1, 0]})
    np.testing.assert_array_equal(model.evaluate_gradient(X), np.tile([[1, 0], [0, 3]], (7, 1, 1)))


@pytest.mark.parametrize("call", ["batch", "row", "frame"])
def test_a_model_cannot_change_the_design_or_the_record(call):
    def vandal(x):
        x *= 0
        return np.ones(len(x)) if call != "row" else 1

    design, model = FRAME.copy(), Simulator(vandal, call=call)
    model(design)[:] = 5
    pd.testing.assert_frame_equal(design, FRAME)
    pd.testing.assert_frame_equal(model.to_frame(), FRAME.assign(y=1.0))


def test_a_model_may_reuse_its_buffer():
    buffer = np.empty(2)
    np.testing.assert_array_equal(Simulator(lambda x: np.add(x, 0, out=buffer), call="row")(X), X)


@pytest.mark.parametrize("n", [1, 2, 3, 7])
@pytest.mark.parametrize("func", [lambda x: x[0] * x[1], lambda x: x[0], np.sum])
def test_a_function_of_one_point_never_passes_for_vectorised(func, n):
    with pytest.raises(ValueError, match="call='row'"):
        Simulator(func)(X[:n])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.tuples(*[st.sampled_from([0.0, -0.0, 1.0, 5e-324])] * 2), min_size=1), min_size=1))
def test_each_distinct_point_is_run_once(calls):
    model = Simulator(lambda X: X[:, 0] + 2 * X[:, 1])
    for points in calls:
        assert model(points).tolist() == [a + 2 * b for a, b in points]
    assert model.n_evaluations_ == len({point for points in calls for point in points})


def test_a_noisy_model_can_be_run_every_time():
    rng = np.random.default_rng(0)
    model = Simulator(lambda x: rng.random(), call="row", store=False)
    assert len({*model([[1], [1]]), *model([[1]])}) == model.n_evaluations_ == 3


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(_records, "MEMORY_BYTES", 20_000)
    model, rng = Simulator(total), np.random.default_rng(0)
    model(rng.random((10_001, 2)))
    assert model.to_frame().empty
    for _ in range(50):
        model(last := rng.random((20, 2)))
    assert 20 <= len(model.to_frame()) < 200
    model(last)
    assert model.n_evaluations_ == 11_001


def test_memory_notices_a_changed_constant_but_not_a_counter():
    scale, calls = 1, 0

    def func(X):
        nonlocal calls
        calls += 1
        return scale * total(X)

    model = Simulator(func)
    model(X), model(X)
    assert calls == 1
    scale = 2
    np.testing.assert_array_equal(model(X), 2 * total(X))


@pytest.mark.parametrize("duplicate", [clone, copy.copy, copy.deepcopy])
def test_clones_share_runs_and_count_unless_given_another_model(duplicate):
    model = Simulator(total)
    duplicate(model)(X)
    model(X)
    assert model.n_evaluations_ == 7
    np.testing.assert_array_equal(duplicate(model).set_params(func=partial(np.prod, axis=1))(X), PRODUCT)


def test_a_lambda_survives_plain_pickle():
    factor = 3
    model = Simulator(lambda X: factor * X[:, 0])
    model(X)
    twin = pickle.loads(pickle.dumps(model))
    assert twin.n_evaluations_ == 7
    np.testing.assert_array_equal(twin(X), 3 * X[:, 0])


def test_in_a_pipeline():
    design = LatinHypercube({"a": stats.norm(), "b": stats.norm()}, n_samples=5, random_state=0)
    pipe = make_pipeline(design, Simulator(lambda a, b: {"p": a * b}, call="keywords")).set_output(transform="pandas")
    y = pipe.fit_transform(None)
    np.testing.assert_array_equal(y["p"], design.points_.prod(axis=1))


def test_a_surrogate_as_the_model_gets_its_columns_by_name():
    pce = PolynomialChaos({"a": stats.norm(), "b": stats.norm()}, degree=1).fit_model(lambda X: X @ [1, 10])
    for names, weights in [(["b", "a"], [10, 1]), (["a", "b"], [1, 10]), (["x0", "x1"], [1, 10]), (None, [1, 10])]:
        np.testing.assert_allclose(as_simulator(pce)._run(X, names).y, X @ weights)
    with pytest.raises(ValueError, match="missing: 'a'"):
        as_simulator(pce)._run(X, ["b", "c"])
    pce.fit(FRAME[["b", "a"]], X @ [1, 10])
    np.testing.assert_allclose(as_simulator(pce)._run(X, ["b", "a"]).y, X @ [10, 1])


class Fragile:
    """The sum, but for the third point of X, which fails so many times."""

    def __init__(self, how, times=np.inf):
        self.how, self.left, self.seen = how, [times], []

    def __call__(self, x):
        bad = x[..., 0] == X[2, 0]
        if bad.any() and self.left[0]:
            self.left[0] -= 1
            if isinstance(self.how, BaseException):
                raise self.how
            return np.where(bad, self.how, total(x))
        self.seen += np.atleast_2d(x).tolist()
        return total(x)


@pytest.mark.parametrize("call", ["row", "batch"])
@pytest.mark.parametrize("how", [ZeroDivisionError("diverged"), SystemExit(1), np.nan, np.inf])
def test_a_failure_names_its_point_and_loses_nothing(call, how):
    func = Fragile(how)
    model = Simulator(func, call=call)
    with pytest.raises(SimulationError, match=f"a={X[2, 0]}, b={X[2, 1]}") as caught:
        model(FRAME)
    error = pickle.loads(pickle.dumps(caught.value))
    assert caught.value.__cause__ is (how if isinstance(how, BaseException) else None)
    np.testing.assert_array_equal(error.point, X[2])
    np.testing.assert_array_equal(error.X[:2], X[:2])
    np.testing.assert_array_equal(error.y, total(error.X))
    assert len(model.to_frame(failed=True)) == 1
    func.left[0] = 0
    np.testing.assert_array_equal(model(FRAME), total(X))
    assert model.n_evaluations_ == 8
    assert model.to_frame(failed=True).empty


def test_a_stream_that_fails_is_kept_too():
    func, points = Fragile(np.nan, times=1), np.r_[X, np.random.default_rng(1).random((10_000, 2))]
    model = Simulator(func)
    with pytest.raises(SimulationError):
        model(points)
    np.testing.assert_array_equal(model(points), total(points))
    assert func.seen == [X[2].tolist()]


@pytest.mark.parametrize("call", ["row", "batch"])
@pytest.mark.parametrize("how", [ZeroDivisionError(), np.inf])
def test_going_on_past_a_failure(call, how):
    model = Simulator(Fragile(how), call=call, on_error="nan", gradient=np.ones_like)
    runs = model._run(X, None, gradients=True)
    np.testing.assert_array_equal(runs.y, np.where(np.arange(7) == 2, np.nan, total(X)))
    assert np.isnan(runs.gradients).any(axis=1).tolist() == np.isnan(runs.y).tolist()
    assert model.n_gradient_evaluations_ == 6


def test_a_bare_nan_is_a_failure_among_vectors():
    y = Simulator(lambda x: np.nan if x[0] == X[0, 0] else x, call="row", on_error="nan")(X)
    np.testing.assert_array_equal(y, np.r_[[[np.nan, np.nan]], X[1:]])


@pytest.mark.parametrize("store", [None, False])
def test_a_call_that_fails_throughout_has_the_shape_of_earlier_ones(store):
    model = Simulator(lambda x: x if x[0] else [][0], call="row", on_error="nan", store=store)
    model(X)
    np.testing.assert_array_equal(model([[0, 1]]), [[np.nan, np.nan]])


def test_compiled_and_decorated_models(tmp_path):
    numba = pytest.importorskip("numba")
    for i, func in enumerate([numba.jit(forceobj=True)(total), np.vectorize(total, signature="(d)->()")]):
        np.testing.assert_array_equal(Simulator(func, store=tmp_path / str(i))(X), total(X))


def test_a_model_that_never_works_is_not_silent():
    with pytest.warns(DataWarning, match="No run has succeeded.*KeyError"):
        assert np.isnan(Simulator(lambda x: {}[0], call="row", on_error="nan")(X)).all()


def test_a_failed_gradient_keeps_the_values():
    model = Simulator(total, call="row", gradient=lambda x: [np.nan, 1])
    with pytest.raises(SimulationError, match="gradient failed") as caught:
        model.evaluate_gradient(X)
    np.testing.assert_array_equal(caught.value.y, total(X))


def test_retries():
    model = Simulator(Fragile(OSError(), times=2), call="row", retries=2)
    np.testing.assert_array_equal(model(X), total(X))
    assert model.n_evaluations_ == 9
    with pytest.raises(SimulationError):
        Simulator(Fragile(OSError(), times=3), call="row", retries=2)(X)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("call", ["row", "batch"])
def test_ctrl_c_keeps_finished_runs(tmp_path, stored, call):
    func = Fragile(KeyboardInterrupt(), times=1)
    model = Simulator(func, call=call, batch_size=1, on_error="nan", store=tmp_path / "runs" if stored else None)
    with pytest.raises(KeyboardInterrupt):
        model(X)
    model(X)
    assert func.seen == X.tolist()


@pytest.mark.parametrize(
    ("progress", "terminal", "long", "shown"),
    [
        ("auto", True, 0, True),
        ("auto", False, 0, False),
        ("auto", True, 1e9, False),
        (True, False, 1e9, True),
        (False, True, 0, False),
    ],
)
def test_progress(monkeypatch, progress, terminal, long, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(_progress, "_LONG", long - 1)
    Simulator(total, call="row", progress=progress)(X)
    assert "7/7" in stream.getvalue() if shown else not stream.getvalue()


@parametrize_with_checks([Simulator(np.tanh)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"func": 3}, "func must be callable"),
        ({"gradient": True}, "gradient must be callable"),
        ({"call": "rows"}, "call must be one of"),
        ({"call": "keywords"}, "needs named inputs"),
        ({"on_error": "skip"}, "on_error must be"),
        ({"retries": -1}, "retries must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"store": True}, "store must be"),
        ({"progress": "yes"}, "progress must be"),
        ({"name": 1}, "name must be"),
        ({"func": lambda X: X.T}, r"shape \(2, 7\) for 7 points.*Transpose"),
        ({"func": lambda X: X[:, :, None]}, r"shape \(7, 2, 1\)"),
        ({"func": lambda X: None, "on_error": "nan"}, "returned None"),
        ({"func": lambda X: X + 1j}, "not an array of real numbers"),
        ({"func": lambda x: "1.5", "call": "row"}, "returned '1.5'"),
        ({"func": lambda x: np.ones((2, 2, 2)), "call": "row"}, r"shape \(2, 2, 2\) for one point"),
        ({"func": lambda x: x if x[0] > 1.5 else 1, "call": "row"}, "but earlier runs gave"),
        ({"gradient": total}, r"gradient returned shape \(7,\).*\(7, 2\)"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Simulator(**{"func": total} | options)._run(X, None, gradients=True)


def test_bad_points_and_models():
    with pytest.raises(ValueError, match="NaN"):
        Simulator(total)(X * np.nan)
    with pytest.raises(ValueError, match="2D"):
        Simulator(total)(X[0])
    with pytest.raises(TypeError, match="model must be"):
        as_simulator("beam")
    assert Simulator(total)(X[:0]).shape == (0,)
