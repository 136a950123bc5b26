"""What is in the file.

The header holds `APPLICATION_ID` and, as the user version, `FORMAT_VERSION`. The tables `y` and `gradient` hold
results, and `failure` the reasons for failed runs as UTF-8. Points and results are little-endian doubles in C order;
four more bytes after a point number a noisy model's repeats. `version` is a position in the study's list of
versions. Every row has a checksum.

The table `study` has the same columns, and holds one JSON object twice over, because no run can be read without it.
Its keys are "model" (the name), "n_inputs", "inputs" (their names, or null), "shape" and "outputs" (of one result),
and "y" and "gradient": the versions of each function, which `_versions` describes.

Format 1 had no versions, repeats or checksums, and a row of `study` for each key.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable
from typing import Any

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"skuq")

RUN_TABLES = ("y", "gradient", "failure")
TABLES = ("study", *RUN_TABLES)
_STUDY_KEYS = (b"study", b"copy")

Row = tuple[bytes, bytes, int]  # point, value, version
StudyRecord = dict[str, Any]


class Damaged(Exception):
    """The file is not as it was written."""


def checksum(point: bytes, value: bytes, version: int) -> int:
    """Return a CRC-32, which changes with any one bit, and with any burst of up to 32."""
    return zlib.crc32(value, zlib.crc32(point, version))


def is_sound(point: Any, value: Any, version: Any, stored_checksum: Any) -> bool:
    """Whether a row is as it was written. Damage can change the type of a column too."""
    try:
        return checksum(point, value, version) == stored_checksum
    except TypeError:
        return False


def create_tables(db: sqlite3.Connection) -> None:
    """Make an empty store."""
    for table in TABLES:
        db.execute(f"CREATE TABLE {table} (point BLOB, value BLOB, version INT, checksum INT, UNIQUE (point, version))")
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def insert(db: sqlite3.Connection, table: str, rows: Iterable[Row], replace: bool = False) -> None:
    """Add rows with their checksums."""
    statement = f"INSERT OR {'REPLACE' if replace else 'IGNORE'} INTO {table} VALUES (?, ?, ?, ?)"
    db.executemany(statement, ((*row, checksum(*row)) for row in rows))


def read_study(db: sqlite3.Connection) -> StudyRecord:
    """Return the study's record, which is empty until a run has succeeded."""
    rows = db.execute("SELECT point, value, version, checksum FROM study").fetchall()
    if len(rows) not in (0, len(_STUDY_KEYS)) or not all(is_sound(*row) for row in rows):
        raise Damaged("the record of its study fails its checksum")
    return json.loads(rows[0][1]) if rows else {}


def write_study(db: sqlite3.Connection, study: StudyRecord) -> None:
    """Replace the study's record."""
    content = json.dumps(study).encode()
    insert(db, "study", [(key, content, 0) for key in _STUDY_KEYS], replace=True)


def study_from_format_1(rows: Iterable[tuple[bytes, bytes]]) -> StudyRecord:
    """Gather the rows of format 1 into one record, in which each function has one version."""
    study = {key.decode(): json.loads(value) for key, value in rows}
    for kind in ("y", "gradient"):
        if f"fingerprint of {kind}" in study:
            study[kind] = [{"name": study["model"], "fingerprint": study.pop(f"fingerprint of {kind}")}]
    return study


def migrate_from_format_1(db: sqlite3.Connection) -> None:
    """Rewrite a store of format 1, inside the caller's transaction."""
    for table in TABLES:
        db.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    create_tables(db)
    if study := study_from_format_1(db.execute("SELECT key, value FROM old_study")):
        write_study(db, study)
    for table in RUN_TABLES:
        insert(db, table, db.execute(f"SELECT point, value, 0 FROM old_{table} ORDER BY rowid"))
    for table in TABLES:
        db.execute(f"DROP TABLE old_{table}")
