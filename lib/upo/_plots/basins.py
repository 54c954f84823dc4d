"""Basins of attraction, as shades on a grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_rgba_array
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from upo._orbits.catalogue import Catalogue
from upo._plots.view import Names, View, points_of

_SHADES = [
    "#8DB8DA", "#FCEBC4", "#7FC4A8", "#E8A07A", "#D9CBE8", "#C9C26B", "#CDEBF5", "#C58FAE",
    "#D7EBC0", "#9A9ACB", "#F6CFD3", "#B39C86",
]  # fmt: skip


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
    targets: Catalogue | ArrayLike | None = None,
    names: Names = None,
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
    if targets is not None:
        targets, names = points_of(targets, names)
    image, settled = np.zeros((*x.shape[:2], 4)), np.isfinite(ends).all(axis=2)
    keys: dict[str, Any] = {}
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
            keys[f"basin of ({place})"] = shades[i]
    if not settled.all():
        keys["reaches no point"] = "white"
    view = View(ax, 2, names=names)
    for name, shade in keys.items() if labelled else ():
        swatch = Rectangle((0, 0), 0, 0, facecolor=shade, edgecolor="0.4", lw=0.5, label=name)
        view.ax.add_artist(swatch).set_in_layout(False)
    view.ax.pcolormesh(x[..., 0], x[..., 1], image, shading="nearest", rasterized=True, zorder=0)
    return view.finished()
