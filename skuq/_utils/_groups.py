"""Inputs that belong together by their names: "E[0]", "E[1]", ... are the group "E"."""

import re
from collections.abc import Sequence

_MEMBER = re.compile(r"(.+)\[\d+\]")


def member_names(group: str, size: int) -> list[str]:
    """Name the members of a group."""
    return [f"{group}[{i}]" for i in range(size)]


def members_by_group(names: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of each group's members. Any other name is a group by itself."""
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        member = _MEMBER.fullmatch(name)
        is_member = member and member[1] not in names  # or the group would hide an input of its name
        groups.setdefault(member[1] if member and is_member else name, []).append(position)
    return groups
