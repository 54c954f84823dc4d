"""Which columns of a table are the coordinates, going by their names and their values."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

_COUNTER = re.compile(r"(index|idx|id|i|k|n|no|row|step|iter|iteration|t|time)(\W.*)?")
_INDEX = re.compile(r"(unnamed: \d+)?")  # What pandas calls an index that has no name.
_NUMBERED = re.compile(r"x[ _(\[{]*(\d+)[)\]}]?( *[(\[].*)?")  # x1, x_1, x[1], x1 (m)
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_LETTER = re.compile(r"(?<![^\W_])([xyz])[nk01]?(?![^\W_])")  # x, x_n, xn, pos_x, x/m
# Beside x and y, such a name shows that the table is of a system with more coordinates.
_FURTHER = re.compile(r"([uvwpq]|[vpd][xyz]|[xyz](dot|\d+)|theta|phi|[θφ])([\W_].*)?")


def _plain(name: str) -> str:
    return name.lower().replace("$", "").strip()


def _axis(name: str) -> str | None:
    """Return the axis that a heading names, such as "y" for "Y_n (m)" and "x2" for "x[2]"."""
    if numbered := _NUMBERED.fullmatch(_plain(name)):
        return f"x{numbered[1]}"
    letters = _LETTER.findall(_BRACKETS.sub("", _plain(name)))
    return letters[0] if len(letters) == 1 else None


def is_counter(name: str) -> bool:
    """Tell whether a heading is that of an index or a time."""
    return bool(_INDEX.fullmatch(_plain(name)) or _COUNTER.fullmatch(_plain(name)))


def is_known_name(name: str) -> bool:
    """Tell whether a heading is that of an axis, an index or a time."""
    return is_counter(name) or _axis(name) is not None


def by_name(names: Sequence[str], dimension: int) -> list[int]:
    """Return the places of x1 ... xN or of x, y, z. If the names leave a doubt, return none."""
    axes = [_axis(name) or "" for name in names]
    for first in (1, 0):
        wanted = [f"x{first + i}" for i in range(dimension)]
        if sorted(axis for axis in axes if axis[1:]) == sorted(wanted) and "x0" not in wanted[-1:]:
            return [axes.index(axis) for axis in wanted]
    axes, wanted = ["x" if axis in ("x0", "x1") else axis for axis in axes], list("xyz"[:dimension])
    others = [_plain(name) for name, axis in zip(names, axes, strict=True) if not axis]
    if (
        dimension > 3
        or sorted(filter(None, axes)) != wanted
        or any(map(_FURTHER.fullmatch, others))
    ):
        return []
    return [axes.index(axis) for axis in wanted]


def rises_evenly(column: np.ndarray) -> bool:
    """Tell whether the values rise by one step, within the rounding of a printed time."""
    with np.errstate(all="ignore"):
        steps = np.diff(column)
        return bool(len(steps) and steps[0] > 0 and (abs(steps / steps[0] - 1) < 1e-3).all())


def _counts(column: np.ndarray, name: str | None) -> bool:
    """Tell whether a column is surely an index or a clock."""
    if name is not None and is_counter(name):
        return bool(_INDEX.fullmatch(_plain(name)) or (column[1:] > column[:-1]).all())
    return rises_evenly(column) and bool((column == np.floor(column)).all())


def coordinates(sample: np.ndarray, names: Sequence[str], dimension: int) -> list[int]:
    """Return the places of the coordinates, or say why they cannot be told.

    ``sample`` has the first rows, with NaN wherever there is no number. ``names`` may be empty.
    """
    filled = np.flatnonzero(~np.isnan(sample).all(axis=0)).tolist()
    named = by_name(names, dimension)
    if (
        named
        and len(filled) > dimension
        and len(sample) > 2
        and _counts(sample[:, min(named)], None)
    ):
        named, names = [], []  # An index is no x, so this was a title, such as "x y data".
    if named:
        if empty := [names[i] for i in named if i not in filled]:
            raise ValueError(
                f"the column {empty[0]} holds no numbers. Fill it with the coordinate."
            )
        return named

    def counts(i: int) -> bool:
        return _counts(sample[:, i], names[i] if names else None)

    kept = filled.copy()
    for i in filled:  # A counter without a name must come first.
        if (
            len(kept) > dimension
            and (i == kept[0] or (names and is_counter(names[i])))
            and counts(i)
        ):
            kept.remove(i)
    axes = ", ".join(f"x{i + 1}" for i in range(min(dimension, 3))) + ", ..." * (dimension > 3)
    if len(kept) != dimension:
        remedy = f"Head the coordinates {axes}; a column of times needs the heading t."
        raise ValueError(
            f"it has {len(filled)} column{'s' * (len(filled) != 1)} of numbers, but a point has "
            f"{dimension} coordinate{'s' * (dimension > 1)}. "
            + (remedy if len(kept) > dimension else "Give each coordinate a column.")
        )
    if len(sample) > 2:
        clocks = [
            i for i in kept if (i == kept[0] or (names and is_counter(names[i]))) and counts(i)
        ]
        # Times have no mark but their even steps. Points along a line have those in each column.
        straight = [
            rises_evenly(x) or rises_evenly(-x) or (x == x[0]).all() for x in sample.T[kept]
        ]
        if rises_evenly(sample[:, kept[0]]) and not all(straight):
            clocks.append(kept[0])
        if clocks:
            raise ValueError(
                f"column {clocks[0] + 1} looks like an index or a time, which leaves too few "
                f"coordinates. Add the missing one, or head the columns {axes}."
            )
    if places := by_name([names[i] for i in kept] if names else [], dimension):
        return [kept[i] for i in places]
    return kept


def lies_on_its_side(rows: int, width: int, dimension: int) -> bool:
    """Tell whether a table has a long row for each coordinate, and perhaps one for the time."""
    return rows in (dimension, dimension + 1) and width > dimension + 2
