"""The warnings that skuq gives."""

import inspect
import warnings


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
    """Warn, pointing at the first caller outside skuq."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "skuq":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
