"""Axes that show two or three coordinates of phase space, or one against the time."""

from __future__ import annotations

import numbers
import unicodedata
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from upo import _display
from upo._errors import unknown
from upo._formula import names as naming
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._plots.look import axes

Coordinates = Sequence[int | str]
Names = Sequence[str] | None

TIME = -1  # In place of a coordinate's number.
_ALIKE = 2.0  # Axes get equal scales unless their ranges differ by more than this factor.


def periods_of(found: Any) -> list[Cycles] | None:
    """Return the periods of a catalogue, of one period, or of a list of them. Else None."""
    if isinstance(found, Catalogue | Cycles):
        found = list(found.values()) if isinstance(found, Catalogue) else [found]
        if not found:
            raise ValueError("This catalogue has no periods, so there is nothing to draw.")
    listed = isinstance(found, list | tuple) and found
    return list(found) if listed and all(isinstance(x, Cycles) for x in found) else None


def points_of(given: Catalogue | ArrayLike, names: Names) -> tuple[np.ndarray, Names]:
    """Return an array, or all points of some cycles, and the names of their coordinates."""
    if (periods := periods_of(given)) is None:
        return np.asarray(given, dtype=float), names
    points = np.concatenate([x.points.reshape(-1, x.points.shape[2]) for x in periods])
    return points, names or periods[0]._names


def number(coordinate: int | str, names: Sequence[str], timed: bool = False) -> int | None:
    """Return the place of a coordinate that is given by number or by name, if there is one."""
    if not isinstance(coordinate, str):
        known = isinstance(coordinate, numbers.Integral) and 0 <= coordinate < len(names)
        return int(coordinate) if known else None
    if coordinate in names:
        return names.index(coordinate)
    if (in_source := unicodedata.normalize("NFKC", coordinate)) in names:  # As Python reads it.
        return names.index(in_source)
    if timed and coordinate in ("t", "time"):
        return TIME
    raise unknown("coordinate", coordinate, [*names, *["time"] * timed])


class View:
    """Labelled axes. ``time`` is the label of the time, if what is drawn has one.

    One coordinate alone is drawn against its next value. Without ``names``, the labels of axes
    that have some are kept.
    """

    def __init__(
        self, ax: Axes | None, dimension: int, coordinates: Coordinates = (0, 1),
        names: Names = None, time: str = "",
    ) -> None:  # fmt: skip
        words = naming.numbered(dimension) if names is None else naming.checked(names, dimension)
        self.is_return_plot = dimension == 1 and not any(isinstance(x, str) for x in coordinates)
        if self.is_return_plot:
            letter = _display.symbol(words[0]) or "x"
            letter = letter if len(letter) == 1 else f"{{{letter}}}"
            self.columns, labels = [0, 0], [f"${letter}_n$", f"${letter}_{{n+1}}$"]
        else:
            self.columns = _columns(coordinates, words, bool(time))
            labels = [time if i == TIME else _display.label(words[i]) for i in self.columns]
        self.ax: Any = _fitting(ax, len(self.columns))
        for letter, label in zip("xyz", labels, strict=False):
            if names is not None or not getattr(self.ax, f"get_{letter}label")():
                getattr(self.ax, f"set_{letter}label")(label)

    def rows(self, orbits: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """Return a row for each axis, from orbits of shape (..., steps, N)."""
        if self.is_return_plot:
            return np.stack([orbits.ravel(), np.roll(orbits, -1, axis=-2).ravel()])
        moments = np.arange(orbits.shape[-2]) if times is None else times
        moments = np.broadcast_to(moments, orbits.shape[:-1])
        return np.stack([(moments if i == TIME else orbits[..., i]).ravel() for i in self.columns])

    def finished(self) -> Axes:
        """Return the axes, with equal scales if all that they hold has ranges that are alike."""
        ax, spatial = self.ax, len(self.columns) == 3
        box = ax.xy_dataLim if spatial else ax.dataLim
        ranges = np.array([*box.size, *([ax.zz_dataLim.width] if spatial else [])])
        alike = TIME not in self.columns and not ranges.max() > _ALIKE * ranges.min()
        if spatial:  # Less than the whole frame, to leave room for the labels.
            ax.set_box_aspect(ranges if alike and ranges.min() > 0 else None, zoom=0.85)
        else:
            ax.set_aspect("equal" if alike else "auto")
        return ax  # type: ignore[no-any-return]


def _columns(coordinates: Coordinates, names: Sequence[str], timed: bool) -> list[int]:
    columns = [number(x, names, timed) for x in coordinates]
    if len(columns) not in (2, 3) or None in columns:
        raise ValueError(
            f"coordinates must be two numbers from 0 to {len(names) - 1}, or three, or as many of "
            f"the names {', '.join(names)}; not {coordinates}."
        )
    return columns  # type: ignore[return-value]


def _fitting(ax: Axes | None, count: int) -> Axes:
    if ax is None and count == 3:
        return plt.figure().add_subplot(projection="3d")
    if ax is not None and (ax.name == "3d") != (count == 3):
        raise ValueError(
            f"These axes cannot show {count} coordinates. Three need axes with projection='3d', "
            "and two plain ones."
        )
    return axes(ax)
