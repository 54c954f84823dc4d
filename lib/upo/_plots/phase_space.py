"""Points, curves and arrows in phase space."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from upo import _progress
from upo._curves import sampling
from upo._errors import positive, unknown
from upo._maps.region import Region, wrap
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._physics.partition import Partition
from upo._plots.look import MARKERS, axes, colour, line_style
from upo._plots.view import TIME, Coordinates, Names, View, periods_of, points_of

_KINDS = (
    "saddle with reflection", "saddle without reflection", "elliptic", "repeller", "sink",
    "parabolic",
)  # fmt: skip
_CELLS, _KNOWN = 400, 0.04  # A border is sought on such a grid, so near to points in their span.
_FLAT = 1e-6  # A coordinate that varies by less of its unit is constant.
_STATES = 16  # On each interval of a curve's mesh, which is finest where the curve bends most.


def _dots(ax: Axes, xy: np.ndarray, among: int, style: dict[str, Any], **defaults: Any) -> None:
    """Draw points, the smaller the more they are among."""
    size = float(np.clip(90 / np.sqrt(max(among, 1)), 0.7, 6))
    usual = {"linestyle": "none", "marker": "o", "markersize": size, "markeredgewidth": 0}
    if style.get("marker") in ("+", "x"):  # These consist of their edge.
        usual["markeredgewidth"] = 1
    ax.plot(*xy, **line_style(style, **usual | defaults, rasterized=among > 10_000))


def cycles(
    found: Catalogue | Cycles,
    ax: Axes | None = None,
    *,
    by: str | None = None,
    coordinates: Coordinates = (0, 1),
    names: Names = None,
    **style: Any,
) -> Axes:
    """Draw the points of all cycles.

    ``by="period"`` or ``by="kind"`` gives each a marker, and a label for the `legend`. Small groups
    are drawn in front and with larger markers, so that the others do not hide them.
    """
    if by not in (None, "period", "kind"):
        raise unknown("grouping", by, ("period", "kind"))
    if (periods := periods_of(found)) is None:
        raise TypeError(
            f"Expected a catalogue or its cycles, not {type(found).__name__}. "
            "upo.plot.trajectory draws an array of points."
        )
    dimension = periods[0].points.shape[2]
    view = View(ax, dimension, coordinates, names or periods[0]._names)
    orbits = [c._orbits("A plot in one dimension") if dimension == 1 else c.points for c in periods]
    groups = {"": orbits}
    if by == "period":
        groups = {}
        for c, x in zip(periods, orbits, strict=True):
            groups.setdefault(f"period {c.period}", []).append(x)
    elif by == "kind":
        kinds = [c.kinds for c in periods]
        groups = {k: [x[of == k] for of, x in zip(kinds, orbits, strict=True)] for k in _KINDS}
    total = sum(x.size for x in orbits) // dimension
    for n, (label, group) in enumerate(groups.items()):
        xy = np.hstack([view.rows(x) for x in group])
        look: dict[str, Any] = {"color": colour(n), "marker": MARKERS[n % len(MARKERS)]}
        if count := xy.shape[1]:
            look["zorder"] = 2 + 0.4 * (1 - count / total)
            _dots(view.ax, xy, min(total, 20 * count), style, label=label, **look)
    return view.finished()


def trajectory(
    points: Catalogue | ArrayLike,
    ax: Axes | None = None,
    *,
    coordinates: Coordinates = (0, 1),
    names: Names = None,
    **style: Any,
) -> Axes:
    """Draw successive points, such as `upo.analysis.trajectory` returns, as dots.

    Against "time", they are drawn at their numbers.
    """
    if periods_of(points):
        look = line_style(style, color="0.25")
        return cycles(points, ax, coordinates=coordinates, names=names, **look)  # type: ignore[arg-type]
    x = np.asarray(points, dtype=float)
    x = x[:, None] if x.ndim == 1 else x
    view = View(ax, x.shape[-1], coordinates, names, time="step")
    xy = view.rows(x)[:, : -1 if view.is_return_plot else None]  # The last point has no next.
    _dots(view.ax, xy, xy.shape[1], style, color="0.25")
    return view.finished()


def partition(
    letters: Partition,
    ax: Axes | None = None,
    *,
    coordinates: Coordinates | None = None,
    **style: Any,
) -> Axes:
    """Draw the points of a partition's cycles, with a colour for each letter.

    In the plane a line marks the border, where it runs near enough to points to be known. The
    default ``coordinates`` are the first two that vary, as that of a plane section does not.
    """
    if not isinstance(letters, Partition):
        raise TypeError(
            f"Expected what upo.symbols.partition returns, not {type(letters).__name__}."
        )
    x = letters.points
    if x.shape[1] == 1:  # Each point is drawn at its letter.
        view = View(ax, 2, names=(letters.names[0], "its letter"))
        x = np.column_stack([x, letters.labels])
    else:
        flat = np.ptp(x, axis=0) < _FLAT * letters._scale.unit
        varying = sorted(flat.argsort(kind="stable")[:2].tolist())
        view = View(ax, x.shape[1], coordinates or varying, letters.names)
    for n in np.unique(letters.labels):
        look = {"color": colour(n), "marker": MARKERS[n % len(MARKERS)], "label": f"letter {n}"}
        _dots(view.ax, view.rows(x[letters.labels == n]), len(x), style, **look)
    if letters.points.shape[1] == 2 == len(view.columns) and np.ptp(x, axis=0).all():
        grid = np.stack(np.meshgrid(*np.linspace(x.min(axis=0), x.max(axis=0), _CELLS).T), axis=-1)
        distances, nearest = letters._nearest(grid)
        far = distances > max(_KNOWN, len(x) ** -0.5)
        for n in range(1, letters.letters):
            side = np.ma.masked_array(1.0 * (letters.labels[nearest] == n), far)
            if side.min() < side.max():
                shown = (grid[..., i] for i in view.columns)
                view.ax.contour(*shown, side, [0.5], colors="black", linewidths=1, zorder=3)
        view.ax.use_sticky_edges = False
        view.ax.plot([], [], color="black", linewidth=1, label="border")
    return view.finished()


def _smooth(cycles: Cycles, view: View) -> Iterator[np.ndarray]:
    """Yield the line of each of a flow's cycles, from its first point. It breaks at a seam."""
    about = cycles._origin.about
    region = Region(about.region, about.periodic) if about else None
    for n, cycle in enumerate(cycles):
        _progress.tell(f"period {cycles.period}, {n:,} of {len(cycles):,} cycles", n, len(cycles))
        if (curve := cycle._curves(error=sampling.ROUGH)[0]) is None:
            raise RuntimeError(f"Cycle {n} of period {cycles.period} could not be integrated.")
        first = 0.0 if cycle._shapes is None else cycle._shapes[0].phases[0]
        steps = np.linspace(0, len(curve.spans), _STATES * len(curve.spans) + 1)
        shares = np.interp(steps, np.arange(len(curve.edges)), curve.edges)
        shares = np.union1d((shares - first) % 1, [0, 1])
        x, times = curve.at((first + shares) % 1), shares * curve.time
        if region is not None and region.wraps:
            x = wrap(x, region)
            shown = region.periodic & np.isin(np.arange(region.dimension), view.columns)
            seams = 1 + np.flatnonzero((abs(np.diff(x, axis=0)) > region.width / 2) @ shown)
            x, times = np.insert(x, seams, np.nan, axis=0), np.insert(times, seams, np.nan)
        yield view.rows(x, times)


