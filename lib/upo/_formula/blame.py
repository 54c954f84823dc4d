"""An error in a user's function, told as the line that raised it."""

from __future__ import annotations

import functools
import os
import re
import traceback
from types import TracebackType

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_LIBRARIES = (os.path.dirname(os.path.dirname(np.__file__)), os.path.dirname(os.__file__))

# Slips of those who type mathematics, by what Python says of them.
_HINTS = {
    r"for \^|bitwise_xor": "Write ** for a power.",
    r"(float|int|float64|ndarray)' object is not callable": "Is a * missing before a bracket?",
}


def is_slip(error: BaseException) -> bool:
    """Tell whether an error is a typing mistake, and no sign that a domain has ended."""
    return type(error) is NameError or any(re.search(x, str(error)) for x in (*_HINTS, "^module "))


def own_part(error: BaseException) -> TracebackType | None:
    """Return the traceback below upo's last frame. There is none if the call itself failed."""
    part, entry = None, error.__traceback__
    while entry:
        if entry.tb_frame.f_code.co_filename.startswith(_PACKAGE):
            part = entry.tb_next
        entry = entry.tb_next
    return part


def _frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Return the user's frames, without those of the libraries that they call."""
    frames = traceback.extract_tb(own_part(error)) if own_part(error) else []
    return [x for x in frames if not x.filename.startswith(_LIBRARIES)] or frames[:1]


def _words(error: BaseException) -> str:
    words = f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(".")
    hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, words))
    return " ".join([f"{words}.", *hints])


def sentence(error: BaseException) -> str:
    """Return the original error and the user's line, in one line."""
    if not (frames := _frames(error)):
        return _words(error)
    last = frames[-1]
    line = f": `{last.line}`" if last.line else ""
    return f"{_words(error)} It arose in {last.name}, line {last.lineno}{line}."


def shorten(raised: BaseException, original: BaseException, remark: str = "") -> None:
    """Have IPython show the user's lines and the original error, and none of upo's frames."""
    if frames := _frames(original):
        lines = [f"In {x.name}, line {x.lineno}:\n    {x.line or ''}" for x in frames[-3:]]
        lines += [_words(original), *filter(None, [remark])]
        raised._render_traceback_ = functools.partial(list, lines)  # type: ignore[attr-defined]
