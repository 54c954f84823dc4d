"""The package's warnings and exceptions, and the checks of arguments that raise them."""

from __future__ import annotations

import contextlib
import contextvars
import difflib
import importlib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any


class IncompleteWarning(UserWarning):
    """Cycles may be missing. The message says why, and what to change."""


class SlowWarning(UserWarning):
    """The answer is unaffected, but a slower way to it had to be taken."""


class AttractorWarning(UserWarning):
    """The answer is right, but may not be about the set that was meant."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during long work. ``found`` is the catalogue or the diagram, as far as it had come."""

    def __init__(self, found: Any) -> None:
        super().__init__("Stopped. upo.last_interrupted() returns what was found.")
        self.found = found

    def _render_traceback_(self) -> list[str]:
        """Have IPython show that line alone."""
        return [str(self)]


_last_found: list[Any] = [None]


def keep(found: Any) -> None:
    """Keep what an interrupted call had found."""
    _last_found[0] = found


def last_interrupted() -> Any:
    """Return what the last interrupted search, proof or `follow` had found.

    That is a `Catalogue` or a `Diagram`, or None if there is no such call or it was stopped before
    it had a result. A search within `follow` does not count. That of `find_roots` does.
    """
    return _last_found[0]


# For each line of progress in a terminal, what takes it off the screen for the length of a block.
lines_aside: list[Callable[[], contextlib.AbstractContextManager[Any]]] = []

_Listener = tuple[tuple[type[Warning], ...], Callable[[str], object]]
_listeners: contextvars.ContextVar[tuple[_Listener, ...]] = contextvars.ContextVar(
    "listeners", default=()
)


@contextlib.contextmanager
def diverted(
    *categories: type[Warning], to: Callable[[str], object] = lambda _: None
) -> Iterator[None]:
    """Hand this thread's own warnings of these categories to a function. By default, drop them.

    Python's filters belong to the whole process, and threads that save and restore them spoil them.
    """
    token = _listeners.set(((categories, to), *_listeners.get()))
    try:
        yield
    finally:
        _listeners.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and (
        frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep)
        or frame.f_globals is vars(contextlib)  # It wraps the calls that show their progress.
    ):
        frame, level = frame.f_back, level + 1
    with next(iter(lines_aside), contextlib.nullcontext)():
        for categories, listener in _listeners.get():
            if issubclass(category, categories):
                listener(message)
                return
        warnings.warn(message, category, stacklevel=level)


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """Return the error for a name that is not among the known ones, with the nearest of them."""
    known = list(known)
    near = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    choices = f"Choose from: {', '.join(known)}." if known else "There are none to set."
    return ValueError(f"Unknown {what} {name!r}.{hint} {choices}")


def whole(value: Any, name: str, least: int = 1) -> int:
    """Return ``value`` as an int, or say that it is no whole number of at least ``least``."""
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (number and math.isfinite(value) and value == int(value) and value >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive(value: Any, name: str) -> float:
    """Return ``value`` as a float, or say that it is no positive number."""
    if not (isinstance(value, numbers.Real) and float(value) > 0):
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the extra '{extra}', but {module} cannot be imported ({error}). "
            f'In a clone of upo, run: pip install ".[{extra}]"'
        ) from None
