"""The file as SQLite sees it: opening it wherever it lies, waiting for its lock, and mending it."""

import os
import shutil
import sqlite3
import time
from collections.abc import Callable
from functools import cache
from itertools import count
from pathlib import Path
from typing import TypeVar

from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._store._format import (
    APPLICATION_ID,
    FORMAT_VERSION,
    Damaged,
    create_tables,
    migrate_from_format_1,
)
from skuq.simulation._store._salvage import salvage

Answer = TypeVar("Answer")

_PATIENCE = 600.0  # seconds to wait for another process's write
_WAIT = 0.05  # seconds of that at a time, because SQLite does not hear Ctrl-C while it waits
_CACHE_KIB = 65536  # at most; the default rereads pages in a large look-up
_NETWORK_FILE_SYSTEMS = ("nfs", "lustre", "gpfs", "beegfs", "cifs", "smb", "ceph", "afs", "panfs", "wekafs", "9p")
_BUSY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)
# With ERROR, SQLite reports a table or column whose name is damaged.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_TOOBIG)
_PAUSE = _WAIT / 10  # between attempts, so that a busy file is not polled without rest


class Database:
    """An open file in the present format. One that may not be changed is migrated or mended in memory."""

    def __init__(self, path: Path, may_change: bool) -> None:
        self.path = path
        self._may_change = may_change and self.is_writable()
        self._is_mended = False
        try:
            self._db = self._connect()
        except sqlite3.Error as error:
            raise OSError(f"The run store {str(path)!r} cannot be opened: {error}.") from error
        try:
            self._attempt(self._prepare, "opened")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the file. The last process to do so folds SQLite's log into it."""
        self._db.close()

    def is_writable(self) -> bool:
        """Whether the file, its folder and SQLite's files beside it may all be written."""
        paths = [str(self.path.parent), str(self.path), f"{self.path}-wal", f"{self.path}-shm"]
        return all(os.access(path, os.W_OK) or not os.path.exists(path) for path in paths)

    def read(self, query: Callable[[sqlite3.Connection], Answer]) -> Answer:
        """Return what a function finds in the database."""
        return self._attempt(lambda: query(self._db), "read")

    def write(self, change: Callable[[sqlite3.Connection], Answer], flush: bool = False) -> Answer:
        """Apply a function in one transaction. With `flush`, it is on the disk before this returns."""
        return self._attempt(lambda: self._transact(change, flush), "written")

    def check(self) -> None:
        """Look for damage that a checksum cannot show, such as a row that is missing from its index."""

        def check_integrity(db: sqlite3.Connection) -> None:
            if db.execute("PRAGMA integrity_check(1)").fetchone()[0] != b"ok":
                raise Damaged("its tables and their indexes disagree")

        self.read(check_integrity)

    def _connect(self) -> sqlite3.Connection:
        options = ""
        if not self.is_writable():
            # A plain reader would make files beside the store: it could not, or they would be read-only for good.
            is_in_use = any(os.path.exists(f"{self.path}-{suffix}") for suffix in ("wal", "journal"))
            options = "?mode=ro" if is_in_use else "?mode=ro&immutable=1"
        return _connect(self.path.absolute().as_uri() + options)

    def _attempt(self, action: Callable[[], Answer], verb: str) -> Answer:
        """Do something, again while the file is locked or after mending it, and word any error."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                return action()
            except (Damaged, UnicodeDecodeError) as error:
                self._mend(error)
            except sqlite3.DatabaseError as error:
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the low byte is the kind of error
                if code in _DAMAGE:
                    self._mend(error)
                elif code in _BUSY and time.monotonic() < deadline:
                    time.sleep(_PAUSE)  # some statements do not wait their turn at all
                else:
                    raise OSError(f"The run store {str(self.path)!r} cannot be {verb}: {error}.") from error

    def _transact(self, change: Callable[[sqlite3.Connection], Answer], flush: bool) -> Answer:
        self._db.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            return change(self._db)

    def _prepare(self) -> None:
        self._db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        version = self._format()
        if self._may_change:
            self._choose_journal()
        if version == FORMAT_VERSION:
            return
        if not self._may_change:
            copy = _connect(":memory:")
            self._db.backup(copy)
            self._replace_connection(copy)
        self._transact(self._bring_up_to_date, flush=version > 0)

    def _format(self) -> int:
        """Return the file's format, which is 0 if it is empty."""
        query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        application, version, n_tables = self._db.execute(query).fetchone()
        if not (application or version or n_tables):
            return 0
        if application != APPLICATION_ID:
            raise ValueError(f"{str(self.path)!r} is not a run store of skuq, or its header is damaged.")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"The run store {str(self.path)!r} has format {version}, and this skuq reads up to "
                f"{FORMAT_VERSION}. Upgrade skuq. If no later skuq wrote it, it is damaged."
            )
        if version < 1:
            raise Damaged("its header names no format")
        return version

    def _bring_up_to_date(self, db: sqlite3.Connection) -> None:
        version = self._format()  # again: another process may have got there first
        if version == 0:
            create_tables(db)
        elif version == 1:
            migrate_from_format_1(db)

    def _choose_journal(self) -> None:
        # Write-ahead logging is much faster, but needs memory that all processes share, and so one machine.
        mode = "DELETE" if is_on_network(self.path.parent) else "WAL"
        self._db.execute(f"PRAGMA journal_mode = {mode}")

    def _mend(self, damage: Exception) -> None:
        """Go on with the sound runs. The damaged file is kept."""
        try:
            if self._is_mended:
                raise damage
            self._is_mended = True
            sound = _connect(":memory:")
            n_runs = salvage(self._db, self._size(), into=sound)
        except (Damaged, UnicodeDecodeError, sqlite3.DatabaseError) as error:
            raise ValueError(f"{str(self.path)!r} is not a run store, or is damaged: {error}.") from damage
        message = f"The run store {str(self.path)!r} is damaged: {damage}. Its {n_runs:,} sound runs are kept"
        if self._may_change:
            kept = self._replace_file(sound)
            message += f", and any others will be made again. The damaged file is now {str(kept)!r}"
        else:
            self._replace_connection(sound)
        warn(message + ".", DataWarning)

    def _size(self) -> int:
        return sum(os.path.getsize(path) for path in (self.path, f"{self.path}-wal") if os.path.exists(path))

    def _replace_file(self, sound: sqlite3.Connection) -> Path:
        """Put the sound runs in the file's place, and return where the damaged file has gone."""
        self._db.close()
        names = (Path(f"{self.path}.damaged{f'-{number}' if number > 1 else ''}") for number in count(1))
        kept = next(name for name in names if not name.exists())
        draft = Path(f"{self.path}.mended")
        draft.unlink(missing_ok=True)
        sound.execute("VACUUM INTO ?", (str(draft),))
        sound.close()
        shutil.copymode(self.path, draft)
        shutil.copy(self.path, kept)
        for suffix in ("-wal", "-shm"):  # a log of the old file must never be applied to the new one
            if os.path.exists(f"{self.path}{suffix}"):
                os.replace(f"{self.path}{suffix}", f"{kept}{suffix}")
        os.replace(draft, self.path.resolve())
        self._db = self._connect()
        return kept

    def _replace_connection(self, db: sqlite3.Connection) -> None:
        self._db.close()
        self._db = db


def _connect(uri: str) -> sqlite3.Connection:
    db = sqlite3.connect(uri, timeout=_WAIT, isolation_level=None, uri=True)
    db.text_factory = bytes  # damaged text must not fail to decode
    return db


@cache
def is_on_network(folder: Path) -> bool:
    """Whether a folder is on a file system that several machines share."""
    import psutil

    folder = folder.resolve()
    if folder.drive.startswith("\\\\"):  # a share of Windows
        return True
    mounts = [mount for mount in psutil.disk_partitions(all=True) if folder.is_relative_to(mount.mountpoint)]
    if not mounts:
        return False
    innermost = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))  # of equals, the later one is on top
    return innermost.fstype.startswith((*_NETWORK_FILE_SYSTEMS, "fuse.")) or "remote" in innermost.opts.split(",")
