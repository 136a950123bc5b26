"""One call of a user's function, in whichever process it happens. Workers import this module: keep it light."""

import pickle
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skuq._utils._labels import factors_of, labelled_frame, labelled_point
from skuq._utils._typing import Array
from skuq.simulation._external import Program, ProgramFailed
from skuq.simulation._outputs import Layout, Names, as_numbers
from skuq.simulation._pickling import dumps
from skuq.simulation._processes import TimedOut
from skuq.simulation._timeout import ProcessDied, call_with_timeout


class Result(NamedTuple):
    """What a call returned, one row for each point, with the labels of the second axis if it had any."""

    values: Array
    labels: Names
    seconds: float


@dataclass(frozen=True)
class Failure:
    """Why a call gave nothing. A `malformed` result is a mistake in the function, which no retry will mend."""

    reason: str
    cause: BaseException | None = None
    malformed: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception that cannot be rebuilt in the parent would break the whole pool, and pickle drops tracebacks.
        cause = self.cause
        if cause is not None:
            trace = "In the worker:\n" + "".join(traceback.format_exception(cause)).rstrip()
            try:
                cause = pickle.loads(dumps(cause))
            except Exception:
                cause = RuntimeError(self.reason)
            cause.add_note(trace)
        return Failure, (self.reason, cause, self.malformed)


Outcome = Result | Failure


@dataclass
class Model:
    """A function or a `Program`, with the way to call it. Unless it is vectorised, it is given one row at a time.

    `expected` is the layout of the results so far, which a program's next result must have too.
    """

    func: Any
    call: str
    names: Names
    timeout: float | None = None
    expected: Layout | None = None

    @property
    def is_vectorised(self) -> bool:
        return self.call in ("batch", "frame")

    @property
    def is_program(self) -> bool:
        return isinstance(self.func, Program)

    def __call__(self, X: Array, number: int = 0) -> Outcome:
        """Run the function on X, which it is free to change. A program is told the run's `number`."""
        if self.timeout is not None and not self.is_program:
            try:
                return call_with_timeout(replace(self, timeout=None), X, self.timeout)
            except (TimedOut, ProcessDied) as error:
                return Failure(str(error))
        start = time.perf_counter()
        try:
            returned = self._apply(X, number)
        except ProgramFailed as error:
            return Failure(str(error), error)
        except (Exception, SystemExit) as error:
            return Failure(f"it raised {type(error).__name__}: {error}", error)
        try:
            values, labels = as_numbers(returned, self.is_vectorised)
        except (TypeError, ValueError) as error:
            shown = " ".join(repr(returned).split())
            return Failure(f"{shown:.200}, which is not an array of real numbers", error, malformed=True)
        return Result(values, labels, time.perf_counter() - start)

    def _apply(self, X: Array, number: int) -> Any:
        if self.call == "batch":
            return self.func(X)
        if self.call == "row":
            return self.func(X[0])
        names = self.names or ()
        if self.call == "frame":
            return _in_order_of_points(self.func(labelled_frame(X, names)), len(X))
        point = labelled_point(X[0], names)
        if self.is_program:
            return self.func.run(point, self.timeout, self.expected, number)
        numbers = {name: X[0, i] for i, name in enumerate(names) if i not in factors_of(names)}  # NumPy's floats
        return self.func(**(point | numbers))


def _in_order_of_points(returned: Any, n_points: int) -> Any:
    """Undo a sort or a grouping of a DataFrame's rows, which their index records."""
    if isinstance(returned, Mapping):
        return {name: _in_order_of_points(column, n_points) for name, column in returned.items()}
    if hasattr(returned, "_asdict"):
        return _in_order_of_points(returned._asdict(), n_points)
    if hasattr(returned, "sort_index") and returned.index.dtype.kind in "iu":
        is_permuted = np.array_equal(np.sort(returned.index), np.arange(n_points))
        return returned.sort_index() if is_permuted else returned
    return returned
