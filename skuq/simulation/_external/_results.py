"""Reading a program's results from JSON, lines of `name = value`, or a table.

A file that cannot be read raises ValueError, worded to follow the file's name.
"""

import csv
import json
import re
from collections.abc import Iterator
from typing import Any

from skuq.simulation._external._text import QUOTED_WORD, to_number

Outputs = float | list[float] | dict[str, float]

# What follows the value after a space, such as a unit, is left out.
_ASSIGNMENT = re.compile(r"^[ \t]*([^\s=#!]+)[ \t]*=[ \t]*(\S*?)[,;]?(?:[ \t\r].*)?$", re.MULTILINE)


def parse_results(text: str, file_name: str, wanted: tuple[str, ...] | None) -> Outputs:
    """Read a number, a list of numbers or named numbers. If names are `wanted`, the others may hold anything."""
    text = text.strip()
    if not text:
        raise ValueError("is empty")
    assignments = _ASSIGNMENT.findall(text)
    if file_name.lower().endswith(".json") or (text[0] in "[{" and not assignments):
        return _parse_json(text, wanted)
    if assignments:
        return _named_numbers(dict(assignments), wanted)  # of a name that is printed again, the last value stands
    return _parse_table(text, wanted)


def _parse_json(text: str, wanted: tuple[str, ...] | None) -> Outputs:
    try:
        content = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise ValueError(f"is not JSON: {error}") from None
    if isinstance(content, dict):
        return _named_numbers(dict(_flatten(content, "")), wanted)
    if isinstance(content, list):
        return _numbers([word for _, word in _flatten(content, "")])
    return _numbers([str(content)])[0]


def _flatten(content: Any, name: str) -> Iterator[tuple[str, str]]:
    """Yield the leaves of nested JSON as words, with names such as `tip.u[0]`."""
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _flatten(value, f"{name}.{key}" if name else key)
    elif isinstance(content, list):
        for position, value in enumerate(content):
            yield from _flatten(value, f"{name}[{position}]")
    else:
        yield name, "nan" if content is None else str(content)  # JSON has no NaN, so programs write null


def _parse_table(text: str, wanted: tuple[str, ...] | None) -> Outputs:
    """Read numbers alone, rows of a name and a number, or columns under a header."""
    rows = _split_cells(text)
    if any(len(row) != len(rows[0]) for row in rows):
        raise ValueError("has rows of different lengths")
    if to_number(rows[0][0]) is not None:
        numbers = _numbers([cell for row in rows for cell in row])
        return numbers[0] if len(numbers) == 1 else numbers
    if len(rows[0]) == 2 and to_number(rows[0][1]) is not None:
        return _named_numbers({row[0]: row[1] for row in rows}, wanted)
    header, *body = rows
    columns: dict[str, Any] = {}
    for position, name in enumerate(header):
        cells = [row[position] for row in body]
        if name:  # a column with no name is the index that pandas writes
            columns[name] = cells[0] if len(cells) == 1 else cells
    return _named_numbers(dict(_flatten(columns, "")), wanted)


def _split_cells(text: str) -> list[list[str]]:
    lines = [line for line in text.splitlines() if line.strip()]
    if ";" in text:  # as spreadsheets write where the decimal mark is a comma
        rows = list(csv.reader((line.replace(",", ".") for line in lines), delimiter=";"))
    elif "," in text:
        rows = list(csv.reader(lines, skipinitialspace=True))
    else:
        rows = [line.split() for line in lines]
    return [[cell.strip() for cell in row] for row in rows]


def _numbers(words: list[str]) -> list[float]:
    numbers = []
    for word in words:
        number = to_number(word)
        if number is None:
            raise ValueError(f"has {word[:QUOTED_WORD]!r} in place of a number")
        numbers.append(number)
    if not numbers:
        raise ValueError("holds no number")
    return numbers


def _named_numbers(words: dict[str, str], wanted: tuple[str, ...] | None) -> dict[str, float]:
    if wanted is None:
        # `status = converged` is no output, but `stress = *****` is a garbled one.
        names = [name for name, word in words.items() if not _is_text(word)]
    elif missing := [name for name in wanted if name not in words]:
        raise ValueError(f"has no value for {', '.join(map(repr, missing))}")
    else:
        names = list(wanted)
    return dict(zip(names, _numbers([words[name] for name in names]), strict=True))


def _is_text(word: str) -> bool:
    return to_number(word) is None and (word[:1].isalpha() or word.startswith(("'", '"', "/")))
