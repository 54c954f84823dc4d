"""The work on one period: running its jobs, and taking in what they find."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from upo import _clock
from upo._core.doubles import NONE
from upo._progress import Report
from upo._run.workers import Workers
from upo._search import describing, jobs, rounds
from upo._search.jobs import Findings
from upo._search.options import Options
from upo._search.strategy import Job, Setting
from upo._search.table import Table
from upo._search.tally import Tally


class Period:
    """A tally and the means to add to it. Each method tells whether the time was enough.

    ``table`` returns the present table, if the search has one, and ``report`` its progress.
    """

    def __init__(
        self, tally: Tally, setting: Setting, options: Options, workers: Workers,
        table: Callable[[], Table] | None, report: Callable[[], Report],
    ) -> None:  # fmt: skip
        self.tally, self.setting, self.options, self.workers = tally, setting, options, workers
        self.table, self.shared, self._report = table, workers.share(setting), report
        self.strays: dict[int, list[np.ndarray]] = {}  # See `Prepared`. They wait for their period.

    def key(self, *more: int) -> tuple[int, ...]:
        """Return a seed for random numbers that no other round has."""
        return self.options.random_seed, self.tally.period, len(self.tally.history), *more

    def each(
        self, function: Any, shared: Any, tasks: Sequence[Any], slight: bool = False
    ) -> Iterator[tuple[Any, Any]]:
        """Yield the tasks and their results, in order, for as long as there is time."""
        queue = collections.deque(tasks)
        for result in self.workers.run(function, shared, queue, slight):
            if _clock.expired():  # The map may have been cut off.
                return
            yield queue.popleft(), result
            self.workers.show(f"period {self.tally.period}", self._report)

    def take(self, orbits: np.ndarray, as_hits: bool = False) -> bool:
        """Take in orbits that are known or suspected."""
        if not as_hits:
            orbits = orbits[self.tally.store.find(orbits, np.zeros(len(orbits))) == NONE]
        slight = rounds.is_slight(self.tally, len(orbits))
        return not len(orbits) or self._close(
            jobs.close_given,
            [(orbits, as_hits)],
            slight,
            lambda _, findings: self.tally.add(findings),
        )

    def guess(self, planned: Sequence[Job]) -> bool:
        """Run jobs of guesses on the map itself."""
        thin, slight = self.setting.survey is not None, all(job.slight for job in planned)

        def take_in(job: Job, findings: Findings) -> None:
            self.tally.count(job, findings, thin, self.setting.claim)
            for orbits in findings.strays:
                self.strays.setdefault(orbits.shape[1], []).append(orbits)

        return self._close(jobs.guess_and_close, planned, slight, take_in)

    def _close(
        self, function: Any, tasks: Sequence[Any], slight: bool,
        take_in: Callable[[Any, Findings], object],
    ) -> bool:  # fmt: skip
        done, store = 0, self.tally.store
        known = self.workers.share(store.snapshot()) if store.count else None
        for task, findings in self.each(function, (self.shared, known), tasks, slight):
            with self.workers.uninterrupted():
                take_in(task, findings)
            done += 1
        if done < len(tasks):  # Jobs that were cut short have found true cycles, but no evidence.
            for findings in self.workers.salvage():
                self.tally.add(replace(findings, hits=findings.hits[:0]))
        return self.describe() and done == len(tasks)

    def _undescribed(self) -> list[np.ndarray]:
        tally = self.tally
        return rounds.batches(tally, tally.store.orbits[tally.described : len(tally.rows)])

    def describe(self, alone: bool = False) -> bool:
        """Measure the orbits that are new. A few are done here, also just past the time limit."""
        parts = self._undescribed()
        sent = [] if alone or len(parts) < 2 else parts
        for _, described in self.each(describing.describe, self.shared, sent):
            with self.workers.uninterrupted():
                self.tally.describe(described)
        for part in self._undescribed():
            described = describing.describe(self.setting, part)
            if _clock.expired():
                return False
            with self.workers.uninterrupted():
                self.tally.describe(described)
        return True
