"""Columns and rows that describe the runs, and are not part of any."""

import re

import numpy as np
import pandas as pd

_FEWEST_ROWS = 8  # with fewer, any column may happen to count upwards or to have no repeat
_RUN_NAME = re.compile(
    r"(?:(?:run|case|sample|eval|test|trial|row|job|point|sim|simulation|experiment|specimen)[ _.-]?)?"
    r"(?:id|no\.?|nr\.?|number|index|idx|#)?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(?:grand |sub)?total|sum|summe|mean|average|avg|median|min|minimum|max|maximum|std|stdev|count", re.IGNORECASE
)
_SUM_TOLERANCE = 1e-4  # a total is often rounded for display
_FEWEST_SUMMED = 3


def bookkeeping_of(column: pd.Series) -> str | None:
    """Say why a column cannot be an input, as words that follow its name; None if it can."""
    values = column.dropna()
    if values.nunique() <= 1:
        return "has the same value in every row" if len(values) > 1 else "is nearly empty"
    if not values.is_unique:
        return None
    is_named_so = _RUN_NAME.fullmatch(str(column.name)) is not None
    is_long = len(values) >= _FEWEST_ROWS
    if values.dtype.kind not in "iuf":
        return "names or dates the runs" if is_named_so or is_long else None
    is_whole = (values % 1 == 0).all()
    # The rows may have been sorted since, or some failed ones deleted.
    counts = np.ptp(values) == len(values) - 1 or (np.diff(values).min() > 0 and np.median(np.diff(values)) == 1)
    return "numbers the runs" if is_whole and (is_named_so or (is_long and counts)) else None


def is_summary_label(cell: object) -> bool:
    """Say whether a cell heads a row of totals or the like."""
    return isinstance(cell, str) and _SUMMARY.fullmatch(cell.rstrip(":s ")) is not None


def ends_with_totals(frame: pd.DataFrame) -> bool:
    """Say whether every number in the last row is the sum of its column, as in a row of totals with no label."""
    numbers = frame.select_dtypes("number").to_numpy()
    if len(numbers) <= _FEWEST_SUMMED or not (filled := np.isfinite(numbers[-1]) & (numbers[-1] != 0)).any():
        return False
    above = numbers[:-1, filled]
    # In a symmetric design, or one of zeros and ones, a run can equal the sum; but a total dwarfs the runs.
    is_largest = (np.abs(numbers[-1, filled]) > np.nanmax(np.abs(above), axis=0, initial=0)).any()
    return bool(is_largest and np.allclose(numbers[-1, filled], np.nansum(above, axis=0), rtol=_SUM_TOLERANCE, atol=0))
