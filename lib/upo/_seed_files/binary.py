"""Opening the binary files that may hold seeds, each with its own library. None runs code."""

from __future__ import annotations

import contextlib
import io
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np


def contents(file: IO[bytes]) -> dict[str, Any] | None:
    """Return a binary file's arrays, data frames or sheets (as text) by name, or else None."""
    start = file.read(128)
    file.seek(0)
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        with _reading("holds Python objects", "Save an array of floats again."):
            return {"": np.load(file, allow_pickle=False)}
    if start.startswith(b"PAR1"):
        return {"": _parquet(file)}
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(
            "it is HDF5, as MATLAB's -v7.3 is. In MATLAB, save with -v7. In Python, read the "
            "array with h5py and pass that."
        )
    if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
        return _matlab(file)
    if start.startswith(b"\xd0\xcf\x11\xe0"):  # Excel before 2007, or with a password.
        return _sheets(file)
    if start.startswith(b"PK\x03\x04"):
        return _archive(file)
    return None


@contextlib.contextmanager
def _reading(cause: str, remedy: str) -> Iterator[None]:
    """Blame the file for an error. So only a library's reading may stand inside."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception:  # Each library has its own errors, and damage can raise nearly any.
        raise ValueError(f"it is truncated or damaged, or {cause}. {remedy}") from None


def _archive(file: IO[bytes]) -> dict[str, Any]:
    with _reading("is no zip archive", "Copy it again."), zipfile.ZipFile(file) as archive:
        members = archive.namelist()
    file.seek(0)
    if all(member.endswith(".npy") for member in members):
        with _reading("holds Python objects", "Save arrays of floats again."):
            return dict(np.load(file, allow_pickle=False))
    if {"[Content_Types].xml", "mimetype"} & set(members):
        return _sheets(file)
    raise ValueError("it is a zip archive. Unpack it, and name the file that holds the points.")


def _matlab(file: IO[bytes]) -> dict[str, Any]:
    from scipy.io import loadmat

    def flat(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in variables.items():
            if isinstance(value, dict):  # A struct.
                yield from flat(value, f"{prefix}{name}.")
            elif not name.startswith("__"):
                yield prefix + name, value

    with _reading("holds MATLAB objects", "Save a plain matrix again, with -v7."):
        variables = loadmat(file, simplify_cells=True)
    return dict(flat(variables, ""))


def _sheets(file: IO[bytes]) -> dict[str, Any]:
    """Return the sheets as CSV with a line for each row, so that the rules for text apply."""
    from python_calamine import CalamineWorkbook

    def spelled(cell: object) -> str:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0")
        text = " ".join(str(cell).split())
        return '"' + text.replace('"', '""') + '"' if {";", '"'} & set(text) else text

    with _reading("is no spreadsheet, or has a password", "Save the points as CSV."):
        book = CalamineWorkbook.from_filelike(file)
        cells = [
            book.get_sheet_by_name(x).to_python(skip_empty_area=False) for x in book.sheet_names
        ]
    return {  # Each cell ends in a semicolon, so that even a single column shows its delimiter.
        name: io.StringIO("".join(";".join(map(spelled, row)) + ";\n" for row in rows))
        for name, rows in zip(book.sheet_names, cells, strict=True)
        if rows
    }


def _parquet(file: IO[bytes]) -> Any:
    """Return all points of a result, or the table of any other Parquet file."""
    import pyarrow.parquet as pq

    with _reading("is no Parquet", "Copy it again."):
        table = pq.ParquetFile(
            file, page_checksum_verification=True, thrift_string_size_limit=2**31 - 1
        ).read()
        if b"upo.format" not in (table.schema.metadata or {}):
            return table.to_pandas()
    axes = [name for name in table.column_names if name[0] == "x" and name[1:].isdecimal()]
    flat = [chunk.flatten().to_numpy() for chunk in table["points"].chunks]
    points = np.concatenate([np.empty(0), *flat]).reshape(-1, len(axes))
    return dict(zip(axes, points.T, strict=True))
