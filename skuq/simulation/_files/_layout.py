"""Where the table lies among a file's rows: below a title, a header and units, and above totals and notes."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from skuq._utils._validation import listing
from skuq.simulation._files._cells import Cells
from skuq.simulation._files._numbers import Cell, is_number, is_word

_TOP_ROWS = 200  # among which the header must be
_SYMBOL = (
    r"(?:[GMkcdmμn]?(?:m|g|s|N|Nm|Pa|J|W|Wh|Hz|V|A|K|F|H|Ω|[Oo]hms?|l|L|mol|bar|rad)|°[CF]?|deg\w*|%|1"
    r"|t|h|hr|min|sec|d|days?|years?|in|ft|lbf?|kip|[pk]si|dB|rpm|ppm|USD|EUR|[$€£])(?:\^?-?\d)?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|[-:=]+|units?:?|{_SYMBOL}(?:[ ./*·]{_SYMBOL})*")

Rows = dict[int, list[Cell]]


@dataclass(frozen=True)
class Arrangement:
    """A table's parts. Each row of the `body` is as long as `names`, in which a column with no name has ""."""

    names: list[str]
    units: list[str]
    body: Rows
    notes: list[str]


def arrange(cells: Cells) -> Arrangement:
    """Find the header and the runs. If there is no header, `names` are all empty."""
    top = dict(islice(cells.rows.items(), _TOP_ROWS))
    if not top:
        raise ValueError("It is empty.")
    if not any(is_number(cell) for row in top.values() for cell in row):
        raise ValueError("It has no row of numbers.")
    used, numeric = _kinds_of_columns(top)
    headings, start = _headings(top, used, numeric)
    header_row, units_row = _names_and_units(headings, used)
    for number, row in headings.items():  # a first run that failed may have more words than numbers
        if number > (units_row or header_row or 0) and any(map(is_number, row)) and not _is_comment(row):
            start = min(start, number)
    header = [] if header_row is None else top[header_row]
    body = {number: row for number, row in cells.rows.items() if number >= start}
    skipped = [number for number in top if number < start and number not in (header_row, units_row)]
    skipped += _drop_other_rows(body, header, numeric)
    _check_lengths(body, header, cells.separator)

    width = max(map(len, [header, *body.values()]))
    names = _padded([as_text(cell) for cell in header], width)
    names[0] = re.sub(r"^[#%] ?(?=.)", "", names[0]) if _is_commented(names[0], cells.separator) else names[0]
    units = [] if units_row is None else [as_text(cell).strip("[]()-:= ") for cell in top[units_row]]
    if cells.separator == " " and len(units) != width:  # then nothing says which column each belongs to
        units = []
    notes = [*cells.notes]
    if units_row is not None:
        notes.append(f"Row {header_row} was read as the columns' names, and row {units_row} as their units.")
    if skipped:
        notes.append(f"These rows are no runs, and were skipped: {listing(skipped)}.")
    return Arrangement(names, _padded(units, width), {n: _padded(row, width) for n, row in body.items()}, notes)


def as_text(cell: Cell) -> str:
    """Return a heading or a label on one line, without the apostrophe that keeps a spreadsheet from computing it."""
    text = " ".join(unicodedata.normalize("NFC", cell).split()) if isinstance(cell, str) else f"{cell:.15g}"
    return re.sub(r"^'(?=[-+=@])", "", text)


def _is_commented(first_name: str, separator: str | None) -> bool:
    """Recognise a header as NumPy and Dakota write it, behind the mark of a comment."""
    return separator == " " or (separator is not None and re.fullmatch(r"(?:# ?|%)\w+", first_name) is not None)


def _padded(row: list, width: int) -> list:
    return row if len(row) == width else (row + [""] * width)[:width]


