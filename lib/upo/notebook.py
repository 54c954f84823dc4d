"""Output folders, captions and prose for a notebook. Nothing here computes a result."""

from __future__ import annotations

import io
import math
import os
import re
import textwrap
import warnings
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from upo import _display, plot
from upo._files import latex
from upo._files.atomic import replacing
from upo._paper import folder, gallery, shipped
from upo._paper.live import Live, Views
from upo._paper.versions import versions
from upo._system.system import System

__all__ = ["Output", "begin", "describe", "end", "introduce", "live", "picture", "say"]


def __dir__() -> list[str]:
    return __all__


class Output:
    """The folders ``figures`` and ``data`` under ``out``, which are made if need be.

    Without ``out`` they are in the working folder, or beside it if that is named notebooks.
    A caption is plain text with mathematics between dollar signs.
    """

    def __init__(self, out: str | os.PathLike[str] = "") -> None:
        root = folder.resolve(out)
        self.figures, self.data = root / "figures", root / "data"
        for path in (self.figures, self.data):
            path.mkdir(parents=True, exist_ok=True)

    def figure(self, name: str, figure: Figure, title: str, caption: str) -> None:
        """Write a figure as PNG and PDF, and show it, here and in figures/README.md."""
        plot.save(figure, self.figures / name)
        caption = _unwrap(caption)
        entry = f"## {title}\n\n![{title}]({name}.png)\n\n{caption} ([PDF]({name}.pdf))"
        gallery.enter(self.figures / "README.md", name, entry)
        display(Image(picture(figure)))
        say(f"**{title}.** {caption}")

    def table(self, name: str, table: pd.DataFrame, title: str, caption: str) -> None:
        """Write a table as Markdown and LaTeX, and show it, here and in figures/README.md."""
        caption, heading = _unwrap(caption), [str(column) for column in table.columns]
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        lines = (heading, ["--:"] * len(heading), *rows)
        body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        markdown = f"**{title}.** {caption}\n\n{body}"
        self._write(f"{name}.md", markdown)
        self._write(f"{name}.tex", latex.table(caption, heading, rows, math=True))
        gallery.enter(self.figures / "README.md", name, f"## {title}\n\n{caption}\n\n{body}")
        display(Markdown(markdown))

    def csv(self, name: str, table: pd.DataFrame) -> None:
        """Write a table to data/``name``.csv, to 12 digits and without its index."""
        text = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
        self._write(f"{name}.csv", text)

    def read(self, name: str) -> pd.DataFrame:
        """Read data/``name``.csv, or else the table of that name that comes with upo."""
        path = self.data / f"{name}.csv"
        if not path.exists() and path.name in shipped.LONG_TABLES:
            path = shipped.folder("data") / path.name
        return pd.read_csv(path)

    def _write(self, name: str, text: str) -> None:
        with replacing(self.data / name) as file:
            file.write(text.encode())


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.4f}" if math.isfinite(value) else "n/a"


def _unwrap(text: str) -> str:
    """Join wrapped lines, or one that begins with a number could turn into a list."""
    joined = re.sub(r"(?<!\n)\n(?![\n|]|- ) *", " ", textwrap.dedent(text).strip())
    return re.sub(r"(?<=\S) {2,}", " ", joined)


def _plain_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    return f"{category.__name__}: {message}\n"


def begin(out: str | os.PathLike[str] = "") -> Output:
    """Take up `upo.plot.STYLE`, keep file paths out of warnings, and return the output folders."""
    plt.style.use(plot.STYLE)
    warnings.formatwarning = _plain_warning
    return Output(out)


def say(text: str) -> None:
    """Show Markdown, so that prose can quote the numbers of the run."""
    display(Markdown(_unwrap(text)))


def describe(system: System) -> str:
    """Return a system's parameters as they stand in a caption: "$a = 1.4$, $b = 0.3$"."""

    def term(name: str, value: Any) -> str:
        label, text = _display.label(name), _display.value(value)
        return f"{label[:-1]} = {text}$" if label != name else f"{name} = {text}"

    return ", ".join(term(name, value) for name, value in system.params.items())


def introduce(ikeda: System, chaotic: bool) -> None:
    """Say which Ikeda map this is, and how far the paper's account applies to it."""
    box = r" \times ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ikeda.region)
    verdict = "These are the paper's parameters."
    if ikeda.params != {"a": 1, "b": 0.9, "kappa": 0.4, "eta": 6}:
        verdict = "**These are not the paper's parameters**, so its numbers do not apply."
    if not chaotic:
        verdict += " Here most orbits settle on a stable cycle, and not on a chaotic attractor."
    say(f"The Ikeda map with {describe(ikeda)}, in the region ${box}$. {verdict}")


def picture(figure: Figure) -> bytes:
    """Return a figure as a PNG that is small enough to keep in a notebook, and close it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, bbox_inches="tight")
    plt.close(figure)
    return buffer.getvalue()


def live(views: Views, **controls: Any) -> Any:
    """Return the controls above a picture that follows them.

    ``views`` is a generator that takes the controls' values by name. After each short piece of work
    it yields a function that draws what is known so far, on a ``matplotlib.figure.Figure`` of its
    own and without pyplot. It runs in the background, and is dropped when a control changes.
    """
    return Live(views, controls, picture).widget


def end() -> None:
    """Show the versions that made the notebook."""
    say("Made with " + ", ".join(f"{name} {number}" for name, number in versions().items()) + ".")
