"""One line that says what a long call is doing, and is gone when the call ends.

A thread of its own redraws the line, so the clock moves even while the work is silent. In a
notebook the line is plain output and no widget, which a reopened notebook could not show.
"""

from __future__ import annotations

import contextlib
import contextvars
import html
import sys
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from upo import _errors

_QUIET = 1.0  # A call shows nothing for so many seconds,
_TICK = 0.25  # and is then looked at so often.


class Report(NamedTuple):
    """How far the work has come: in words, and as ``done`` of ``total`` parts if it has parts."""

    words: str = ""
    done: int = 0
    total: int = 0

    @classmethod
    def of_periods(cls, done: int, total: int, cycles: int) -> Report:
        """Return the report of a search or a proof. Nothing says how long a period will take."""
        periods = f"{done} of {total} periods done, " * (total > 1)
        return cls(f"{periods}{cycles:,} cycle{'s' * (cycles != 1)} so far", done, total)


class _InNotebook:
    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._handle = DisplayHandle()
        self._publish = self._handle.display

    def draw(self, text: str, report: Report) -> None:
        share = f' value="{report.done}" max="{report.total}"' if report.total > 1 else ""
        page = f"<progress{share}></progress> {html.escape(text)}"
        self._publish({"text/plain": text, "text/html": page}, raw=True)
        self._publish = self._handle.update

    def erase(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)


class _InTerminal:
    def __init__(self) -> None:
        from tqdm import tqdm

        self._line = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)
        _errors.lines_aside.append(self._line.external_write_mode)

    def draw(self, text: str, report: Report) -> None:
        self._line.set_description_str(text)

    def erase(self) -> None:
        self._line.close()
        _errors.lines_aside.remove(self._line.external_write_mode)


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class Line:
    """The line of one call. Any thread may set its ``report``."""

    def __init__(self, title: str = "", visible: bool = False) -> None:
        self.title, self.visible, self.report = title, visible, Report()
        self._began, self._ended = time.monotonic(), threading.Event()

    def text(self, report: Report) -> str:
        """Return what the line says now."""
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        return f"[{minutes}:{seconds:02}] {self.title}{': ' * bool(report.words)}{report.words}"

    def _keep_drawn(self) -> None:
        if self._ended.wait(_QUIET):
            return
        screen, drawn = _InNotebook() if _in_notebook() else _InTerminal(), ""
        while True:
            if drawn != (drawn := self.text(report := self.report)):
                screen.draw(drawn, report)
            if self._ended.wait(_TICK):
                return screen.erase()

    @contextlib.contextmanager
    def drawn(self) -> Iterator[None]:
        """Keep the line up to date for the length of a block, and then erase it."""
        # A kernel knows from the context which cell the output belongs to.
        run = contextvars.copy_context().run
        thread = threading.Thread(target=run, args=(self._keep_drawn,), name="upo", daemon=True)
        try:
            with contextlib.suppress(RuntimeError):  # Without room for a thread, the work goes on.
                thread.start()
            yield
        finally:
            self._ended.set()
            if thread.is_alive():
                thread.join()


_line: contextvars.ContextVar[Line | None] = contextvars.ContextVar("line", default=None)


def line() -> Line:
    """Return the line of the call that this thread works for."""
    return _line.get() or Line()


def tell(words: str, done: int = 0, total: int = 0) -> None:
    """Say how far the present call has come."""
    line().report = Report(words, done, total)


@contextlib.contextmanager
def shown(title: str, wanted: bool | None = None, *, keeps: bool = False) -> Iterator[None]:
    """Give a block or a function a line: by default in a notebook and in a terminal.

    A call within another has none. One that ``keeps`` what it has found at an interrupt leaves
    that for `last_interrupted`, unless it is within another, whose result it is not.
    """
    if wanted is None:
        wanted = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
    outermost = _line.get() is None
    own = Line(title, bool(wanted) and outermost)
    token = _line.set(own)
    try:
        with own.drawn() if own.visible else contextlib.nullcontext():
            yield
    except KeyboardInterrupt as stop:
        if keeps and outermost:
            _errors.keep(getattr(stop, "found", None))
        elif keeps:
            raise KeyboardInterrupt from None
        raise
    finally:
        _line.reset(token)
