"""One period's cycles as plain data, and the columns in which files show them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

# The public fields of `Cycles` by name, with ``evidence`` as a dictionary, and its properties
# ``kinds`` and ``on_attractor``.
Record = dict[str, Any]

RADII = {"radii": "radius", "time_radii": "time_radius"}  # With the names of their columns.
_BATCH = 2**18  # Points that are written at a time.


def batches(record: Record) -> Iterator[slice]:
    """Split the cycles into runs whose table needs little memory."""
    count, steps, _ = record["points"].shape
    size = max(1, _BATCH // steps)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def bounds(records: Iterable[Record]) -> list[str]:
    """Return the names of the radii that any of these periods has."""
    return [name for name in RADII if any(record[name] is not None for record in records)]


def columns(record: Record, rows: slice, radii: list[str]) -> dict[str, np.ndarray]:
    """Return real columns with a row for each cycle. Of the ``radii``, a missing one is NaN."""
    count = rows.stop - rows.start
    table = {
        "period": np.full(count, record["period"], dtype=np.int64),
        "cycle": np.arange(rows.start, rows.stop, dtype=np.int64),
        "status": np.full(count, record["status"]),
        "kind": record["kinds"][rows],
        "on_attractor": record["on_attractor"][rows],
        **{f"x{i}": x for i, x in enumerate(record["points"][rows, 0].T, 1)},
    }
    for i, values in enumerate(record["multipliers"][rows].T, 1):
        table |= {f"multiplier{i}_real": values.real, f"multiplier{i}_imag": values.imag}
    table |= {"time": record["times"][rows], "residual": record["residuals"][rows]}
    for name in radii:
        table[RADII[name]] = np.full(count, np.nan) if record[name] is None else record[name][rows]
    return table
