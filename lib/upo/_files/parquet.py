"""Results as Parquet: a row for each cycle, and all else as JSON in the metadata.

docs/files.md specifies the format.
"""

from __future__ import annotations

import base64
import hashlib
import json
import math
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from upo._files.atomic import replacing
from upo._files.records import RADII, Record, batches, bounds, columns
from upo._releases import RESULTS

_MAGIC = b"PAR1"
_ARRAYS = ("points", "multipliers", "residuals", "times", "radii", "on_attractor", "time_radii")
_COLUMNS = {
    "residuals": "residual",
    "times": "time",
    **RADII,
    "on_attractor": "on_attractor",
}


def write(
    path: str | os.PathLike[str], provenance: dict[str, Any], records: Sequence[Record]
) -> None:
    """Write the periods' records, and where they came from."""
    header = {"provenance": provenance, "periods": [_describe(record) for record in records]}
    text = json.dumps(header, default=lambda number: number.item()).encode()
    metadata = {"upo.format": str(RESULTS), "upo": text, "upo.sha256": _checksum(text, records)}
    radii = bounds(records)
    schema = _table(records[0], slice(0, 0), radii).schema.with_metadata(metadata)
    options = {"use_dictionary": ["period", "status", "kind"], "write_page_checksum": True}
    with replacing(path) as file, pq.ParquetWriter(file, schema, **options) as writer:
        for record in records:
            for rows in batches(record):
                writer.write_table(_table(record, rows, radii))


def _describe(record: Record) -> dict[str, Any]:
    """Return what the rows cannot hold, which for a period without cycles is everything."""
    boxes = np.ascontiguousarray(record["undecided"], "<f8").tobytes()
    return {name: record[name] for name in ("period", "status", "reason", "evidence")} | {
        "complete_below": record["complete_below"],
        "shape": record["points"].shape,
        "multipliers": record["multipliers"].shape[1],
        "radii": record["radii"] is not None,
        "unproven": None if record["unproven"] is None else record["unproven"].tolist(),
        "undecided": base64.b64encode(zlib.compress(boxes)).decode(),
    }


def _table(record: Record, rows: slice, radii: list[str]) -> pa.Table:
    points = record["points"][rows]
    offsets = np.arange(len(points) + 1, dtype=np.int32) * points.shape[1] * points.shape[2]
    orbits = pa.ListArray.from_arrays(offsets, points.ravel())
    return pa.table(columns(record, rows, radii) | {"points": orbits})


def _checksum(header: bytes, records: Sequence[Record]) -> str:
    digest = hashlib.sha256(header)
    for record in records:
        for array in (record[name] for name in _ARRAYS if record[name] is not None):
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], list[Record]]:
    """Return the provenance and the records, without ``kinds``, or say what ails the file."""
    damaged = ValueError(
        f"{path} is damaged, or was changed after upo wrote it. Copy or compute it again."
    )
    with open(Path(path).expanduser(), "rb") as file:
        _check_ends(file, path)
        try:
            parquet = pq.ParquetFile(
                file, page_checksum_verification=True, thrift_string_size_limit=2**31 - 1
            )
            metadata = parquet.metadata.metadata or {}
            version = int(metadata.get(b"upo.format", 0))
            if 1 <= version <= RESULTS:
                header = json.loads(metadata[b"upo"])
                records = _records(parquet, header["periods"])
                if _checksum(metadata[b"upo"], records).encode() == metadata[b"upo.sha256"]:
                    return header["provenance"], records
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, zlib.error):
            raise damaged from None
    if version > RESULTS:
        raise ValueError(
            f"{path} was written by a newer upo, in format {version}; this one reads up to "
            f"format {RESULTS}. Upgrade upo to open it."
        )
    if not any(key.startswith(b"upo") for key in metadata):
        raise ValueError(
            f"{path} is Parquet, but not a result of upo, or another program saved it again "
            "without the metadata. Open it with pandas.read_parquet."
        )
    raise damaged


def _check_ends(file: BinaryIO, path: str | os.PathLike[str]) -> None:
    """A Parquet file begins and ends with the same four bytes."""
    start, size = file.read(4), file.seek(0, os.SEEK_END)
    if not _MAGIC.startswith(start):
        raise ValueError(
            f"{path} is not a Parquet file. upo.load opens results that were saved as .parquet; "
            "pandas.read_csv opens .csv and .tsv."
        )
    file.seek(max(size - 4, 0))
    if size < 12 or file.read(4) != _MAGIC:
        raise ValueError(
            f"{path} is truncated: it ends after {size:,} bytes, without Parquet's closing mark. "
            "Copy or compute it again."
        )


def _records(parquet: pq.ParquetFile, periods: list[dict[str, Any]]) -> list[Record]:
    """Read one row group at a time. Arrow cannot hold more than 2^31 numbers in a list column."""
    groups = [parquet.metadata.row_group(n) for n in range(parquet.num_row_groups)]
    stored = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
    listed = sum(math.prod(x["shape"]) + x["shape"][0] * x["multipliers"] for x in periods)
    if sum(x["shape"][0] for x in periods) != sum(g.num_rows for g in groups) or listed > stored:
        raise ValueError("The rows are not those that the metadata lists.")
    records = [_blank(period) for period in periods]
    tables = map(parquet.read_row_group, range(len(groups)))
    table = pa.table({})
    for record in records:
        first = 0
        while first < len(record["points"]):
            table = table if len(table) else next(tables)
            rows = table.slice(0, len(record["points"]) - first)
            _fill(record, slice(first, first + len(rows)), rows)
            table, first = table.slice(len(rows)), first + len(rows)
    return records


def _blank(period: dict[str, Any]) -> Record:
    """Return a period's record, with room for its rows."""
    (count, _, dimension), unproven = period["shape"], period.get("unproven")
    boxes = np.frombuffer(zlib.decompress(base64.b64decode(period["undecided"])), "<f8")
    return {name: period[name] for name in ("period", "status", "reason", "evidence")} | {
        "complete_below": float(period.get("complete_below", math.inf)),
        "points": np.empty(period["shape"]),
        "multipliers": np.empty((count, period["multipliers"]), dtype=complex),
        "residuals": np.empty(count),
        "times": np.empty(count),
        "radii": np.empty(count) if period["radii"] else None,
        "time_radii": None if unproven is None else np.empty(count),
        "unproven": None if unproven is None else np.array(unproven, dtype=object).reshape(count),
        "on_attractor": np.empty(count, dtype=bool),
        "undecided": boxes.astype(float).reshape(-1, dimension, 2),
    }


def _fill(record: Record, rows: slice, table: pa.Table) -> None:
    points = record["points"][rows]
    flat = [chunk.flatten().to_numpy() for chunk in table["points"].chunks]
    points[:] = np.concatenate(flat).reshape(points.shape)
    for i, values in enumerate(record["multipliers"][rows].T, 1):
        values.real, values.imag = (
            table[f"multiplier{i}_{x}"].to_numpy() for x in ("real", "imag")
        )
    for name, column in _COLUMNS.items():
        if record[name] is not None:
            record[name][rows] = table[column].to_numpy()
