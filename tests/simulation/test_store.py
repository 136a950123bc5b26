import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skuq import DataWarning, Simulator
from skuq.simulation import read_runs
from skuq.simulation._store import FORMAT_VERSION

X = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (6, 2)), columns=["a", "b"])


def beam(a, b, scale=1.0):
    return {"area": scale * a * b, "g": a - b}


def slopes(a, b):
    return [[b, a], [1, -1]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.sqlite"


def simulator(path, func=beam, **options):
    return Simulator(func, **{"call": "keywords", "store": path} | options)


def test_runs_outlive_their_simulator(path):
    y = simulator(path)(X[:4])
    later = simulator(path)
    runs = later._run(X[["b", "a"]].to_numpy(), ["b", "a"])
    assert (later.n_evaluations_, runs.output_names) == (2, ("area", "g"))
    np.testing.assert_array_equal(runs.y[:4], y)
    pd.testing.assert_frame_equal(read_runs(path), X.assign(area=X.a * X.b, g=X.a - X.b))
    assert list(path.parent.iterdir()) == [path]


def test_gradients_are_added_to_stored_values(path):
    simulator(path)(X)
    for expected in [(0, 3), (0, 0)]:
        model = simulator(path, gradient=slopes)
        np.testing.assert_array_equal(model.evaluate_gradient(X[:3])[:, 0], X[["b", "a"]][:3])
        assert (model.n_evaluations_, model.n_gradient_evaluations_) == expected
    np.testing.assert_array_equal(model.to_frame()["darea/db"], X.a.where(X.index < 3))


def test_points_are_exact(path):
    model = Simulator(np.sign, store=path)
    assert model([[0.0], [-0.0], [5e-324], [1.0], [np.nextafter(1, 2)]]).ravel().tolist() == [0, 0, 1, 1, 1]
    assert model.n_evaluations_ == 4


def test_a_stored_failure_is_tried_again(path):
    broken = {X.a[1]}

    def solve(a, b):
        if a in broken:
            raise OSError("no licence")
        return a

    assert np.isnan(simulator(path, solve, on_error="nan")(X)).sum() == 1
    failures = read_runs(path, failed=True)
    assert failures.a.tolist() == [X.a[1]]
    assert "OSError: no licence" in failures.error[0]
    broken.clear()
    model = simulator(path, solve)
    np.testing.assert_array_equal(model(X), X.a)
    assert model.n_evaluations_ == 1
    assert read_runs(path, failed=True).empty


@pytest.mark.parametrize("stored", [False, True])
def test_runs_made_elsewhere(path, stored):
    model = simulator(path if stored else None)
    model(X[:1])
    y = pd.DataFrame({"g": X.a - X.b, "area": (X.a * X.b).where(X.index != 5)})
    model.add_runs(X[["b", "a"]], y)
    np.testing.assert_array_equal(model(X), np.c_[X.a * X.b, X.a - X.b])
    assert model.n_evaluations_ == 2
    with pytest.warns(DataWarning, match="5 of the added runs differ"):
        model.add_runs(X, 2 * y)
    with pytest.raises(ValueError, match="y must have shape"):
        model.add_runs(X, y[:2])
    with pytest.raises(ValueError, match="y has a single number"):
        model.add_runs(X, y.g)


def test_added_gradients_follow_their_columns(path):
    model = simulator(path, gradient=slopes)
    model(X[:1])
    expected = np.array([slopes(a, b) for a, b in X.to_numpy()])
    model.add_runs(X[["b", "a"]], {"g": X.a - X.b, "area": X.a * X.b}, gradients=expected[:, ::-1, ::-1])
    np.testing.assert_array_equal(model.evaluate_gradient(X), expected)
    assert model.n_gradient_evaluations_ == 0


@pytest.mark.parametrize(
    ("options", "points", "message"),
    [
        ({"func": slopes}, X, "'beam' as its model, not 'slopes'"),
        ({"name": "truss"}, X, "not 'truss'"),
        ({}, X.rename(columns={"a": "c"}), r"\['a', 'b'\] as its inputs"),
        ({"call": "row"}, X[["b", "a"]], "as its inputs"),
        ({}, X.assign(c=1), "2 as its number of inputs"),
        ({"func": lambda a, b: {"area": a, "h": b}, "name": "beam"}, X + 1, r"holds the outputs \['area', 'g'\]"),
        ({"func": lambda a, b: a, "name": "beam"}, X + 1, "a single number"),
    ],
)
def test_another_study_is_refused(path, options, points, message):
    simulator(path)(X)
    with pytest.raises(ValueError, match=message):
        simulator(path, **options)(points)
    assert len(read_runs(path)) == len(X)


def test_a_changed_model_is_noticed(path, tmp_path):
    simulator(path)(X)
    with pytest.warns(DataWarning, match="scale from 1.0 to 2.0"):
        simulator(path, partial(beam, scale=2))(X)
    simulator(path, partial(beam, scale=2), name="beam")(X)
    simulator(tmp_path / "other", lambda a, b: a + b)(X)
    simulator(tmp_path / "other", lambda a, b: a + b)(X)
    with pytest.raises(ValueError, match="its code"):
        simulator(tmp_path / "other", lambda a, b: a * b)(X)


def test_a_model_may_change_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path)
    model = simulator("runs.sqlite", lambda a, b: os.chdir(tmp_path / "work") or a)
    model(X), model(X)
    assert model.n_evaluations_ == len(X)


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 99", "format 99.*Upgrade"), ("PRAGMA application_id = 0", "not a run store")],
)
def test_newer_and_foreign_databases_are_left_alone(path, statement, message):
    simulator(path)(X)
    with closing(sqlite3.connect(path)) as db:
        db.execute(statement)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        simulator(path)(X)
    assert path.read_bytes() == before


