"""The course of a search: periods in rising order, each in rounds of seeds."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from upo import _clock
from upo._orbits.cycles import Cycles
from upo._orbits.jumps import simple_cycles
from upo._run.checkpoint import Checkpoint
from upo._run.memory import refuse_if_hopeless
from upo._run.workers import Workers
from upo._search import rounds, survey
from upo._search.splice import Pieces
from upo._search.stopping import BASELINE, Judge
from upo._search.strategies import Job, Setting, chained, fish, joined, repeated, shaken
from upo._search.tally import Tally
from upo._system.attractor import landmarks
from upo._system.model import Model

_POOL = 2**16  # The most points of one shorter period to draw pieces from.


class Search:
    """The tallies of one system, and the work on them."""

    def __init__(
        self, model: Model, options: rounds.Options, workers: Workers, checkpoint: Checkpoint
    ) -> None:
        self.model, self.options = model, options
        self.workers, self.checkpoint = workers, checkpoint
        self.strategies = options.method.strategies
        self.tallies: dict[int, Tally] = {}
        self.judge = Judge(model, options, self.tallies)
        self.starts: np.ndarray | None = None

    def run(self, periods: Sequence[int], forecast: bool) -> None:
        """Search these periods, and as much of the shorter ones as they need.

        The index sum needs the divisors and the first periods in full. A few periods between are
        searched briefly, to have cycles to join.
        """
        self._look_around()
        thorough = {q for p in periods for q in range(1, p + 1) if p % q == 0}
        if self.options.checks and max(periods) > BASELINE:
            thorough |= set(range(1, BASELINE + 1))
        ladder = {round(p * 0.75**n) for p in periods for n in range(1, 32)} - {0}
        for period in sorted(thorough | (ladder if joined in self.strategies else set())):
            if self.workers.out_of_time:
                return
            self.work(period, briefly=period not in thorough)
            if forecast:
                refuse_if_hopeless(self.counts(), max(periods), self.model.dimension)
        for period in sorted(self.tallies, reverse=True):  # A multiple may have met a short cycle.
            tally = self.tallies[period]
            for prime in set(tally.rows["prime"].tolist()) & thorough - {period}:
                if len(tally.sound(prime)) > len(self.tallies[prime].sound()):
                    self.work(prime, known=[tally.orbits(prime)])
        for period in sorted(thorough):  # Such a find changes the index sum that others expect.
            if not self.workers.out_of_time:
                self.work(period)

    def counts(self) -> dict[int, float]:
        """Return a cautious estimate of the number of cycles at each period."""
        seen = {period: len(tally.sound()) for period, tally in self.tallies.items()}
        return {period: n + min(n, self.tallies[period].unseen) for period, n in seen.items()}

    def result(self, period: int, cut_short: str) -> Cycles:
        """Return a period's cycles, with the reason if they may be incomplete."""
        tally = self._tally(period)
        return tally.result(self.judge.reason(tally, cut_short), self.judge.expected_index(tally))

    def _tally(self, period: int) -> Tally:
        if period not in self.tallies:
            tally = Tally(self.model, period, len(self.strategies))
            if period in self.checkpoint.states:
                tally.restore(self.checkpoint.states[period])
            self.tallies[period] = tally
        return self.tallies[period]

    def _look_around(self) -> np.ndarray:
        """Return points of the attractors. Survey the map, if it may live on a thin set."""
        if self.starts is None:
            rng, seeds = np.random.default_rng(self.options.random_seed), self.options.seeds
            self.starts = landmarks(self.model, rng, self.options.start) if seeds is None else seeds
            if self.options.checks and survey.is_needed(self.model, len(self.starts) > 0, rng):
                self.judge.survey = survey.survey(self.model, rng)
        return self.starts

    def _setting(self, period: int) -> Setting:
        options, shorter = self.options, []
        for q in sorted(self.tallies) if joined in self.strategies else ():
            if q < period:
                rows = self.tallies[q].sound()
                shorter.append(self.tallies[q].store.orbits[rows[:: 1 + q * len(rows) // _POOL]])
        pieces = Pieces.of(shorter, self.model.dimension)
        return Setting(
            self.model, period, options.method.scheme, options.matrices, self._look_around(),
            pieces, self.judge.survey,
        )  # fmt: skip

    def work(self, period: int, briefly: bool = False, known: Sequence[np.ndarray] = ()) -> None:
        """Run rounds until the period is finished or meets a limit; or ``briefly``, just one.

        ``known`` are orbits to take in first. A new period takes the repeats of shorter cycles.
        """
        tally, judge = self._tally(period), self.judge

        def unfinished() -> bool:
            if briefly:
                return not len(tally.history)
            return bool(judge.doubt(tally)) and not judge.exhausted(tally)

        if not (known or unfinished()):
            return
        if not (len(tally.history) or briefly):
            divisors = [q for q in sorted(self.tallies) if q < period and period % q == 0]
            known = [np.tile(self.tallies[q].orbits(), (1, period // q, 1)) for q in divisors]
            known = [*known, simple_cycles(self.model, period)]
        jobs = [Job(repeated, 0, (0,), np.concatenate(known))] if any(map(len, known)) else []
        setting = self._setting(period)
        shared = self.workers.share(setting)
        while jobs or unfinished():
            if unfinished():
                seeds = min(
                    rounds.size(tally, self.options, briefly), judge.limit(tally) - tally.seeds
                )
                jobs += rounds.plan(tally, setting, self.options, seeds)
            if not self._round(tally, shared, collections.deque(jobs)):
                return
            jobs = []

    def _round(self, tally: Tally, shared: Any, queue: collections.deque[Job]) -> bool:
        """Run the jobs, and tell whether the time was enough for all."""
        for catch in self.workers.run(fish, shared, queue):
            job = queue.popleft()
            with self.workers.uninterrupted():
                # A cycle that comes back from itself says nothing about how easy it is to find.
                counted = job.strategy not in (shaken, repeated)
                # On a thin set, a guess that was not made for it and did not close says nothing.
                blind = self.judge.survey is not None and job.strategy is not chained
                fair = int(catch.hits.sum()) * counted if blind else job.count
                score = tally.add(catch, job.count, fair, counted)
            if job.strategy in self.strategies:
                tally.yields[self.strategies.index(job.strategy)] += score, catch.steps, job.count
            detail = f"{len(tally.rows):,} orbits from {tally.seeds:,} seeds"
            fraction = min(0.99, tally.fair / self.judge.goal(tally))
            self.workers.show(f"period {tally.period}", fraction, detail)
        if queue or _clock.expired():
            for catch in self.workers.salvage():
                tally.add(catch, 0, 0)
            return False
        tally.end_round()
        if self.checkpoint.path:  # A snapshot, because a round that is cut short is done again.
            self.checkpoint.keep(tally.period, tally.state().copy)
        return True
