"""The run store: one SQLite file for one model.

Format 1. The header holds `APPLICATION_ID` and, as the user version, `FORMAT_VERSION`. Points, results and
gradients are little-endian doubles in C order. `study` holds JSON values under these keys: "model" (its name),
"n_inputs", "inputs" (their names, or null), "shape" and "outputs" (of one result), and "fingerprint of y" and
"fingerprint of gradient" (of the functions that made the first of each).
"""

import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._identity import differences
from skuq.simulation._model import Names
from skuq.simulation._records import Kind, Layout, Records, to_bytes

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"skuq")

_SCHEMA = (
    "CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE y (point BLOB NOT NULL UNIQUE, value BLOB NOT NULL)",
    "CREATE TABLE gradient (point BLOB NOT NULL UNIQUE, value BLOB NOT NULL)",
    "CREATE TABLE failure (point BLOB NOT NULL UNIQUE, value TEXT NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_PATIENCE = 600.0  # seconds to wait for another process's write
_WORTH_A_FLUSH = 1.0  # seconds; shorter runs outlive a killed process, but the last few not a power cut
_KEYS_PER_QUERY = 900


class Store(Records):
    """An open run store. Its first finished run decides which study it belongs to."""

    def __init__(self, path: str | os.PathLike[str], create: bool = True) -> None:
        self.path = Path(path)
        if not (self.path.parent.is_dir() if create else self.path.is_file()):
            raise FileNotFoundError(f"There is no {'folder for the ' * create}run store {str(path)!r}.")
        self._claim: dict[str, Any] = {}
        self._fingerprints: dict[str, Any] = {}
        self._claimed: set[str] = set()
        try:
            self._db = sqlite3.connect(self.path, timeout=_PATIENCE, isolation_level=None)
        except sqlite3.Error as error:
            raise OSError(f"The run store {str(path)!r} cannot be opened: {error}.") from error
        try:
            self._db.execute("PRAGMA cache_size = -65536")  # KiB at most; the default rereads pages in a large look-up
            self._prepare(create)
            self._study = self._read_study()
        except BaseException as error:
            self.close()
            if isinstance(error, sqlite3.OperationalError):
                raise OSError(f"The run store {str(path)!r} cannot be opened: {error}.") from error
            if isinstance(error, sqlite3.DatabaseError):
                raise ValueError(f"{str(path)!r} is not a run store, or is damaged: {error}.") from error
            raise
        study = self._study
        self.n_inputs, self.names = study.get("n_inputs", 0), _names(study.get("inputs"))
        self.layout = Layout(tuple(study["shape"]), _names(study["outputs"])) if "shape" in study else None

    def close(self) -> None:
        """Close the file. The last process to do so folds SQLite's log into it."""
        self._db.close()

    def join(self, model: str, n_inputs: int, names: Names, fingerprints: dict[str, Any]) -> None:
        """Refuse a study that is not this store's own, before anything is run."""
        self._claim = {"model": model, "n_inputs": n_inputs, "inputs": names and list(names)}
        self._fingerprints = fingerprints
        self._check(self._study, self._claim)
        self.n_inputs, self.names = n_inputs, names or self.names
        for kind, new in fingerprints.items():
            old = self._study.get(f"fingerprint of {kind}")
            if changes := old and differences(old, new):
                message = (
                    f"The {'model' if kind == 'y' else kind} has changed since its runs were stored in "
                    f"{str(self.path)!r}: {', '.join(changes)}. If its results have changed, use a new store; "
                    f"if not, say so with Simulator(..., name={model!r})."
                )
                if kind == "y" and model == "<lambda>":  # there is nothing else to tell two lambdas apart
                    raise ValueError(message)
                warn(message, DataWarning)

    def check_writable(self) -> None:
        """Fail now, rather than after a run, if results could not be kept."""
        if not (os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)):
            raise PermissionError(f"New runs are needed, but the run store {str(self.path)!r} is read-only.")

    def get(self, kind: Kind, keys: list[bytes]) -> list[bytes | None]:
        found: dict[bytes, bytes] = {}
        ordered = sorted(keys)  # as the index is, so that each of its pages is read once
        # An empty store may be claimed by another study at any moment, and its runs would not have been checked.
        for start in range(0, len(keys) if self._study else 0, _KEYS_PER_QUERY):
            some = ordered[start : start + _KEYS_PER_QUERY]
            marks = ",".join("?" * len(some))
            found.update(self._db.execute(f"SELECT point, value FROM {kind} WHERE point IN ({marks})", some))
        return list(map(found.get, keys))

    def put(self, kind: Kind, keys: list[bytes], values: Array, seconds: float) -> None:
        with self._transaction(flush=seconds >= _WORTH_A_FLUSH):
            if kind not in self._claimed:
                self._write_study(kind)
            rows = zip(keys, to_bytes(values), strict=True)
            self._db.executemany(f"INSERT OR IGNORE INTO {kind} VALUES (?, ?)", rows)
            self._db.executemany("DELETE FROM failure WHERE point = ?", zip(keys))
        self._claimed.add(kind)

    def put_failures(self, keys: list[bytes], reason: str) -> None:
        text = reason.encode(errors="replace").decode()  # a program's output may hold anything
        with self._transaction():
            self._db.executemany("INSERT OR REPLACE INTO failure VALUES (?, ?)", [(key, text) for key in keys])

    def contents(self, kind: Kind | Literal["failure"]) -> dict[bytes, Any]:
        return dict(self._db.execute(f"SELECT point, value FROM {kind} ORDER BY rowid"))

    def to_frame(self, failed: bool) -> pd.DataFrame:
        if not self.n_inputs:  # nothing has succeeded, so only the failures tell
            self.n_inputs = len(next(reversed(self.contents("failure")), b"")) // 8
        return super().to_frame(failed)

    def _prepare(self, create: bool) -> None:
        if create and self._header() == (0, 0, 0):
            self._use_log()
            with self._transaction():
                if self._header() == (0, 0, 0):  # unless another process got there first
                    for statement in _SCHEMA:
                        self._db.execute(statement)
        application, version, _ = self._header()
        if application != APPLICATION_ID:
            raise ValueError(f"{str(self.path)!r} is not a run store of skuq.")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"The run store {str(self.path)!r} has format {version}, and this skuq reads up to "
                f"{FORMAT_VERSION}. Upgrade skuq."
            )

    def _header(self) -> tuple[int, int, int]:
        query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        return self._db.execute(query).fetchone()

    def _use_log(self) -> None:
        """Turn on write-ahead logging, for which SQLite does not wait its turn."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                self._db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    @contextmanager
    def _transaction(self, flush: bool = False) -> Iterator[None]:
        self._db.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    def _read_study(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._db.execute("SELECT key, value FROM study")}

    def _write_study(self, kind: Kind) -> None:
        assert self.layout is not None
        shape, labels = self.layout
        claim = self._claim | {"shape": list(shape), "outputs": labels and list(labels)}
        study = self._read_study()
        self._check(study, claim)
        claim[f"fingerprint of {kind}"] = self._fingerprints.get(kind)
        news = {key: value for key, value in claim.items() if study.get(key) is None}
        self._db.executemany(
            "INSERT OR REPLACE INTO study VALUES (?, ?)", [(key, json.dumps(v)) for key, v in news.items()]
        )
        self._study = study | news

    def _check(self, study: dict[str, Any], claim: dict[str, Any]) -> None:
        titles = {"n_inputs": "number of inputs", "shape": "shape of a result"}
        for key, value in claim.items():
            if value is not None and study.get(key) not in (None, value):
                advice = f", or name={study[key]!r} if the model was only renamed" if key == "model" else ""
                raise ValueError(
                    f"The run store {str(self.path)!r} belongs to another study: it has {study[key]!r} as its "
                    f"{titles.get(key, key)}, not {value!r}. Use another file{advice}."
                )


def _names(names: list[str] | None) -> Names:
    return None if names is None else tuple(names)


def read_runs(path: str | os.PathLike[str], *, failed: bool = False) -> pd.DataFrame:
    """Read a run store without its model, also while a study is writing to it.

    Parameters
    ----------
    path : str or path
        The file that was a :class:`Simulator`'s `store`.
    failed : bool, default=False
        Whether to list the points whose last run failed, instead of the finished runs.

    Returns
    -------
    DataFrame
        As from :meth:`Simulator.to_frame`.

    Examples
    --------
    >>> import tempfile
    >>> from skuq.simulation import Simulator, read_runs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     y = Simulator(sum, call="row", store=f"{folder}/runs.sqlite")([[1, 2], [3, 4]])
    ...     read_runs(f"{folder}/runs.sqlite")
        x0   x1    y
    0  1.0  2.0  3.0
    1  3.0  4.0  7.0
    """
    with closing(Store(Path(path).expanduser(), create=False)) as store:
        return store.to_frame(failed)
