"""Reading a trajectory as people save it. What could be read in two ways is refused."""

from __future__ import annotations

import gzip
import io
import math
import os
import re
import tokenize
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from upo._files.text import Line, cells, lines, number

_COUNTERS = re.compile(r"(index|idx|id|i|k|n|no|row|step|iter|iteration|t|time)(\W.*)?")
_INDEX = re.compile(r"(unnamed: \d+)?")  # What pandas calls an index that has no name.
_INTEGER = re.compile(r"[-+]?\d+")
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_seeds(path: str | os.PathLike[str], dimension: int) -> np.ndarray:
    """Return the points in a text table or a .npy file, with shape (points, dimension)."""
    data = Path(path).expanduser().read_bytes()
    try:
        data = _unzipped(data)
        if data.startswith(np.lib.format.MAGIC_PREFIX):
            return _from_npy(data, dimension)
        return _from_text(lines(data), dimension)
    except ValueError as error:
        raise ValueError(f"Cannot read seeds from {path}: {error}") from None


def _unzipped(data: bytes) -> bytes:
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error):
        raise ValueError("its gzip data is truncated or damaged. Copy it again.") from None


def _from_npy(data: bytes, dimension: int) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError, tokenize.TokenError):
        raise ValueError(
            "it is truncated or damaged, or holds Python objects. Save an array of floats again."
        ) from None
    if array.dtype.kind not in "fiu":
        raise ValueError(
            f"it holds {array.dtype}. Save real numbers, a column for each coordinate."
        )
    if not array.size or not (array.shape[-1:] == (dimension,) or array.ndim == dimension == 1):
        raise ValueError(f"its shape is {array.shape}. Save an array of shape (n, {dimension}).")
    points = array.astype(float).reshape(-1, dimension)
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise ValueError(f"row {bad[0]} is {points[bad[0]].tolist()}. Keep only finite rows.")
    return points


def _from_text(found: list[Line], dimension: int) -> np.ndarray:
    filled = [line for line in found if line.text]
    if not filled:
        raise ValueError("it holds no points. Write one point on each line.")
    delimiter = _delimiter(filled, dimension)
    rows = [_Row(line.number, cells(line.text, delimiter)) for line in filled]
    rows = [row for row in rows if row.cells]
    if named := _by_name(rows, dimension):
        _check_commas(named, delimiter)
        return np.array([_values(row, named[0]) for row in named])
    rows = _body(rows)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    names = _names([line for line in found if line.number < rows[0].line], delimiter, rows[0])
    if margin:
        rows, names = [_Row(row.line, row.cells[margin:]) for row in rows], names[margin:]
    values = np.array([_values(row, rows[0]) for row in rows])
    _check_commas(rows, delimiter)
    return _coordinates(values, rows, names, dimension)


def _numeric(row: list[str]) -> bool:
    return any(row) and all(number(cell) is not None for cell in row if cell)


