"""Seeds as people have them: in a file, a table or an array. What has two readings is refused."""

from __future__ import annotations

import contextlib
import gzip
import io
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from upo._seed_files import binary, columns, table, text

_SAMPLE = 1000  # Rows from which the meaning of the columns is read.


def as_points(seeds: Any, dimension: int) -> np.ndarray:
    """Return finite points of shape (n, dimension) from a path, a DataFrame or any array-like."""
    if isinstance(seeds, str | os.PathLike):
        return read_seeds(seeds, dimension)
    try:
        if hasattr(seeds, "provenance"):  # A catalogue.
            seeds = np.concatenate([np.reshape(c, (-1, c.points.shape[2])) for c in seeds.values()])
        if named := _named(seeds):
            return _from_columns(named, dimension)
        array = _real(seeds)
        # With one coordinate a number is a point, unless it is plainly a count.
        if array.ndim == 0 and (dimension > 1 or (array >= 10 and float(array).is_integer())):
            count = int(array) if array >= 1 and float(array).is_integer() else 5000
            raise ValueError(
                f"{seeds!r} is one number, and seeds= takes a list of points or a file. For the "
                f"number of seeds, write n_seeds={count}; for the random numbers, random_seed=."
            )
        if dimension == 1 or array.shape[-1] == dimension:
            return _finite(array.reshape(-1, dimension))
        return _from_array(array, dimension)
    except ValueError as error:
        raise ValueError(f"Cannot use seeds=: {error}") from None


def read_seeds(path: str | os.PathLike[str], dimension: int) -> np.ndarray:
    """Return the points in a file, with shape (n, dimension). Its content decides the format."""
    with open(Path(path).expanduser(), "rb") as opened:
        file: Any = opened if opened.seekable() else io.BytesIO(opened.read())
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            return _from_file(gzip.open(file) if zipped else file, dimension)  # type: ignore[arg-type]
        except (gzip.BadGzipFile, EOFError, zlib.error):
            cause = "its gzip data is truncated or damaged. Copy it again."
        except ValueError as error:
            cause = str(error)
    raise ValueError(f"Cannot read seeds from {path}: {cause}")


def _from_file(file: IO[bytes], dimension: int) -> np.ndarray:
    parts = binary.contents(file)
    if parts is None:
        with text.decoded(file) as lines:
            return table.read(lines, dimension)
    if not parts:
        raise ValueError("it holds no points. Save them again.")
    if len(parts) == 1:
        return _from_part(next(iter(parts.values())), dimension)
    if chosen := [part for name, part in parts.items() if name.lower() == "seeds"]:
        return _from_part(chosen[0], dimension)
    return _only_reading(parts, dimension)


def _only_reading(parts: dict[str, Any], dimension: int) -> np.ndarray:
    """Return the points of the one sheet, matrix or set of named vectors that has any."""
    vectors = {name: x for name, x in parts.items() if isinstance(x, np.ndarray) and x.ndim == 1}
    names = list(vectors)
    candidates = {
        name: x
        for name, x in parts.items()
        if isinstance(x, io.StringIO) or getattr(x, "ndim", 0) > 1
    }
    if places := columns.by_name(names, dimension):
        candidates[" with ".join(names[i] for i in places)] = {
            names[i]: vectors[names[i]] for i in places
        }
    elif dimension == 1:
        candidates |= {name: x for name, x in vectors.items() if not columns.is_counter(name)}
    readings, faults = {}, []
    for name, part in candidates.items():
        try:
            readings[name] = _from_part(part, dimension)
        except ValueError as error:
            faults.append((name, error, _size(part)))
    if len(readings) == 1:
        # Beside a faulty trajectory, a small table of parameters must not pass for the seeds.
        (name, points), *_ = readings.items()
        if all(size < _size(candidates[name]) for *_, size in faults):
            return points
    if len(readings) > 1:
        raise ValueError(
            f"{' and '.join(readings)} could each be the points. Keep one, or name it seeds."
        )
    if faults:
        name, cause, _ = max(faults, key=lambda fault: fault[2])
        raise ValueError(f"in {name}, {cause} If the points are elsewhere, name that part seeds.")
    raise ValueError(
        f"none of {', '.join(parts)} holds the points. Save one array of shape (n, {dimension}), "
        "or a vector for each coordinate, named x1, x2 and so on."
    )


def _size(part: Any) -> int:
    """Return how many digits a sheet has, or how many values anything else."""
    if isinstance(part, io.StringIO):
        return sum(map(part.getvalue().count, "0123456789"))
    return sum(map(np.size, part.values() if isinstance(part, dict) else [part]))


def _from_part(part: Any, dimension: int) -> np.ndarray:
    if isinstance(part, io.StringIO):
        return table.read(part, dimension)
    if named := _named(part):
        return _from_columns(named, dimension)
    return _from_array(_real(part), dimension)


def _named(data: Any) -> list[tuple[str, Any]]:
    """Return the columns of a DataFrame, a dictionary or an array of records, and else none."""
    if hasattr(data, "columns") and not all(isinstance(name, int) for name in data.columns):
        return [(str(name), data[name]) for name in data.columns]
    if isinstance(data, Mapping):
        return [(str(name), column) for name, column in data.items()]
    return [
        (name, data[name]) for name in getattr(getattr(data, "dtype", None), "names", None) or ()
    ]


def _real(data: Any) -> np.ndarray:
    try:
        array = np.asarray(data)
        if array.dtype.kind in "fiuOU":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(
            "it is no array of numbers. Give each point the same number of real coordinates."
        ) from None
    raise ValueError(f"it holds {array.dtype}. Give real numbers, a column for each coordinate.")


def _finite(points: np.ndarray) -> np.ndarray:
    if not len(points):
        raise ValueError("it holds no points. Give at least one.")
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise ValueError(f"row {bad[0]} is {points[bad[0]].tolist()}. Keep only finite rows.")
    return points


def _from_columns(named: list[tuple[str, Any]], dimension: int) -> np.ndarray:
    shapes = {np.shape(column) for _, column in named}
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        raise ValueError("its columns differ in length or repeat a name. Give one to a coordinate.")
    values = np.full((*(shape or (1,)), len(named)), np.nan)
    for i, (_, column) in enumerate(named):
        with contextlib.suppress(ValueError):  # Labels, dates and the like hold no numbers.
            values[:, i] = _real(column)
    return _from_table(values, [name for name, _ in named], dimension)


def _from_table(values: np.ndarray, names: list[str], dimension: int) -> np.ndarray:
    chosen = columns.coordinates(values[:_SAMPLE], names, dimension) if len(values) else []
    return _finite(values[:, chosen])


def _from_array(array: np.ndarray, dimension: int) -> np.ndarray:
    if array.ndim == 2 and array.shape[1] != dimension:
        if columns.lies_on_its_side(len(array), array.shape[1], dimension):
            array = array.T
        elif len(array) == dimension or array.shape[1] < dimension:
            raise ValueError(
                f"its shape is {array.shape}. Give an array of shape (n, {dimension})."
            )
    if array.ndim == 2:
        return _from_table(array, [], dimension)
    if array.shape[-1:] != (dimension,) and not array.ndim <= dimension == 1:
        raise ValueError(f"its shape is {array.shape}. Give an array of shape (n, {dimension}).")
    return _finite(array.reshape(-1, dimension))
