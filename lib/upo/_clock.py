"""The time limit of the call that a thread works for.

Whatever calls a user's function again and again asks `expired` between the calls.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator

import numpy as np


class Deadline:
    """A moment on the monotonic clock. Threads that share one can be stopped by `halt`."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.moment = time.monotonic() + seconds
        self.halted = np.zeros(1, dtype=bool)  # Compiled loops watch this, and not the clock.

    def halt(self) -> None:
        """End at once all work that has this deadline."""
        self.moment, self.halted[0] = -math.inf, True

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


def halted() -> np.ndarray:
    """Return the flag that another thread raises to end this one's compiled loops."""
    return _local.deadline.halted


@contextlib.contextmanager
def until(limit: Deadline) -> Iterator[None]:
    """Give this thread a deadline."""
    before, _local.deadline = deadline(), limit
    try:
        yield
    finally:
        _local.deadline = before
