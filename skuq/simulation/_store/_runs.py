"""A store as a model's records: whose study it is, which version is at hand, and that version's runs."""

import copy
import os
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._identity import Identity, summarise_changes
from skuq.simulation._outputs import Layout, Names
from skuq.simulation._records import DOUBLE_BYTES, Kind, Records, merged_labels, to_bytes
from skuq.simulation._store._database import Database
from skuq.simulation._store._format import Damaged, StudyRecord, insert, is_sound, read_study, write_study
from skuq.simulation._store._versions import VersionMatch, describe_version, find_version

_WORTH_A_FLUSH = 1.0  # seconds; shorter runs outlive a killed process, but the last few not a power cut
_KEYS_PER_QUERY = 900  # older builds of SQLite take at most 999 parameters
_TITLES = {"n_inputs": "number of inputs", "shape": "shape of a result"}


class Store(Records):
    """An open run store. Its first finished run decides which study it belongs to."""

    def __init__(self, path: Path, create: bool = True, check: bool = False) -> None:
        if not (path.parent.is_dir() if create else path.is_file()):
            raise FileNotFoundError(f"There is no {'folder for the ' if create else ''}run store {str(path)!r}.")
        self.path = path
        self._database = Database(path, may_change=create)
        try:
            if check:
                self._database.check()
            self._study = self._database.read(read_study)
        except BaseException:
            self.close()
            raise
        self.n_inputs = self._study.get("n_inputs", 0)
        self.names = _as_tuple(self._study.get("inputs"))
        self.layout = None
        if "shape" in self._study:
            self.layout = Layout(tuple(self._study["shape"]), _as_tuple(self._study["outputs"]))
        self.is_noisy = False
        self.labels = self._study.get("labels", {})
        self._claim: StudyRecord = {}
        self._name: str | None = None
        self._identities: Mapping[Kind, Identity] = {}
        self._versions: dict[str, int | None] = {"y": None, "gradient": None}
        self._described: set[tuple[Kind, bool]] = set()
        self._has_failures = False

    def close(self) -> None:
        """Close the file."""
        self._database.close()

    def join(
        self, model: str, is_vouched_for: bool, n_inputs: int, names: Names, identities: Mapping[Kind, Identity]
    ) -> None:
        """Refuse a study that is not this store's own, and find the model's version, before anything is run.

        A model that `is_vouched_for` is taken to be the version that has its name.
        """
        self._name = model if is_vouched_for else None
        if any(version["name"] == self._name for version in self._study.get("y", ())):
            model = self._study["model"]
        self._claim = {"model": model, "n_inputs": n_inputs, "inputs": names and list(names)}
        self._refuse_other_study(self._study, self._claim)
        self.n_inputs = n_inputs
        self.names = names or self.names
        self.select(identities, self._name)

    def select(self, identities: Mapping[Kind, Identity], name: str | None, warns: bool = True) -> None:
        """Find the versions of the model and its gradient. A function that has changed has no runs yet."""
        self._identities = identities
        self._name = name
        self._has_failures = bool(self._database.read(lambda db: db.execute("SELECT 1 FROM failure").fetchone()))
        for kind in ("y", "gradient"):
            match = self._match(kind, self._study)
            self._versions[kind] = match.number
            if match.nearest is not None and warns:
                self._tell_of_change(kind, match)
        number = self._versions["y"]
        self.is_noisy = number is not None and self._study["y"][number].get("noisy", False)

    def check_writable(self) -> None:
        """Fail now, rather than after a run, if results could not be kept."""
        if not self._database.is_writable():
            raise PermissionError(f"New runs are needed, but the run store {str(self.path)!r} is read-only.")

    def get(self, kind: Kind, keys: list[bytes]) -> list[bytes | None]:
        found: dict[bytes, bytes] = {}
        ordered = sorted(keys)  # as the index is, so that each of its pages is read once
        for start in range(0, len(keys), _KEYS_PER_QUERY):
            some = ordered[start : start + _KEYS_PER_QUERY]
            found |= self._rows(kind, f"point IN ({','.join('?' * len(some))})", some)
        return list(map(found.get, keys))

    def put(self, kind: Kind, keys: list[bytes], values: Array, seconds: float) -> None:
        is_described = (kind, self.is_noisy) in self._described
        if not is_described and kind in self._identities:
            self._identities[kind].learn_state()  # now, because the process may be killed before the call ends

        def add(db: sqlite3.Connection) -> tuple[StudyRecord, int | None]:
            study, number = (self._study, self._versions[kind]) if is_described else self._enter_version(db, kind)
            assert number is not None
            insert(db, kind, zip(keys, to_bytes(values), repeat(number)))
            db.executemany("DELETE FROM failure WHERE point = ?", zip(keys))
            return study, number

        self._study, self._versions[kind] = self._database.write(add, flush=seconds >= _WORTH_A_FLUSH)
        self._described.add((kind, self.is_noisy))

    def put_failures(self, keys: list[bytes], reason: str) -> None:
        text = reason.encode(errors="replace")  # a program's output may hold anything
        self._database.write(lambda db: insert(db, "failure", [(key, text, 0) for key in keys], replace=True))

    def update_descriptions(self) -> None:
        """Record the state that a call has revealed, and the parts of a version from format 1."""
        for kind, identity in self._identities.items():
            number = self._versions[kind]
            if number is None:
                continue
            version = self._study[kind][number]
            updated = copy.deepcopy(version)
            describe_version(updated, identity, self._name is not None)
            if updated != version and self._database.is_writable():
                self._study = self._database.write(partial(self._enter_version, kind=kind))[0]

    def contents(self, kind: Kind | Literal["failure"]) -> dict[bytes, Any]:
        rows = self._rows(kind, "1 ORDER BY rowid", [])
        return {key: text.decode(errors="replace") for key, text in rows.items()} if kind == "failure" else rows

    def to_frame(self, failed: bool) -> pd.DataFrame:
        if not self.n_inputs:  # nothing has succeeded, so only the failures tell
            self.n_inputs = len(next(reversed(self.contents("failure")), b"")) // DOUBLE_BYTES
        return super().to_frame(failed)

    def to_frame_of_all_versions(self, failed: bool) -> pd.DataFrame:
        """Tabulate the runs of every version, and name the versions if there are several."""
        frames = {}
        for version in self._study.get("y", ()):
            self.select({}, version["name"])
            frames[version["name"]] = self.to_frame(failed)
        if failed or len(frames) < 2:
            return self.to_frame(failed)
        return pd.concat([frame.assign(version=name) for name, frame in frames.items()], ignore_index=True)

    def _rows(self, table: str, condition: str, parameters: list[bytes]) -> dict[bytes, bytes]:
        """Return this version's values that meet a condition, by their keys."""
        version = self._versions.get(table, 0)  # failures belong to no version
        if version is None:
            return {}

        def select(db: sqlite3.Connection) -> dict[bytes, bytes]:
            rows = db.execute(f"SELECT point, value, version, checksum FROM {table} WHERE {condition}", parameters)
            found = {}
            for row in rows:
                if not is_sound(*row):
                    raise Damaged("a run fails its checksum")
                if row[2] == version:
                    found[row[0]] = row[1]
            return found

        return self._database.read(select)

    def _match(self, kind: Kind, study: StudyRecord) -> VersionMatch:
        """Find a function's version: by the name that the user vouches for, or else by its identity."""
        candidates = list(enumerate(study.get(kind, ())))
        if kind == "gradient" or self._name is not None:
            name = self._name if kind == "y" else self._name_of_model(study)
            candidates = [(number, version) for number, version in candidates if version["name"] == name]
        latest = VersionMatch(candidates[-1][0] if candidates else None)
        if kind not in self._identities:
            return latest
        match = find_version(candidates, self._identities[kind], self._has_failures)
        return latest if match.number is None and self._name is not None else match

    def _name_of_model(self, study: StudyRecord) -> str | None:
        number = self._versions["y"]
        return None if number is None else study["y"][number]["name"]

    def _tell_of_change(self, kind: Kind, match: VersionMatch) -> None:
        assert match.nearest is not None
        change = (
            f"The {'model' if kind == 'y' else kind} has changed since its runs were stored in {str(self.path)!r}: "
            f"{summarise_changes(list(match.changes))}."
        )
        remedy = (
            f"If its results have not changed, use the old runs with Simulator(..., name={match.nearest['name']!r})."
        )
        if kind == "y" and self._claim["model"] == "<lambda>":  # it may well be another study's model
            raise ValueError(f"{change} Use a new store. {remedy}")
        warn(f"{change} It is run afresh, and the old runs stay in the store. {remedy}", DataWarning)

    def _enter_version(self, db: sqlite3.Connection, kind: Kind) -> tuple[StudyRecord, int]:
        """Claim the store for this study, and describe the function's version, which is added if it is new."""
        assert self.layout is not None
        shape, labels = self.layout
        claim = self._claim | {"shape": list(shape), "outputs": labels and list(labels)}
        study = read_study(db)  # afresh: another process may have written since
        self._refuse_other_study(study, claim)
        before = copy.deepcopy(study)
        study |= {key: value for key, value in claim.items() if study.get(key) is None}
        if self.labels:
            study["labels"] = merged_labels(study.get("labels", {}), self.labels)
        versions = study.setdefault(kind, [])
        number = self._versions[kind]
        if number is None:
            number = self._match(kind, study).number
        if number is None:
            number = len(versions)
            name = f"{study['model']}, version {number + 1}" if number else study["model"]
            versions.append({"name": name if kind == "y" else self._name_of_model(study)})
        if kind in self._identities:
            describe_version(versions[number], self._identities[kind], self._name is not None)
        if self.is_noisy:
            versions[number]["noisy"] = True
        if study != before:
            write_study(db, study)
        return study, number

    def _refuse_other_study(self, study: StudyRecord, claim: StudyRecord) -> None:
        for key, value in claim.items():
            if value is not None and study.get(key) not in (None, value):
                advice = f", or name={study[key]!r} if the model was only renamed" if key == "model" else ""
                raise ValueError(
                    f"The run store {str(self.path)!r} belongs to another study: it has {study[key]!r} as its "
                    f"{_TITLES.get(key, key)}, not {value!r}. Use another file{advice}."
                )


def _as_tuple(names: list[str] | None) -> Names:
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
        As from :meth:`Simulator.to_frame`. If the store holds several versions of the model, the runs of all of
        them, with the column "version": the `name` by which a :class:`Simulator` uses each.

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
    with closing(Store(Path(path).expanduser(), create=False, check=True)) as store:
        return store.to_frame_of_all_versions(failed)
