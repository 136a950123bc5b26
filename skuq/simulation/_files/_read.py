"""Reading a table of runs from a file of any kind."""

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from skuq._utils._validation import listing
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._files._bookkeeping import bookkeeping_of, ends_with_totals, is_summary_label
from skuq.simulation._files._cells import (
    Cells,
    cells_of_text,
    cells_of_workbook,
    check_cells,
    check_megabytes,
    require_reader,
)
from skuq.simulation._files._columns import FileColumn
from skuq.simulation._files._layout import Arrangement, arrange
from skuq.simulation._files._numbers import is_blank

# A file is known by its first bytes, as programs often write text under the name .xls.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PARQUET_START = b"PAR1"
_DAKOTA_COLUMNS = ("eval_id", "interface")
_FEWEST_TO_JUDGE = 3  # rows; in fewer, a repeated value means nothing


@dataclass
class FileTable:
    """A file's runs, indexed by the numbers of their rows in it.

    A column of numbers that has a fault holds text instead, so that it stops only a caller who needs that column.
    """

    frame: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # how the file was understood
    faults: dict[str, str] = field(default_factory=dict)


def read_table(path: str | os.PathLike[str], *, sheet: str | int | None = None) -> pd.DataFrame:
    """Read a table of runs from a CSV, TSV, Excel, OpenDocument, Parquet or Dakota tabular file.

    The separator, decimal mark and encoding are found from the file. Titles, units, comments, totals and empty rows
    and columns are skipped. Whatever could be read in two ways raises a ValueError that names the row and column.
    A column that numbers the runs, or is constant, is kept with a warning, since it is no input.

    Parameters
    ----------
    path : str or path
        The file, of at most 100 MB. Workbooks and Parquet need the extra ``tables``.
    sheet : str or int, optional
        A workbook's sheet, by name or position. By default, the only one that holds a table.

    Returns
    -------
    DataFrame
        Columns of floats or of text, with NaN for gaps such as ``#N/A``. ``attrs["units"]`` has any units by column,
        and ``attrs["notes"]`` says what was skipped.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skuq import read_table
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "runs.csv")
    ...     _ = path.write_text("Beam tests\\nwidth;stress\\nmm;MPa\\n2,5;1,2D+02\\n3,5;#N/A\\n")
    ...     table = read_table(path)
    >>> table
       width  stress
    0    2.5   120.0
    1    3.5     NaN
    >>> table.attrs["units"]
    {'width': 'mm', 'stress': 'MPa'}
    """
    table = load_table(path, sheet)
    for fault in table.faults.values():
        raise ValueError(fault)
    frame = table.frame.reset_index(drop=True)
    reasons = [f"{name!r} {reason}" for name in frame if (reason := bookkeeping_of(frame[name]))]
    if reasons and len(frame) >= _FEWEST_TO_JUDGE:
        warn(f"Leave these columns out of the inputs, unless you mean them: {'; '.join(reasons)}.", DataWarning)
    frame.attrs = {"units": table.units, "notes": table.notes}
    return frame


def load_table(path: str | os.PathLike[str], sheet: str | int | None = None) -> FileTable:
    """Do the work of `read_table`, and leave it to the caller which columns matter."""
    file = Path(path).expanduser()
    preface = f"Cannot read {file.name!r}."
    try:
        table = _load(file, sheet)
    except ValueError as error:
        raise ValueError(f"{preface} {error}") from None
    table.faults = {name: f"{preface} {fault}" for name, fault in table.faults.items()}
    return table


