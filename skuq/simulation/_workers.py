"""Handing batches of points to joblib's workers, and surviving their death."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from joblib.parallel import Parallel, delayed, get_active_backend

from skuq._utils._typing import Array
from skuq.simulation._model import Failure, Model, Result, portable

Arrivals = Generator[tuple[Array, Result | Failure], None, None]


def run_serially(model: Model, X: Array, queue: deque[Array], stopped: Callable[[], bool]) -> Arrivals:
    """Yield the outcome of each batch of row numbers in a queue, which the caller may change meanwhile."""
    while queue and not stopped():
        rows = queue.popleft()
        yield rows, model(X.take(rows, axis=0))


def run_in_parallel(
    model: Model, X: Array, queue: deque[Array], n_workers: int, bundle: int, stopped: Callable[[], bool]
) -> Arrivals:
    """Do as `run_serially`, in the order of arrival, with `bundle` batches to a task.

    Once `stopped`, tasks under way are still awaited. A dead worker takes the whole pool with it, and does not say
    which task was at fault; so those in flight are run again in ever smaller groups, until one dies alone.
    """
    model = model._replace(func=portable(model.func))
    groups: list[deque[Array]] = []
    while (groups or queue) and not stopped():
        source, size = (groups.pop(), 1) if groups else (queue, bundle)
        in_flight: dict[int, list[Array]] = {}
        try:
            with closing(_dispatch(_tasks(model, X, source, size, in_flight, stopped), n_workers)) as results:
                for number, outcomes in results:
                    yield from zip(in_flight.pop(number), outcomes, strict=True)
        except Exception as error:
            if not _is_death(error):
                raise
            suspects = [rows for task in in_flight.values() for rows in task]
            if source and source is not queue:
                groups.append(source)
            if len(suspects) == 1:
                yield suspects[0], Failure("its worker died", error)
            else:
                groups += [deque(suspects[1::2]), deque(suspects[::2])]


def _tasks(
    model: Model,
    X: Array,
    queue: deque[Array],
    size: int,
    in_flight: dict[int, list[Array]],
    stopped: Callable[[], bool],
) -> Iterator[Any]:
    while queue and not stopped():
        batches = [queue.popleft() for _ in range(min(size, len(queue)))]
        number = int(batches[0][0])
        in_flight[number] = batches
        # Bound, not passed: Dask would scatter a large argument to one worker, and lose it with that worker.
        yield delayed(partial(model.run_task, number, [X.take(rows, axis=0) for rows in batches]))()


def _dispatch(tasks: Iterator[Any], n_workers: int) -> Generator[Any, None, None]:
    backend = get_active_backend()[0]
    if not backend.supports_return_generator:
        while wave := list(islice(tasks, n_workers)):
            yield from Parallel(n_workers, batch_size=1)(wave)
        return
    # joblib's own batching would hold finished runs back until the slowest of their batch is done.
    parallel = Parallel(
        n_workers, batch_size=1, pre_dispatch="n_jobs", return_as="generator_unordered", max_nbytes=None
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
