"""Jobs on threads or on a Dask cluster, with a time limit.

Results come back in the order of the jobs, and no job depends on who runs it. So the answer is the
same for any number of workers.
"""

from __future__ import annotations

import collections
import concurrent.futures
import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from upo import _clock, _progress
from upo._errors import require, whole
from upo._maps.model import Model
from upo._run.limits import cores
from upo._run.threads import Pool

_POLL = 0.05  # Seconds between looks at the clock.
_LAST_WORDS = 0.3  # Seconds that a job is given to return, once it has been cut short.
_CENSUS = 0.25  # Seconds between two counts of a cluster's threads.

# The jobs that are handed out ahead of their turn, for each thread. An adaptive cluster grows only
# while it sees seconds of work waiting for each.
_AHEAD, _AHEAD_ON_A_CLUSTER = 4, 32


def _itself(x: Any) -> Any:
    return x


class _Threads:
    def __init__(self, count: int) -> None:
        self.ahead = _AHEAD * count
        self._pool = Pool(count)
        self.share, self.submit = _itself, self._pool.submit

    def wait(self, future: Any) -> bool:
        """Wait a moment for a job, and tell whether it is done."""
        return bool(concurrent.futures.wait([future], _POLL).done)

    def cancel(self, futures: list[Any]) -> list[Any]:
        """Drop the jobs that wait, and cut short those that run. Return those that then end."""
        if not (started := [future for future in futures if not future.cancel()]):
            return []
        self._pool.halt()
        concurrent.futures.wait(started, timeout=_LAST_WORDS)
        return [future for future in started if future.done()]

    def close(self) -> None:
        self._pool.close()


class _Cluster:
    def __init__(self, client: Any) -> None:
        if not isinstance(client, require("distributed", "cluster", "Running on a cluster").Client):
            raise TypeError(f"client must be a dask.distributed.Client, not {client!r}.")
        self._client, self._threads, self._counted = client, 0, -math.inf

    @property
    def ahead(self) -> int:
        """How many jobs to keep handed out. Workers may come and go at any time."""
        if time.monotonic() > self._counted + _CENSUS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return _AHEAD_ON_A_CLUSTER * max(1, self._threads)

    def share(self, value: Any) -> Any:
        """Send a value once. As the result of a task it is made again if its worker dies."""
        return self.submit(_Parcel(value).open)

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        return self._client.submit(function, *args, pure=False)

    def wait(self, future: Any) -> bool:
        if not future.done():  # Dask's own result(timeout=) has a race as the time runs out.
            time.sleep(_POLL / 25)
        return bool(future.done())

    def cancel(self, futures: list[Any]) -> list[Any]:
        if futures:
            self._client.cancel(futures)
        return []

    def close(self) -> None:
        """The client is the user's."""


class _Parcel:
    """Keeps Dask from looking inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value


class Workers:
    """The means of one run, with the calling thread's deadline. Use it in a ``with`` block."""

    def __init__(
        self,
        model: Model | None,
        *,
        threads: int | None = None,
        client: Any = None,
    ) -> None:
        self._line, self._deadline = _progress.line(), _clock.deadline()
        count = (
            ((model and model.threads) or cores()) if threads is None else whole(threads, "threads")
        )
        self._backend = _Threads(count) if client is None else _Cluster(client)
        self._unlimited = client is None and self._deadline.left == math.inf
        self._running: collections.deque[Any] = collections.deque()

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()
        self._backend.close()

    def _stop(self) -> list[Any]:
        """Stop the jobs in hand. Return those that have a result."""
        running, self._running = list(self._running), collections.deque()
        return self._backend.cancel(running)

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit has passed."""
        return self._deadline.left < 0

    def show(self, label: str, report: Callable[[], _progress.Report]) -> None:
        """Say what is being worked on, and how far the run has come if anybody is watching."""
        if self._line.visible:
            words, done, total = report()
            self._line.report = _progress.Report(f"{label}, {words}", done, total)

    @contextlib.contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """Hold back Ctrl-C for a moment, while a record is only half updated."""
        usual = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            yield
            return
        held: list[Any] = []
        signal.signal(signal.SIGINT, lambda *args: held.append(args))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
        if held:
            usual(*held[0])

    def share(self, value: Any) -> Any:
        """Return a handle for `run` to a value that many jobs need."""
        return self._backend.share(value)

    def run(
        self, function: Callable[[Any, Any], Any], shared: Any, jobs: collections.deque[Any],
        slight: bool = False,
    ) -> Iterator[Any]:  # fmt: skip
        """Yield ``function(shared, job)`` for the jobs in order, until none or no time is left.

        The caller takes each job off the left of ``jobs`` when it has used its result, and may
        add more on the right. ``slight`` jobs are not worth waking a thread for. They run here,
        unless there is a time limit, which even compiling them must not overrun.
        """
        self._stop()
        while jobs and slight and self._unlimited:
            yield function(shared, jobs[0])
        while jobs and not self.out_of_time:
            while len(self._running) < min(self._backend.ahead, len(jobs)):
                job = jobs[len(self._running)]
                self._running.append(self._backend.submit(function, shared, job))
            if self._backend.wait(self._running[0]):
                yield self._running.popleft().result()

    def salvage(self) -> list[Any]:
        """After the time limit, return what the jobs in hand had come to."""
        return [future.result() for future in self._stop() if not future.exception()]
