"""Whether a model is still the one that made some runs."""

import sys
from collections.abc import Collection
from typing import Any

from skuq.simulation._description import DATA, SET, SOURCE, Description, Survey

_PYTHON = "the version of Python"
_CHANGES_SHOWN = 5  # enough to recognise an edit by


class Identity:
    """A model as it is at the start of a call.

    What a model changes by itself while it runs, such as a counter, a log or a cache, is its `state`, and no part
    of its identity. The caller keeps that set of labels from one call to the next.
    """

    def __init__(self, func: Any, state: set[str] | None = None) -> None:
        self.func = func
        self.state = set() if state is None else state
        self._parts = self._describe()

    @property
    def parts(self) -> Description:
        """The description, without the state."""
        return {label: text for label, text in self._parts.items() if label not in self.state}

    def learn_state(self) -> None:
        """Look again after some runs, and take what has changed for state."""
        try:
            now = self._describe()
        except OSError:  # a template has gone; the next call will say so
            return
        for label in self._parts.keys() | now.keys():
            before = self._parts.get(label, "")
            after = now.get(label, "")
            is_edit = before.startswith(SOURCE) and after.startswith(SOURCE)  # by the user, during the study
            is_first_sight = not before and "[" not in label  # of a module or a field, unlike an entry of a log
            if before != after and not is_edit and not is_first_sight:
                self.state.add(label)

    def changes_since(
        self, old: Description, old_state: Collection[str] = (), after_failure: bool = False
    ) -> list[str]:
        """Word how the model differs from an earlier description.

        Parts that only one of them has do not count: whatever holds such a part has changed too, if that matters.
        Nor, `after_failure`, do changes that can only be its cure.
        """
        if old.get(_PYTHON, self._parts[_PYTHON]) != self._parts[_PYTHON]:
            return [_PYTHON]  # whose instructions cannot be compared with another's
        changes = []
        for label, before in old.items():
            after = self._parts.get(label, before)
            if after == before or label in self.state or label in old_state:
                continue
            # Neither a set, such as the hosts that are down, nor an infinite limit is a term of a formula.
            if after_failure and (after.startswith(SET) or "inf" in (before, after)):
                continue
            if before.startswith((DATA, SOURCE, SET)) or after.startswith((DATA, SOURCE, SET)):
                changes.append(label or "its code")
            else:
                changes.append(f"{label} from {before} to {after}")
        return changes

    def _describe(self) -> Description:
        return Survey(self.func, skip=self.state).parts | {_PYTHON: str(sys.implementation.cache_tag)}


def summarise_changes(changes: list[str]) -> str:
    """Join the first few changes for a message."""
    n_hidden = len(changes) - _CHANGES_SHOWN
    return ", ".join(changes[:_CHANGES_SHOWN]) + (f" and {n_hidden} more" if n_hidden > 0 else "")
