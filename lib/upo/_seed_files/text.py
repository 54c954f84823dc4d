"""Lines, cells and numbers of a text table, however it was saved."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable
from typing import IO, NamedTuple

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Minus signs from a word processor; marks of no width; the end-of-file mark of DOS.
_PLAIN = str.maketrans("\u2212\u2013", "--", "\ufeff\u200b\u200e\u200f\x1a")
_WIDE = {0xFEE0 + code: code for code in range(33, 127)}  # The full-width forms of ASCII.
# Bytes that are no UTF-8. Legacy code pages agree on digits, so any of them will do.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# A row as Python, Julia or Mathematica prints it.
_LIST = re.compile(r"\s*[\[{]+([-+.\d\s][^][{}]*)[]}]+,?\s*")
# A spreadsheet's #N/A or #DIV/0! is a missing value, and 50 % is a number: neither is a comment.
_COMMENT = re.compile(r"#(?!N/A|NV\b|[A-Z/0]+[!?])|^\s*(?:%|!|//)|\s(?:%|!|//)(?=\s*\w)")
_MAY_COMMENT = re.compile(r"[#%!/]")
_FILLED = re.compile(r'[^\s,;|"`]')  # Backticks fence a table that was copied from Markdown.
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
# Mathematica writes *^ for E, and may put the precision before it, after a backtick.
_NUMBER = re.compile(
    r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:`{1,2}[\d.]*)?"
    r"(?:(?:[ed]|\*\^|\*10\^)([-+]?\d+)|(?<=[.,\d]{4})([-+]\d{3}))?",
    re.I | re.A,
)


class Line(NamedTuple):
    """A line's number, counted from 1, and its text before and after the start of a comment."""

    number: int
    text: str
    comment: str


def decoded(file: IO[bytes]) -> IO[str]:
    """Return the text of a file, in the encoding that its start shows."""
    start = file.read(4096)
    file.seek(0)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if encoding is None and abs(even - odd) > len(start) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    errors = "replace" if encoding else "surrogateescape"
    return io.TextIOWrapper(file, encoding or "utf-8", errors)


def lines(block: Iterable[str], first: int) -> list[Line]:
    """Return the lines that are not blank, counting from ``first``. Empty cells are blank."""
    found = []
    for number, line in enumerate(block, first):
        if not line.isascii() or "\x1a" in line:
            line = line.translate(_LEGACY).translate(_PLAIN).translate(_WIDE)
        if "\0" in line:
            raise ValueError(
                "it is neither text nor .npy, .npz, .mat, Parquet or a spreadsheet. Save the "
                "points as CSV."
            )
        line, comment = line.rstrip("\n"), ""
        # The search is slow, and most lines cannot hold a comment.
        if _MAY_COMMENT.search(line) and (mark := _COMMENT.search(line)):
            line, comment = line[: mark.start()], line[mark.end() :]
        if listed := _LIST.fullmatch(line):
            line = listed[1]
        if not _FILLED.search(line):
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
