"""Results as Parquet: a row for each cycle, and all else as JSON in the metadata.

docs/files.md specifies the format.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from upo._files.atomic import replacing
from upo._files.records import Record, batches, columns

VERSION = 1
_MAGIC = b"PAR1"
_ARRAYS = ("points", "multipliers", "residuals", "times", "radii", "on_attractor")


def write(
    path: str | os.PathLike[str], provenance: dict[str, Any], records: Sequence[Record]
) -> None:
    """Write the periods' records, and where they came from."""
    header = {"provenance": provenance, "periods": [_describe(record) for record in records]}
    text = json.dumps(header, default=lambda number: number.item()).encode()
    metadata = {"upo.format": str(VERSION), "upo": text, "upo.sha256": _checksum(text, records)}
    radii = any(record["radii"] is not None for record in records)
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
        "shape": record["points"].shape,
        "multipliers": record["multipliers"].shape[1],
        "radii": record["radii"] is not None,
        "undecided": base64.b64encode(zlib.compress(boxes)).decode(),
    }


def _table(record: Record, rows: slice, radii: bool) -> pa.Table:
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
            if version == VERSION:
                header = json.loads(metadata[b"upo"])
                records = list(_records(parquet.read(), header["periods"]))
                if _checksum(metadata[b"upo"], records).encode() == metadata[b"upo.sha256"]:
                    return header["provenance"], records
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, zlib.error):
            raise damaged from None
    if version > VERSION:
        raise ValueError(
            f"{path} was written by a newer upo, in format {version}; this one reads format "
            f"{VERSION}. Upgrade upo to open it."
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


def _records(table: pa.Table, periods: list[dict[str, Any]]) -> Iterator[Record]:
    first = 0
    for period in periods:
        count = period["shape"][0]
        yield _record(table.slice(first, count), period)
        first += count
    if first != len(table):
        raise ValueError("The rows are not those that the metadata lists.")


def _record(rows: pa.Table, period: dict[str, Any]) -> Record:
    def column(name: str, dtype: type = float) -> np.ndarray:
        return np.array(rows[name].to_numpy(), dtype=dtype)

    flat = [chunk.flatten().to_numpy() for chunk in rows["points"].chunks]
    points = np.concatenate([np.empty(0), *flat]).reshape(period["shape"])
    multipliers = np.empty((len(rows), period["multipliers"]), dtype=complex)
    for i, values in enumerate(multipliers.T, 1):
        values.real, values.imag = column(f"multiplier{i}_real"), column(f"multiplier{i}_imag")
    boxes = np.frombuffer(zlib.decompress(base64.b64decode(period["undecided"])), "<f8")
    return {name: period[name] for name in ("period", "status", "reason", "evidence")} | {
        "points": points,
        "multipliers": multipliers,
        "residuals": column("residual"),
        "times": column("time"),
        "radii": column("radius") if period["radii"] else None,
        "on_attractor": column("on_attractor", bool),
        "undecided": boxes.astype(float).reshape(-1, points.shape[2], 2),
    }