def test_bad_files(path):
    with pytest.raises(FileNotFoundError, match="no run store"):
        read_runs(path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        simulator(path / "runs")(X)
    with pytest.raises(OSError, match="cannot be opened"):
        simulator(path.parent)(X)
    simulator(path)(X)
    for content in [path.read_bytes()[:5000], b"a,b,y\n1,2,3\n" * 20]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a run store, or is damaged"):
            simulator(path)(X)
        assert path.read_bytes() == content


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_still_opens(path, version):
    shutil.copy(Path(__file__).parents[1] / "kept" / f"runs-{version}.sqlite", path)
    model = simulator(path, gradient=slopes, name="beam")
    assert model.to_frame(failed=True)[["a", "b"]].to_numpy().tolist() == [[0, 1]]
    runs = model._run(np.array([[2.0, 3.0], [5.0, 7.0]]), ["a", "b"], gradients=True)
    assert runs.y.tolist() == [[6, -1], [35, -2]]
    assert runs.gradients.tolist() == [slopes(2, 3), slopes(5, 7)]
    assert (model.n_evaluations_, model.n_gradient_evaluations_, runs.output_names) == (0, 0, ("area", "g"))


STUDY = """
import os, signal, sys, time
from pathlib import Path
from scipy import stats
from skuq import LatinHypercube, PolynomialChaos, Simulator
from skuq.simulation import read_runs

def solve(x):
    with open("started", "a") as log:
        log.write(f"{x.tolist()}\\n")
    if Path("armed").exists() and len(Path("started").read_text().splitlines()) > 12:
        while len(read_runs("runs.sqlite")) < 12:
            time.sleep(0.01)
        Path("armed").unlink(missing_ok=True)
        os.killpg(0, signal.SIGKILL)
    return x[0] + x[1] ** 2

def study(model):
    design = LatinHypercube([stats.uniform(-1, 2)] * 2, n_samples=30, random_state=0)
    pce = PolynomialChaos(design=design, degree=2).fit_model(model)
    return pce.mean(), pce.var(), pce.sobol_indices().total_order.tolist()

resumed = study(Simulator(solve, call="row", store="runs.sqlite", n_jobs=int(sys.argv[1])))
assert resumed == study(Simulator(lambda x: x[0] + x[1] ** 2, call="row"))
"""


def start(script, folder, *args):
    """Start a script in a process group of its own, which is all that it can kill."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, args)], cwd=folder, env=env, start_new_session=True
    )


def finish(process):
    try:
        return process.wait(240)
    finally:
        with suppress(ProcessLookupError):
            process.kill()


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_killed_study_repeats_only_the_runs_in_flight(tmp_path, n_jobs):
    (tmp_path / "armed").touch()
    assert finish(start(STUDY, tmp_path, n_jobs)) == -signal.SIGKILL
    stored = [str(x) for x in read_runs(tmp_path / "runs.sqlite").iloc[:, :2].to_numpy().tolist()]
    assert finish(start(STUDY, tmp_path, n_jobs)) == 0
    starts = Counter((tmp_path / "started").read_text().splitlines())
    assert len(stored) >= 12
    assert all(starts[point] == 1 for point in stored)
    assert len(starts) == 30 < starts.total() <= 30 + n_jobs


SHARER = """
import sys, time
from pathlib import Path
from skuq import Simulator

first = int(sys.argv[1])
Path(f"ready{first}").touch()
while len(list(Path().glob("ready*"))) < 2:
    time.sleep(0.001)
model = Simulator(sum, call="row", store="runs.sqlite")
for i in range(first, first + 600, 20):
    assert model([[k, k] for k in range(i, i + 20)]).tolist() == list(range(2 * i, 2 * i + 40, 2))
"""


def test_two_processes_share_a_store(tmp_path):
    assert [finish(process) for process in [start(SHARER, tmp_path, first) for first in (0, 400)]] == [0, 0]
    runs = read_runs(tmp_path / "runs.sqlite").sort_values("x0")
    np.testing.assert_array_equal(runs, np.arange(1000)[:, None] * [1, 1, 2])
