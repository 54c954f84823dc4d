"""Pictures of cycles, diagrams, fields and basins.

Each function draws on ``ax``, or on new axes, and returns them. Further keywords go to matplotlib.
``coordinates`` picks the two that are shown. In one dimension a point is drawn against the next.
For the look of the paper's figures, call ``matplotlib.pyplot.style.use(upo.plot.STYLE)`` first.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import hsv_to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from upo._errors import positive, unknown
from upo._files.atomic import replacing
from upo._follow import strands
from upo._follow.diagram import Diagram
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles

__all__ = [
    "STYLE", "basins", "convergence", "curves", "cycles", "diagram", "legend", "save",
    "trajectory", "vector_field",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__


# Okabe and Ito's colours suit the colour-blind. In grey print the markers tell the series apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"]
_MARKERS = "os^DvPX"
_KINDS = (
    "saddle with reflection", "saddle without reflection", "elliptic", "repeller", "sink",
    "parabolic",
)  # fmt: skip
_SHADES = [
    "#8DB8DA", "#FCEBC4", "#7FC4A8", "#E8A07A", "#D9CBE8", "#C9C26B", "#CDEBF5", "#C58FAE",
    "#D7EBC0", "#9A9ACB", "#F6CFD3", "#B39C86",
]  # fmt: skip
_EVENTS = {"fold": "o", "doubling": "D", "torus": "^", "branch": "s"}
_EVENTS |= dict.fromkeys([strands.HOPF, strands.CENTRE], "o")
_STABILITY: dict[bool, dict[str, Any]] = {
    True: {"linestyle": "-", "linewidth": 1.7},
    False: {"linestyle": (0, (4, 1.5)), "linewidth": 0.6},
}

STYLE: dict[str, Any] = {
    "axes.linewidth": 0.6,
    "axes.prop_cycle": plt.cycler(color=_COLOURS),
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.dpi": 120,
    "figure.figsize": (4.5, 3.6),
    "font.family": "STIXGeneral",  # It comes with matplotlib, so it is the same everywhere.
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "xtick.direction": "in",
    "xtick.top": True,
    "ytick.direction": "in",
    "ytick.right": True,
}


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots()[1] if ax is None else ax


def _plane(ax: Axes | None, dimension: int, coordinates: Sequence[int] = (0, 1)) -> Axes:
    """Return axes that are labelled as a plane of phase space, with equal scales."""
    names = list("xyz") if dimension <= 3 else [f"x_{{{i + 1}}}" for i in range(dimension)]
    if dimension == 1:
        names, coordinates = ["x_n", "x_{n+1}"], (0, 1)
    elif len(coordinates) != 2 or not set(coordinates) <= set(range(dimension)):
        raise ValueError(
            f"coordinates must be two numbers from 0 to {dimension - 1}, not {coordinates}."
        )
    ax = _axes(ax)
    ax.set(xlabel=f"${names[coordinates[0]]}$", ylabel=f"${names[coordinates[1]]}$", aspect="equal")
    return ax


def _pairs(orbits: np.ndarray, coordinates: Sequence[int]) -> np.ndarray:
    """Return the two drawn coordinates of orbits with shape (..., steps, N), as two rows."""
    if orbits.shape[-1] == 1:
        return np.stack([orbits.ravel(), np.roll(orbits, -1, axis=-2).ravel()])
    return orbits[..., list(coordinates)].reshape(-1, 2).T


def _line(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    return defaults | normalize_kwargs(given, Line2D)


def _dots(ax: Axes, xy: np.ndarray, among: int, style: dict[str, Any], **defaults: Any) -> None:
    """Draw points, the smaller the more they are among."""
    size = float(np.clip(90 / np.sqrt(max(among, 1)), 0.7, 6))
    usual = {"linestyle": "none", "marker": "o", "markersize": size, "markeredgewidth": 0}
    if style.get("marker") in ("+", "x"):  # These consist of their edge.
        usual["markeredgewidth"] = 1
    ax.plot(*xy, **_line(style, **usual | defaults, rasterized=among > 10_000))


def cycles(
    found: Catalogue | Cycles,
    ax: Axes | None = None,
    *,
    by: str | None = None,
    coordinates: Sequence[int] = (0, 1),
    **style: Any,
) -> Axes:
    """Draw the points of all cycles.

    ``by="period"`` or ``by="kind"`` gives each a marker, and a label for the `legend`. Small groups
    are drawn in front and with larger markers, so that the others do not hide them.
    """
    if by not in (None, "period", "kind"):
        raise unknown("grouping", by, ("period", "kind"))
    periods = list(found.values()) if isinstance(found, Catalogue) else [found]
    dimension = periods[0].points.shape[2]
    ax = _plane(ax, dimension, coordinates)
    orbits = [c._orbits("A plot in one dimension") if dimension == 1 else c.points for c in periods]
    groups = {"": orbits}
    if by == "period":
        groups = {f"period {c.period}": [x] for c, x in zip(periods, orbits, strict=True)}
    elif by == "kind":
        kinds = [c.kinds for c in periods]
        groups = {k: [x[of == k] for of, x in zip(kinds, orbits, strict=True)] for k in _KINDS}
    total = sum(x.size for x in orbits) // dimension
    for n, (label, group) in enumerate(groups.items()):
        xy = np.hstack([_pairs(x, coordinates) for x in group])
        colour = _COLOURS[(n + n // len(_MARKERS)) % len(_COLOURS)]
        marker = _MARKERS[n % len(_MARKERS)]
        look: dict[str, Any] = {"label": label, "color": colour, "marker": marker}
        if count := xy.shape[1]:
            look["zorder"] = 2 + 0.4 * (1 - count / total)
            _dots(ax, xy, min(total, 20 * count), style, **look)
    return ax


def trajectory(
    points: ArrayLike, ax: Axes | None = None, *, coordinates: Sequence[int] = (0, 1), **style: Any
) -> Axes:
    """Draw successive points, such as `upo.analysis.trajectory` returns, as dots."""
    x = np.asarray(points, dtype=float)
    x = x[:, None] if x.ndim == 1 else x
    ax, xy = _plane(ax, x.shape[-1], coordinates), _pairs(x, coordinates)
    if x.shape[-1] == 1:  # The last point has no next.
        xy = xy[:, :-1]
    _dots(ax, xy, xy.shape[1], style, color="0.25")
    return ax


def curves(
    paths: Cycles | Iterable[ArrayLike],
    ax: Axes | None = None,
    *,
    coordinates: Sequence[int] = (0, 1),
    arrow_at: float | None = None,
    **style: Any,
) -> Axes:
    """Draw the closed curves of a flow's cycles, or any paths of shape (states, N), as lines.

    With ``arrow_at`` each gets an arrowhead, that far along it, or halfway if that comes first.
    """
    if isinstance(paths, Cycles):
        paths = [paths.curve(index) for index in range(len(paths))]
    style = _line(style)
    for path in map(np.asarray, paths):
        ax = _plane(ax, path.shape[-1], coordinates)
        (line,) = ax.plot(*_pairs(path, coordinates), **style)
        if arrow_at is not None:
            _arrowhead(ax, line, positive(arrow_at, "arrow_at"))
        style.pop("label", None)
    return _axes(ax)


def _arrowhead(ax: Axes, line: Line2D, distance: float) -> None:
    xy = np.asarray(line.get_xydata())
    along = np.append(0, np.hypot(*np.diff(xy, axis=0).T).cumsum())
    if along[-1] > 0:
        at = min(distance, along[-1] / 2) * np.array([0.99, 1])
        tail, tip = zip(*(np.interp(at, along, values) for values in xy.T), strict=True)
        head = {"arrowstyle": "-|>", "mutation_scale": 7, "shrinkA": 0, "shrinkB": 0}
        look = {"color": line.get_color(), "linewidth": line.get_linewidth()}
        ax.annotate("", tip, tail, arrowprops=head | look).set_in_layout(False)


def vector_field(
    field: Callable[[np.ndarray], np.ndarray],
    points: ArrayLike,
    ax: Axes | None = None,
    *,
    length: float | None = None,
    coordinates: Sequence[int] = (0, 1),
    **style: Any,
) -> Axes:
    """Draw a field, such as `upo.method.vector_field` returns, as an arrow from each point.

    The arrows are to scale. With ``length`` they all have that length, and show direction only.
    """
    x = np.asarray(points, dtype=float)
    if x.ndim < 2 or x.shape[-1] < 2:
        raise ValueError(f"Arrows need points with two or more coordinates, not shape {x.shape}.")
    ax = _plane(ax, x.shape[-1], coordinates)
    tails, arrows = _pairs(x, coordinates), _pairs(field(x), coordinates)
    if length is not None:
        arrows = length * arrows / np.maximum(np.hypot(*arrows), np.finfo(float).tiny)
    usual: dict[str, Any] = {"color": "0.2", "units": "inches", "width": 0.007, "headwidth": 4.5}
    ax.quiver(*tails, *arrows, angles="xy", scale_units="xy", scale=1, **usual | style)
    ax.update_datalim((tails + arrows).T)
    return ax


def _distinct(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Return one point of each cluster, in sorted order."""
    rest, chosen = np.unique(points, axis=0), []
    while len(rest):
        chosen.append(rest[0].copy())
        rest = rest[abs(rest - rest[0]).max(axis=1) > tolerance]
    return np.array(chosen)


