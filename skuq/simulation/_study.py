"""Getting one function's results at some points: look up, run what is missing, check, retry and record."""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from skuq._utils._columns import match_names
from skuq._utils._labels import labelled_point
from skuq._utils._progress import Progress
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._model import Failure, Model, Outcome, Result
from skuq.simulation._outputs import Layout, Names, default_names
from skuq.simulation._processes import kill_all
from skuq.simulation._records import Kind, Records, from_bytes, point_keys
from skuq.simulation._store import Store
from skuq.simulation._surroundings import Surroundings
from skuq.simulation._workers import Arrivals, Workers, run_serially

_PIECES = 32  # into which a batch that raised is cut, to find the points at fault
_CALLS_PER_WORKER = 4  # of a vectorised model, so that a slow call does not leave the other workers idle
_TASKS_PER_WORKER = 256  # at most: very many runs are cheap ones, which would cost less than their messages
_INPUTS_SHOWN = 20  # in an error
_ROW_HINT = "For a function of one point, use Simulator(func, call='row')."


class SimulationError(RuntimeError, ValueError):
    """A run of the model raised an exception, gave no finite result, timed out, or killed its worker.

    The model's own exception, if there is one, is the ``__cause__``.

    Attributes
    ----------
    point : ndarray of shape (d,)
        Where the model failed.
    X : ndarray of shape (k, d)
        The points of the same call that have a result.
    y : ndarray of shape (k,) or (k, m)
        Their results.

    Examples
    --------
    >>> from skuq import SimulationError, Simulator
    >>> try:
    ...     Simulator(lambda x: 1 / int(x[0]), call="row")([[4], [0]])
    ... except SimulationError as error:
    ...     error.point, error.X, error.y
    (array([0.]), array([[4.]]), array([0.25]))
    """

    point: Array
    X: Array
    y: Array


class Policy(NamedTuple):
    """How runs are made."""

    n_workers: int
    batch_size: int | None
    on_error: str
    retries: int
    progress: bool | str


