"""The labels and cells of a user's table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._validation import listing


def column_names(X: Any) -> list[str] | None:
    """Return the column names of a data frame, if they are all strings."""
    columns = list(getattr(X, "columns", ()))
    return [str(c) for c in columns] if columns and all(isinstance(c, str) for c in columns) else None


def match_names(given: Sequence[str], wanted: Sequence[str], what: str = "X") -> list[int]:
    """Find each wanted name among the given ones, forgiving case and outer spaces where that is unambiguous."""

    def fold(name: str) -> str:
        return name.strip().strip("\ufeff").strip().casefold()

    if list(given) == list(wanted):
        return list(range(len(given)))
    positions, missing = [], []
    for name in wanted:
        found = [i for i, column in enumerate(given) if column == name] or [
            i for i, column in enumerate(given) if fold(column) == fold(name) and column not in wanted
        ]
        if len(found) > 1 or (found and found[0] in positions):
            raise ValueError(
                f"The names {listing([given[i] for i in found])} in {what} are ambiguous for {name!r}; "
                f"give each of {listing(wanted)} once, spelt exactly so."
            )
        positions += found
        missing += [] if found else [name]
    unknown = [column for i, column in enumerate(given) if i not in positions]
    if missing or unknown:
        faults = [f"{kind}: {listing(names)}" for kind, names in [("missing", missing), ("unknown", unknown)] if names]
        raise ValueError(f"The names in {what} must be {listing(wanted)}; {'; '.join(faults)}.")
    return positions


def readable(values: Any, what: str = "X") -> Any:
    """Turn masked entries into NaN, and refuse a table with text that is no number, naming the cell."""
    if np.ma.is_masked(values):
        return values.astype(float).filled(np.nan)
    if isinstance(values, pd.DataFrame) and values.columns.empty:
        raise ValueError(f"{what} has no columns. If it comes from a file, check the separator.")
    if isinstance(values, pd.DataFrame | pd.Series):
        for name, column in pd.DataFrame(values).select_dtypes(exclude=["number", "bool"]).items():
            for row, cell in enumerate(column):
                if isinstance(cell, str) and not _is_number(cell):
                    hint = " If that is a decimal comma, read the file with decimal=','." * ("," in cell)
                    raise ValueError(f"{what} must hold numbers, but column {name!r} has {cell!r} at row {row}.{hint}")
    return values


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
