"""Reading the points of a text table.

The first lines settle the arrangement. NumPy reads the rest in blocks, if they keep to it.
A block that NumPy refuses is read cell by cell, which either succeeds or finds the faulty line.
"""

from __future__ import annotations

import array
import itertools
import math
import re
from typing import IO, Any

import numpy as np

from upo._seed_files import columns
from upo._seed_files.arrangement import Arrangement, Row, arrangement, split
from upo._seed_files.text import Line, lines, number

_HEAD = 500  # Lines with digits from which the arrangement is read.
_BLOCK = 2**17  # Characters that are read at a time.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read(file: IO[str], dimension: int, sized: bool = True) -> np.ndarray:
    """Return the points. With ``sized``, a first row such as "12 2" may be the table's size."""
    head: list[Line] = []
    count = 0
    while sum(bool(re.search(r"\d", line.text)) for line in head) < _HEAD:
        if not (block := list(itertools.islice(file, _HEAD))):
            break
        head += lines(block, count + 1)
        count += len(block)
    form = arrangement(head, dimension, sized)
    reader = _Reader(form._replace(rows=form.rows[: 2 * _HEAD]), dimension)
    values = array.array("d", reader.by_cell(form.rows).tobytes())  # It grows in place.
    while block := file.readlines(_BLOCK):
        values.frombytes(reader.block(block, count + 1).tobytes())
        count += len(block)
    points = np.frombuffer(values).reshape(-1, dimension)
    if form.size is None or _is_size(form, points):
        return points
    file.seek(0)
    return read(file, dimension, sized=False)


def _is_size(form: Arrangement, points: np.ndarray) -> bool:
    """Tell a size from a first point of whole numbers. Refuse one that fits as neither."""
    assert form.size is not None
    numbers, width = sorted(map(int, form.size.cells)), len(form.rows[0].cells)
    if any(numbers == sorted([len(points), *rest]) for rest in ([], [width], [points.shape[1]])):
        return True
    if len(numbers) == width and numbers[-1] <= max(10, 2 * points.max(), -2 * points.min()):
        return False
    raise ValueError(
        f"{form.size.place} looks like the size of the table, but {len(points):,} rows follow. "
        "Delete it, or if it is a point, write it with decimal points."
    )


