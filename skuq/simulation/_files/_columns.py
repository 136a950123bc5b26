"""From a column's cells to numbers or labels. Where a number could be read in two ways, neither is chosen."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._utils._typing import Array
from skuq.simulation._external._text import QUOTED_WORD
from skuq.simulation._files._layout import as_text
from skuq.simulation._files._numbers import Cell, Reading, groups_digits, is_blank, is_gap, reading_of

_MOST_GRADES = 12  # more different values than this, all with one ending, are quantities and not grades like 316L
_SHORTEST_WORD = 3  # in shorter labels, such as m and M, the letter case may be meant


@dataclass(frozen=True)
class FileColumn:
    """A column's name, its cells, and the number of each one's row."""

    name: str
    cells: Sequence[Cell]
    rows: Sequence[int]

    @cached_property
    def plain_numbers(self) -> Array | None:
        """The values, if Python reads every cell. That is the usual case, and a hundred times faster."""
        try:
            values = np.array([float(cell) if cell != "" else np.nan for cell in self.cells])
        except ValueError:
            return None
        return None if any("_" in cell for cell in self.cells if isinstance(cell, str)) else values

    @cached_property
    def readings(self) -> dict[Cell, Reading]:
        """The reading of each different cell that is no gap."""
        return {cell: reading_of(cell) for cell in dict.fromkeys(self.cells) if not is_gap(cell)}

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether at least half of the filled cells are numbers, so that the rest would be mistakes."""
        if self.plain_numbers is not None:
            return True
        readings = self.readings
        if not readings:  # one word for a gap is no more than that, but NA beside None is a choice
            return len({cell for cell in self.cells if not is_blank(cell)}) <= 1
        are_quantities = len(readings) > _MOST_GRADES or any(set(str(cell)) & set(" .,%°") for cell in readings)
        filled = [readings[cell] for cell in self.cells if cell in readings]
        return 2 * sum(own.is_number and (are_quantities or not own.unit) for own in filled) >= len(filled)

    @cached_property
    def marks(self) -> dict[str, Cell]:
        """Each decimal mark that some cell proves, with the first such cell."""
        if self.plain_numbers is not None:
            proofs = (cell for cell in self.cells if isinstance(cell, str) and "." in cell and reading_of(cell).mark)
            return {".": proof} if (proof := next(proofs, None)) else {}
        return {own.mark: cell for cell, own in reversed(self.readings.items()) if own.mark}

    @property
    def unit(self) -> str:
        """The unit that most of its numbers carry."""
        if self.plain_numbers is not None or not self.readings:
            return ""
        return Counter(self.readings[cell].unit for cell in self.cells if cell in self.readings).most_common(1)[0][0]

    def numbers(self, neighbours: Sequence["FileColumn"], separator: str | None) -> Array:
        """Return the values, with NaN for gaps. The file's other columns of numbers may settle the decimal mark."""
        if self.plain_numbers is not None and (self.marks or not _may_group_by_points(neighbours, separator)):
            return self.plain_numbers
        unit = self.unit
        for cell, reading in self.readings.items():
            if not reading.is_number:
                raise self._fault(cell, "is not a number. Correct it, or empty the cell if the value is missing.")
            if reading.unit != unit:
                raise self._fault(cell, f"is unlike the rest of its column, in {repr(unit) if unit else 'no unit'}.")
        mark = self._decimal_mark(neighbours)
        values = {cell: reading.value(mark) for cell, reading in self.readings.items()}
        return np.array([values.get(cell, np.nan) for cell in self.cells], dtype=float)

    def labels(self) -> tuple[list[str | None], list[str]]:
        """Return the texts, with None for gaps, and a note on each that was taken for a commoner spelling."""
        texts = {cell: as_text(cell) for cell in dict.fromkeys(self.cells) if not is_blank(cell)}
        usual: dict[str, str] = {}
        for text, _ in Counter(texts[cell] for cell in self.cells if cell in texts).most_common():
            usual.setdefault(_folded(text), text)
        spelt = {cell: usual[_folded(text)] for cell, text in texts.items()}
        changes = {text: spelt[cell] for cell, text in texts.items() if text != spelt[cell]}
        notes = [f"In column {self.name!r}, {old!r} was read as {new!r}." for old, new in changes.items()]
        return [spelt.get(cell) for cell in self.cells], notes

    def _decimal_mark(self, neighbours: Sequence["FileColumn"]) -> str:
        if len(self.marks) > 1:
            first, second = sorted(self.marks.values(), key=self.cells.index)
            raise self._fault(second, f"has another decimal mark than {first!r} in row {self._row_of(first)}.")
        doubtful = next((str(cell) for cell, reading in self.readings.items() if reading.is_ambiguous), None)
        if self.marks or doubtful is None:
            return next(iter(self.marks), ".")
        own = "," if "," in doubtful else "."
        marks = {mark for column in neighbours for mark in column.marks}
        if marks == {own}:
            return own
        if len(marks) == 1 and any(column._proves_grouping(*marks) for column in neighbours):
            return marks.pop()
        # Beside 1.234, only a value such as 987 suggests thousands.
        if not marks and own == "." and not any(str(cell).lstrip("+-").isdigit() for cell in self.readings):
            return own
        reading = self.readings[doubtful]
        raise self._fault(
            doubtful,
            f"could be {reading.with_point:g} or {reading.with_comma:g}. Save the numbers with a decimal point and no "
            "separator of thousands, or as a workbook.",
        )

    def _proves_grouping(self, mark: str) -> bool:
        return mark in self.marks and any(groups_digits(cell, mark) for cell in self.cells)

    def _row_of(self, cell: Cell) -> int:
        return self.rows[self.cells.index(cell)]

    def _fault(self, cell: Cell, complaint: str) -> ValueError:
        return ValueError(
            f"Row {self._row_of(cell)}, column {self.name!r}: {as_text(cell)[:QUOTED_WORD]!r} {complaint}"
        )


def _may_group_by_points(columns: Sequence[FileColumn], separator: str | None) -> bool:
    """Say whether a file may come from a country where 1.234 is over a thousand."""
    return separator == ";" or any("," in column.marks for column in columns)


def _folded(label: str) -> str:
    """Drop what differs when a word is typed twice: its letter case, its letters' width and a full stop."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".") if len(label) >= _SHORTEST_WORD else label
