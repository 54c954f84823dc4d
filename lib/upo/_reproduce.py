"""Reproducing the paper: every notebook in turn, into one folder."""

from __future__ import annotations

import ast
import math
import time
from pathlib import Path
from typing import Any

from papermill.exceptions import PapermillExecutionError

from upo._errors import unknown, whole
from upo._files.atomic import replacing
from upo._paper import shipped
from upo._paper.execute import defaults, execute
from upo._paper.versions import versions


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _cause(error: Exception) -> str:
    name, message = type(error).__name__, str(error)
    if isinstance(error, PapermillExecutionError):
        name, message = f"cell {error.exec_count} raised {error.ename}", error.evalue
    return " ".join(f"{name}: {message}".split())


def _check(name: str, value: Any, known: dict[str, str]) -> None:
    """Refuse a parameter that no notebook has, or a value of another kind than its default."""
    if name == "out":
        raise ValueError("The folder is not set with --param. Use --out.")
    if name not in known:
        raise unknown("parameter", name, sorted(set(known) - {"out"}))
    if isinstance(ast.literal_eval(known[name]), str):
        if not isinstance(value, str):
            raise ValueError(f"The parameter {name!r} is {value!r}. Give it a word: {known[name]}.")
    elif not (isinstance(value, int | float) and math.isfinite(value)):
        raise ValueError(f"The parameter {name!r} is {value!r}. Give it a number: {known[name]}.")


def reproduce(
    out: Path, max_period: int | None = None, params: dict[str, Any] | None = None
) -> None:
    """Run the notebooks, and write ``out``/figures, ``out``/data and ``out``/notebooks.

    Each notebook gets those of ``params`` that it has. It is written only once it has run through.
    If one fails, RuntimeError says which.
    """
    params = dict(params or {})
    if max_period is not None and params.setdefault("max_period", max_period) != max_period:
        raise ValueError("--max-period and --param max_period disagree. Leave out one of them.")
    if "max_period" in params:
        params["max_period"] = whole(params["max_period"], "max_period")
    sources = sorted(shipped.folder("notebooks").glob("[0-9]*.ipynb"))
    if not sources:
        raise RuntimeError("This installation has no notebooks. Install upo again.")
    known = {source: defaults(source) for source in sources}
    for name, value in params.items():
        _check(name, value, {key: text for own in known.values() for key, text in own.items()})
    root = Path(out).expanduser().resolve()
    data, notebooks = root / "data", root / "notebooks"
    for folder in (data, notebooks):
        folder.mkdir(parents=True, exist_ok=True)
    for name in shipped.LONG_TABLES:
        if not (data / name).exists():
            _write(data / name, (shipped.folder("data") / name).read_bytes())

    for number, source in enumerate(sources, 1):
        print(f"[{number:>2}/{len(sources)}] {source.name:<32}", end="", flush=True)
        own = {name: value for name, value in params.items() if name in known[source]}
        began = time.monotonic()
        try:
            executed = execute(source, notebooks, own)
        except Exception as error:
            print("failed", flush=True)
            raise RuntimeError(f"The notebook {source.name} failed: {_cause(error)}") from error
        _write(notebooks / source.name, executed.encode())
        used = (f" {name}={value}" for name, value in own.items())
        print(f"{time.monotonic() - began:4.0f} s", *used, flush=True)

    pins = "".join(f"{name}=={number}\n" for name, number in versions().items())
    _write(data / "versions.txt", pins.encode())
    _write(data / "README.md", Path(shipped.__file__).with_name("data.md").read_bytes())
    print(f"The figures, data and executed notebooks are in {root}")
