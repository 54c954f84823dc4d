"""What the first lines of a text table show: its delimiter, its header, where its points start."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from upo._seed_files import columns
from upo._seed_files.text import Line, cells, number

_DECIMAL = re.compile(r"[-+]?\d*[.,]\d")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|#.*", re.I)


class Row(NamedTuple):
    """The cells of one point, and their ``place`` for messages, such as "line 3"."""

    place: str
    cells: list[str]


class Arrangement(NamedTuple):
    """``rows`` are the first points. Above them may be ``names``, and ``size``: a row like 12 2."""

    delimiter: str | None
    names: list[str]
    size: Row | None
    rows: list[Row]


def split(found: list[Line], delimiter: str | None) -> list[Row]:
    """Return the rows of the lines that are more than a comment."""
    rows = (Row(f"line {line.number}", cells(line.text, delimiter)) for line in found if line.text)
    return [row for row in rows if any(row.cells)]


def arrangement(head: list[Line], dimension: int, sized: bool) -> Arrangement:
    """Read the arrangement from the first lines. Without ``sized``, no row is a size."""
    filled = [line for line in head if line.text]
    if not filled:
        raise ValueError("it holds no points. Write one point on each line.")
    delimiter = _delimiter(filled, dimension)
    rows = split(filled, delimiter)
    if not any(number(cell) is not None for row in rows for cell in row.cells):
        raise ValueError("no line of it has numbers. Write one point on each line.")
    if turned := _turned(rows, head, delimiter, dimension):
        names = turned.pop(0).cells if not _numeric(turned[0].cells) else []
        return Arrangement(delimiter, names, None, _without_labels(turned, headed=bool(names)))
    top, rows, size = rows[0], _body(rows), None
    if sized and _may_be_size(rows, dimension):
        size, rows = rows[0], _body(rows[1:])
    rows = _without_labels(rows, headed=rows[0] is not top)
    return Arrangement(delimiter, _names(head, delimiter, rows, dimension), size, rows)


def _numeric(row: list[str]) -> bool:
    return any(row) and all(number(cell) is not None and cell[-1] != "," for cell in row if cell)


def _delimiter(filled: list[Line], dimension: int) -> str | None:
    """Return the delimiter that makes numbers of most lines, or failing that of most cells."""
    sample = [line.text for line in filled[:: 1 + len(filled) // 50]]

    def merit(delimiter: str | None) -> tuple[int, int]:
        rows = [cells(text, delimiter)[:100] for text in sample]
        if (whole := sum(map(_numeric, rows))) > len(rows) // 10:
            return whole, 0
        return 0, sum(number(cell) is not None for row in rows for cell in row)

    # Runs of tabs align columns, as spaces do. Single ones can also mark an empty cell.
    aligned = any(re.search(r"\t\s*\t", text.strip()) for text in sample)
    tabbed = not aligned and all("\t" in text for text in sample[-2:])
    blanks = ["\t", None] if tabbed else [None, "\t"]
    # In a tie, 1,5 is one number if a point has one coordinate, and otherwise two.
    return max([*blanks, ";", ",", "|"] if dimension == 1 else [",", *blanks, ";", "|"], key=merit)


def _turned(rows: list[Row], head: list[Line], delimiter: str | None, dimension: int) -> list[Row]:
    """Return the columns as rows if each coordinate has a long row, which may begin with a name."""
    long = _body(rows)
    widths = [len(row.cells) for row in long]
    if not columns.lies_on_its_side(len(long), min(widths), dimension):
        return []
    if len(set(widths)) > 1 or not all(_numeric(row.cells[1:]) for row in long):
        return []
    if _any_known(_names(head, delimiter, long, dimension)):
        return []
    turned = enumerate(zip(*(row.cells for row in long), strict=True), 1)
    return [Row(f"column {i}", list(column)) for i, column in turned if any(column)]


def _body(rows: list[Row]) -> list[Row]:
    """Drop the title and the header, but never a row that may be a faulty point."""
    typical = next((row for row in reversed(rows) if _numeric(row.cells)), rows[-1]).cells
    places = [i for i, cell in enumerate(typical) if number(cell) is not None]

    def is_data(row: list[str]) -> bool:
        numbers = [number(cell) is not None for cell in row]
        if len(row) == len(typical):
            return any(numbers) or any(_DECIMAL.match(c) or _NO_VALUE.fullmatch(c) for c in row)
        if _numeric(row) or (places[1:] and all(numbers[i : i + 1] == [True] for i in places)):
            return True
        decimals = [
            is_number and bool(_DECIMAL.match(c)) for is_number, c in zip(numbers, row, strict=True)
        ]
        return decimals[0] or 2 * sum(decimals) >= len(row)

    return rows[next((i for i, row in enumerate(rows) if is_data(row.cells)), len(rows) - 1) :]


def _may_be_size(rows: list[Row], dimension: int) -> bool:
    """Tell whether the first row has the form of a count of rows, with or without the columns."""
    top, width = rows[0].cells, len(rows[-1].cells)
    if len(rows) < 3 or len(top) > 2 or not all(cell.isdecimal() for cell in top):
        return False
    numbers = list(map(int, top))
    whole = all(cell.lstrip("-").isdecimal() for row in rows[1:] for cell in row.cells)
    fits = len(top) == 1 or bool({width, dimension} & set(numbers))
    return fits and min(numbers) > 0 and not (whole and len(top) == width)


def _without_labels(rows: list[Row], headed: bool) -> list[Row]:
    """Drop the column numbers of a DataFrame that was made from an array."""
    place, top = rows[0]
    labels = [str(i) for i in range(len(top))]
    if rows[1:] and top == ["", *labels[:-1]] and rows[1].cells[0]:
        return rows[1:]
    if rows[1:] and top == labels and not headed:
        if len(rows[1].cells) == len(top) + 1:
            return rows[1:]
        raise ValueError(
            f"{place} may be a point or the column numbers of pandas. Delete it, or write its "
            "0 as 0.0."
        )
    return rows


def _names(head: list[Line], delimiter: str | None, rows: list[Row], dimension: int) -> list[str]:
    """Return the header, which may be a comment and may stand above a row of units."""
    start, width = int(rows[0].place.split()[1]), len(rows[0].cells)
    headers = []
    for line in reversed([line for line in head if line.number < start]):
        text = re.sub(
            r"^\s*(columns?|fields|variables)\s*[:=]", "", line.text or line.comment, flags=re.I
        )
        for mark in dict.fromkeys([delimiter or "\t", ",", None]):
            # Between spaces, a unit in brackets belongs to the name before it.
            names = cells(text if mark else re.sub(r"(?<=\w)\s+(?=[(\[])", "", text), mark)
            names = names if delimiter else list(filter(None, names))
            named = bool(columns.by_name(names, dimension))
            if len(names) == width - 1 and named and _indexed(rows):
                names = ["", *names]  # R gives its row names no heading.
            # A longer line is a title, unless it looks like a header whose last columns are empty.
            known = list(map(columns.is_known_name, names))
            delimited = mark is not None and mark == delimiter
            longer = len(names) > width and (all(known) or (delimited and (named or known[0])))
            if longer or len(names) == width:
                headers.append(names)

    # The nearest line wins, unless it names nothing that is known, as a row of units does not.
    return max(headers, key=_any_known, default=[])


def _any_known(names: list[str]) -> bool:
    return any(columns.is_known_name(name) for name in names if name)


def _indexed(rows: list[Row]) -> bool:
    firsts = [row.cells[0] for row in rows]
    return all(map(str.isdecimal, firsts)) and columns.rises_evenly(np.array(firsts, dtype=float))
