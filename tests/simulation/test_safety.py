"""Time limits, noise, Ctrl-C, and stores that are damaged, locked, full or read-only."""

import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter, namedtuple
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from skuq import DataWarning, SimulationError, Simulator
from skuq.simulation import _wrappers, read_runs
from skuq.simulation._store import _database

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and permissions")

X = np.random.default_rng(0).random((300, 2))
Y = X.sum(axis=1)


def total(X):
    return X.sum(axis=-1)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # for files of rescued runs
    return tmp_path / "runs.sqlite"


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@posix_only
@pytest.mark.parametrize(("call", "n_jobs"), [("row", 1), ("batch", 1), ("row", 2)])
def test_a_hung_function_is_ended_with_its_children(tmp_path, call, n_jobs):
    def hang(x):
        if (x == 2).any():
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}")
            child.wait()
        print("this must not reach the pipe")
        return x.sum(axis=-1)

    model = Simulator(hang, call=call, n_jobs=n_jobs, timeout=1.5, on_error="nan")
    np.testing.assert_array_equal(model([[1], [2], [3]]), [1, np.nan, 3])
    assert "timed out after 1.5 s" in model.to_frame(failed=True).error[0]
    wait_until(lambda: all(map(is_gone, map(int, (tmp_path / "pids").read_text().split()))))


def test_a_crash_or_an_exception_under_a_timeout_is_a_failed_run():
    with pytest.raises(SimulationError, match="exit status 7"):
        Simulator(lambda X: os._exit(7), timeout=60)([[1]])
    with pytest.raises(SimulationError, match="ZeroDivisionError") as caught:
        Simulator(lambda X: 1 / 0, timeout=60)([[1]])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be pickled"):
        Simulator(lambda X: lock.locked(), timeout=60)([[1]])


