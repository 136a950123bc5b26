"""Handing batches of points to joblib's workers, and surviving their death."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from joblib import cpu_count
from joblib.parallel import Parallel, delayed, get_active_backend

from skuq._utils._typing import Array
from skuq.simulation._external import run_numbers
from skuq.simulation._model import Failure, Model, Outcome
from skuq.simulation._pickling import portable
from skuq.simulation._surroundings import Outdated, Surroundings

Arrivals = Generator[tuple[Array, Outcome], None, None]


def run_serially(model: Model, X: Array, queue: deque[Array], stopped: Callable[[], bool]) -> Arrivals:
    """Yield the outcome of each batch of row numbers in a queue, which the caller may change meanwhile."""
    while queue and not stopped():
        rows = queue.popleft()
        yield rows, model(X.take(rows, axis=0))


class Workers:
    """Runs a model at rows of X in parallel. Once `stopped`, it starts nothing new, but awaits the tasks under way."""

    def __init__(
        self, model: Model, X: Array, n_workers: int, surroundings: Surroundings, stopped: Callable[[], bool]
    ) -> None:
        self._model = model
        self._X = X
        self._n_workers = n_workers
        self._surroundings = surroundings
        self._stopped = stopped
        # A thread can wait for a program as well as a process can, and starts at once. A user's reader of results is
        # Python code, which need not be safe in threads.
        only_waits = model.is_program and not callable(model.func.read)
        self._prefer = "threads" if only_waits else None

    def run(self, queue: deque[Array], bundle: int) -> Arrivals:
        """Do as `run_serially`, in the order of arrival, with `bundle` batches to a task.

        A dead worker takes the whole pool with it, and does not say which task was at fault; so those in flight
        are run again in ever smaller groups, until one dies alone.
        """
        groups: list[deque[Array]] = []
        while (groups or queue) and not self._stopped():
            source = groups.pop() if groups else queue
            in_flight: dict[int, list[Array]] = {}
            try:
                yield from self._drain(source, bundle if source is queue else 1, in_flight)
            except Exception as error:
                if not _is_death(error):
                    raise
                death = Failure("its worker died", error)
            if source and source is not queue:
                groups.append(source)
            suspects = [rows for task in in_flight.values() for rows in task]
            if len(suspects) == 1:
                yield suspects[0], death
            elif suspects:
                groups += [deque(suspects[1::2]), deque(suspects[::2])]

    def _drain(self, queue: deque[Array], bundle: int, in_flight: dict[int, list[Array]]) -> Arrivals:
        tasks = self._tasks(queue, bundle, in_flight)
        with closing(_dispatch(tasks, self._n_workers, self._prefer)) as answers:
            for number, answer in answers:
                batches = in_flight.pop(number)
                if isinstance(answer, Outdated):
                    self._surroundings.supply(answer)
                    queue.extendleft(reversed(batches))
                else:
                    yield from zip(batches, answer, strict=True)

    def _tasks(self, queue: deque[Array], bundle: int, in_flight: dict[int, list[Array]]) -> Iterator[Any]:
        func = self._model.func
        if self._model.is_program and getattr(get_active_backend(prefer=self._prefer)[0], "uses_threads", False):
            func = replace(func, n_cores=max(cpu_count() // self._n_workers, 1))
        func = portable(func)
        while queue and not self._stopped():
            number = next(run_numbers)
            in_flight[number] = [queue.popleft() for _ in range(min(bundle, len(queue)))]
            points = [self._X.take(rows, axis=0) for rows in in_flight[number]]
            # Bound, not passed: Dask would scatter a large argument to one worker, and lose it with that worker.
            yield delayed(partial(_run_task, self._surroundings, replace(self._model, func=func), number, points))()


def _run_task(
    surroundings: Surroundings, model: Model, number: int, batches: list[Array]
) -> tuple[int, list[Outcome] | Outdated]:
    """In a worker: run some batches, and hand back the task's number with their outcomes."""
    with surroundings.entered():
        return number, surroundings.update_globals() or [model(X, number) for X in batches]


def _dispatch(tasks: Iterator[Any], n_workers: int, prefer: str | None) -> Generator[Any, None, None]:
    """Yield each task's answer as soon as joblib's backend can give it."""
    backend = get_active_backend(prefer=prefer)[0]
    if not backend.supports_return_generator:
        while wave := list(islice(tasks, n_workers)):
            yield from Parallel(n_workers, batch_size=1)(wave)
        return
    # joblib's own batching would hold finished runs back until the slowest of their batch is done.
    parallel = Parallel(
        n_workers, prefer=prefer, batch_size=1, pre_dispatch="n_jobs", return_as="generator_unordered", max_nbytes=None
    )
    with _reporting_deaths(backend):
        yield from parallel(tasks)


@contextmanager
def _reporting_deaths(backend: Any) -> Iterator[None]:
    """When Dask gives up on a task that kills its workers, joblib is never called back and waits for ever."""
    method = "submit" if hasattr(backend, "submit") else "apply_async"
    if type(backend).__name__ != "DaskDistributedBackend" or method in vars(backend):
        yield
        return
    original = getattr(backend, method)

    def submit(func: Any, callback: Any = None) -> Future[Any]:
        future = original(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    setattr(backend, method, submit)
    try:
        yield
    finally:
        delattr(backend, method)


def _is_death(error: Exception) -> bool:
    """Tell a dead worker from a pool that broke because the model cannot be unpickled."""
    return type(error).__name__ in ("TerminatedWorkerError", "KilledWorker")  # loky's and Dask's
