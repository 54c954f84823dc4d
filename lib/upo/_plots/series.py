"""Values against the period, and branches against a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from upo import _display, _progress
from upo._errors import unknown
from upo._follow import strands
from upo._follow.diagram import Diagram
from upo._physics.estimate import Estimate
from upo._plots.look import COLOURS, MARKERS, axes, line_style
from upo._plots.view import number, periods_of

_EVENTS = {"fold": "o", "doubling": "D", "torus": "^", "branch": "s"}
_EVENTS |= dict.fromkeys([strands.HOPF, strands.CENTRE], "o")
_STABILITY: dict[bool, dict[str, Any]] = {
    True: {"linestyle": "-", "linewidth": 1.7},
    False: {"linestyle": (0, (4, 2.5)), "linewidth": 0.6},
}


def convergence(
    values: Mapping[int, float] | Any,
    ax: Axes | None = None,
    *,
    reference: float | None = None,
    reference_label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw values against the period, with a dashed line at ``reference``.

    ``values`` is an estimate, a mapping or a column indexed by period. Of a catalogue, the numbers
    of its cycles are drawn.
    """
    ax = axes(ax)
    if isinstance(values, Estimate):
        ax.set_ylabel(f"{values.name} {values.unit}".strip())
        values = values.by_period
    elif periods := periods_of(values):
        ax.set(ylabel="cycles", yscale="symlog")
        values = {cycles.period: len(cycles) for cycles in periods}
    series = dict(values.items())
    drawn = sum(line.get_marker() != "None" for line in ax.lines)
    style = line_style(style, marker=MARKERS[drawn % len(MARKERS)])
    ax.plot(list(series), list(series.values()), **style)
    if reference is not None:
        ax.axhline(reference, color="0.3", ls="--", lw=0.8, zorder=1, label=reference_label)
    if any(key % 1 for key in series):  # The estimate was cut off by stability.
        ax.set(xlabel="greatest instability", xscale="log")
        return ax
    ax.set_xlabel("period $p$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    return ax


@_progress.shown("Drawing")
def diagram(
    followed: Diagram,
    ax: Axes | None = None,
    *,
    y: str = "points",
    coordinate: int | str = 0,
    periods: Iterable[int] | None = None,
    every_point: bool = True,
    marks: bool = True,
    equilibria: bool | None = None,
    **style: Any,
) -> Axes:
    """Draw the branches against the parameter, with a colour for each period.

    ``y`` is "time" or "instability"; or else, of one ``coordinate``, the cycles' "points", their
    "min", "max" or "range" along the whole cycle, or half that range, the "amplitude".

    Stable parts are thick and solid, unstable parts thin and dashed. ``marks`` puts a marker at
    each bifurcation. Without ``every_point`` a cycle shows as one of its points. A flow's
    ``equilibria`` are grey, and by default drawn with every height of a coordinate but "points".
    Periods, styles and markers are labelled for the `legend`.
    """
    if not isinstance(followed, Diagram):
        raise TypeError(f"Expected what upo.follow returns, not {type(followed).__name__}.")
    if y not in strands.HEIGHTS:
        raise unknown("height y", y, strands.HEIGHTS)
    names, table = followed._names, followed.branches
    if (column := number(coordinate, names)) is None:
        raise ValueError(
            f"coordinate must be a number from 0 to {len(names) - 1} or a name, not {coordinate}."
        )
    if periods is not None:
        chosen = list(periods)
        table = table[[np.isin(counts, chosen).any() for counts in followed._counts]]
    ax, name, places = axes(ax), followed.parameter, []

    def draw(lines: list[strands.Strands], label: str, colour: Any, depth: float) -> None:
        for stable, look in _STABILITY.items():
            xy = np.vstack([x.line(stable) for x in lines])
            ax.plot(
                *xy.T, **line_style(style, color=colour, zorder=2 + 0.1 * (stable - depth), **look)
            )
        if "color" not in line_style(style):
            ax.plot([], [], color=colour, label=label)

    colours: Any = COLOURS
    if (count := table["period"].nunique()) > len(colours):
        colours = plt.get_cmap("viridis")(np.linspace(0, 0.92, count))
    for n, (period, rows) in enumerate(table.groupby("period")):
        lines = []
        for branch in rows.index:
            every = strands.of_branch(followed, branch, y, column)
            one = every.least() if y == "points" else every
            lines.append(every if every_point else one)
            places += strands.marks(followed, branch, one) if marks else []
        # The few short cycles go in front.
        draw(lines, f"period {period}" if period else "no crossing", colours[n], n / count)
    if (y != "points" if equilibria is None else equilibria) and (
        lines := strands.of_equilibria(followed, y, column)
    ):
        draw(lines, "equilibria", "0.55", 2)
    for stable, look in _STABILITY.items():
        ax.plot([], [], color="0.2", label="stable" if stable else "unstable", **look)
    for kind, marker in _EVENTS.items():
        if own := [place[1:] for place in places if place[0] == kind]:
            face, size = ("black", 2.5) if kind == "fold" else ("white", 3)
            look = {"ms": size, "mfc": face, "mec": "black", "mew": 0.5, "zorder": 2.6 - size / 10}
            ax.plot(*np.transpose(own), ls="", marker=marker, label=kind, **look)
    axis = _display.label(names[column])
    labels = {"points": axis, "time": "duration", "instability": "instability"}
    ax.set(xlabel=_display.label(name), ylabel=labels.get(y, f"{y} of {axis}"))
    ax.set_xlim(followed.interval)
    if y == "instability":
        ax.set_yscale("log")
    return ax
