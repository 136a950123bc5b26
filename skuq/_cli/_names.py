"""Finding what a user meant by a name."""

import re
from collections.abc import Collection
from difflib import get_close_matches

from skuq._utils._validation import listing

_MOST_LISTED = 20


def choices(name: str, valid: Collection[str]) -> str:
    """Offer the nearest valid name, and list them all."""
    by_folded = {own.casefold(): own for own in valid}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    guess = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are {listing(list(valid), _MOST_LISTED)}."


def lookup(name: str, columns: Collection[str]) -> str | None:
    """Find a column. If none is spelt so, forgive letter case, then spaces for underscores and a unit in brackets."""
    for fold in (str, str.casefold, _bare):
        found = [column for column in columns if fold(column) == fold(name.strip())]
        if len(found) > 1:
            raise ValueError(f"{name!r} could mean any of {listing(found)}. Spell it as one of them.")
        if found:
            return found[0]
    return None


def require(name: str, columns: Collection[str], missing: str) -> str:
    """Do the same, or else start an error with `missing`."""
    found = lookup(name, columns)
    if found is None:
        raise ValueError(f"{missing} {name!r}. {choices(name, columns)}")
    return found


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", re.sub(r"(?<=\S)\s*(\[\D.*\]|\(\D.*\))$", "", name)).casefold()
