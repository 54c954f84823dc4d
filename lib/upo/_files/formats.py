"""Which format the ending of a result's name asks for."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal

Format = Literal["parquet", "csv", "tsv", "latex"]

_WRITTEN: dict[str, Format] = {
    "csv": "csv",
    "tsv": "tsv",
    "tab": "tsv",
    "txt": "tsv",
    "tex": "latex",
    "latex": "latex",
}
# The endings of formats that are not written, by what comes nearest to them.
_REFUSED = {
    "Spreadsheets open .csv.": "xlsx xlsm xlsb xls ods numbers",
    "MATLAB opens .parquet and .csv.": "mat m",
    "upo.load opens .parquet, and gives NumPy arrays.": "npy npz pkl pickle joblib",
    "Parquet is compressed already.": "gz bz2 xz zst lz4 zip tar tgz 7z rar",
    "upo.plot draws and saves figures.": "png pdf svg eps ps jpg jpeg gif tif tiff",
    "pandas.read_parquet gives a table that converts to most formats.": (
        "json jsonl ndjson yaml yml toml xml html htm md rst doc docx odt rtf ipynb h5 hdf hdf5 "
        "nc fits feather arrow orc avro db sqlite sql rds rdata jld jld2 dta sav zarr"
    ),
}


def check(path: str | os.PathLike[str]) -> Format:
    """Return the format that ``path`` ends in, or raise ValueError if it cannot be written.

    A name that ends in no known format, such as ``run-b0.9``, gets Parquet.
    """
    _, dot, ending = Path(path).name.lower().rpartition(".")
    if not dot:
        return "parquet"
    for advice, endings in _REFUSED.items():
        if ending in endings.split():
            raise ValueError(
                f"Cannot write {path}: upo writes no .{ending} files. End the name in .parquet "
                f"(the whole result), .csv or .tsv (all points), or .tex (the counts). {advice}"
            )
    return _WRITTEN.get(ending, "parquet")
