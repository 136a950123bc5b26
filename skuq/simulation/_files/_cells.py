"""From a file to rows of cells, with no opinion yet on what they mean."""

import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from skuq._utils._validation import listing
from skuq.simulation._external._text import encoding_of
from skuq.simulation._files._numbers import Cell, is_number

MAX_MEGABYTES = 100  # five to ten million numbers as text, which take ten seconds or more to read
MAX_CELLS = 10**7

_SEPARATORS = ("\t", ";", "|", ",")  # the comma is last, since beside another it is a decimal mark
_SNIFFED_ROWS = 200
_SNIFFED_BYTES = 4096
_LETTERS = 26


@dataclass(frozen=True)
class Cells:
    """The rows that hold anything, by their number in the file. An empty cell is an empty string."""

    rows: dict[int, list[Cell]]
    separator: str | None = None  # " " for any run of spaces, and None in a workbook
    notes: tuple[str, ...] = ()


def check_megabytes(n_bytes: float, state: str = "") -> None:
    """Refuse a file that would take too long, before it is read."""
    if n_bytes > MAX_MEGABYTES * 1e6:
        raise ValueError(
            f"It is too large: {n_bytes / 1e6:,.0f} MB{state}, and the limit is {MAX_MEGABYTES} MB. "
            "Keep only the columns that you need, or a random part of the rows."
        )


def check_cells(n_rows: int, n_columns: int) -> None:
    """Do the same for a table that is small only while it is packed."""
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"It is too large: it spans {n_rows:,} rows and {n_columns:,} columns, and the limit is {MAX_CELLS:,} "
            "cells. Keep only the rows and columns that you need."
        )


def require_reader(module: str, kind: str) -> None:
    """Name the extra that a kind of file needs."""
    if find_spec(module) is None:
        raise ImportError(f"Reading {kind} needs {module.replace('_', '-')}, which skuq's 'tables' extra installs.")


def cells_of_text(content: bytes) -> Cells:
    """Split a text file at whichever separator it uses."""
    text, notes = _decoded(content)
    separator = _separator_of(text)
    rows: dict[int, list[Any]] = {}
    if separator == " ":
        for number, line in enumerate(io.StringIO(text, newline=None), 1):
            words = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
            rows[number] = [word.strip('"') for word in words]
            if words[:1] in (["#"], ["%"]):  # the mark of a comment is no cell of its own
                rows[number][:2] = [" ".join(rows[number][:2])]
    else:
        reader = _reader(text, separator)
        number = 0
        try:
            for number, cells in enumerate(reader, 1):
                rows[number] = [cell.strip() for cell in cells]
        except csv.Error:
            raise ValueError(f"Row {number + 1} opens a quotation mark that is not closed.") from None
    return Cells({number: cells for number, cells in rows.items() if any(cells)}, separator, notes)


def _decoded(content: bytes) -> tuple[str, tuple[str, ...]]:
    """Go by the byte-order mark, then by NUL bytes, then try UTF-8. Guessing from statistics fails on digits."""
    encoding = encoding_of(content)
    start = content[:_SNIFFED_BYTES]
    if encoding == "utf-8" and 4 * start.count(0) > len(start):  # in UTF-16, every other byte of a digit is NUL
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        notes = ("The file is not UTF-8, and was read as Windows-1252.",)
    if re.search(r"[\x01-\x08]|\0{3}\S+\0{3}", text[:_SNIFFED_BYTES]):
        raise ValueError("It is neither text, a workbook nor Parquet. Save it as CSV.")
    # Old programs pad with NUL, and end a file with Ctrl-Z.
    return re.sub("[\0\x1a\ufeff]", "", text), notes


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _separator_of(text: str) -> str:
    """Return the first separator that splits most of the later rows with digits: a title may hold anything."""
    lines = list(islice(filter(re.compile(r"\d").search, io.StringIO(text, newline=None)), _SNIFFED_ROWS))
    later = [re.sub(r'"[^"]*"', "", line).strip(" \n") for line in lines[len(lines) // 2 :]]
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in later) > len(later):
            return separator
    return " "


def cells_of_workbook(path: Path, sheet: str | int | None) -> Cells:
    """Read one sheet: that asked for, or else the only one that holds a table."""
    require_reader("python_calamine", "a workbook")
    from python_calamine import CalamineError

    try:
        _check_unpacked_size(path)
        with path.open("rb") as file, pd.ExcelFile(file, engine="calamine") as book:
            names = [str(name) for name in book.sheet_names]
            wanted = names if sheet is None else [_sheet_named(sheet, names)]
            sheets = {name: _rows_of_sheet(book, name) for name in wanted}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"It is a damaged or protected workbook, or another kind of archive: {error}") from None
    tables = [name for name, rows in sheets.items() if _holds_table(rows)] or wanted[:1]
    if len(tables) > 1:
        raise ValueError(f"The sheets {listing(tables)} each hold a table. Choose one with the option `sheet`.")
    notes = (f"The sheet {tables[0]!r} was read.",) if len(names) > 1 else ()
    return Cells(sheets[tables[0]], None, notes)


def _check_unpacked_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".bin"))]
        check_megabytes(sum(part.file_size for part in parts), " once unpacked")
        for part in parts:  # one stray cell in a far corner makes the reader fill in all the others
            with archive.open(part) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(_SNIFFED_BYTES))
            if corner:
                letters = [letter - ord("A") + 1 for letter in reversed(corner[1])]
                check_cells(int(corner[2]), sum(letter * _LETTERS**k for k, letter in enumerate(letters)))


def _sheet_named(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, int) and -len(names) <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise ValueError(f"It has no sheet {sheet!r}; its sheets are {listing(names)}.")


def _rows_of_sheet(book: pd.ExcelFile, name: str) -> dict[int, list[Cell]]:
    # Otherwise pandas would rename repeated headings, and take the labels NA and None for gaps.
    values = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False).to_numpy().tolist()
    rows = {number: list(map(_as_cell, row)) for number, row in enumerate(values, 1)}
    return {number: row for number, row in rows.items() if any(cell != "" for cell in row)}


def _as_cell(value: Any) -> Cell:
    if pd.isna(value):
        return ""
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else str(value).strip()


def _holds_table(rows: dict[int, list[Cell]]) -> bool:
    """Tell a sheet of runs from one of notes, which has at most one number beside each label."""
    counts = Counter(min(sum(map(is_number, row)), 2) for row in islice(rows.values(), _SNIFFED_ROWS))
    return counts[2] > 1
