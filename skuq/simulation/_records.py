"""Where finished runs are kept: what the run store and its stand-in in memory have in common."""

import threading
from abc import ABC, abstractmethod
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd

from skuq._utils._labels import Codebook, Label, factors_of
from skuq._utils._typing import Array
from skuq.simulation._outputs import Layout, Names, default_names

Kind = Literal["y", "gradient"]

MEMORY_BYTES = 2**26  # for the runs of one model: some 300,000 of a few inputs
_ENTRY_BYTES = 150  # what Python adds to each remembered run
DOUBLE_BYTES = 8
_REPEAT_BYTES = 4  # not a multiple of a double's, so a key's length tells whether it is a repeat's


def to_bytes(rows: Array) -> list[bytes]:
    """Write each row as little-endian doubles."""
    flat = np.ascontiguousarray(rows, dtype="<f8").reshape(len(rows), -1)
    return flat.view(f"V{DOUBLE_BYTES * flat.shape[1]}").ravel().tolist()


def from_bytes(rows: list[bytes], shape: tuple[int, ...]) -> Array:
    """Undo `to_bytes`."""
    return np.frombuffer(b"".join(rows), dtype="<f8").reshape(len(rows), *shape)


def point_keys(X: Array) -> list[bytes]:
    """Identify points exactly, but for the sign of zero."""
    return to_bytes(X + 0.0)


def repeat_key(point: bytes, repeat: int) -> bytes:
    """Identify a noisy model's run by its point, and by how many runs at that point came before it."""
    return point + repeat.to_bytes(_REPEAT_BYTES, "little") if repeat else point


def point_of(key: bytes) -> bytes:
    """Undo `repeat_key`."""
    return key[:-_REPEAT_BYTES] if len(key) % DOUBLE_BYTES else key


class Records(ABC):
    """The runs of one model, by their keys. `layout` is None until one has succeeded."""

    n_inputs: int
    names: Names
    layout: Layout | None
    is_noisy: bool
    labels: dict[str, list[Label]]  # of each factor, whose column holds their `Codebook.by_content`

    @abstractmethod
    def get(self, kind: Kind, keys: list[bytes]) -> list[bytes | None]:
        """Look runs up."""

    @abstractmethod
    def put(self, kind: Kind, keys: list[bytes], values: Array, seconds: float) -> None:
        """Keep the results of a call that took so long."""

    @abstractmethod
    def put_failures(self, keys: list[bytes], reason: str) -> None:
        """Note why some runs failed; a later success erases the note."""

    @abstractmethod
    def contents(self, kind: Kind | Literal["failure"]) -> dict[bytes, Any]:
        """Return all results, or all reasons for failure, oldest first."""

    def learn_labels(self, names: Names) -> None:
        """Note the labels of a request's factors, so that its runs can be shown with them."""
        for i, levels in factors_of(names).items():
            assert names is not None
            self.labels = merged_labels(self.labels, {names[i]: list(levels.labels)})

    def to_frame(self, failed: bool) -> pd.DataFrame:
        """Tabulate the finished runs with any gradients, or else the failures."""
        d = self.n_inputs
        names = list(self.names or default_names(d))
        runs = self.contents("failure" if failed else "y")
        # A study with another number of inputs may have failed here before this one claimed the store.
        keys = [key for key in runs if len(key) // DOUBLE_BYTES == d]
        parts = [_table([point_of(key) for key in keys], names)]
        for name in set(names) & set(self.labels):
            parts[0][name] = Codebook.by_content(self.labels[name]).decode(parts[0][name].to_numpy())
        if failed:
            parts.append(pd.DataFrame({"error": [runs[key] for key in keys]}, dtype=str))
        elif self.layout is not None:
            outputs = self.layout.columns
            parts.append(_table([runs[key] for key in keys], outputs))
            if gradients := self.contents("gradient"):
                columns = [f"d{output}/d{name}" for output in outputs for name in names]
                blank = np.full(len(columns), np.nan, dtype="<f8").tobytes()
                parts.append(_table([gradients.get(key, blank) for key in keys], columns))
        return pd.concat(parts, axis=1).copy()


def merged_labels(known: dict[str, list[Label]], new: dict[str, list[Label]]) -> dict[str, list[Label]]:
    """Return every label of each factor, once."""
    return known | {name: list(dict.fromkeys([*known.get(name, ()), *labels])) for name, labels in new.items()}


def _table(rows: list[bytes], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(from_bytes(rows, (len(columns),)), columns=columns)


class Memory(Records):
    """The latest runs of a simulator that has no store."""

    def __init__(self, n_inputs: int, names: Names) -> None:
        self.n_inputs = n_inputs
        self.names = names
        self.layout = None
        self.is_noisy = False
        self.labels = {}
        self.descriptions: dict[Kind, dict[str, str]] = {}  # of the functions, when they made these runs
        self.unfinished = False  # whether the last call was cut short, so that the next one resumes it
        self.seconds = 0.0  # that the runs took
        self._tables: dict[str, dict[bytes, Any]] = {"y": {}, "gradient": {}, "failure": {}}
        self._lock = threading.Lock()

    def get(self, kind: Kind, keys: list[bytes]) -> list[bytes | None]:
        return list(map(self._tables[kind].get, keys))

    def put(self, kind: Kind, keys: list[bytes], values: Array, seconds: float) -> None:
        with self._lock:
            self._tables[kind].update(zip(keys, to_bytes(values), strict=True))
            self.seconds += seconds
            if failures := self._tables["failure"]:
                for key in keys:
                    failures.pop(key, None)

    def put_failures(self, keys: list[bytes], reason: str) -> None:
        with self._lock:
            self._tables["failure"].update(dict.fromkeys(keys, reason))

    def contents(self, kind: Kind | Literal["failure"]) -> dict[bytes, Any]:
        with self._lock:
            return dict(self._tables[kind])

    def trim(self) -> None:
        """Forget the older half of a table that has outgrown its allowance."""
        with self._lock:
            for kind, table in self._tables.items():
                if table:
                    key = next(iter(table))
                    most = MEMORY_BYTES // (len(key) + len(table[key]) + _ENTRY_BYTES)
                    if len(table) > most:
                        self._tables[kind] = dict(islice(table.items(), len(table) - most // 2, None))
