"""Telling a sound file that needs another version of some library from a damaged one."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
import sklearn

INSTALLED = {
    "NumPy": np.__version__,
    "SciPy": scipy.__version__,
    "pandas": pd.__version__,
    "scikit-learn": sklearn.__version__,
}


class Unavailable(Exception):
    """A file holds something, such as "the distribution 'Logistic'", that the installed library cannot make."""

    def __init__(self, library: str, thing: str) -> None:
        super().__init__(library, thing)
        self.library = library
        self.thing = thing

    def explain(self, saved_under: Mapping[str, str]) -> str:
        """Say what is wrong and what to do, given the versions that the file records. Format 1 records none."""
        library = self.library
        installed = INSTALLED.get(library, "as installed")
        saved = saved_under.get(library, installed)
        fault = f"holds {self.thing}, which {library} {installed} cannot make."
        if saved == installed:
            return f"{fault} Upgrade {library}."
        if _release(saved) < _release(installed):
            return f"{fault} Load it under {library} {saved}, which saved it."
        return f"{fault} Upgrade {library} to {saved}, which saved it."


def look_up(table: Mapping[str, Any], name: str, library: str, kind: str) -> Any:
    """Return an entry of a table of what the installed library has. `kind` says what the entries are."""
    if name not in table:
        raise Unavailable(library, f"the {kind} {name!r}")
    return table[name]


def _release(version: str) -> list[int]:
    """Return the major, minor and micro numbers, which order releases where their text does not."""
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
