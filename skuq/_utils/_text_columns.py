"""Columns of labels in a user's table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._labels import Codebook, as_number, factors_of


def encoded(X: Any, names: Sequence[str], order: Sequence[int] | None = None) -> Any:
    """Put codes in place of the labels in a user's table, whose column `order[i]` is that of input i."""
    table = _as_table(X) if factors_of(names) else None
    if table is None or table.shape[1] != len(names):  # a later check has more to say
        return X
    table = table.copy()
    for i, levels in factors_of(names).items():
        column = i if order is None else order[i]
        table.isetitem(column, levels.encode(table.iloc[:, column], names[i]))
    return table if isinstance(X, pd.DataFrame) else table.to_numpy()


def text_columns(X: Any) -> dict[int, Codebook]:
    """Find the columns of a user's table that hold labels. Their levels are in the order of first appearance."""
    is_numeric = isinstance(X, np.ndarray) and X.dtype.kind not in "OU"
    table = None if is_numeric else _as_table(X)
    found = {}
    for i, dtype in enumerate(() if table is None else table.dtypes):
        if table is not None and dtype.kind == "O" and _holds_labels(cells := table.iloc[:, i].dropna()):
            found[i] = Codebook.by_position(list(dict.fromkeys(cell.strip() for cell in pd.unique(cells))))
    return found


def _holds_labels(cells: pd.Series) -> bool:
    """Tell labels from numbers that were read as text, for a decimal comma, a unit or a stray word among them."""
    if not len(cells) or not all(isinstance(cell, str) for cell in cells):
        return False
    if all(as_number(cell) is not None for cell in pd.unique(cells)):
        return False
    startsas_number = cells.astype(str).str.match(r"\s*[-+]?[.,]?\d")
    return isinstance(cells.dtype, pd.CategoricalDtype) or startsas_number.mean() < 1 / 2


def _as_table(X: Any) -> pd.DataFrame | None:
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, list | tuple):
        X = np.array(X, dtype=object)  # or numbers beside text would become text
    return pd.DataFrame(X).infer_objects() if isinstance(X, np.ndarray) and X.ndim == 2 else None