@_progress.shown("Drawing")
def curves(
    paths: Catalogue | Cycles | Iterable[ArrayLike],
    ax: Axes | None = None,
    *,
    by: str | None = None,
    coordinates: Coordinates = (0, 1),
    names: Names = None,
    arrow_at: float | None = None,
    **style: Any,
) -> Axes:
    """Draw the closed curves of a flow's cycles, or any paths of shape (states, N), as lines.

    ``coordinates=("time", 0)`` draws one round of each cycle against the time. ``by="period"``
    gives each period a colour, and a label for the `legend`. With ``arrow_at`` each line gets an
    arrowhead, that far along it, or halfway if that comes first.
    """
    if by not in (None, "period"):
        raise unknown("grouping", by, ("period",))
    groups: list[tuple[dict[str, Any], Iterable[np.ndarray]]]
    if periods := periods_of(paths):
        dimension = periods[0].points.shape[2]
        coordinates = ("time", 0) if dimension == 1 and coordinates == (0, 1) else coordinates
        view = View(ax, dimension, coordinates, names or periods[0]._names, time="time")
        groups = [({}, _smooth(x, view)) for x in periods]
        for n, x in enumerate(periods if by else ()):  # The few short cycles go in front.
            groups[n][0].update(color=colour(n), label=f"period {x.period}", zorder=2 + 1 / (n + 2))
    else:
        arrays = [np.asarray(path, dtype=float) for path in paths]
        if not arrays:
            return axes(ax)
        arrays = [np.array(arrays)] if arrays[0].ndim == 1 else arrays  # It is one path.
        view = View(ax, arrays[0].shape[-1], coordinates, names, time="step")
        groups = [({}, map(view.rows, arrays))]
    if arrow_at is not None and (len(view.columns) == 3 or TIME in view.columns):
        raise ValueError("arrow_at= is for a plane of two coordinates.")
    style = line_style(style)
    for look, lines in groups:
        for xy in lines:
            (line,) = view.ax.plot(*xy, **look | style)
            if arrow_at is not None:
                _arrowhead(view.ax, line, positive(arrow_at, "arrow_at"))
            for given in (look, style):
                given.pop("label", None)
    return view.finished()


