"""Picking one output, or one input, among several."""

from collections.abc import Sequence
from numbers import Integral

from skuq._utils._validation import listing


def position(option: str, choice: str | int | None, names: Sequence[str]) -> int:
    """Find a choice given by name or position. None will do only if there is just one."""
    if choice is None and len(names) == 1:
        return 0
    if isinstance(choice, str) and choice in names:
        return list(names).index(choice)
    if isinstance(choice, Integral) and -len(names) <= int(choice) < len(names):
        return int(choice) % len(names)
    raise ValueError(f"{option} must be the name or position of one of {listing(names)}; got {choice!r}.")
