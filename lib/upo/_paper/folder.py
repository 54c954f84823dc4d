"""From a notebook's parameter ``out`` to a folder."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

import psutil


def resolve(out: str | float | os.PathLike[str] | None) -> Path:
    """Return the folder ``out``, or else the working one, or its parent if that is notebooks/."""
    if out is None or out == "":
        here = Path.cwd()
        return here.parent if here.name == "notebooks" else here
    if isinstance(out, int | float):
        name = _as_typed(out)
        if name is None and isinstance(out, float):
            raise ValueError(
                f"out is the number {out}, which could stand for the folder {out} or {out}0. "
                f'Give it as text: out = "{out}", or with papermill -r out {out}'
            )
        out = name or str(out)
    return Path(out).expanduser()


def _as_typed(number: float) -> str | None:
    """Return the word after ``-p out`` in the command that started this kernel, if it is that.

    papermill turns whatever looks like a number into one, so 0.80 arrives as 0.8 and 007 as 7.
    """
    with contextlib.suppress(psutil.Error, ValueError):
        for parent in psutil.Process().parents()[:2]:  # On Windows a launcher stands in between.
            words = parent.cmdline()
            for i in reversed(range(len(words) - 2)):  # Of several, papermill takes the last.
                if words[i] in ("-p", "--parameters") and words[i + 1] == "out":
                    return words[i + 2] if float(words[i + 2]) == number else None
    return None
