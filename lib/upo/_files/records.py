"""One period's cycles as plain data, and the columns in which files show them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

# The public fields of `Cycles` by name, with ``evidence`` as a dictionary, and its properties
# ``kinds`` and ``on_attractor``.
Record = dict[str, Any]

_BATCH = 2**18  # Points that are written at a time.


def batches(record: Record) -> Iterator[slice]:
    """Split the cycles into runs whose table needs little memory."""
    count, steps, _ = record["points"].shape
    size = max(1, _BATCH // steps)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def columns(record: Record, rows: slice, radii: bool) -> dict[str, np.ndarray]:
    """Return real columns with a row for each cycle. With ``radii``, a missing radius is NaN."""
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
    if radii:
        known = record["radii"] is not None
        table["radius"] = record["radii"][rows] if known else np.full(count, np.nan)
    return table
