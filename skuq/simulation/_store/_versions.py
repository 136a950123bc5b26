"""Which of a store's versions of a function is the one at hand.

A version is a JSON object: its "name", the "parts" and the "state" of its `Identity`, and "noisy" if it has repeats.
One from format 1 has a "fingerprint" in place of parts, until it is next used. A gradient's version bears the name
of the model's version that it belongs to.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from skuq.simulation._fingerprint import differences, fingerprint
from skuq.simulation._identity import Identity

Version = dict[str, Any]


class VersionMatch(NamedTuple):
    """The `number` of the version that fits, or else None, with the `nearest` one and the `changes` since."""

    number: int | None
    nearest: Version | None = None
    changes: tuple[str, ...] = ()


def find_version(candidates: Iterable[tuple[int, Version]], identity: Identity, after_failure: bool) -> VersionMatch:
    """Look among numbered versions for that of a function. Of two that fit, the later one is taken."""
    match = VersionMatch(None)
    for number, version in reversed(list(candidates)):
        changes = _changes(version, identity, after_failure)
        if not changes:
            return VersionMatch(number)
        if match.nearest is None or len(changes) < len(match.changes):
            match = VersionMatch(None, version, tuple(changes))
    return match


def _changes(version: Version, identity: Identity, after_failure: bool) -> list[str]:
    if "parts" in version:
        return identity.changes_since(version["parts"], version["state"], after_failure)
    old = version.get("fingerprint")
    return differences(old, fingerprint(identity.func)) if old else []


def describe_version(version: Version, identity: Identity, is_vouched_for: bool) -> None:
    """Bring a version's description up to date with a function that is taken to be the same."""
    if "parts" not in version and is_vouched_for and version.get("fingerprint"):
        return  # the function may be any other that the user has given this name
    version.pop("fingerprint", None)
    state = identity.state | set(version.get("state", ()))
    parts = version.get("parts", identity.parts)
    version["parts"] = {label: text for label, text in parts.items() if label not in state}
    version["state"] = sorted(state)
