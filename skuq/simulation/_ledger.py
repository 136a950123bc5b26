"""What a simulator keeps from one call to the next, and shares with its clones."""

import threading
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._identity import Identity, summarise_changes
from skuq.simulation._outputs import Layout, Names
from skuq.simulation._records import Kind, Memory, repeat_key

_VERSIONS_REMEMBERED = 4  # of one model, so that a change which is undone costs no runs


class Ledger:
    """Counts, memories and what has been learnt about the model. Only the counts go to another process."""

    def __init__(self, counts: dict[str, int] | None = None) -> None:
        self.counts = counts or {"y": 0, "gradient": 0}
        self.paths: dict[Any, Path] = {}
        self.checked_stores: set[Path] = set()
        self.inputs: tuple[int, Names] = (0, None)  # of the latest call
        self.layout: Layout | None = None  # likewise
        self.memories: defaultdict[Hashable, list[Memory]] = defaultdict(list)  # the latest version last
        self._states: dict[int, tuple[Any, set[str]]] = {}
        self._times_asked: defaultdict[Hashable, Counter[bytes]] = defaultdict(Counter)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ledger, (self.counts,)

    def count(self, kind: Kind, n_runs: int) -> None:
        """Count runs that have been made."""
        with self._lock:
            self.counts[kind] += n_runs

    def identify(self, func: Any) -> Identity:
        """Describe a function as it is now, without what it was seen to change by itself."""
        return Identity(func, self.state_of(func))

    def state_of(self, func: Any) -> set[str]:
        """Return the labels of what a function was seen to change by itself."""
        # The function is held too, so that its id is not given to another.
        return self._states.setdefault(id(func), (func, set()))[1]

    def take_over(self, other: "Ledger") -> None:
        """Go on with another simulator's runs, but not its counts."""
        self.memories.update(other.memories)
        self._states.update(other._states)

    def memory(self, key: Hashable, n_inputs: int, names: Names, identities: Mapping[Kind, Identity]) -> Memory:
        """Return the runs of this very version of a model: a global or a field may have changed since."""
        versions = self.memories[key]
        memory = _unfinished(versions, identities)
        if memory is None:
            matching = (version for version in reversed(versions) if not _changes(version, identities))
            memory = next(matching, None) or Memory(n_inputs, names)
        memory.descriptions = {kind: identity.parts for kind, identity in identities.items()}
        memory.names = memory.names or names
        others = [version for version in versions if version is not memory]
        self.memories[key] = [*others, memory][-_VERSIONS_REMEMBERED:]
        return memory

    def number_repeats(self, place: Hashable, points: list[bytes]) -> list[bytes]:
        """Return keys for runs of a noisy model: the k-th request for a point is for its k-th run.

        So no run is used twice, and a study that starts again finds its own runs in a store.
        """
        keys = []
        with self._lock:
            times_asked = self._times_asked[place]
            for point in points:
                keys.append(repeat_key(point, times_asked[point]))
                times_asked[point] += 1
        return keys

    def withdraw_repeats(self, place: Hashable, points: list[bytes]) -> None:
        """Undo `number_repeats` for a call that gave no answer, so that the next one resumes it."""
        with self._lock:
            self._times_asked[place].subtract(points)


def _changes(memory: Memory, identities: Mapping[Kind, Identity]) -> list[str]:
    changes = []
    for kind, identity in identities.items():
        changes += identity.changes_since(memory.descriptions.get(kind, {}), after_failure=memory.unfinished)
    return changes


def _unfinished(versions: list[Memory], identities: Mapping[Kind, Identity]) -> Memory | None:
    """Return the memory of a call that was cut short. A change since is taken to be the cure."""
    if not versions or not versions[-1].unfinished:
        return None
    changes = _changes(versions[-1], identities)
    if changes and versions[-1].layout is not None:
        message = (
            f"The model has changed since its last call was cut short: {summarise_changes(changes)}. The runs that "
            "had finished are still used. If its results have changed, make a new Simulator."
        )
        versions[-1].descriptions = {}  # told once, even if the warning is raised as an error
        warn(message, DataWarning)
    return versions[-1]
