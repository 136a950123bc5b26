"""Numbers as people write them: with either decimal mark, grouped digits, a unit, or an accountant's minus."""

import re
import unicodedata
from typing import NamedTuple

from skuq.simulation._external._text import to_number

Cell = str | float

_SPREADSHEET_ERROR = re.compile(r"#(?:n/a|nv|[a-z/0]+[!?])", re.IGNORECASE)
_NO_NUMBER = frozenset(["n/a", "na", "n.a.", "nan", "-nan", "+nan", "<na>", "null", "none", "-", "--", "\N{EN DASH}"])
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[\d.,' ]*)-")
_WITH_UNIT = re.compile(r"(.*?\d) ?((?:[^\W\d_]|[%°])\S*)")
_GROUPED = {  # by the decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*(?:,\d*)?"),
}


class Reading(NamedTuple):
    """A cell's value under each decimal mark, or None where it has none: "1,234" is 1234 or 1.234."""

    with_point: float | None
    with_comma: float | None
    unit: str = ""

    @property
    def is_number(self) -> bool:
        return self.with_point is not None or self.with_comma is not None

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves, if any."""
        if (self.with_point is None) == (self.with_comma is None):
            return None
        return "." if self.with_comma is None else ","

    @property
    def is_ambiguous(self) -> bool:
        return self.mark is None and self.with_point != self.with_comma

    def value(self, mark: str) -> float | None:
        return self.with_point if mark == "." else self.with_comma


def is_blank(cell: Cell) -> bool:
    """Say whether a cell holds nothing, in a column of any kind."""
    return isinstance(cell, str) and (not cell or _SPREADSHEET_ERROR.fullmatch(cell) is not None)


def is_gap(cell: Cell) -> bool:
    """Say whether a cell stands for a missing number. Among labels, NA and None are labels."""
    return is_blank(cell) or (isinstance(cell, str) and cell.casefold() in _NO_NUMBER)


def is_number(cell: Cell) -> bool:
    """Say whether a cell holds a number in any of the forms that are read."""
    return not is_gap(cell) and reading_of(cell).is_number


def is_word(cell: Cell) -> bool:
    """Say whether a cell holds something else than a number or a gap."""
    return not is_gap(cell) and not reading_of(cell).is_number


def reading_of(cell: Cell) -> Reading:
    """Read a cell in both conventions."""
    if not isinstance(cell, str):
        return Reading(cell, cell)
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    reading = Reading(_value(text, "."), _value(text, ","))
    if not reading.is_number and (parts := _WITH_UNIT.fullmatch(text)):
        return Reading(_value(parts[1], "."), _value(parts[1], ","), parts[2])
    return reading


def groups_digits(cell: Cell, mark: str) -> bool:
    """Say whether a cell has a separator of thousands, given the decimal mark."""
    return isinstance(cell, str) and _GROUPED[mark].fullmatch(cell) is not None


def _value(text: str, mark: str) -> float | None:
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if mark == ",":
        return None if "." in text else to_number(text.replace(",", "."))
    return to_number(text)