def _load(path: Path, sheet: str | int | None) -> FileTable:
    check_megabytes(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(len(_PARQUET_START))
        if start in _WORKBOOK_STARTS:
            return _tabulate(cells_of_workbook(path, sheet))
        if sheet is not None:
            raise ValueError(f"It is not a workbook, so it has no sheet {sheet!r}.")
        return _read_parquet(path) if start == _PARQUET_START else _tabulate(cells_of_text(start + file.read()))


def _read_parquet(path: Path) -> FileTable:
    require_reader("pyarrow", "Parquet")
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    check_cells(metadata.num_rows, metadata.num_columns)
    frame = pd.read_parquet(path).rename(columns=lambda name: str(name).strip())
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("number", exclude="timedelta"), float))
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return FileTable(frame.dropna(how="all").dropna(axis=1, how="all"))


def _tabulate(cells: Cells) -> FileTable:
    parts = arrange(cells)
    _drop_summaries(parts)
    rows = list(parts.body)
    columns = _named_columns(parts, rows)
    numeric = [column for column in columns if column.holds_numbers]
    units = {name: unit for name, unit in zip(parts.names, parts.units, strict=True) if name and unit}
    table = FileTable(pd.DataFrame(), units, parts.notes)
    values: dict[str, object] = {}
    for column in columns:
        if column.holds_numbers:
            try:
                values[column.name] = column.numbers(numeric, cells.separator)
                units |= {column.name: column.unit} if column.unit else {}
                continue
            except ValueError as fault:
                table.faults[column.name] = str(fault)
        values[column.name], notes = column.labels()
        table.notes += notes
    table.frame = pd.DataFrame(values, index=rows)
    if ends_with_totals(table.frame):
        warn(f"Row {rows[-1]} is the sum of the rows above it, and was left out.", DataWarning)
        table.frame = table.frame.iloc[:-1]
    return table


def _drop_summaries(parts: Arrangement) -> None:
    """Take labelled totals, means and the like off the foot of a table."""
    for number, row in reversed(list(parts.body.items())[1:]):
        j, label = next((j, cell) for j, cell in enumerate(row) if cell != "")
        if not is_summary_label(label):
            return
        above = [other[j] for earlier, other in parts.body.items() if earlier < number and other[j] != ""]
        if label in above or (above and all(map(is_summary_label, above))):  # levels of a factor, such as min and max
            return
        warn(f"Row {number} is headed {label!r}, so it is no run, and was left out.", DataWarning)
        del parts.body[number]


def _named_columns(parts: Arrangement, rows: list[int]) -> list[FileColumn]:
    """Return the columns that hold anything, each under a name of its own."""
    names = parts.names
    if not any(names):
        names = [f"column_{j + 1}" for j in range(len(names))]
        warn(f"The table has no header, so its columns were named {names[0]} to {names[-1]}.", DataWarning)
    n_dakota = sum(name == own for name, own in zip(names, _DAKOTA_COLUMNS, strict=False))
    columns = []
    for j, (name, cells) in enumerate(zip(names, zip(*parts.body.values(), strict=True), strict=True)):
        column = FileColumn(name, cells, rows)
        if all(map(is_blank, cells)):
            parts.notes.extend([f"Column {name!r} is empty, and was skipped."] if name else [])
        elif j < n_dakota and (j == 0 or len(set(cells)) == 1):
            parts.notes.append(f"Dakota's column {name!r} was skipped.")
        elif name:
            columns.append(column)
        elif not column.holds_numbers or (not columns and len(set(cells)) == len(cells) and _are_whole(column)):
            parts.notes.append(f"Column {j + 1} has no name, and was skipped as remarks or an index.")
        else:
            row = next(row for row, cell in zip(rows, cells, strict=True) if cell != "")
            raise ValueError(f"Column {j + 1} has a number in row {row}, but no name in the header. Name or delete it.")
    if repeated := [name for name, count in Counter(column.name for column in columns).items() if count > 1]:
        places = [j + 1 for j, name in enumerate(names) if name == repeated[0]]
        raise ValueError(f"Columns {listing(places)} have the same name, {repeated[0]!r}. Rename them.")
    return columns


def _are_whole(column: FileColumn) -> bool:
    return column.plain_numbers is not None and bool((column.plain_numbers % 1 == 0).all())
