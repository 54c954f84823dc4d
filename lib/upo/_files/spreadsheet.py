"""Results as CSV or TSV: a row for each point of each cycle."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from upo._files.atomic import replacing
from upo._files.records import Record, batches, bounds, columns


def write(
    path: str | os.PathLike[str], system: str, records: Sequence[Record], delimiter: str
) -> None:
    """Write all points, with the 17 digits that identify a double."""
    radii, system = bounds(records), _inert(system)
    style = {"sep": delimiter, "index": False, "float_format": "%.17g", "lineterminator": "\n"}
    with replacing(path) as file:
        if not system.isascii():
            file.write(codecs.BOM_UTF8)  # Without it, Excel assumes a legacy code page.
        heading = _table(records[0], slice(0, 0), radii, system)
        file.write(heading.to_csv(**style).encode())
        for record in records:
            for rows in batches(record):
                _table(record, rows, radii, system).to_csv(file, header=False, **style)


def _table(record: Record, rows: slice, radii: list[str], system: str) -> pd.DataFrame:
    points = record["points"][rows]
    count, steps, d = points.shape
    table = pd.DataFrame({k: v.repeat(steps) for k, v in columns(record, rows, radii).items()})
    table.insert(2, "step", np.tile(np.arange(steps), count))
    coordinates = {f"x{i}": x for i, x in enumerate(points.reshape(-1, d).T, 1)}
    return table.assign(**coordinates, system=system)


def _inert(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could see a formula begin.

    That includes after a semicolon, at which many locales split a line whatever its quotes.
    """
    text = "".join(c if c.isprintable() else " " for c in text)
    return re.sub(r"(^|;)(?![^\W\d])", r"\1'", text)
