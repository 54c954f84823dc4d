"""A picture that follows its controls, and is never held up by a request that is out of date."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ipywidgets as widgets
from matplotlib.figure import Figure

from upo import _progress

Views = Callable[..., Iterable[Callable[[], Figure]]]

_FIRST, _LATER = 0.3, 2.0  # Seconds of work before the first picture, and between later ones.


class Live:
    """One thread works on the latest request. The kernel stays free, so Ctrl-C is never needed.

    Matplotlib is not safe in two threads, so the pictures are drawn on the kernel's loop.
    """

    def __init__(
        self, views: Views, controls: Mapping[str, Any], render: Callable[[Figure], bytes]
    ) -> None:
        self._views, self._controls, self._render = views, controls, render
        self._lock, self._working = threading.Lock(), False
        self._request: dict[str, Any] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        with contextlib.suppress(RuntimeError):  # There is no kernel.
            self._loop = asyncio.get_running_loop()
        self._note = widgets.Label()
        self._image = widgets.Image(format="png", layout={"max_width": "760px"})
        row = widgets.HBox([*controls.values()], layout={"flex_flow": "row wrap"})
        self.widget = widgets.VBox([row, self._note, self._image])
        for control in controls.values():
            control.observe(self._ask, "value")
        self._ask()

    def _ask(self, _: object = None) -> None:
        with self._lock:
            self._request = {name: control.value for name, control in self._controls.items()}
            self._note.value = "Computing..."
            if not self._working:
                self._working = True
                threading.Thread(target=self._serve, name="upo", daemon=True).start()

    def _serve(self) -> None:
        while True:
            try:
                with _progress.shown("", wanted=False):
                    self._answer(request := self._request)
                note = "Done."
            except Exception as error:  # No cell is running that could show it.
                note = f"{type(error).__name__}: {error}"
            with self._lock:
                if request is self._request:
                    self._note.value, self._working = note, False
                    return

    def _answer(self, request: dict[str, Any]) -> None:
        due, draw = time.monotonic() + _FIRST, None
        for draw in self._views(**request):
            if request is not self._request:
                return
            if time.monotonic() > due:
                self._show(draw, request)
                due = time.monotonic() + _LATER
        if draw:
            self._show(draw, request)

    def _show(self, draw: Callable[[], Figure], request: dict[str, Any]) -> None:
        drawn: concurrent.futures.Future[bytes] = concurrent.futures.Future()

        def paint() -> None:
            try:
                drawn.set_result(self._render(draw()) if request is self._request else b"")
            except BaseException as error:
                drawn.set_exception(error if isinstance(error, Exception) else InterruptedError())

        if self._loop is None or self._loop.is_closed():
            paint()
        else:
            self._loop.call_soon_threadsafe(paint)
        picture = drawn.result()  # The work waits, since it would change what is being drawn.
        with self._lock:
            if request is self._request:
                self._image.value, self._note.value = picture, "Adding detail..."