def basins(
    grid: ArrayLike,
    ends: ArrayLike,
    ax: Axes | None = None,
    *,
    targets: ArrayLike | None = None,
    labelled: bool = False,
) -> Axes:
    """Shade each point of a planar grid by where it ends, and leave it blank if that is NaN.

    ``grid`` is ``np.stack(np.meshgrid(x, y), axis=-1)``, and ``ends`` is what `upo.stabilise` makes
    of it. ``targets`` lists all possible ends, so that each keeps its shade in several panels.
    ``labelled`` names each shade that occurs, for the `legend`.
    """
    from scipy.spatial import KDTree

    x, ends = np.asarray(grid, dtype=float), np.asarray(ends, dtype=float)
    if x.ndim != 3 or x.shape[2] != 2 or ends.shape != x.shape:
        raise ValueError(
            f"grid and ends must share a shape (rows, columns, 2), not {x.shape} and {ends.shape}."
        )
    image, settled = np.zeros((*x.shape[:2], 4)), np.isfinite(ends).all(axis=2)
    names: dict[str, Any] = {}
    if settled.any():
        reached = ends[settled]
        if targets is None:
            targets = _distinct(reached, 1e-9 * abs(x).max())
        targets = np.reshape(targets, (-1, 2))
        shades = to_rgba_array(_SHADES)
        if len(targets) > len(shades):  # Steps of the golden ratio keep neighbours far apart.
            n = np.arange(len(targets))
            hsv = np.column_stack([n * 0.618034 % 1, 0.2 + n % 3 / 9, 0.98 - n % 3 / 9])
            shades = to_rgba_array(hsv_to_rgb(hsv))
        nearest = KDTree(targets).query(reached)[1]
        image[settled] = shades[nearest]
        for i in np.unique(nearest):
            place = ", ".join(f"${value:.4g}$" for value in targets[i])
            names[f"basin of ({place})"] = shades[i]
    if not settled.all():
        names["reaches no point"] = "white"
    ax = _plane(ax, 2)
    for name, shade in names.items() if labelled else ():
        swatch = Rectangle((0, 0), 0, 0, facecolor=shade, edgecolor="0.4", lw=0.5, label=name)
        ax.add_artist(swatch).set_in_layout(False)
    ax.pcolormesh(x[..., 0], x[..., 1], image, shading="nearest", rasterized=True, zorder=0)
    return ax


