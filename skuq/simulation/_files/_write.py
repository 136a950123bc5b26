"""Writing a table that a spreadsheet opens as it was meant."""

from typing import Any

import pandas as pd

from skuq._utils._labels import as_number

_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def csv_text(frame: pd.DataFrame) -> str:
    """Return a table as CSV, with every digit. Text that a spreadsheet would compute gets an apostrophe."""
    return frame.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_FORMULA) and as_number(cell) is None
    return f"'{cell}" if is_formula else cell
