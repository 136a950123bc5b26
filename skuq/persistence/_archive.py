"""The file on the disk: an uncompressed ZIP archive of `skuq.json` and `arrays.bin`.

`skuq.json` is the manifest. `arrays.bin` holds the arrays' bytes back to back, in the manifest's order. Nothing is
compressed, so no part of a file can be larger than the file, and the archive's checksums cover all of it.
"""

import errno
import os
import stat
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from skuq._utils._typing import Array

MANIFEST = "skuq.json"
ARRAYS = "arrays.bin"

# How the files that are met here begin.
_ZIP_START = b"PK"
_SQLITE_START = b"SQLite"
_PICKLE_START = b"\x80"

_FIRST_NAME_OFFSET = 30  # where a ZIP archive has the name of its first member
_ANY_WRITE_BIT = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def write_archive(path: Path, manifest: str, arrays: Iterable[Array]) -> None:
    """Write a file whole or not at all, and only where that loses nothing but an earlier one of its kind."""
    _check_destination(path)
    try:
        with _replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            # A bare ZipInfo has a fixed date, so the same estimator always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(MANIFEST), manifest)
            with archive.open(zipfile.ZipInfo(ARRAYS), "w", force_zip64=True) as member:
                for array in arrays:
                    member.write(array.data)
    except OSError as error:  # which names the draft, or no file at all
        reason = f"{error.strerror or error}; nothing was saved, and any earlier file is as it was"
        raise OSError(error.errno, reason, str(path)) from error


def open_archive(file: BinaryIO) -> zipfile.ZipFile:
    """Return the archive in a file, with both members safe to read. An error says what is there instead."""
    start = file.read(len(_SQLITE_START))
    file_size = file.seek(0, os.SEEK_END)
    if start == _SQLITE_START:
        raise ValueError("it is a database; a run store is read by skuq.simulation.read_runs")
    if start.startswith(_PICKLE_START):
        raise ValueError("it looks like a pickle, which skuq never loads")
    if start.startswith(_ZIP_START) and not zipfile.is_zipfile(file):
        raise ValueError("it is truncated")
    archive = zipfile.ZipFile(file)
    for name in (MANIFEST, ARRAYS):
        if name not in archive.namelist():
            raise ValueError(f"it lacks {name!r}")
        member = archive.getinfo(name)
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(f"{name} is compressed")
        declared_size = max(member.file_size, member.compress_size)
        if declared_size > file_size:
            raise ValueError(f"{name} declares {declared_size:,} bytes, in a file of {file_size:,}")
    return archive


def _check_destination(path: Path) -> None:
    """Require a path that is free, or has an empty file or a saved estimator that may be written to."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in.")
    if not path.exists():
        return
    if not path.is_file():
        raise OSError(f"{str(path)!r} exists and is not a regular file.")
    # Renaming a draft over a file needs no permission on that file, so it is asked for here. The mode counts too,
    # since `os.access` lets root write to anything.
    if not path.stat().st_mode & _ANY_WRITE_BIT or not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is write-protected; save elsewhere, or allow writing", str(path))
    with path.open("rb") as file:
        start = file.read(_FIRST_NAME_OFFSET + len(MANIFEST))
    # Only the start is looked at, so that an estimator whose file was cut short can be saved again.
    is_estimator = start.startswith(_ZIP_START) and start[_FIRST_NAME_OFFSET:] == MANIFEST.encode()
    if start and not is_estimator:
        found = "a run store or other database" if start.startswith(_SQLITE_START) else "not a saved estimator"
        raise FileExistsError(
            errno.EEXIST, f"The file is {found}, and would be lost; save elsewhere, or delete it first", str(path)
        )


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a draft beside `path`, which takes its place only once everything is on the disk."""
    draft = path.with_name(f".skuq-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():  # before any writing, so that a private file's successor is never open to others
                draft.chmod(path.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())  # a full disk may show only here
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