def convergence(
    values: Mapping[int, float] | Any,
    ax: Axes | None = None,
    *,
    reference: float | None = None,
    reference_label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw values against the period, with a dashed line at ``reference``.

    ``values`` is a mapping such as an estimate's ``by_period``, or a column indexed by period.
    """
    ax, series = _axes(ax), dict(values.items())
    drawn = sum(line.get_marker() != "None" for line in ax.lines)
    style = _line(style, marker=_MARKERS[drawn % len(_MARKERS)])
    ax.plot(list(series), list(series.values()), **style)
    if reference is not None:
        ax.axhline(reference, color="0.3", ls="--", lw=0.8, zorder=1, label=reference_label)
    ax.set_xlabel("period $p$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    return ax


def diagram(
    followed: Diagram,
    ax: Axes | None = None,
    *,
    y: str = "points",
    coordinate: int = 0,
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
    dimension, table = len(followed.region), followed.branches
    if coordinate not in range(dimension):
        raise ValueError(
            f"coordinate must be a number from 0 to {dimension - 1}, not {coordinate}."
        )
    if periods is not None:
        chosen = list(periods)
        table = table[[np.isin(counts, chosen).any() for counts in followed._counts]]
    ax, name, places = _axes(ax), followed.parameter, []

    def draw(lines: list[strands.Strands], label: str, colour: Any, depth: float) -> None:
        for stable, look in _STABILITY.items():
            xy = np.vstack([x.line(stable) for x in lines])
            ax.plot(*xy.T, **_line(style, color=colour, zorder=2 + 0.1 * (stable - depth), **look))
        if "color" not in _line(style):
            ax.plot([], [], color=colour, label=label)

    colours: Any = _COLOURS
    if (count := table["period"].nunique()) > len(colours):
        colours = plt.get_cmap("viridis")(np.linspace(0, 0.92, count))
    for n, (period, rows) in enumerate(table.groupby("period")):
        lines = []
        for branch in rows.index:
            every = strands.of_branch(followed, branch, y, coordinate)
            one = every.least() if y == "points" else every
            lines.append(every if every_point else one)
            places += strands.marks(followed, branch, one) if marks else []
        # The few short cycles go in front.
        draw(lines, f"period {period}" if period else "no crossing", colours[n], n / count)
    if (y != "points" if equilibria is None else equilibria) and (
        lines := strands.of_equilibria(followed, y, coordinate)
    ):
        draw(lines, "equilibria", "0.55", 2)
    for stable, look in _STABILITY.items():
        ax.plot([], [], color="0.2", label="stable" if stable else "unstable", **look)
    for kind, marker in _EVENTS.items():
        if own := [place[1:] for place in places if place[0] == kind]:
            face, size = ("black", 2.5) if kind == "fold" else ("white", 3)
            look = {"ms": size, "mfc": face, "mec": "black", "mew": 0.5, "zorder": 2.6 - size / 10}
            ax.plot(*np.transpose(own), ls="", marker=marker, label=kind, **look)
    axis = "${}$".format("xyz"[coordinate] if dimension <= 3 else f"x_{{{coordinate + 1}}}")
    labels = {"points": axis, "time": "duration", "instability": "instability"}
    ax.set(xlabel=f"${name}$" if len(name) == 1 else name, ylabel=labels.get(y, f"{y} of {axis}"))
    ax.set_xlim(followed.interval)
    if y == "instability":
        ax.set_yscale("log")
    return ax


def legend(ax: Axes, **style: Any) -> Axes:
    """Put the legend below the axes, where it covers no data, and enlarge its smallest dots."""
    clearance = 3.4 if ax.get_xlabel() else 1.8  # In font sizes, for the ticks and the label.
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": clearance}
    box = ax.legend(**below | {"columnspacing": 1.2, "handletextpad": 0.5} | style)
    for handle in box.legend_handles:
        if isinstance(handle, Line2D):
            handle.set_markersize(max(handle.get_markersize(), 4))
    return ax


@contextlib.contextmanager
def _settled(figure: Figure) -> Iterator[Bbox]:
    """Fix the layout at round positions, and yield the box in inches that holds the drawing.

    The last digits of matplotlib's layout change from run to run, and a PDF would record them.
    """
    engine = figure.get_layout_engine()
    for _ in range(2):  # Axes with equal scales need a second pass.
        figure.draw_without_rendering()
    figure.set_layout_engine("none")
    try:
        for ax in figure.axes:
            in_layout = ax.get_in_layout()
            ax.set_position(Bbox(ax.get_position(original=True).get_points().round(6)))
            ax.set_in_layout(in_layout)
        yield Bbox(figure.get_tightbbox().padded(0.04).get_points().round(3))
    finally:
        figure.set_layout_engine(engine or "none")


def save(drawing: Axes | Figure, path: str | os.PathLike[str]) -> list[Path]:
    """Write the figure as ``path``.png and ``path``.pdf, and return the two paths.

    If ``path`` has one of those endings, only that file is written. The files hold no dates, so
    the same figure gives the same bytes.
    """
    figure, path = drawing.figure, Path(path)
    assert isinstance(figure, Figure)
    undated: dict[str, Any] = {".png": {"Software": None}, ".pdf": {"CreationDate": None}}
    paths = [path] if path.suffix in undated else [Path(f"{path}{ending}") for ending in undated]
    dpi = STYLE["savefig.dpi"] if rcParams["savefig.dpi"] == "figure" else None
    with _settled(figure) as box:
        for target in paths:
            options = {"format": target.suffix[1:], "metadata": undated[target.suffix], "dpi": dpi}
            with replacing(target) as file:
                figure.savefig(file, bbox_inches=box, **options)
    return paths
