"""A pool of threads that never keeps the process alive, whatever a job is waiting for."""

from __future__ import annotations

import concurrent.futures
import math
import queue
import threading
from collections.abc import Callable
from typing import Any

from upo import _clock


class Pool:
    """Python joins the threads of its own pool at exit. These are daemons."""

    def __init__(self, count: int) -> None:
        self._count, self._started = count, 0
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._deadline = _clock.Deadline(_clock.deadline().left)

    def submit(self, function: Callable[..., Any], *args: Any) -> concurrent.futures.Future[Any]:
        """Queue a job."""
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        self._jobs.put((future, function, args))
        if self._started < self._count:
            self._started += 1
            threading.Thread(target=self._serve, name="upo", daemon=True).start()
        return future

    def _serve(self) -> None:
        with _clock.until(self._deadline):
            while job := self._jobs.get():
                future, function, args = job
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(function(*args))
                    except BaseException as error:
                        future.set_exception(error)

    def close(self) -> None:
        """Let the threads end. A job that is still running stops calling the user's function."""
        self._deadline.moment = -math.inf
        for _ in range(self._started):
            self._jobs.put(None)
