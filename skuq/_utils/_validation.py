"""Checks of arguments, with messages that say what was received and what was needed."""

from collections.abc import Collection, Iterator, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._typing import Array, Seed

MAX_ELEMENTS = 2**30  # 8 GiB of floats: the largest single array that skuq will build


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of a few strings."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_integer(name: str, value: Any, minimum: int = 0) -> int:
    """Require an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_between(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Require a number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise ValueError(f"{name} must be a number strictly between {low:g} and {high:g}; got {value!r}.")
    return float(value)


def check_size(what: str, n_rows: float, n_columns: float, advice: str) -> None:
    """Refuse an array that is too large, before it is allocated. Pass Python numbers: they cannot wrap."""
    if n_rows * n_columns > MAX_ELEMENTS:
        raise ValueError(
            f"{what} is too large to build: it needs {int(n_rows):,} x {int(n_columns):,} numbers, "
            f"and the limit is {MAX_ELEMENTS:,}. {advice}"
        )


def check_finite(X: Array, names: Sequence[str]) -> Array:
    """Require points (n, d) with no NaN or infinity, naming the columns and rows at fault."""
    if not np.isfinite(X).all():
        rows, columns = np.nonzero(~np.isfinite(X))
        raise ValueError(
            f"X contains NaN or infinity in {listing([names[j] for j in np.unique(columns)])}, "
            f"at rows {listing(np.unique(rows))}."
        )
    return X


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


def tail_sign(tail: str) -> float:
    """Return +1 if failure lies above the threshold, and -1 if below."""
    check_option("tail", tail, ("lower", "upper"))
    return 1.0 if tail == "upper" else -1.0


def as_generator(random_state: Seed) -> np.random.Generator:
    """Turn any of NumPy's or scikit-learn's ways to give a seed into a generator."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_integer("random_state", random_state)
    return np.random.default_rng(random_state)


def as_seed(random_state: Seed) -> int:
    """Draw one integer from which a computation can be repeated."""
    return int(as_generator(random_state).integers(2**31))


def blocks(n: int, width: float, elements: int = 2**21) -> Iterator[slice]:
    """Cut `n` rows of `width` numbers each into slices of about `elements` numbers."""
    step = max(1, int(elements // max(width, 1)))
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def listing(items: Sequence[Any] | Array, most: int = 8) -> str:
    """Spell out the first few items, for a message."""
    shown = ", ".join(repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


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
