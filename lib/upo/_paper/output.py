"""The folder that a notebook writes to, and the cycles that are stored there."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Image, display
from matplotlib.figure import Figure

import upo
from upo import plot
from upo._files.atomic import replacing
from upo._paper import shipped


def picture(figure: Figure) -> bytes:
    """Return a figure as a PNG that is small enough to keep in a notebook, and close it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, bbox_inches="tight")
    plt.close(figure)
    return buffer.getvalue()


class Output:
    """The folders figures/ and data/ under ``out``.

    Without ``out`` they are in the working folder, or beside it if that is named notebooks.
    """

    def __init__(self, out: str = "") -> None:
        here = Path.cwd()
        default = here.parent if here.name == "notebooks" else here
        root = default if out in ("", None) else Path(str(out)).expanduser()
        self.figures, self.data = root / "figures", root / "data"
        self._cycles = self.data / "ikeda-cycles.parquet"
        for folder in (self.figures, self.data):
            folder.mkdir(parents=True, exist_ok=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Write a figure as PNG and PDF, and show it."""
        plot.save(figure, self.figures / name)
        display(Image(picture(figure)))

    def text(self, name: str, text: str) -> None:
        """Write a text file to data/."""
        with replacing(self.data / name) as file:
            file.write(text.encode())

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write a table to data/ as CSV, without its index."""
        self.text(name, table.to_csv(index=False, float_format="%.12g", lineterminator="\n"))

    def long_table(self, name: str) -> pd.DataFrame:
        """Read one of the tables that take too long to remake: from data/, or else upo's own."""
        folder = self.data if (self.data / name).exists() else shipped.folder("data")
        return pd.read_csv(folder / name)

    def store(self, found: upo.Catalogue) -> None:
        """Keep the cycles for the other notebooks."""
        found.save(self._cycles)

    def cycles(
        self, system: upo.Map, max_period: int, method: str, random_seed: int
    ) -> upo.Catalogue:
        """Return the stored cycles if this very search made them. Else search, and store those."""
        periods = range(1, max_period + 1)
        with contextlib.suppress(OSError, ValueError):  # Absent, damaged, or of another system.
            found = upo.load(self._cycles, system=system)
            about = found.provenance
            made = (about.method, about.random_seed, about.version, list(found))
            complete = all(cycles.status != "incomplete" for cycles in found.values())
            if complete and made == (method, random_seed, upo.__version__, list(periods)):
                return found
        found = upo.find_cycles(system, periods, method=method, random_seed=random_seed)
        self.store(found)
        return found