class _Reader:
    """Takes the coordinates out of rows that have one arrangement."""

    def __init__(self, form: Arrangement, dimension: int) -> None:
        self.delimiter, self.names, self.first = form.delimiter, form.names, form.rows[0]
        self.width = len(form.names or self.first.cells)
        texts = [[*row.cells, *[""] * self.width][: self.width] for row in form.rows]
        sample = np.array([list(map(number, row)) for row in texts], dtype=float)
        unnamed = [i for i in range(self.width) if not (form.names and form.names[i])]
        self.blank = [i for i in unnamed if not any(row[i] for row in texts)]
        # An index or a time must be a number too, or a footer such as "mean" would be a point.
        self.numeric = [i for i in range(self.width) if i not in self.blank]
        if form.names:
            mostly = np.isfinite(sample).mean(axis=0) >= 0.5
            self.numeric = [
                i for i in self.numeric if mostly[i] and columns.is_counter(form.names[i])
            ]
        self.witnesses: list[Row] = []
        self.chosen: list[int] = []
        for row in form.rows:  # A faulty cell is a better cause to name than what follows from it.
            self._point(row)
        if not form.names:
            _check_commas(self._numbers_of(form.rows), self.delimiter, headed=False)
        self.chosen = columns.coordinates(sample, form.names, dimension)
        self.numeric = sorted({*self.numeric, *self.chosen})
        # The first rows show what a comma means, and every later block must agree with them.
        self.witnesses = self._numbers_of(form.rows)
        self.decimal_commas = any("," in cell for row in self.witnesses for cell in row.cells)

    def _numbers_of(self, rows: list[Row]) -> list[Row]:
        return [
            Row(place, [c for i in self.numeric for c in row[i : i + 1]]) for place, row in rows
        ]

    def block(self, block: list[str], first: int) -> np.ndarray:
        """Return the points in these lines, by the quickest way that can read them."""
        plain = len(self.numeric) == self.width and not self.decimal_commas
        if plain and any(map(str.strip, block)):
            table = self._loaded(block, ndmin=2)
            if table is not None and table.shape[1] == self.width and np.isfinite(table).all():
                return table[:, self.chosen]
        found = [line for line in lines(block, first) if line.text]
        points = self._respelled(found) if found else None
        return self.by_cell(split(found, self.delimiter)) if points is None else points

    def _loaded(self, block: list[str], **options: Any) -> np.ndarray | None:
        try:
            return np.loadtxt(block, delimiter=self.delimiter, comments=None, **options)
        except ValueError:
            return None

    def _respelled(self, found: list[Line]) -> np.ndarray | None:
        """Let NumPy read lines with quotes, columns of text, or other spellings of numbers."""
        text = "\n".join(line.text.rstrip(f" {self.delimiter or ''}") for line in found)
        if self.decimal_commas:
            if "." in text or self.delimiter == ",":
                return None
            text = text.replace(",", ".")
        text = text.replace("D", "e").replace("*^", "e")
        kinds = [(str(i), float if i in self.numeric else "U1") for i in range(self.width)]
        table = self._loaded(text.split("\n"), dtype=kinds, quotechar='"', ndmin=1)
        if table is None or len(table) != len(found):
            return None
        if any((table[str(i)] != "").any() for i in self.blank):
            return None
        if not all(np.isfinite(table[str(i)]).all() for i in self.numeric):
            return None
        return np.column_stack([table[str(i)] for i in self.chosen])

    def by_cell(self, rows: list[Row]) -> np.ndarray:
        """Return the points in these rows, or name the first fault."""
        points = np.array([self._point(row) for row in rows]).reshape(len(rows), len(self.chosen))
        _check_commas(self.witnesses + self._numbers_of(rows), self.delimiter, bool(self.names))
        return points

    def _point(self, row: Row) -> list[float]:
        # Under a header, a delimiter shows which cells a short row leaves empty.
        padded = bool(self.names and self.delimiter)
        cells = row.cells + [""] * (self.width - len(row.cells)) if padded else row.cells
        values: list[Any] = list(map(number, cells))
        for i, (cell, value) in enumerate(zip(cells, values, strict=True)):
            needed = i in self.numeric or i >= self.width or (i in self.blank and cell)
            if needed and (value is None or not math.isfinite(value)):
                what = f"{cell[:40]!r}, which is not a finite number" if cell else "an empty cell"
                raise ValueError(
                    f"{row.place} has {what}. Keep only the coordinates, and start any other "
                    "line with #."
                )
        expected = self.width if padded else len(self.first.cells)
        if len(cells) != expected or any(cells[i] for i in self.blank if i < len(cells)):
            raise ValueError(
                f"{row.place} has {sum(map(bool, cells))} columns, but "
                f"{'the header' if padded else self.first.place} has {expected - len(self.blank)}. "
                "Correct one of them, or start it with #."
            )
        return [values[i] for i in self.chosen]


def _check_commas(rows: list[Row], delimiter: str | None, headed: bool) -> None:
    """Refuse commas that may mean something else than they were taken to."""

    def having(mark: str) -> list[tuple[str, str]]:
        return [(row.place, cell) for row in rows for cell in row.cells if mark in cell]

    remedy = "Write decimal points, and no marks between thousands."
    commas, points = having(","), having(".")
    if commas and points:
        (place, cell), (other_place, other) = commas[0], points[0]
        raise ValueError(f"{place} has {cell!r}, but {other_place} has {other!r}. {remedy}")
    if commas and delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        place, cell = commas[0]
        raise ValueError(f"the comma of {cell!r} in {place} may mark thousands. {remedy}")
    if delimiter == "," and not (commas or points or headed):
        for row in rows:
            if any(re.fullmatch(r"0\d+|\d{3,}", cell) for cell in row.cells[1::2]):
                raise ValueError(f"the commas in {row.place} may be decimal marks. {remedy}")
