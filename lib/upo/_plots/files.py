"""Writing a figure, so that the same picture gives the same bytes."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from upo._files.atomic import replacing
from upo._plots.look import STYLE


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
