"""Picking one output, or one input, among several."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from skuq._utils._validation import listing


def check_choice(option: str, choice: Any) -> None:
    """Refuse what can be neither a name nor a position. This needs no names, so it can come before any run."""
    is_position = isinstance(choice, Integral) and not isinstance(choice, bool)
    if not (is_position or isinstance(choice, str)):
        raise ValueError(f"{option} must be a name or an integer position; got {choice!r}.")


def position(option: str, choice: str | int | None, names: Sequence[str]) -> int:
    """Return the position, from 0, of a choice given by name or by position.

    A negative position counts from the last. None will do only if there is just one name.
    """
    if choice is None and len(names) == 1:
        return 0
    if isinstance(choice, str) and choice in names:
        return list(names).index(choice)
    if isinstance(choice, Integral) and -len(names) <= int(choice) < len(names):
        return int(choice) % len(names)
    raise ValueError(f"{option} must be the name or position of one of {listing(names)}; got {choice!r}.")
