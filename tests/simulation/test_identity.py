"""A run is never answered from another model, other inputs or another process's surroundings."""

import dataclasses
import importlib
import os
import sys
import types
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import interp1d

from skuq import DataWarning, SimulationError, Simulator
from skuq.simulation import read_runs

ONES = np.ones((1, 3))


def define(source):
    namespace = {"np": np, "pd": pd, "os": os, "partial": partial, "types": types, "interp1d": interp1d}
    exec(source, namespace)
    return namespace


# Each model gives 6 with K as 3, and 7 with K as 4.
EDITS = {
    "a list in the code": "def f(X): return X @ [1, 2, K]",
    "a string in the code": "def f(X): return X[:, 0] * 3 + float('K')",
    "a keyword's name": "def f(X): return X[:, 0] * (6 + len(dict(aK=1).keys() - {'a3'}))",
    "a global array": "w = np.array([1, 2, K])\ndef f(X): return X @ w",
    "a long list": "w = [0] * 50 + [K]\ndef f(X): return X[:, 0] * 3 + w[-1]",
    "a string": "s = 'K'\ndef f(X): return X[:, 0] * 3 + int(s)",
    "a set": "s = {1, 2, K}\ndef f(X): return X[:, 0] * sum(s)",
    "a nested dict": "p = {'a': {'k': K}}\ndef f(X): return X[:, 0] * 3 + p['a']['k']",
    "a default": "def f(X, w=(1, 2, K)): return X @ w",
    "a helper": "def g(): return K\ndef f(X): return X[:, 0] * 3 + g()",
    "a helper's global": "k = K\ndef g(): return k\ndef f(X): return X[:, 0] * 3 + g()",
    "a partial": "def g(w, X): return X @ w\nf = partial(g, np.array([1, 2, K]))",
    "a namespace": "p = types.SimpleNamespace(k=K)\ndef f(X): return X[:, 0] * 3 + p.k",
    "a table": "t = pd.DataFrame({'k': [K]})\ndef f(X): return X[:, 0] * 3 + t.k[0]",
    "an interpolant": "c = interp1d([0, 1], [0, K])\ndef f(X): return 3 + c(X[:, 0])",
    "a class attribute": "class M:\n k = K\n def __call__(self, X): return X[:, 0] * 3 + self.k\nf = M()",
    "a property": "class M:\n k = property(lambda self: K)\n def f(self, X): return X[:, 0] * 3 + self.k\nf = M().f",
    "an array field": "class M:\n def f(self, X): return X @ self.w\nm = M()\nm.w = np.array([1, 2, K])\nf = m.f",
    "a decorator": "def d(g): return lambda X: g(X)\n@d\ndef g(X): return X @ [1, 2, K]\ndef f(X): return g(X)",
    "a variable": "os.environ['SKUQ_TEST'] = 'K'\ndef f(X): return X[:, 0] * 3 + int(os.environ['SKUQ_TEST'])",
}


@pytest.mark.parametrize("source", EDITS.values(), ids=EDITS)
def test_an_edited_model_is_run_afresh_and_its_old_runs_stay(tmp_path, monkeypatch, source):
    monkeypatch.setenv("SKUQ_TEST", "")

    def run(k, **options):
        func = define(source.replace("SKUQ", "@@").replace("K", str(k)).replace("@@", "SKUQ"))["f"]
        model = Simulator(func, store=tmp_path / "runs", **options)
        return model(ONES).item(), model.n_evaluations_

    assert [run(3), run(3)] == [(6, 1), (6, 0)]
    with pytest.warns(DataWarning, match="has changed.*name="):
        assert run(4) == (7, 1)
    assert [run(4), run(3)] == [(7, 0), (6, 0)]
    runs = read_runs(tmp_path / "runs")
    assert runs.y.tolist() == [6, 7]
    assert [run(5, name=version) for version in runs.version] == [(6, 0), (7, 0)]


def test_comments_unread_values_and_unused_methods_are_no_change(tmp_path):
    first = "class M:\n def f(self, X):\n  return X @ [1, 2, 3]\nm = M()\nunread = 1"
    second = (
        "\n\nclass M:\n def plot(self): pass\n def f(self, X):\n  '''Docs.'''\n  # why\n  return X @ [1,\n 2, 3]\n"
        "m = M()\nm.results = [1]\nunread = 2"
    )
    models = [Simulator(define(source)["m"].f, store=tmp_path / "runs") for source in (first, second)]
    assert [(model(ONES).item(), model.n_evaluations_) for model in models] == [(6, 1), (6, 0)]


@pytest.mark.parametrize("stored", [False, True])
def test_what_a_model_changes_by_itself_is_no_change(tmp_path, stored):
    namespace = define(
        "log, work, options = [], np.zeros(3), {'k': 3}\n"
        "def f(X):\n log.append(1); work[:] = len(log); options['last'] = len(log)\n return X[:, 0] * options['k']"
    )
    model = Simulator(namespace["f"], store=tmp_path / "runs" if stored else None)
    for scale in range(1, 20):
        model(scale * ONES)
    namespace["log"].clear()
    if stored:
        model = Simulator(namespace["f"], store=tmp_path / "runs")
    assert (model(ONES).item(), namespace["log"]) == (3, [])
    namespace["options"]["k"] = 4
    if stored:
        with pytest.warns(DataWarning, match=r"options\['k'\] from 3.0 to 4.0"):
            model(ONES)
    assert model(ONES).item() == 4


