"""Text and numbers as programs write them."""

import codecs
import re

# Fortran writes D for the exponent's E, and drops the letter when the exponent has three digits: 1.5-101.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)

# Characters of a file that a message quotes, since the file may be binary or one long line.
QUOTED_WORD = 40
QUOTED_LINE = 200


def to_number(word: str) -> float | None:
    """Read a number as C or Fortran writes it; give None for any other word."""
    if _NOT_FINITE.fullmatch(word):
        return float(word)
    match = _NUMBER.fullmatch(word)
    if match is None:
        return None
    mantissa, exponent, bare_exponent = match.groups()
    return float(f"{mantissa}e{exponent or bare_exponent or 0}")


def encoding_of(content: bytes) -> str:
    """Tell UTF-16, as PowerShell writes it, from the encodings that extend ASCII."""
    if content.startswith(codecs.BOM_UTF16_LE):
        return "utf-16-le"
    if content.startswith(codecs.BOM_UTF16_BE):
        return "utf-16-be"
    return "utf-8"


def decode(content: bytes) -> str:
    """Read a program's output, whatever its encoding."""
    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")