def _arrowhead(ax: Axes, line: Line2D, distance: float) -> None:
    xy = np.asarray(line.get_xydata())
    along = np.append(0, np.nancumsum(np.hypot(*np.diff(xy, axis=0).T)))
    if along[-1] > 0:
        at = min(distance, along[-1] / 2) * np.array([0.99, 1])
        tail, tip = zip(*(np.interp(at, along, values) for values in xy.T), strict=True)
        head = {"arrowstyle": "-|>", "mutation_scale": 7, "shrinkA": 0, "shrinkB": 0}
        look = {"color": line.get_color(), "linewidth": line.get_linewidth()}
        ax.annotate("", tip, tail, arrowprops=head | look).set_in_layout(False)


def vector_field(
    field: Callable[[np.ndarray], np.ndarray],
    points: Catalogue | ArrayLike,
    ax: Axes | None = None,
    *,
    length: float | None = None,
    coordinates: Coordinates = (0, 1),
    names: Names = None,
    **style: Any,
) -> Axes:
    """Draw a field, such as `upo.method.vector_field` returns, as an arrow from each point.

    The arrows are to scale. With ``length`` they all have that length, and show direction only.
    """
    x, names = points_of(points, names)
    if x.ndim < 2 or x.shape[-1] < 2:
        raise ValueError(f"Arrows need points with two or more coordinates, not shape {x.shape}.")
    if len(coordinates) != 2:
        raise ValueError(f"Arrows are drawn in a plane. Give two coordinates, not {coordinates}.")
    view = View(ax, x.shape[-1], coordinates, names)
    tails, arrows = view.rows(x), view.rows(field(x))
    if length is not None:
        arrows = length * arrows / np.maximum(np.hypot(*arrows), np.finfo(float).tiny)
    usual: dict[str, Any] = {"color": "0.2", "units": "inches", "width": 0.007, "headwidth": 4.5}
    view.ax.quiver(*tails, *arrows, angles="xy", scale_units="xy", scale=1, **usual | style)
    view.ax.update_datalim((tails + arrows).T)
    return view.finished()