@pytest.mark.parametrize("slots", [False, True])
def test_memory_follows_a_field_and_an_array_there_and_back(slots):
    @dataclasses.dataclass(slots=slots)
    class Beam:
        scale: float
        weights: np.ndarray

        def __call__(self, X):
            return self.scale * X @ self.weights

    beam = Beam(1, np.ones(3))
    model = Simulator(beam)
    answers = [model(ONES).item()]
    beam.scale = 2
    answers.append(model(ONES).item())
    beam.weights[0] = 2
    answers.append(model(ONES).item())
    beam.weights[0] = beam.scale = 1
    assert [*answers, model(ONES).item(), model.n_evaluations_] == [3, 6, 8, 3, 3]


def test_a_change_after_a_failure_is_told():
    namespace = define("k = 0\ndef f(x): return 1 / int(x[0] + k)")
    model = Simulator(namespace["f"], call="row")
    with pytest.raises(SimulationError):
        model([[1], [0]])
    namespace["k"] = 1
    with pytest.warns(DataWarning, match="k from 0.0 to 1.0.*still used"):
        model([[1], [0]])


def test_a_changed_gradient_keeps_the_values(tmp_path):
    def simulator(slope):
        return Simulator(np.sum, call="row", gradient=lambda x: np.full(3, slope), store=tmp_path / "runs")

    simulator(2.0).evaluate_gradient(ONES)
    model = simulator(1.0)
    with pytest.warns(DataWarning, match="gradient has changed"):
        np.testing.assert_array_equal(model.evaluate_gradient(ONES), ONES)
    assert (model.n_evaluations_, model.n_gradient_evaluations_) == (0, 1)


def test_a_store_holds_no_string_of_the_model(tmp_path):
    password = "correct horse"
    Simulator(lambda X: X[:, 0] * len(password), store=tmp_path / "runs")(ONES)
    assert password.encode() not in (tmp_path / "runs").read_bytes()


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("first", [["x0", "x1"], ["x1", "x0"]])
def test_inputs_with_default_names_are_matched_by_name(tmp_path, stored, first):
    model = Simulator(lambda x0, x1: x0 - 10 * x1, call="keywords", store=tmp_path / "runs" if stored else None)
    for columns in (first, first[::-1]):
        for row in ([1.0, 2.0], [2.0, 1.0]):
            X = pd.DataFrame([row], columns=columns)
            assert model(X).item() == (X.x0 - 10 * X.x1).item()
    assert model.n_evaluations_ == 2


@pytest.mark.parametrize("wrap", [lambda y: y, pd.Series.to_frame, lambda y: {"y": y}])
def test_sorted_rows_go_back_to_their_points(wrap):
    model = Simulator(lambda X: wrap(2 * X.a.sort_values()), call="frame")
    assert model(pd.DataFrame({"a": [3, 1, 2]}, index=[7, 0, 1])).ravel().tolist() == [6, 2, 4]


@pytest.mark.parametrize(
    ("call", "func"),
    [
        ("row", lambda x: pd.NA if x[0] else 5),
        ("row", lambda x: {"y": pd.NA if x[0] else 5}),
        ("batch", lambda X: pd.DataFrame({"y": pd.array([5, None], dtype="Int64")})),
    ],
)
def test_a_missing_value_is_a_failed_run(call, func):
    np.testing.assert_array_equal(Simulator(func, call=call, on_error="nan")([[0], [1]]).ravel(), [5, np.nan])


def test_a_simulator_with_no_store_can_be_shown():
    assert "Simulator" in Simulator(np.sum)._repr_html_()
    assert "to_frame" in dir(Simulator(np.sum))


MODULE = """
import numpy as np
SCALE = 1
TABLE = np.ones(3)

class Material:
    stiffness = 1

def helper():
    return 1

def model(x):
    import {name}_settings as settings
    return x[0] * SCALE * TABLE[0] * Material.stiffness * helper() * settings.LOAD
"""


@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 60}], ids=["workers", "timeout"])
def test_other_processes_follow_a_modules_globals_and_code(tmp_path, monkeypatch, options):
    name = f"model_{next(iter(options))}"
    (tmp_path / f"{name}.py").write_text(MODULE.format(name=name))
    (tmp_path / f"{name}_settings.py").write_text("LOAD = 1")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module(name)
    settings = importlib.import_module(f"{name}_settings")
    points = np.arange(1.0, 7.0)[:, None]

    def factor():
        (only,) = set(Simulator(module.model, call="row", **options)(points) / points[:, 0])
        return only

    settings.LOAD = 11
    assert factor() == 11
    module.SCALE = 2
    assert factor() == 22
    module.TABLE[0] = 3
    assert factor() == 66
    module.Material.stiffness = 5
    assert factor() == 330
    (tmp_path / f"{name}.py").write_text(
        MODULE.format(name=name).replace("x[0] *", "new() * x[0] *") + "def new(): return 7"
    )
    importlib.reload(module)
    assert factor() == 77
    del sys.modules[name], sys.modules[settings.__name__]


@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 60}], ids=["workers", "timeout"])
def test_other_processes_have_the_callers_folder_and_environment(tmp_path, monkeypatch, options):
    def read(x):
        return float(Path("load").read_text()) + float(os.environ.get("SKUQ_TEST", 0))

    for load, variable in [(1, "10"), (2, "20"), (3, None)]:
        (tmp_path / str(load)).mkdir()
        monkeypatch.chdir(tmp_path / str(load))
        Path("load").write_text(str(load))
        monkeypatch.setenv("SKUQ_TEST", variable) if variable else monkeypatch.delenv("SKUQ_TEST")
        assert set(Simulator(lambda x: read(x), call="row", **options)(np.eye(4))) == {load + float(variable or 0)}
