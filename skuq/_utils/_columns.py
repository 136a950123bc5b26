"""The labels and cells of a user's table."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._validation import listing

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_LABEL_ADVICE = "If the column holds labels, state it as a Categorical among the inputs."


def column_names(X: Any) -> list[str] | None:
    """Return the names of a data frame's columns, or None if they are known by position only."""
    return label_names(list(getattr(X, "columns", ())))


def label_names(labels: Sequence[Any]) -> list[str] | None:
    """Turn pandas labels into names. Labels with no text among them, such as pandas' default, name nothing.

    Labels of several levels, such as (name, unit), go by their first level if that tells them apart.
    """
    levels = [label if isinstance(label, tuple) else (label,) for label in labels]
    if not any(isinstance(part, str | bytes) for parts in levels for part in parts):
        return None
    texts = [[_as_text(part) for part in parts] for parts in levels]
    first_level = [parts[0] for parts in texts]
    if len(set(first_level)) == len(first_level):
        return first_level
    return [" ".join(parts) for parts in texts]


def _as_text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def match_names(given: Sequence[str], wanted: Sequence[str], what: str = "X") -> list[int]:
    """Find each wanted name among the given ones, forgiving case and outer spaces where that is unambiguous."""
    if list(given) == list(wanted):
        return list(range(len(given)))
    positions: list[int] = []
    missing = []
    for name in wanted:
        found = [i for i, column in enumerate(given) if column == name]
        if not found:
            found = [i for i, column in enumerate(given) if _folded(column) == _folded(name) and column not in wanted]
        if not found:
            missing.append(name)
        elif len(found) > 1 or found[0] in positions:
            raise ValueError(
                f"The names {listing([given[i] for i in found])} in {what} are ambiguous for {name!r}; "
                f"give each of {listing(wanted)} once, spelt exactly so."
            )
        else:
            positions.append(found[0])
    unknown = [column for i, column in enumerate(given) if i not in positions]
    if missing or unknown:
        faults = [f"{kind}: {listing(names)}" for kind, names in [("missing", missing), ("unknown", unknown)] if names]
        raise ValueError(f"The names in {what} must be {listing(wanted)}; {'; '.join(faults)}.")
    return positions


def _folded(name: str) -> str:
    """Drop case, outer spaces, and the byte order mark that a spreadsheet puts before its first heading."""
    return name.strip().strip("\ufeff").strip().casefold()


def readable(values: Any, what: str = "X") -> Any:
    """Prepare a user's table for conversion to floats, or refuse it and name the cell at fault.

    Masked entries become NaN. A data frame is labelled by its `column_names`, because scikit-learn takes any labels
    but plain strings by position. Text that is no number, dates and time spans are refused.
    """
    if isinstance(values, pd.DataFrame):
        if values.columns.empty:
            raise ValueError(f"{what} has no columns. If it comes from a file, check the separator.")
        names = column_names(values)
        if names and any(type(label) is not str for label in values.columns):
            values = values.set_axis(names, axis=1)
        _check_cells(values, what)
    elif isinstance(values, pd.Series | pd.Index):
        _check_cells(values.to_frame(), what)
    elif isinstance(values, np.ndarray | list | tuple):
        array = np.asarray(values)
        if array.dtype.kind in "mMO" and array.ndim and array.size:  # time spans, dates or any objects
            _check_cells(pd.DataFrame(array.reshape(len(array), -1)), what)
    if np.ma.is_masked(values):
        return values.astype(float).filled(np.nan)
    return values


def _check_cells(frame: pd.DataFrame, what: str) -> None:
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biufc":  # NumPy's codes for Booleans and numbers
            continue
        for row, cell in enumerate(frame.iloc[:, position]):
            advice = _advice(cell)
            if advice is not None:
                name = listing([frame.columns[position]])
                message = f"{what} must hold numbers, but column {name} has {cell!r} at row {row}. {advice}"
                raise ValueError(message.rstrip())


def _advice(cell: Any) -> str | None:
    """Say what may be done about a cell that is no number; None if it may pass."""
    if isinstance(cell, _TIMES):  # NumPy would count it in a unit of its own choice
        return "Convert dates and time spans to numbers in a unit of your choice, as with .dt.total_seconds()."
    if isinstance(cell, str) and not _is_number(cell):
        return "If that is a decimal comma, read the file with decimal=','." if "," in cell else _LABEL_ADVICE
    return None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
