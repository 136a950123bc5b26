"""Keeping finished runs that have nowhere else to go: their store failed, or their simulator is about to vanish."""

import tempfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from skuq._utils._typing import Array
from skuq.simulation._identity import Identity
from skuq.simulation._outputs import Layout, Names
from skuq.simulation._records import Kind, Memory
from skuq.simulation._store import Store


class _HeldRuns(NamedTuple):
    """Runs that a store did not take, with the inputs and the model that they belong to."""

    kind: Kind
    keys: list[bytes]
    values: Array
    layout: Layout | None
    inputs: tuple[int, Names]
    name: str | None
    identities: Mapping[Kind, Identity]

    def belong_to(self, store: Store, name: str | None, identities: Mapping[Kind, Identity]) -> bool:
        if (self.inputs, self.name) != ((store.n_inputs, store.names), name) or self.kind not in identities:
            return False
        pairs = [(self.identities[kind], identities[kind]) for kind in ("y", self.kind)]
        return name is not None or not any(now.changes_since(then.parts) for then, now in pairs)


# For the whole process, because the next attempt often comes with a new simulator.
_waiting: defaultdict[Path, list[_HeldRuns]] = defaultdict(list)


def hold(
    store: Store, name: str | None, identities: Mapping[Kind, Identity], kind: Kind, keys: list[bytes], values: Array
) -> Memory:
    """Keep runs that a store did not take until its next use, and return all that wait as records of their own."""
    inputs = (store.n_inputs, store.names)
    _waiting[store.path].append(_HeldRuns(kind, keys, values, store.layout, inputs, name, identities))
    memory = Memory(*inputs)
    memory.layout = store.layout
    for held in _waiting[store.path]:
        if held.identities is identities:
            memory.put(held.kind, held.keys, held.values, seconds=0.0)
    return memory


def deliver(store: Store, name: str | None, identities: Mapping[Kind, Identity]) -> None:
    """Write the runs of this model that wait for a store. If that fails again, they go on waiting."""
    for held in list(_waiting.get(store.path, ())):
        if held.belong_to(store, name, identities):
            store.layout = store.layout or held.layout
            store.put(held.kind, held.keys, held.values, seconds=float("inf"))
            _waiting[store.path] = [other for other in _waiting[store.path] if other is not held]


def note_rescue(error: BaseException, runs: Memory) -> None:
    """Say on an error that runs are kept, and put them in a file too, because the error may end the process."""
    table = runs.to_frame(failed=False)
    note = f"{len(table):,} finished runs are kept in memory, and the next call with this model will use them."
    with suppress(OSError), tempfile.NamedTemporaryFile("w", prefix="skuq-runs-", suffix=".csv", delete=False) as file:
        table.to_csv(file, index=False, lineterminator="\n")
        file.flush()
        note += (
            f" They are also in {file.name}. In a new process, read it with numpy.loadtxt, which keeps every "
            "digit, and give them to Simulator.add_runs."
        )
    error.add_note(note)
