import os
import threading
import time

import numpy as np
import pytest
from joblib import parallel_config

from skuq import SimulationError, Simulator
from skuq.simulation import read_runs

X = np.arange(12.0)[:, None]


def dying(marker=None):
    """Make a model that kills its worker at x = 5: always, or only until it has left a marker."""
    parent = os.getpid()

    def func(x):
        assert os.getpid() != parent
        if x[0] == 5 and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os._exit(1)
        return 2 * x[0]

    return func


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_are_stored_on_arrival_and_returned_in_order(tmp_path, backend):
    def first_is_last(x):
        deadline = time.monotonic() + 120
        while x[0] == 0 and len(read_runs(tmp_path / "runs")) < 11 and time.monotonic() < deadline:
            time.sleep(0.01)
        return x[0] ** 2

    with parallel_config(backend, n_jobs=2):
        y = Simulator(first_is_last, call="row", store=tmp_path / "runs")(X)
    np.testing.assert_array_equal(y, X[:, 0] ** 2)
    assert read_runs(tmp_path / "runs").x0.iloc[-1] == 0


def test_a_backend_that_cannot_stream():
    with parallel_config("multiprocessing", n_jobs=2):
        y = Simulator(lambda x: [x[0], os.getpid()], call="row")(X[:4])
    assert y[:, 0].tolist() == [0, 1, 2, 3]
    assert os.getpid() not in y[:, 1]


def test_batches_and_bundles():
    model = Simulator(lambda X: np.c_[X, np.full(len(X), len(X))], n_jobs=2, batch_size=5)
    np.testing.assert_array_equal(model(X), np.c_[X, [5] * 10 + [2] * 2])
    many = np.arange(1500.0)[:, None]
    np.testing.assert_array_equal(Simulator(lambda x: x, call="row", n_jobs=2)(many), many)


def test_runs_under_way_are_awaited_before_raising():
    failed = threading.Event()

    def func(x):
        if x[0] == 1:
            failed.set()
            raise ArithmeticError
        failed.wait(60)
        time.sleep(0.1)
        return x[0]

    with parallel_config("threading", n_jobs=2), pytest.raises(SimulationError) as caught:
        Simulator(func, call="row")(np.arange(200.0)[:, None])
    assert caught.value.y[0] == 0
    assert len(caught.value.y) < 199


def test_an_exception_that_does_not_pickle_still_arrives():
    class SolverError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{text} {code}")

    def mesher(x):
        if x[0] == 3:
            raise SolverError(7, "mesh")
        return {}["key"] if x[0] == 20 else 1

    with pytest.raises(SimulationError, match=r"x0=3\.0: it raised SolverError: mesh 7"):
        Simulator(mesher, call="row", n_jobs=2)(X)
    with pytest.raises(SimulationError) as caught:
        Simulator(mesher, call="row", n_jobs=2)([[20]])
    assert isinstance(caught.value.__cause__, KeyError)
    assert "in mesher" in caught.value.__cause__.__notes__[0]


def test_a_dead_worker_fails_only_its_own_point(tmp_path):
    y = Simulator(dying(), call="row", n_jobs=2, on_error="nan", store=tmp_path / "runs")(X[4:7])
    np.testing.assert_array_equal(y, [8, np.nan, 12])
    assert read_runs(tmp_path / "runs", failed=True).to_numpy().tolist() == [[5, "The model failed: its worker died"]]


def test_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            **options,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
        parallel_config("dask"),
    ):
        model = Simulator(dying(tmp_path / "died"), call="row", store=tmp_path / "runs")
        np.testing.assert_array_equal(model(X), 2 * X[:, 0])
        assert (tmp_path / "died").exists()
        assert len(model.to_frame()) == model.n_evaluations_ == 12

        client.wait_for_workers(2)
        with pytest.raises(SimulationError, match=r"x0=5\.0: its worker died") as caught:
            Simulator(dying(), call="row")(X[5:6])
        assert isinstance(caught.value.__cause__, distributed.KilledWorker)
