"""The warnings that skuq gives."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_silenced = ContextVar("skuq_is_silenced", default=False)
_has_warned: ContextVar[list[bool] | None] = ContextVar("skuq_has_warned", default=None)  # set within `once`


class SkuqWarning(UserWarning):
    """Base class of every warning from skuq.

    Examples
    --------
    >>> import warnings
    >>> from skuq import SkuqWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SkuqWarning)  # stop at any doubtful result
    """


class AccuracyWarning(SkuqWarning):
    """A result is undefined, has not converged, or is less accurate than it looks.

    Examples
    --------
    >>> from skuq import AccuracyWarning, SkuqWarning
    >>> issubclass(AccuracyWarning, SkuqWarning)
    True
    """


class DataWarning(SkuqWarning):
    """Rows were dropped, or the data contradict the stated inputs.

    Examples
    --------
    >>> from skuq import DataWarning, SkuqWarning
    >>> issubclass(DataWarning, SkuqWarning)
    True
    """


def warn(message: str, category: type[SkuqWarning] = AccuracyWarning) -> None:
    """Warn, pointing at the first caller outside skuq and its decorators."""
    if is_silenced():
        return
    if (has_warned := _has_warned.get()) is not None:
        has_warned.append(True)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("skuq", "contextlib"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back skuq's warnings in this thread. `warnings.catch_warnings` would leak its filters into other threads."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


@contextmanager
def once() -> Iterator[None]:
    """Let only the first of skuq's warnings through, for a result that is made of several."""
    outer = _has_warned.get()
    token = _has_warned.set([] if outer is None else outer)
    try:
        yield
    finally:
        _has_warned.reset(token)


def is_silenced() -> bool:
    """Say whether a warning would be held back."""
    return _is_silenced.get() or bool(_has_warned.get())
