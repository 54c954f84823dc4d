"""The time limit of the call that a thread works for.

Whatever calls a user's function again and again asks `expired` between the calls.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator


class Deadline:
    """A moment on the monotonic clock. Threads that share one can be stopped by moving it."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.moment = time.monotonic() + seconds

    @property
    def left(self) -> float:
        """The seconds until then, which are negative afterwards."""
        return self.moment - time.monotonic()


_GRACE = 0.7  # Seconds past a deadline, in which what was found may still be measured.


class _Local(threading.local):
    deadline = Deadline()


_local = _Local()


def deadline() -> Deadline:
    """Return this thread's deadline."""
    return _local.deadline


def expired() -> bool:
    """Tell whether this thread must stop evaluating."""
    return time.monotonic() > _local.deadline.moment + _GRACE


@contextlib.contextmanager
def until(limit: Deadline) -> Iterator[None]:
    """Give this thread a deadline."""
    before, _local.deadline = deadline(), limit
    try:
        yield
    finally:
        _local.deadline = before
