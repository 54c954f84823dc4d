"""What all pictures share: colours, markers, the legend and the style."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

# Okabe and Ito's colours suit the colour-blind. In grey print the markers tell the series apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"]
MARKERS = "os^DvPX"

STYLE: dict[str, Any] = {
    "axes.linewidth": 0.6,
    "axes.prop_cycle": plt.cycler(color=COLOURS),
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


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or new ones."""
    return plt.subplots()[1] if ax is None else ax


def line_style(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Return the defaults, overruled by the user's keywords in any of their spellings."""
    return defaults | normalize_kwargs(given, Line2D)


def colour(n: int) -> str:
    """Return that of series n. When the markers come round again, the colours are shifted."""
    return COLOURS[(n + n // len(MARKERS)) % len(COLOURS)]


def legend(ax: Axes, **style: Any) -> Axes:
    """Put the legend below the axes, where it covers no data, and enlarge its smallest dots."""
    clearance = 3.4 if ax.get_xlabel() else 1.8  # In font sizes, for the ticks and the label.
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": clearance}
    box = ax.legend(**below | {"columnspacing": 1.2, "handletextpad": 0.5} | style)
    for handle in box.legend_handles:
        if isinstance(handle, Line2D):
            handle.set_markersize(max(handle.get_markersize(), 4))
    return ax
