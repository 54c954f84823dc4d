"""A pool of threads that never keeps the process alive, whatever a job is waiting for."""

from __future__ import annotations

import concurrent.futures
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
        self._jobs.put((future, self._deadline, function, args))
        if self._started < self._count:
            try:
                threading.Thread(target=self._serve, name="upo", daemon=True).start()
            except RuntimeError as error:  # There is no room for its stack. Fewer will do.
                if not self._started:
                    raise MemoryError from error
                self._count = self._started
            else:
                self._started += 1
        return future

    def _serve(self) -> None:
        while job := self._jobs.get():
            future, deadline, function, args = job
            if future.set_running_or_notify_cancel():
                try:
                    with _clock.until(deadline):
                        future.set_result(function(*args))
                except BaseException as error:
                    future.set_exception(error)

    def halt(self) -> None:
        """Cut short the jobs so far. They stop calling the user's function. Later ones may run."""
        old, self._deadline = self._deadline, _clock.Deadline(self._deadline.left)
        old.halt()

    def close(self) -> None:
        """Let the threads end."""
        self.halt()
        for _ in range(self._started):
            self._jobs.put(None)
