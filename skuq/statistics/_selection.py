"""Picking one output among several."""

from collections.abc import Sequence
from numbers import Integral

from skuq._validation import listing


def output_position(output: str | int | None, names: Sequence[str]) -> int:
    """Find an output by name or position. None will do only if there is just one."""
    if output is None and len(names) == 1:
        return 0
    if isinstance(output, str) and output in names:
        return list(names).index(output)
    if isinstance(output, Integral) and -len(names) <= int(output) < len(names):
        return int(output) % len(names)
    raise ValueError(f"output must be the name or position of one of {listing(names)}; got {output!r}.")
