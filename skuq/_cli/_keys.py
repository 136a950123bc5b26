"""Reading a TOML file so that every mistake is named by its key."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from skuq._cli._names import choices

_KINDS = {
    float: "a finite number",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list in square brackets",
    dict: "a table",
}
# What other programs call the same thing, which no likeness of spelling would find.
_SYNONYMS = {
    "distribution": "family",
    "dist": "family",
    "type": "family",
    "mu": "mean",
    "sigma": "std",
    "min": "low",
    "max": "high",
    "upper": "high",
    "upper_bound": "high",
    "lower_bound": "low",
    "std_deviation": "std",
    "variables": "inputs",
}


class StudyError(ValueError):
    """A mistake in a study file, which already names its key."""


@dataclass(frozen=True)
class TomlTable:
    """A table of a file, with the dotted `path` that leads to it."""

    file_name: str
    path: str
    content: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def allow(self, *valid: str) -> None:
        """Refuse any other key."""
        for key in self.content:
            if key not in valid:
                meant = _SYNONYMS.get(key.lower(), key)
                raise self.mistake(key, f"is not a known key. {choices(meant if meant in valid else key, valid)}")

    def get(self, key: str, kind: type | tuple[type, ...], default: Any = None) -> Any:
        """Return a value of some kind, if it is there."""
        if key not in self:
            return default
        value = self.content[key]
        kinds = kind if isinstance(kind, tuple) else (kind,)
        if float in kinds and type(value) in (int, float) and math.isfinite(value):
            return float(value)
        if type(value) is float or type(value) not in kinds:
            raise self.mistake(key, f"must be {' or '.join(_KINDS[own] for own in kinds)}; got {value!r}.")
        return value

    def require(self, key: str, kind: type | tuple[type, ...]) -> Any:
        """Return a value that must be there."""
        if key not in self:
            raise self.mistake(key, "is missing.")
        return self.get(key, kind)

    def section(self, key: str) -> "TomlTable":
        """Return a table within this one, which is empty if it is not there."""
        return TomlTable(self.file_name, self._dotted(key), self.get(key, dict, {}))

    def mistake(self, key: str, complaint: str) -> StudyError:
        """Return the error to raise."""
        return StudyError(f"In {self.file_name}, {self._dotted(key)} {complaint}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this table's name to whatever the library refuses of its values."""
        try:
            yield
        except StudyError:
            raise
        except (TypeError, ValueError, OSError) as error:
            raise StudyError(f"In {self.file_name}, {self.path}: {error}") from None

    def _dotted(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key
