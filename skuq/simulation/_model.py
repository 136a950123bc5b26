"""One call of a user's function, in whichever process it happens. Workers import this module: keep it light."""

import pickle
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import wrap_non_picklable_objects

from skuq._utils._typing import Array

Names = tuple[str, ...] | None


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
                cause = pickle.loads(pickle.dumps(wrap_non_picklable_objects(cause, keep_wrapper=False)))
            except Exception:
                cause = RuntimeError(self.reason)
            cause.add_note(trace)
        return Failure, (self.reason, cause, self.malformed)


class Model(NamedTuple):
    """A function, with the way to call it. Unless it is vectorised, it is given one row at a time."""

    func: Callable[..., Any]
    call: str
    names: Names

    @property
    def is_vectorised(self) -> bool:
        return self.call in ("batch", "frame")

    def __call__(self, X: Array) -> Result | Failure:
        """Run the function on X, which it is free to change. Only Ctrl-C gets out as an exception."""
        start = time.perf_counter()
        try:
            returned = self._apply(X)
        except (Exception, SystemExit) as error:
            return Failure(f"it raised {type(error).__name__}: {error}", error)
        try:
            values, labels = as_numbers(returned, self.is_vectorised)
        except (TypeError, ValueError) as error:
            shown = " ".join(repr(returned).split())[:200]
            return Failure(f"{shown}, which is not an array of real numbers", error, malformed=True)
        return Result(values, labels, time.perf_counter() - start)

    def run_task(self, number: int, batches: list[Array]) -> tuple[int, list[Result | Failure]]:
        """Run some batches, and hand back the task's number with their outcomes."""
        return number, [self(X) for X in batches]

    def _apply(self, X: Array) -> Any:
        if self.call == "batch":
            return self.func(X)
        if self.call == "row":
            return self.func(X[0])
        if self.call == "keywords":
            return self.func(**dict(zip(self.names or (), X[0], strict=True)))
        import pandas as pd

        return self.func(pd.DataFrame(X, columns=self.names))


def as_numbers(returned: Any, vectorised: bool) -> tuple[Array, Names]:
    """Turn a result into floats, points first. A dict, named tuple, DataFrame or one point's Series has labels."""
    if not isinstance(returned, np.ndarray | float):
        if hasattr(returned, "_asdict"):
            returned = returned._asdict()
        if isinstance(returned, Mapping):
            columns = [as_numbers(value, vectorised)[0] for value in returned.values()]
            return np.stack(np.broadcast_arrays(*columns), axis=1), tuple(map(str, returned))
    values = np.asarray(returned)
    if returned is None or values.dtype.kind not in "fiubO":
        raise TypeError(f"got {type(returned).__name__} of {values.dtype}")
    values = values.astype(float)  # a copy: the function may fill the same buffer next time
    if isinstance(returned, np.ma.MaskedArray):
        values[np.ma.getmaskarray(returned)] = np.nan
    axes: Any = getattr(returned, "axes", ())
    labelled = len(axes) == 1 + vectorised and all(isinstance(label, str) for label in axes[-1])
    labels = tuple(axes[-1]) if labelled else None
    return values if vectorised else values[None], labels


def portable(func: Any) -> Any:
    """Let plain pickle carry a lambda or a closure, by value; it comes back as the function itself."""
    local = "<" in getattr(func, "__qualname__", "")
    return wrap_non_picklable_objects(func, keep_wrapper=False) if local else func