@pytest.mark.parametrize("options", [{"timeout": 0}, {"timeout": "1"}, {"timeout": np.nan}, {"noisy": "yes"}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Simulator(total, **options)(X)


def noise(X):
    return X[:, 0] + np.random.default_rng().normal(0, 0.6, len(X))


@pytest.mark.parametrize("stored", [False, True])
def test_a_noisy_model_is_run_for_every_repeat(path, stored):
    model = Simulator(noise, noisy=True, store=path if stored else None)
    y = np.r_[model(np.ones((4, 1))), model(np.ones((3, 1)))]
    assert len(set(y)) == model.n_evaluations_ == 7
    pd.testing.assert_frame_equal(model.to_frame(), pd.DataFrame({"x0": 1.0, "y": y}))
    model.add_runs([[1], [1]], [5, 6]).add_runs([[1], [1]], [5, 6])
    assert model.to_frame().y.tolist() == [*y, 5, 6]


def test_a_noisy_study_resumes(path):
    first = Simulator(noise, noisy=True, store=path)(np.ones((4, 1)))
    model = Simulator(noise, noisy=True, store=path)
    second = model(np.ones((6, 1)))
    assert (second[:4].tolist(), model.n_evaluations_, len(set(read_runs(path).y))) == (first.tolist(), 2, 6)


@pytest.mark.parametrize("stored", [False, True])
def test_noise_that_was_not_declared_is_found_in_a_sample_of_discrete_inputs(path, stored):
    coins = np.tile([[0.0], [1.0]], (200, 1))
    model = Simulator(noise, store=path if stored else None)
    with pytest.warns(DataWarning, match="noisy=True"):
        y = model(coins)
    later = Simulator(noise, store=path)(np.r_[coins, coins])[400:] if stored else model(coins)
    assert len({*y, *later}) == 800
    exact = Simulator(total)
    exact(coins), exact(coins)
    assert exact.n_evaluations_ == 3


@pytest.mark.parametrize("is_edited", [False, True])
def test_ctrl_c_keeps_the_runs_of_a_plain_function(path, monkeypatch, is_edited):
    monkeypatch.setattr(_wrappers, "_WORTH_A_FILE", 0)
    seen = []
    scale = 1

    def model(X):
        seen.append(len(X))
        if len(seen) == 2:
            raise KeyboardInterrupt
        return scale * total(X)

    def fit():  # with as many points as inputs, the first is run by itself
        return _wrappers.as_simulator(model)(X[:2])

    with pytest.raises(KeyboardInterrupt) as caught:
        fit()
    rescued = np.loadtxt(re.search(r"\S+\.csv", caught.value.__notes__[0])[0], delimiter=",", skiprows=1, ndmin=2)
    np.testing.assert_array_equal(rescued, np.c_[X, Y][:1])
    scale += is_edited
    np.testing.assert_array_equal(fit(), scale * Y[:2])
    assert sum(seen) == 3 + is_edited


STUDY = """
import signal, sys
import numpy as np
from skuq import ExternalModel, Simulator
from joblib import parallel_config

signal.signal(signal.SIGINT, signal.default_int_handler)
script = f"echo $1 > out; [ $1 = 0.0 ] || {{ sleep 600 & echo $$ $! >> {sys.argv[1]}/pids; wait; }}"
solver = ExternalModel(["sh", "-c", script, "sh", "{x0}"], read="out")
with parallel_config(sys.argv[2]):
    Simulator(solver, store="runs.sqlite", n_jobs=int(sys.argv[3]))(np.arange(5.0)[:, None])
"""


@posix_only
@pytest.mark.parametrize(
    ("ending", "backend", "n_jobs"),
    [("SIGINT", "loky", 1), ("SIGINT", "loky", 2), ("SIGINT", "threading", 2), ("SIGKILL", "loky", 1)],
)
def test_a_stopped_study_keeps_its_runs_and_leaves_no_process(tmp_path, path, ending, backend, n_jobs):
    pids = tmp_path / "pids"
    pids.touch()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", STUDY, tmp_path, backend, str(n_jobs)]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL) as study:
        try:
            wait_until(lambda: len(pids.read_text().split()) == 2 * n_jobs and len(read_runs(path)))
            study.send_signal(getattr(signal, ending))  # to the caller alone, as a notebook's button does
            assert study.wait(120)
        finally:
            study.kill()
    wait_until(lambda: all(map(is_gone, map(int, pids.read_text().split()))))
    assert read_runs(path).y.tolist() == [0]


KILLED_STUDIES = """
import os, random, signal, sys, time
import numpy as np
from skuq import ExternalModel, Simulator
from skuq.simulation import read_runs

open("started", "w").close()
script = "echo $1 >> $0; sleep 0.01; echo $1 > out"
solver = ExternalModel(["sh", "-c", script, os.path.abspath("started"), "{x0}"], read="out")
X = np.arange(300.0)[:, None]
Simulator(abs, store="warm-up")(X)
random.seed(0)
for kill in range(50):
    size = os.path.getsize("started")
    if not (pid := os.fork()):
        Simulator(solver, store="runs.sqlite")(X)
        os._exit(0)
    while kill % 5 and os.path.getsize("started") == size:  # or a slow machine would meet every kill starting up
        time.sleep(0.001)
    time.sleep(random.uniform(0, 0.05))
    os.kill(pid, signal.SIGKILL)
    assert os.waitpid(pid, 0)[1] == signal.SIGKILL
    with open("started", "a") as log:
        stored = read_runs("runs.sqlite").get("x0", []) if os.path.exists("runs.sqlite") else []
        log.write("".join(f"stored {x}\\n" for x in stored))
assert (Simulator(solver, store="runs.sqlite")(X) == X[:, 0]).all()
"""


@posix_only
def test_fifty_kills_at_random_moments_repeat_no_finished_run(tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", KILLED_STUDIES], cwd=tmp_path, env=environment, check=True
    )
    stored = set()
    starts = Counter()
    for line in (tmp_path / "started").read_text().splitlines():
        if line.startswith("stored"):
            stored.add(line.split()[1])
        else:
            assert line not in stored
            starts[line] += 1
    assert stored
    assert len(starts) == 300 < starts.total() <= 350


def test_a_flipped_bit_never_gives_a_wrong_value(path):
    Simulator(total, store=path)(X)
    content = np.frombuffer(path.read_bytes(), dtype=np.uint8)
    rng = np.random.default_rng(0)
    outcomes = Counter()
    for position in rng.choice(np.flatnonzero(content), 100):
        damaged = content.copy()
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        model = Simulator(total, store=path)
        with warnings.catch_warnings(record=True, action="always") as told:
            try:
                np.testing.assert_array_equal(model(X), Y)
            except ValueError as error:
                outcomes["refused" if "damaged" in str(error) else str(error)] += 1
                continue
        assert all("is damaged" in str(warning.message) for warning in told)
        assert told or not model.n_evaluations_
        assert model.n_evaluations_ < len(X) / 2
        outcomes["mended" if told else "harmless"] += 1
        assert len(read_runs(path)) == len(X)
    assert outcomes["mended"] + outcomes["harmless"] + outcomes["refused"] == 100
    assert outcomes["mended"] > 80


def test_a_store_that_is_cut_short_keeps_its_sound_runs(path):
    points = np.random.default_rng(0).random((3000, 2))
    Simulator(total, store=path)(points)
    cut = path.read_bytes()[: path.stat().st_size * 2 // 3 + 100]
    path.write_bytes(cut)
    with pytest.warns(DataWarning, match="is damaged"):
        n_sound = len(read_runs(path))
    assert path.read_bytes() == cut
    assert 1500 < n_sound < 3000
    model = Simulator(total, store=path)
    with pytest.warns(DataWarning, match=f"{n_sound:,} sound runs"):
        np.testing.assert_array_equal(model(points), total(points))
    assert model.n_evaluations_ == 3000 - n_sound
    assert Path(f"{path}.damaged").read_bytes() == cut


@posix_only
def test_a_full_disk_loses_no_result(path):
    import resource

    points = np.random.default_rng(1).random((5000, 2))
    Simulator(total, store=path)(X)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"runs\.sqlite' cannot be written") as caught:
            Simulator(total, store=path)(points)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "5,000 finished runs are kept" in caught.value.__notes__[0]
    np.testing.assert_array_equal(caught.value.y, total(points))
    model = Simulator(total, store=path)
    np.testing.assert_array_equal(model(points), total(points))
    assert (model.n_evaluations_, len(read_runs(path))) == (0, 5300)


@posix_only
def test_ctrl_c_is_heard_while_the_store_is_locked(path):
    Simulator(total, store=path)(X[:1])
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    model = Simulator(total, store=path)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        signal.setitimer(signal.ITIMER_REAL, 1)
        with pytest.raises(KeyboardInterrupt):
            model(X)
    signal.signal(signal.SIGALRM, handler)
    np.testing.assert_array_equal(model(X), Y)
    assert model.n_evaluations_ == len(X) - 1


@contextmanager
def folder_of_an_ordinary_user():
    """Permissions do not bind root, so root takes the part of nobody for a while."""
    is_root = os.getuid() == 0
    Simulator(total)(X), _database.is_on_network(Path())  # imports, from folders that nobody may not read
    if is_root:
        os.setresuid(65534, 65534, 0)
    try:
        with tempfile.TemporaryDirectory(dir="/tmp") as folder:
            yield Path(folder)
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="changes the user")
@pytest.mark.parametrize("protected", ["folder", "file"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_read_only_store_is_read_and_can_be_added_to_later(protected, version):
    content = (Path(__file__).parents[1] / "kept" / f"runs-{version}.sqlite").read_bytes()
    with folder_of_an_ordinary_user() as folder:
        path = folder / "runs.sqlite"
        path.write_bytes(content)
        (folder if protected == "folder" else path).chmod(0o555)
        model = Simulator(lambda X: np.zeros((len(X), 2)), store=path, name="beam")
        assert model([[2, 3]]).tolist() == [[6, -1]]
        assert len(read_runs(path)) == 2
        with pytest.raises(PermissionError, match="read-only"):
            model(X)
        assert (model.n_evaluations_, path.read_bytes()) == (0, content)
        (folder if protected == "folder" else path).chmod(0o755)
        model(X)
        assert len(read_runs(path)) == 302


def test_a_store_on_a_network_file_system_uses_no_shared_memory(path, monkeypatch):
    Simulator(total, store=path)(X[:5])
    Mount = namedtuple("Mount", "mountpoint fstype opts")
    mounts = [Mount(path.anchor, "ext4", "rw"), Mount(str(path.parent.resolve()), "nfs4", "rw")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    _database.is_on_network.cache_clear()
    model = Simulator(total, store=path)
    np.testing.assert_array_equal(model(X), Y)
    assert model.n_evaluations_ == len(X) - 5
    assert not _database.is_on_network(path.parents[1])
    _database.is_on_network.cache_clear()
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)


def test_a_store_of_format_1_is_read_unchanged_and_migrated_whole(path):
    shutil.copy(Path(__file__).parents[1] / "kept" / "runs-1.sqlite", path)
    content = path.read_bytes()
    before = [read_runs(path), read_runs(path, failed=True)]
    assert path.read_bytes() == content
    Simulator(total, store=path, name="beam")([[2, 3]])
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
    pd.testing.assert_frame_equal(read_runs(path), before[0])
    pd.testing.assert_frame_equal(read_runs(path, failed=True), before[1])
    assert [len(table) for table in before] == [2, 1]
