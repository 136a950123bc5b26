"""Where finished runs are kept: what the run store and its stand-in in memory have in common."""

import threading
from abc import ABC, abstractmethod
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from skuq._utils._typing import Array
from skuq.simulation._model import Names

Kind = Literal["y", "gradient"]

MEMORY_BYTES = 2**26
_ENTRY_BYTES = 150  # what Python adds to each remembered run


class Layout(NamedTuple):
    """The shape of one point's result, and the outputs' names if they have any."""

    shape: tuple[int, ...]
    labels: Names = None

    def __str__(self) -> str:
        if self.labels:
            return f"the outputs {list(self.labels)}"
        return f"shape {self.shape}" if self.shape else "a single number"

    @property
    def columns(self) -> list[str]:
        return list(self.labels or ([f"y{i}" for i in range(self.shape[0])] if self.shape else ["y"]))


def to_bytes(rows: Array) -> list[bytes]:
    """Write each row as little-endian doubles."""
    flat = np.ascontiguousarray(rows, dtype="<f8").reshape(len(rows), -1)
    return flat.view(f"V{8 * flat.shape[1]}").ravel().tolist()


def from_bytes(rows: list[bytes], shape: tuple[int, ...]) -> Array:
    """Undo `to_bytes`."""
    return np.frombuffer(b"".join(rows), dtype="<f8").reshape(len(rows), *shape)


def point_keys(X: Array) -> list[bytes]:
    """Identify points exactly, but for the sign of zero."""
    return to_bytes(X + 0.0)


class Records(ABC):
    """The runs of one model, by the bytes of their points. `layout` is None until one has succeeded."""

    n_inputs: int
    names: Names
    layout: Layout | None

    @abstractmethod
    def get(self, kind: Kind, keys: list[bytes]) -> list[bytes | None]:
        """Look points up."""

    @abstractmethod
    def put(self, kind: Kind, keys: list[bytes], values: Array, seconds: float) -> None:
        """Keep the results of a call that took so long."""

    @abstractmethod
    def put_failures(self, keys: list[bytes], reason: str) -> None:
        """Note why some points failed; a later success erases the note."""

    @abstractmethod
    def contents(self, kind: Kind | Literal["failure"]) -> dict[bytes, Any]:
        """Return all results, or all reasons for failure, oldest first."""

    def to_frame(self, failed: bool) -> pd.DataFrame:
        """Tabulate the finished runs with any gradients, or else the failures."""
        d = self.n_inputs
        names = list(self.names or (f"x{i}" for i in range(d)))
        runs = {k: v for k, v in self.contents("failure" if failed else "y").items() if len(k) == 8 * d}
        parts = [pd.DataFrame(from_bytes(list(runs), (d,)), columns=names)]
        if failed:
            parts.append(pd.DataFrame({"error": list(runs.values())}, dtype=str))
        elif self.layout is not None:
            outputs = self.layout.columns
            parts.append(pd.DataFrame(from_bytes(list(runs.values()), (len(outputs),)), columns=outputs))
            if gradients := self.contents("gradient"):
                columns = [f"d{output}/d{name}" for output in outputs for name in names]
                blank = np.full(len(columns), np.nan, dtype="<f8").tobytes()
                slopes = from_bytes([gradients.get(key, blank) for key in runs], (len(columns),))
                parts.append(pd.DataFrame(slopes, columns=columns))
        return pd.concat(parts, axis=1).copy()


class Memory(Records):
    """The latest runs of a simulator that has no store."""

    def __init__(self, n_inputs: int, names: Names, settings: Any = None) -> None:
        self.n_inputs, self.names, self.layout = n_inputs, names, None
        self.settings = settings  # of the model, when it made these runs
        self.unfinished = False  # whether the last call was cut short, so that the next one resumes it
        self._tables: dict[str, dict[bytes, Any]] = {"y": {}, "gradient": {}, "failure": {}}
        self._lock = threading.Lock()

    def get(self, kind: Kind, keys: list[bytes]) -> list[bytes | None]:
        return list(map(self._tables[kind].get, keys))

    def put(self, kind: Kind, keys: list[bytes], values: Array, seconds: float) -> None:
        with self._lock:
            self._tables[kind].update(zip(keys, to_bytes(values), strict=True))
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
        """Forget the oldest runs of a table that has outgrown its allowance."""
        with self._lock:
            for kind, table in self._tables.items():
                if table:
                    key = next(iter(table))
                    most = MEMORY_BYTES // (len(key) + len(table[key]) + _ENTRY_BYTES)
                    if len(table) > most:
                        self._tables[kind] = dict(islice(table.items(), len(table) - most // 2, None))
