"""Lines, cells and numbers of a text table, however it was saved."""

from __future__ import annotations

import codecs
import csv
import re
from typing import NamedTuple

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Minus signs from a word processor; marks of no width; the end-of-file mark of DOS.
_PLAIN = str.maketrans("\u2212\u2013", "--", "\ufeff\u200b\u200e\u200f\x1a")
# A spreadsheet's #N/A or #DIV/0! is a missing value, and 50 % is a number: neither is a comment.
_COMMENT = re.compile(r"#(?!N/A|NV\b|[A-Z/0]+[!?])|^\s*(?:%|!|//)|\s(?:%|!|//)(?=\s*\w)")
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[ed]([-+]?\d+)|(?<=[.,\d]{4})([-+]\d{3}))?", re.I | re.A
)


class Line(NamedTuple):
    """A line's number, counted from 1, and its text before and after the start of a comment."""

    number: int
    text: str
    comment: str


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:64]:
        even, odd = data[0::2].count(0), data[1::2].count(0)
        if abs(even - odd) > len(data) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:  # Legacy code pages agree on digits, so any of them will do.
        return data.decode(encoding or "cp1252", errors="replace")


def lines(data: bytes) -> list[Line]:
    """Return the lines that are not blank. A row of empty cells is blank."""
    text = _decode(data).translate(_PLAIN)
    if "\0" in text:
        raise ValueError("it is neither text nor .npy. Save the points as CSV or with numpy.save.")
    found = []
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        comment = ""
        if mark := _COMMENT.search(line):
            line, comment = line[: mark.start()], line[mark.end() :]
        if not re.search(r'[^\s,;|"]', line):
            line = ""
        if line or comment:
            found.append(Line(number, line, comment))
    return found


def cells(text: str, delimiter: str | None) -> list[str]:
    """Split at a delimiter, or for None at white space. Empty cells at the end are dropped."""
    if delimiter is None:
        return [cell.strip("\"'") for cell in text.split()]
    parts = text.split(delimiter)
    if '"' in text and len(text) < csv.field_size_limit():
        parts = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    parts = [part.strip().strip("'") for part in parts]
    while parts and not parts[-1]:
        parts.pop()
    return parts


def number(cell: str) -> float | None:
    """Return the value of a cell, in which a comma is a decimal mark, or None if it has none."""
    if not (match := _NUMBER.fullmatch(cell)):
        return None
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
