"""Getting the sound runs out of a damaged file."""

import json
import math
import sqlite3
from collections.abc import Iterator
from typing import Any

from skuq.simulation._records import DOUBLE_BYTES
from skuq.simulation._store._format import (
    RUN_TABLES,
    Damaged,
    Row,
    StudyRecord,
    create_tables,
    insert,
    is_sound,
    study_from_format_1,
    write_study,
)

_SMALLEST_ROW = 16  # bytes: one input and one output. It bounds the number of rows by the size of the file.


def salvage(damaged: sqlite3.Connection, file_size: int, into: sqlite3.Connection) -> int:
    """Copy what is sound to an empty database, and return the number of runs. Raise `Damaged` if there is none."""
    damaged.execute("PRAGMA writable_schema = ON")  # without it, SQLite refuses a file that is cut short
    most_rows = file_size // _SMALLEST_ROW
    has_checksums = len(damaged.execute("PRAGMA table_info(y)").fetchall()) > 2
    study = _study(_readable_rows(damaged, "study", most_rows), has_checksums)
    create_tables(into)
    write_study(into, study)
    for table in RUN_TABLES:
        rows = _readable_rows(damaged, table, most_rows)
        if has_checksums:
            insert(into, table, (row[:3] for row in rows if is_sound(*row)))
        else:
            insert(into, table, _well_formed(rows, table, study))
    n_runs = into.execute("SELECT count(*) FROM y").fetchone()[0]
    if not n_runs and not has_checksums:
        raise Damaged("none of its runs can be read")
    return n_runs


def _readable_rows(db: sqlite3.Connection, table: str, most_rows: int) -> Iterator[tuple[Any, ...]]:
    """Yield a table's rows, and step over those on pages that are lost."""
    next_row = 0
    is_stepping = False
    while next_row <= most_rows:
        try:
            # Python reads one row ahead, so near the damage the rows are asked for singly.
            limit = 1 if is_stepping else -1
            rows = db.execute(f"SELECT rowid, * FROM {table} WHERE rowid >= ? LIMIT ?", (next_row, limit))
            start = next_row
            for rowid, *row in rows:
                next_row = rowid + 1 if next_row <= rowid <= most_rows else next_row + 1
                yield tuple(row)
            if not is_stepping or next_row == start:
                return
            is_stepping = False
        except (sqlite3.DatabaseError, MemoryError):  # a damaged length can ask for gigabytes
            next_row += is_stepping
            is_stepping = True


def _study(rows: Iterator[tuple[Any, ...]], has_checksums: bool) -> StudyRecord:
    try:
        if has_checksums:
            study = next(json.loads(row[1]) for row in rows if is_sound(*row))
        else:
            study = study_from_format_1(rows)
    except (StopIteration, ValueError, KeyError, TypeError, AttributeError):
        study = {}
    if not {"model", "n_inputs", "shape", "outputs", "y"} <= study.keys():
        raise Damaged("the record of its study cannot be read")
    return study


def _well_formed(rows: Iterator[tuple[Any, ...]], table: str, study: StudyRecord) -> Iterator[Row]:
    """Yield the rows of format 1 that have the right sizes, which is all that can be checked."""
    point_size = DOUBLE_BYTES * study["n_inputs"]
    n_outputs = math.prod(study["shape"])
    value_size = {"y": DOUBLE_BYTES * n_outputs, "gradient": point_size * n_outputs}.get(table)
    for point, value in rows:
        is_bytes = isinstance(point, bytes) and isinstance(value, bytes)
        if is_bytes and len(point) == point_size and value_size in (None, len(value)):
            yield point, value, 0
