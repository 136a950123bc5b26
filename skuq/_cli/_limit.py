"""A limit on an output, as it is typed."""

import math
import re
from typing import NamedTuple

_FORM = re.compile(r"\s*(?P<output>.*\S)\s*(?P<sign>[<>])=?\s*(?P<threshold>[^<>\s]+)\s*")


class Limit(NamedTuple):
    """Failure is an output beyond the threshold, in that tail."""

    output: str
    tail: str
    threshold: float

    @classmethod
    def parse(cls, text: str) -> "Limit":
        """Read, say, "stress > 250"."""
        parts = _FORM.fullmatch(text)
        try:
            threshold = float(parts["threshold"]) if parts else math.nan
        except ValueError:
            threshold = math.nan
        if parts is None or not math.isfinite(threshold):
            raise ValueError(f'say when failure occurs, in quotes, as in "stress > 250" or "gap < 0"; got {text!r}.')
        return cls(parts["output"], "upper" if parts["sign"] == ">" else "lower", threshold)
