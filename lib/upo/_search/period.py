"""The work on one period: rounds of jobs, and taking in what they find."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from upo import _clock
from upo._core.doubles import NONE, OrbitStore
from upo._kernels.vector import LANES
from upo._maps.effort import QUICK
from upo._run.workers import Workers
from upo._search import jobs, rounds
from upo._search.jobs import Findings
from upo._search.stopping import Judge
from upo._search.strategies import (
    Job,
    Setting,
    Strategy,
    chained,
    joined,
    mutated,
    repeated,
    returning,
    shaken,
    stabilised,
)
from upo._search.table import Table
from upo._search.tally import Tally

_BRIEF = 256  # The most seeds of a period that is searched only to have cycles to join.
_RARE_ROUNDS, _LAST_ROUNDS = 6, 32  # Past the goal and before it, the least part that a round adds.
_LIVELY_ROUNDS = 8  # The most that it adds just after a find.
_LEAP = 3  # Later it may add so many times the seeds since that find.
_TURNS = 2  # It may always have so many seeds for each known cycle.
_STALLED = 24  # A table is given up if some cycles are still rare after so many times its goal.


def _counted(job: Job) -> np.ndarray:
    """Tell whose hits count: those of all that are guesses."""
    return np.array([strategy is not repeated for strategy, _ in job.counts])


class Period:
    """A tally and the means to add to it. ``table`` returns the present table."""

    def __init__(
        self, tally: Tally, setting: Setting, judge: Judge, workers: Workers,
        table: Callable[[], Table],
    ) -> None:  # fmt: skip
        self.tally, self.setting, self.judge, self.workers = tally, setting, judge, workers
        self.table, self._shared = table, workers.share(setting)
        self._sketches: OrbitStore | None = None

    def take(self, orbits: np.ndarray) -> bool:
        """Take in orbits that are known or suspected. Tell whether the time was enough."""
        orbits = orbits[self.tally.store.find(orbits, np.zeros(len(orbits))) == NONE]
        job = Job(((repeated, 0),), (0,), orbits, slight=rounds.is_slight(self.tally, len(orbits)))
        return not len(orbits) or self._run([job])

    def round(self, briefly: bool) -> bool:
        """Run the next round. Tell whether the time was enough."""
        tally, judge = self.tally, self.judge
        if judge.tabled(tally):
            doubted = tally.fair >= judge.goal(tally) and not judge.trusts_table(tally)
            spent = not judge.options.max_seeds and 2 * tally.fair > judge.limit(tally)
            if doubted or spent or tally.fair > _STALLED * judge.goal(tally):
                tally.leave_table()
        tabled, room = judge.tabled(tally), judge.limit(tally) - tally.seeds
        seeds, least = self._size(briefly, tabled), judge.independent_goal(tally)
        # The map itself checks on a table that has met its own goals, and then keeps pace with it.
        behind = (tally.independent // least + 1) * judge.goal(tally) <= tally.fair
        checking = tabled and behind and judge.is_saturated(tally)
        if tabled and not checking:
            in_time = self._sketch(min(seeds, room), self.table())
        else:
            without = self._left_out(briefly, checking)
            if checking:  # In parts, since an early find asks for fewer seeds after it.
                seeds = min(least - tally.independent % least, 2 * tally.model.effort.first_round)
            cycles, seeds = len(tally.sound()), min(seeds, room)
            in_time = self._run(
                rounds.on_the_map(tally, self.setting, judge.options, seeds, without)
            )
            if judge.has_table and len(new := tally.sound()[cycles:]):
                self._hold_against_table(tally.store.orbits[new])
        if in_time:
            tally.end_round()
        return in_time

    def _left_out(self, briefly: bool, checking: bool) -> tuple[Strategy, ...]:
        """Return the strategies that are not worth their overhead, or would not check a table."""
        tally = self.tally
        if joined not in self.judge.options.method.strategies:
            return ()
        if briefly or tally.period in self.judge.light:
            return (stabilised, shaken, returning, *(joined, mutated) * checking)
        if checking:
            return (stabilised, joined, mutated)
        return () if tally.model.effort.patient else (stabilised,)

    def _hold_against_table(self, orbits: np.ndarray) -> None:
        """Note cycles that the table did not find. They warn longer periods of it too."""
        self.tally.surprise(self.table().judge(orbits)[1], orbits[..., 0].size)
        if not self.tally.off_table:
            self.tally.leave_table()

    def _size(self, briefly: bool, tabled: bool) -> int:
        """Return the number of seeds for the next round."""
        tally, judge, options = self.tally, self.judge, self.judge.options
        first = (QUICK if tabled else tally.model.effort).first_round
        if briefly or tally.period in judge.light:
            first = min(first, _BRIEF if briefly else 2 * _BRIEF)
        if options.max_cycles:
            first = min(first, max(LANES, 2 * options.max_cycles))
        if not len(tally.history):
            return options.n_seeds or first
        if not options.checks:  # The paper doubles.
            return tally.seeds
        # Aim at the goal, to stop near the right moment. It may move away, so do not leap at it.
        done = tally.seeds - tally.sketched * tally.off_table
        lacking = judge.goal(tally) - tally.fair
        if not tabled:
            lacking = max(lacking, judge.independent_goal(tally) - tally.independent)
        least = max(first // 2, done // (_RARE_ROUNDS if lacking <= 0 else _LAST_ROUNDS))
        # A late find leads to others, so it should soon be a parent. But all should have a turn.
        quiet, cycles = tally.fair - tally.last_new, len(tally.sound())
        stride = min(done, max(done // _LIVELY_ROUNDS, _LEAP * quiet))
        return max(least, min(lacking, max(stride, 2 * first, _TURNS * cycles)))

    def _each(
        self, function: Any, shared: Any, tasks: Sequence[Any], slight: bool = False
    ) -> Iterator[tuple[Any, Any]]:
        """Yield the tasks and their results, in order, for as long as there is time."""
        queue = collections.deque(tasks)
        for result in self.workers.run(function, shared, queue, slight):
            if _clock.expired():  # The map may have been cut off.
                return
            yield queue.popleft(), result
            detail = f"{len(self.tally.rows):,} orbits from {self.tally.seeds:,} seeds"
            fraction = min(0.99, self.judge.progress(self.tally))
            self.workers.show(f"period {self.tally.period}", fraction, detail)

    def _run(self, planned: Sequence[Job]) -> bool:
        done, store = 0, self.tally.store
        known = self.workers.share(store.snapshot()) if store.count else None
        slight = all(job.slight for job in planned)
        for job, findings in self._each(jobs.search, (self._shared, known), planned, slight):
            with self.workers.uninterrupted():
                self._count(job, findings)
            done += 1
        if done < len(planned):
            for findings in self.workers.salvage():
                self.tally.add(findings, np.zeros(len(findings.hits), dtype=bool))
        return self.describe() and done == len(planned)

    def _count(self, job: Job, findings: Findings) -> None:
        tally, strategies = self.tally, [strategy for strategy, _ in job.counts]
        counts = np.array([count for _, count in job.counts])
        counted = _counted(job)
        fair = counts
        if self.judge.survey:  # On a thin set, only guesses that close or are made for it count.
            fair = np.where([x is chained for x in strategies], counts, findings.closed * counted)
        tally.seeds, tally.fair = tally.seeds + int(counts.sum()), tally.fair + int(fair.sum())
        tally.independent += int(fair[[x is not mutated for x in strategies]].sum())

        known = len(tally.rows)
        places = tally.add(findings, counted)
        earlier = tally.rows["hits"][places] - findings.hits[counted].sum(axis=0)
        rarity = ~tally.rows["doubtful"][places] / (1.0 + earlier) ** 2
        scores = (rarity * ((counted[:, None] | (places >= known)) & (findings.hits > 0))).sum(
            axis=1
        )
        listed = self.judge.options.method.strategies
        for strategy, *result in zip(strategies, scores, findings.steps, counts, strict=True):
            if strategy in listed:
                tally.yields[listed.index(strategy)] += result

    def _batches(self, orbits: np.ndarray) -> list[np.ndarray]:
        """Cut orbits into parts whose work is worth sending."""
        load = orbits[..., 0].size * 16 / self.tally.model.effort.job
        parts = 2 * math.ceil(load / 2) if load > 1 / 4 else 1
        return np.array_split(orbits, min(parts, len(orbits))) if len(orbits) else []

    def describe(self, alone: bool = False) -> bool:
        """Measure the orbits that are new. A few are done here, also just past the time limit."""
        tally, batches = self.tally, self._batches(self.tally.waiting)
        sent = [] if alone or len(batches) < 2 else batches
        for _, described in self._each(jobs.describe, self._shared, sent):
            with self.workers.uninterrupted():
                tally.describe(*described)
        for orbits in self._batches(tally.waiting):
            described = jobs.describe(self.setting, orbits)
            if _clock.expired():
                return False
            with self.workers.uninterrupted():
                tally.describe(*described)
        return True

    def _sketch(self, seeds: int, table: Table) -> bool:
        """Close guesses on the table, and then finish on the map itself the orbits that are new."""
        tally = self.tally
        if self._sketches is None:
            self._sketches = OrbitStore(table.region, tally.period, table.resolution)
            self._sketches.add(tally.sketches)
        planned = rounds.on_a_table(tally, self.setting, self.judge.options, seeds, table)
        hits = [
            (self._sketches.add(findings.orbits), findings.hits[_counted(job)].sum(axis=0))
            for job, findings in self._each(jobs.search, (self._shared, None), planned)
        ]
        tally.seeds, tally.fair = tally.seeds + seeds, tally.fair + seeds
        tally.sketched += seeds
        new = self._sketches.orbits[len(tally.aliases) :]
        uncounted = np.zeros(1, dtype=bool)
        batches = [(table, x) for x in self._batches(new)]
        for _, finished in self._each(jobs.finish, self._shared, batches):
            with self.workers.uninterrupted():
                rows = np.append(tally.add(finished.findings, uncounted), NONE)
            tally.aliases = np.append(tally.aliases, rows[finished.places])
            tally.sketches = self._sketches.orbits[: len(tally.aliases)]
            tally.lessons = np.vstack([tally.lessons, finished.lessons])
            tally.surprise(*finished.surprises)
        if len(hits) < len(planned) or len(tally.aliases) < self._sketches.count:
            tally.last_new = tally.fair
            self.describe()
            return False
        for places, counts in hits:
            tally.credit(places, counts)
        return self.describe()
