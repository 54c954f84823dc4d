"""How a notebook opens, speaks, lays out a figure and closes."""

from __future__ import annotations

import re
import string
import textwrap
import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Markdown, display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import upo
from upo import plot
from upo._paper.output import Output
from upo._paper.versions import versions

_PAPER = {"a": 1, "b": 0.9, "kappa": 0.4, "eta": 6}


def _plain_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    return f"{category.__name__}: {message}\n"


def begin(out: str) -> Output:
    """Take up the shared style, keep file paths out of warnings, and return the output folder."""
    plt.style.use(plot.STYLE)
    warnings.formatwarning = _plain_warning
    return Output(out)


def say(text: str) -> None:
    """Show a paragraph of Markdown, so that prose can quote the numbers of the run."""
    # Wrapped lines are joined, or one that begins with a number could turn into a list.
    display(Markdown(re.sub(r"(?<!\n)\n(?![\n|]|- ) *", " ", textwrap.dedent(text).strip())))


def as_in_paper(ikeda: upo.Map) -> bool:
    """Tell whether an Ikeda map has the paper's parameters."""
    return ikeda.params == _PAPER


def chaotic(system: upo.Map) -> bool:
    """Tell whether the attractor that most orbits reach is chaotic."""
    return bool(upo.analysis.lyapunov_exponents(system, 10**6)[0] > 0.01)


def introduce(ikeda: upo.Map) -> None:
    """Say which Ikeda map this is, and how far the paper's account applies to it."""
    values = ", ".join(f"{name} = {value:g}" for name, value in ikeda.params.items())
    box = r" \times ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ikeda.region)
    verdict = "These are the paper's parameters."
    if not as_in_paper(ikeda):
        verdict = "**These are not the paper's parameters**, so its numbers do not apply."
        if not chaotic(ikeda):
            verdict += (
                " Here most orbits settle on a stable cycle. What is said below of a chaotic "
                "attractor does not hold, and sums run over all cycles of the region."
            )
    say(f"The Ikeda map with {values}, in the region ${box}$. {verdict}")


def panels(
    rows: int, columns: int, *, height: float, width: float = 7.0, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure, by default as wide as a journal page, and its panels (a), (b), ..."""
    figure, table = plt.subplots(rows, columns, figsize=(width, height), squeeze=False, **options)
    axes = list(table.flat)
    for letter, ax in zip(string.ascii_lowercase, axes if axes[1:] else [], strict=False):
        ax.set_title(f"({letter})")
    return figure, axes


def title(ax: Axes, text: str) -> None:
    """Put a few words after a panel's letter."""
    ax.set_title(f"{ax.get_title('left')} {text}".strip())


def grid(region: list[tuple[float, float]], columns: int) -> np.ndarray:
    """Return the centres of a grid of nearly square cells over a planar region."""
    (left, right), (bottom, top) = region
    rows = max(2, round(columns * (top - bottom) / (right - left)))
    x = np.linspace(left, right, 2 * columns + 1)[1::2]
    y = np.linspace(bottom, top, 2 * rows + 1)[1::2]
    return np.stack(np.meshgrid(x, y), axis=-1)


def end() -> None:
    """Show the versions that made the notebook."""
    say("Made with " + ", ".join(f"{name} {number}" for name, number in versions().items()) + ".")