def _kinds_of_columns(top: Rows) -> tuple[list[int], list[int]]:
    """Return the columns that the runs fill, and those of them that hold numbers. The later rows are surely runs."""
    with_numbers = [row for row in top.values() if any(map(is_number, row))]
    later = with_numbers[len(with_numbers) // 2 :]
    filled = Counter(j for row in later for j, cell in enumerate(row) if cell != "")
    numbers = Counter(j for row in later for j, cell in enumerate(row) if is_number(cell))
    words = Counter(j for row in later for j, cell in enumerate(row) if is_word(cell))
    used = sorted(j for j, count in filled.items() if 2 * count >= len(later))
    return used, [j for j in sorted(numbers) if numbers[j] >= words[j]]


def _at(row: list[Cell], columns: list[int]) -> list[Cell]:
    return [row[j] for j in columns if j < len(row)]


def _is_heading(row: list[Cell], numeric: list[int]) -> bool:
    """Say whether a row has words where most of the numbers would be."""
    return 2 * sum(map(_is_name, _at(row, numeric))) > len(numeric)


def _is_name(cell: Cell) -> bool:
    return is_word(cell) or (isinstance(cell, str) and cell.casefold() in ("na", "none"))  # Na is sodium


def _headings(top: Rows, used: list[int], numeric: list[int]) -> tuple[Rows, int]:
    """Return the rows of words that stand just above the runs, and the number of the first run's row."""
    headings: Rows = {}
    for number, row in top.items():
        cells = _at(row, numeric)
        is_run = sum(map(is_number, cells)) >= max(sum(map(is_word, cells)), 1) and not _is_comment(row)
        if headings and is_run:
            return headings, number
        if _is_heading(row, numeric):
            headings = (headings if number - 1 in headings else {}) | {number: row}
        elif number - 1 in headings:
            headings[number] = row
    if headings:
        raise ValueError(f"No numbers follow the names in row {min(headings)}.")
    # Names may themselves be mostly numbers, such as the times of a curve.
    first = next(number for number, row in top.items() if 2 * sum(cell != "" for cell in _at(row, used)) > len(used))
    for number in (first, first - 1):  # a header that is too short for its rows is still the header, and is refused
        if any(map(is_word, _at(top.get(number, []), numeric))) and not (number < first and _is_comment(top[number])):
            return {number: top[number]}, number + 1
    return {}, first


def _names_and_units(headings: Rows, used: list[int]) -> tuple[int | None, int | None]:
    """Choose the row of names: that with most words, or of equal ones the lowest, which is no row of units."""
    if not headings:
        return None, None
    units = [number for number in list(headings)[1:] if _are_units(headings[number])]

    def rank(number: int) -> tuple[int, int]:
        return len(set(filter(_is_name, _at(headings[number], used)))), number

    names = max((number for number in headings if number not in units), key=rank)
    return names, next((number for number in units if number > names), None)


def _are_units(row: list[Cell]) -> bool:
    texts = [unicodedata.normalize("NFKC", as_text(cell)) for cell in row if cell != ""]
    return 2 * sum(_UNIT.fullmatch(text) is not None for text in texts) >= len(texts)


def _is_comment(row: list[Cell]) -> bool:
    return isinstance(row[0], str) and row[0].startswith(("# ", "% "))


def _drop_other_rows(body: Rows, header: list[Cell], numeric: list[int]) -> list[int]:
    """Take comments, repeats of the header and notes at the foot out of the body. Return their numbers."""
    dropped = [number for number, row in body.items() if row == header or _is_comment(row)]
    for number, row in reversed(body.items()):
        if not (sum(cell != "" for cell in row) == 1 < len(header) and any(map(is_word, row))):
            break
        dropped.append(number)
    for number in set(dropped):
        del body[number]
    if not body:
        raise ValueError("It has a header, but no runs.")
    for number, row in islice(body.items(), _TOP_ROWS):
        if len(numeric) > 1 and all(is_word(cell) for cell in _padded(_at(row, numeric), len(numeric))):
            raise ValueError(f"Row {number} looks like the header of another table. Keep one table to a file or sheet.")
    return sorted(set(dropped))


def _check_lengths(body: Rows, header: list[Cell], separator: str | None) -> None:
    """Refuse a row that has lost or gained a cell: those after it would be read in the wrong columns."""
    usual, _ = Counter(map(len, body.values())).most_common(1)[0]
    expected = len(header) or usual
    n_named = max((j + 1 for j, cell in enumerate(header) if cell != ""), default=usual)
    for number, row in body.items():
        if len(row) < min(n_named, expected if separator == " " else usual) or any(row[expected:]):
            advice = "A cell is missing, or the file was cut short."
            if len(row) > expected:
                advice = "Put text with a separator in quotes; with decimal commas, separate the cells by semicolons."
            raise ValueError(f"Row {number} has {len(row)} cells, but the table has {expected} columns. {advice}")