class Study:
    """The values, or the gradients, of a model at the rows of X.

    With `keys`, each result goes to `records` as it arrives; without, `records` only holds the outputs' layout.
    `count` is told of every run. `state` labels what the model changes by itself, which workers keep their own of.
    """

    def __init__(
        self,
        kind: Kind,
        model: Model,
        X: Array,
        keys: list[bytes] | None,
        records: Records,
        policy: Policy,
        count: Callable[[Kind, int], None],
        state: Collection[str] = (),
    ) -> None:
        self.kind = kind
        self.model = model
        self.X = X
        self.keys = keys
        self.records = records
        self.policy = policy
        self.count = count
        self.state = state
        self.finished = np.zeros(len(X), dtype=bool)
        self.has_run = False
        self._unrecorded: list[Array] = []  # batches of finished rows that are not in `records`
        self._values: Array | None = None
        self._queue: deque[Array] = deque()
        self._attempts: Counter[int] = Counter()
        self._first_failure: tuple[int, Failure] | None = None
        self._fault: Exception | None = None

    @property
    def values(self) -> Array:
        """One row for each point, NaN where there is no result."""
        if self._values is None:
            self._values = np.full((len(self.X), *self._shape), np.nan)
        return self._values

    def run(self, rows: Array) -> None:
        """Get results at the given rows. After a failure that is to be raised, runs under way are awaited first."""
        rows = self._look_up(rows)
        if not len(rows):
            return
        if isinstance(self.records, Store):
            self.records.check_writable()
        self.has_run = True
        self._queue.extend(self._batches(rows))
        self._progress = Progress(len(rows), self.policy.progress, "run" if self.kind == "y" else "gradient")
        self._expect_layout()
        try:
            with closing(self._progress), closing(self._arrivals()) as arrivals:
                for batch, outcome in arrivals:
                    self._receive(batch, outcome)
        except KeyboardInterrupt:
            kill_all()
            raise
        self._conclude()

    def unrecorded(self) -> tuple[list[bytes], Array]:
        """Return the keys and results of finished runs that `records` lacks: it failed, or there were no keys."""
        rows = np.concatenate([np.empty(0, dtype=int), *self._unrecorded])
        if not len(rows):
            return [], np.empty(0)
        return point_keys(self.X[rows]) if self.keys is None else self._keys(rows), self.values[rows]

    def _arrivals(self) -> Arrivals:
        n_workers = self.policy.n_workers
        if n_workers == 1:
            return run_serially(self.model, self.X, self._queue, self._stopped)
        is_costly = isinstance(self.records, Store) or self.model.is_program  # so each run is sent back at once
        bundle = 1 if is_costly else 1 + len(self._queue) // (_TASKS_PER_WORKER * n_workers)
        func = self.model.func.read if self.model.is_program else self.model.func
        workers = Workers(self.model, self.X, n_workers, Surroundings(func, self.state), self._stopped)
        return workers.run(self._queue, bundle)

    def _expect_layout(self) -> None:
        if self.kind == "y":
            self.model.expected = self.records.layout

    @property
    def _shape(self) -> tuple[int, ...]:
        shape = self.records.layout.shape if self.records.layout else ()
        return shape if self.kind == "y" else (*shape, self.X.shape[1])

    @property
    def _title(self) -> str:
        return "The model" if self.kind == "y" else "The model's gradient"

    def _stopped(self) -> bool:
        return self._fault is not None or (self._first_failure is not None and self.policy.on_error == "raise")

    def _look_up(self, rows: Array) -> Array:
        """Fill in what is on record, and return the rows that are not."""
        if self.keys is None or self.records.layout is None:
            return rows
        found = self.records.get(self.kind, self._keys(rows))
        if not (known := [value for value in found if value is not None]):
            return rows
        hit = np.array([value is not None for value in found])
        self.values[rows[hit]] = from_bytes(known, self._shape)
        self.finished[rows[hit]] = True
        return rows[~hit]

    def _keys(self, rows: Array) -> list[bytes]:
        keys = self.keys or []
        return [keys[row] for row in rows.tolist()]

    def _batches(self, rows: Array, size: int | None = None) -> list[Array]:
        if not self.model.is_vectorised:
            return list(rows[:, None])
        n_workers = self.policy.n_workers
        n_calls = 1 if n_workers == 1 else _CALLS_PER_WORKER * n_workers
        size = size or self.policy.batch_size or math.ceil(len(rows) / n_calls)
        batches = [rows[start : start + size] for start in range(0, len(rows), size)]
        if self.model.call == "batch" and self.records.layout is None and self.X.shape[1] > 1:
            # Given d points, a function of one point returns d numbers too, and would pass for vectorised.
            unambiguous = []
            for batch in batches:
                unambiguous += np.split(batch, [1]) if len(batch) == self.X.shape[1] else [batch]
            return unambiguous
        return batches

    def _receive(self, rows: Array, outcome: Outcome) -> None:
        """Deal with one call's outcome. A fault is kept for the end, so that the runs under way are not lost."""
        if isinstance(outcome, Failure) and not outcome.malformed and len(rows) > 1:
            self._queue.extendleft(reversed(self._batches(rows, math.ceil(len(rows) / _PIECES))))
            return
        self.count(self.kind, len(rows))
        try:
            if isinstance(outcome, Result):
                self._accept(rows, outcome)
            elif outcome.malformed:
                raise _Malformed(f"{outcome.reason}.")
            else:
                self._fail(rows, outcome)
        except _Malformed as fault:
            if self.model.is_program:  # its first runs, made side by side, disagree about the outputs
                self._fail(rows, Failure(f"it gave {fault}"))
            else:
                self._fault = self._fault or ValueError(f"{self._title} returned {fault}")

    def _accept(self, rows: Array, result: Result) -> None:
        values = result.values
        n = len(rows)
        if values.shape[:1] != (n,) or not values.size:
            raise self._wrong_shape(values, n)
        finite = np.isfinite(values)
        if not finite.all():
            good = finite.reshape(n, -1).all(axis=1)
            self._fail(rows[~good], Failure("it returned NaN or infinity"))
            if not good.any():  # a bare NaN is a failure, whatever shape a result should have
                if self.kind == "y" and self.records.layout is None and values.ndim in (2, 3):
                    self._values = np.full((len(self.X), *values.shape[1:]), np.nan)
                return
            rows = rows[good]
            values = values[good]
        if self.kind == "y":
            values = self._as_outputs(values, result.labels)
        else:
            values = self._as_gradients(values, result.labels)
        if len(rows) == len(self.X):
            self._values = values
        else:
            self.values[rows] = values
        self.finished[rows] = True
        self._unrecorded.append(rows)
        if self.keys is not None and self._record(
            self.records.put, self.kind, self._keys(rows), values, result.seconds
        ):
            self._unrecorded.pop()
        self._progress.advance(len(rows))

    def _record(self, write: Callable[..., None], *arguments: Any) -> bool:
        """Write to the records, and say whether that worked. If it did not, no more runs are started."""
        if isinstance(self._fault, OSError):
            return False
        try:
            write(*arguments)
        except OSError as error:
            self._fault = error
            return False
        return True

    def _as_outputs(self, values: Array, labels: Names) -> Array:
        # A last axis of length 1 is no time series, but what a slip in broadcasting leaves.
        is_field = values.ndim == 3 and values.shape[2] > 1 and not labels
        if values.ndim > 2 and not is_field:
            raise self._wrong_shape(values, len(values))
        if self.records.layout is None:
            self._values = None
        values = conform(values, labels, self.records)
        self._expect_layout()
        return values

    def _as_gradients(self, values: Array, labels: Names) -> Array:
        assert self.records.layout is not None
        wanted = self.model.names if values.ndim == 2 else self.records.layout.labels
        if labels and wanted:
            try:
                values = values[:, match_names(labels, wanted, "the gradient")]
            except ValueError:
                if set(labels) & set(wanted):  # other labels, such as "dx" and "dy", go by position
                    raise _Malformed(f"the labels {listing(labels)}; they must be {listing(wanted)}.") from None
        if _squeezed(values.shape[1:]) != _squeezed(self._shape):
            raise self._wrong_shape(values, len(values))
        return values.reshape(len(values), *self._shape)

    def _wrong_shape(self, values: Array, n: int) -> "_Malformed":
        if not self.model.is_vectorised:
            needed = "a number, shape (m,) or (states, times)" if self.kind == "y" else f"shape {self._shape}"
            return _Malformed(f"shape {values.shape[1:]} for one point; it must return {needed}.")
        needed = f"({n},), ({n}, m) or ({n}, states, times)" if self.kind == "y" else str((n, *self._shape))
        advice = "Transpose it." if values.ndim == 2 and values.shape[1] == n != len(values) else _ROW_HINT
        return _Malformed(f"shape {values.shape} for {n} point{'s' * (n > 1)}; it must return {needed}. {advice}")

    def _fail(self, rows: Array, failure: Failure) -> None:
        if self.keys is not None:
            self._record(self.records.put_failures, self._keys(rows), f"{self._title} failed: {failure.reason}")
        if self.policy.retries:
            self._attempts.update(rows.tolist())
            again = np.array([self._attempts[row] <= self.policy.retries for row in rows.tolist()])
            if again.any():
                self._queue.extendleft(reversed(self._batches(rows[again])))
            rows = rows[~again]
        if len(rows):
            self._first_failure = self._first_failure or (int(rows[0]), failure)
            self._progress.advance(len(rows))

    def _conclude(self) -> None:
        if self._fault is not None:
            raise self._fault
        if self._first_failure is None:
            return
        row, failure = self._first_failure
        point = self.X[row].copy()
        reason = failure.reason if failure.reason.endswith("\n") else failure.reason.rstrip(".") + ". "
        message = f"{self._title} failed at {_show_point(point, self.model.names)}: {reason}"
        never_worked = self.records.layout is None and failure.cause is not None
        if never_worked and self.model.call == "batch":
            message += f"It is given an array (n, d). {_ROW_HINT} "
        if self.policy.on_error == "raise":
            error = SimulationError(
                f"{message}Finished runs ({self.finished.sum():,} of {len(self.X):,}) are kept. To go on past "
                "failures, use Simulator(..., on_error='nan')."
            )
            error.point = point
            raise error from failure.cause
        if never_worked:
            warn(f"No run has succeeded. {message.rstrip()}", DataWarning)


def _show_point(point: Array, names: Names) -> str:
    pairs = [f"{name}={value!r}" for name, value in labelled_point(point, names or default_names(len(point))).items()]
    return ", ".join(pairs[:_INPUTS_SHOWN] + ["..."] * (len(pairs) > _INPUTS_SHOWN))


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


class _Malformed(ValueError):
    """What is wrong with a result, worded to follow "The model returned"."""


def conform(values: Array, labels: Names, records: Records) -> Array:
    """Put results (n,) or (n, m) in the layout of those on record; the first ones set it."""
    given = Layout(values.shape[1:], labels)
    known = records.layout
    if known is None or (known.labels is None and known.shape == given.shape):
        records.layout = given
    elif given != known:
        if not given.fits(known):
            source = f"the run store {str(records.path)!r} holds" if isinstance(records, Store) else "earlier runs gave"
            raise _Malformed(f"{given} for each point, but {source} {known}.")
        if labels and known.labels:
            return values[:, [labels.index(label) for label in known.labels]]
    return values