def _delimiter(filled: list[Line], dimension: int) -> str | None:
    """Return the delimiter that makes numbers of most lines, or failing that of most cells."""
    sample = [line.text for line in filled[:: 1 + len(filled) // 50]]

    def merit(delimiter: str | None) -> tuple[int, int]:
        rows = [cells(text, delimiter) for text in sample]
        whole = sum(map(_numeric, rows))
        return whole, 0 if whole else sum(number(c) is not None for row in rows for c in row)

    # In a tie, 1,5 is one number if a point has one coordinate, and otherwise two.
    return max([None, ";", ",", "|"] if dimension == 1 else [",", None, ";", "|"], key=merit)


def _by_name(rows: list[_Row], dimension: int) -> list[_Row]:
    """Return the columns x1, x2, ... if the first row has them, as a CSV of results does."""
    names = rows[0].cells if rows else []
    axes = [f"x{i + 1}" for i in range(dimension)]
    if sorted(name for name in names if re.fullmatch(r"x\d+", name)) != sorted(axes):
        return []
    if any(len(row.cells) != len(names) for row in rows):
        return []
    where = [names.index(axis) for axis in axes]
    return [_Row(row.line, [row.cells[i] for i in where]) for row in rows[1:]]


def _body(rows: list[_Row]) -> list[_Row]:
    """Drop the title and the header, but never a row that may be a faulty point."""
    if not rows or not any(number(cell) is not None for row in rows for cell in row.cells):
        raise ValueError("no line of it has numbers. Write one point on each line.")
    width = len(next((row for row in rows if _numeric(row.cells)), rows[-1]).cells)

    def is_data(row: list[str]) -> bool:
        if len(row) != width:
            decimals = [bool(_DECIMAL.match(cell)) and number(cell) is not None for cell in row]
            return _numeric(row) or decimals[0] or 2 * sum(decimals) >= len(row)
        odd = r"[-+]?(nan|inf|infinity)|#.*"
        return any(
            number(cell) is not None or _DECIMAL.match(cell) or re.fullmatch(odd, cell, re.I)
            for cell in row
        )

    first = next((i for i, row in enumerate(rows) if is_data(row.cells)), len(rows) - 1)
    line, top = rows[first]
    labels = [str(i) for i in range(width)]  # Those of a DataFrame made from an array.
    if rows[first + 1 :] and top == ["", *labels[:-1]]:
        return rows[first + 1 :]
    if top == labels[: len(top)] and first == 0 and rows[1:]:
        if len(rows[1].cells) == len(top) + 1:
            return rows[1:]
        raise ValueError(
            f"line {line} may be a point or the column numbers of pandas. Delete it, or write its "
            "0 as 0.0."
        )
    return rows[first:]


def _names(above: list[Line], delimiter: str | None, first: _Row) -> list[str]:
    """Return the names in the nearest line that has one for each column, even in a comment."""
    for line in reversed(above):
        text = line.text or line.comment
        names = cells(text, delimiter or ("\t" if "\t" in text else None))
        if len(names) == len(first.cells):
            return [name.lower() for name in names]
    return []


def _values(row: _Row, first: _Row) -> list[float]:
    values = []
    for cell in row.cells:
        if (value := number(cell)) is None or not math.isfinite(value):
            what = f"{cell[:40]!r}, which is not a finite number" if cell else "an empty cell"
            raise ValueError(
                f"line {row.line} has {what}. Keep only the coordinates, and start any other "
                "line with #."
            )
        values.append(value)
    if len(values) != len(first.cells):
        raise ValueError(
            f"line {row.line} has {len(values)} columns, but line {first.line} has "
            f"{len(first.cells)}. Correct one of them, or start it with #."
        )
    return values


def _check_commas(rows: list[_Row], delimiter: str | None) -> None:
    """Refuse commas that may mean something else than they were taken to."""

    def having(mark: str) -> list[tuple[int, str]]:
        return [(row.line, cell) for row in rows for cell in row.cells if mark in cell]

    remedy = "Write decimal points, and no marks between thousands."
    commas, points = having(","), having(".")
    if commas and points:
        (line, cell), (other_line, other) = commas[0], points[0]
        raise ValueError(f"line {line} has {cell!r}, but line {other_line} has {other!r}. {remedy}")
    if commas and delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        raise ValueError(f"the comma of {cell!r} in line {line} may mark thousands. {remedy}")
    if delimiter == "," and not (commas or points):
        for row in rows:
            if any(re.fullmatch(r"0\d+|\d{3,}", cell) for cell in row.cells[1::2]):
                raise ValueError(f"the commas in line {row.line} may be decimal marks. {remedy}")


def _counts(column: np.ndarray, texts: list[str], name: str | None) -> bool:
    """Tell whether a column is an index or a clock, rather than a coordinate."""
    steps = np.diff(column)
    if name is not None and _INDEX.fullmatch(name):
        return True
    if name is not None and _COUNTERS.fullmatch(name):
        return bool((steps > 0).all())
    even = len(steps) > 0 and steps[0] > 0 and (steps == steps[0]).all()
    return bool(even) and all(map(_INTEGER.fullmatch, texts))


def _coordinates(
    values: np.ndarray, rows: list[_Row], names: list[str], dimension: int
) -> np.ndarray:
    """Drop the leading columns that count the rows. The rest must be the coordinates."""
    width, line, skip = values.shape[1], rows[0].line, 0

    def counts(i: int) -> bool:
        return _counts(values[:, i], [row.cells[i] for row in rows], names[i] if names else None)

    while width - skip > dimension and counts(skip):
        skip += 1
    if width - skip != dimension:
        raise ValueError(
            f"line {line} has {width} columns, but a point has {dimension} coordinates. Write one "
            "point on each line; a first column of times needs the heading t."
        )
    names_axes = [list("xyz"[:dimension]), [f"x{i + 1}" for i in range(dimension)]]
    if names[skip:] in names_axes:
        return values[:, skip:]
    if len(rows) > 2 and counts(skip):
        raise ValueError(
            f"from line {line} on, column {skip + 1} looks like an index or a time, which leaves "
            "too few coordinates. Add the missing one, or head the columns x1, x2, ..."
        )
    if any(sorted(names[skip:]) == sorted(axes) for axes in names_axes):
        raise ValueError(
            f"the columns above line {line} are headed {', '.join(names[skip:])}, but are read by "
            "position. Put them in the order of the system's coordinates, or delete the header."
        )
    return values[:, skip:]
