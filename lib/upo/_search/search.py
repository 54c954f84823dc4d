"""The course of a search: periods in rising order, rounds of seeds, and when to stop."""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upo._orbits.cycles import Cycles
from upo._run.checkpoint import Checkpoint
from upo._run.memory import fits, refuse_if_hopeless
from upo._run.workers import Workers
from upo._search.splice import Pieces
from upo._search.strategies import (
    Job,
    Method,
    Setting,
    Strategy,
    fish,
    joined,
    repeated,
    shaken,
    stabilised,
)
from upo._search.tally import Tally
from upo._system.attractor import survivors
from upo._system.model import Model

_BASELINE = 4  # The index sum is expected to stay at the value that it has up to this period.
_LEAST_HITS = 4  # A cycle that was hit less often suggests others that were not hit at all.
_POOL = 2**18  # The most points of shorter cycles to draw pieces from.
_SEEDS_PER_CYCLE = 2**12  # The default limit, beyond that of a period without cycles.


@dataclass(frozen=True)
class Options:
    """The user's choices. See `upo.find_cycles`."""

    method: Method
    matrices: np.ndarray | None = None
    seeds: np.ndarray | None = None
    n_seeds: int | None = None
    max_seeds: int | None = None
    checks: bool = True
    random_seed: int = 0


class Search:
    """The tallies of one system, and the work on them."""

    def __init__(
        self, model: Model, options: Options, workers: Workers, checkpoint: Checkpoint
    ) -> None:
        self.model, self.options, self.workers, self.checkpoint = (
            model,
            options,
            workers,
            checkpoint,
        )
        self.strategies = options.method.strategies
        self.tallies: dict[int, Tally] = {}
        self.starts = options.seeds
        self.least = 2**9 if model.slow else 2**12  # No period is finished with fewer seeds.
        if not options.checks:
            self.least = 0

    def run(self, periods: Sequence[int], forecast: bool) -> None:
        """Search these periods, and as much of the shorter ones as they need."""
        thorough = {q for p in periods for q in range(1, p + 1) if p % q == 0}
        if self.options.checks and max(periods) > _BASELINE:
            thorough |= set(range(1, _BASELINE + 1))
        ladder = {round(p * 0.85**n) for p in periods for n in range(1, 64)} - {0}
        for period in sorted(thorough | (ladder if joined in self.strategies else set())):
            if self.workers.out_of_time:
                break
            self.work(period, briefly=period not in thorough)
            if forecast:
                refuse_if_hopeless(self.counts(), max(periods), self.model.dimension)
        for period in sorted(
            self.tallies, reverse=True
        ):  # A multiple may have found a short cycle.
            for prime in set(self.tallies[period].rows["prime"].tolist()) & thorough - {period}:
                if len(self.tallies[period].sound(prime)) > len(self.tallies[prime].sound()):
                    self.work(prime, also=self.tallies[period].orbits(prime))

    def counts(self) -> dict[int, int]:
        """Return the number of cycles seen at each period."""
        return {period: len(tally.sound()) for period, tally in self.tallies.items()}

    def _tally(self, period: int) -> Tally:
        if period not in self.tallies:
            self.tallies[period] = Tally(self.model, period, len(self.strategies))
            if period in self.checkpoint.states:
                self.tallies[period].restore(self.checkpoint.states[period])
        return self.tallies[period]

    def _setting(self, period: int) -> Setting:
        rng = np.random.default_rng([self.options.random_seed, period])
        if self.starts is None:
            self.starts = survivors(self.model, np.random.default_rng(self.options.random_seed), 32)
        shorter = []
        if joined in self.strategies:
            shorter = [self.tallies[q].orbits() for q in sorted(self.tallies) if q < period]
            most = [max(1, _POOL // 4 // orbits.shape[1]) for orbits in shorter]
            shorter = [
                orbits if len(orbits) <= n else rng.choice(orbits, n, replace=False)
                for orbits, n in zip(shorter, most, strict=True)
            ]
        pieces = Pieces.of(shorter, self.model.dimension)
        scheme, matrices = self.options.method.scheme, self.options.matrices
        return Setting(self.model, period, scheme, matrices, self.starts, pieces)

    def work(self, period: int, briefly: bool = False, also: np.ndarray | None = None) -> None:
        """Run rounds until the period is finished or a limit is met, or ``briefly`` just one."""
        tally = self._tally(period)
        if also is None and self._finished(tally, briefly):
            return
        setting = self._setting(period)
        shared = self.workers.share(setting)
        while also is not None or not self._finished(tally, briefly):
            jobs = (
                self._jobs(tally, setting, briefly)
                if also is None
                else [Job(repeated, 0, (0,), also)]
            )
            queue, also = collections.deque(jobs), None
            for catch in self.workers.run(fish, shared, queue):
                job = queue.popleft()
                score = tally.add(catch, job.count, counted=job.strategy not in (shaken, repeated))
                if job.strategy in self.strategies:
                    tally.yields[self.strategies.index(job.strategy)] += (
                        score,
                        catch.steps,
                        job.count,
                    )
                goal = max(self.least, 2 * tally.last_new, 1)
                detail = f"{len(tally.rows):,} orbits from {tally.seeds:,} seeds"
                self.workers.show(f"period {period}", min(0.99, tally.seeds / goal), detail)
            if queue:
                for catch in self.workers.salvage():
                    tally.add(catch, 0)
                return
            tally.end_round()
            if self.checkpoint.path:
                self.checkpoint.keep(period, tally.state().copy)  # A snapshot: rounds are redone whole.

    def _finished(self, tally: Tally, briefly: bool) -> bool:
        if briefly:
            return len(tally.history) > 0
        return not self._doubt(tally) or tally.seeds >= self._limit(tally) or not self._fits(tally)

    def _fits(self, tally: Tally) -> bool:
        return fits(len(tally.rows), tally.period, self.model.dimension)

    def _limit(self, tally: Tally) -> int:
        if self.options.max_seeds is not None:
            return self.options.max_seeds
        floor = 2**13 if self.model.slow else 2**20
        return floor + _SEEDS_PER_CYCLE * len(tally.sound()) // (16 if self.model.slow else 1)

    def _jobs(self, tally: Tally, setting: Setting, briefly: bool) -> list[Job]:
        """Plan a round. It depends on the tally alone, and so is the same on any machine."""
        options, period, number = self.options, tally.period, len(tally.history)
        smallest = 16 if self.model.slow else 128
        if number == 0:
            size = options.n_seeds or (64 if self.model.slow else 512 if briefly else 2048)
        else:  # The paper doubles. Long searches check more often.
            size = (
                tally.seeds
                if tally.seeds < 64 * smallest or not options.checks
                else tally.seeds // 4
            )
        size = min(size, self._limit(tally) - tally.seeds)
        rare = np.empty(0)
        if shaken in self.strategies:
            rare = tally.store.orbits[tally.sound()[np.argsort(tally.hits, kind="stable")[:256]]]
        idle = {joined: not len(setting.cycles), shaken: not len(rare)}
        usable = np.array([not idle.get(strategy, False) for strategy in self.strategies])

        # A fifth of the effort is spread evenly. The rest goes where rare cycles have turned up.
        scores, steps, seeds = tally.yields.T
        guess = [40.0 if strategy is stabilised else 6.0 for strategy in self.strategies]
        cost = (steps + np.array(guess) * period) / (seeds + 1)
        rates = usable * (scores + 0.1) / (steps + 0.1 * steps.sum() + 1)
        shares = (0.2 * usable / usable.sum() + 0.8 * rates / rates.sum()) / cost
        counts = np.diff(np.rint(np.cumsum([0, *shares]) * size / shares.sum())).astype(int)

        largest = 4 * smallest if self.model.slow or len(self.strategies) == 1 else 2**18 // period
        jobs: list[Job] = []

        def add(strategy: Strategy, count: int, given: np.ndarray | None) -> None:
            jobs.append(
                Job(strategy, count, (options.random_seed, period, number, len(jobs)), given)
            )

        if number == 0:
            divisors = [q for q in self.tallies if q < period and period % q == 0]
            repeats = [np.tile(self.tallies[q].orbits(), (1, period // q, 1)) for q in divisors]
            if repeats and not briefly:
                add(repeated, 0, np.concatenate(repeats))
            if options.seeds is not None:
                seeds = options.seeds[:size]
                for part in np.array_split(seeds, -(-len(seeds) // largest)):
                    add(stabilised, len(part), part)
                counts = counts * (size - len(seeds)) // size
        for strategy, count in zip(self.strategies, counts.tolist(), strict=True):
            parts = min(math.ceil(count / smallest / 8), max(4, math.ceil(count / largest)))
            parts = max(parts, math.ceil(count / largest))
            for n in range(parts):
                add(strategy, (count + n) // parts, rare if strategy is shaken else None)
        return jobs

    def _expected_index(self, period: int) -> int | None:
        """Return the index sum that a complete period has, where there is reason to expect one.

        For a continuous map whose cycles keep clear of the region's edge, the sums are Lefschetz
        numbers: 1 for every period on an attracting disc, 0 on a horseshoe. Which constant
        holds, if any, is read off the first periods.
        """
        lower = [tally for q, tally in self.tallies.items() if q <= period]
        first = [self.tallies.get(q) for q in range(1, _BASELINE + 1)]
        if period <= _BASELINE or None in first:
            return None
        if any(tally.straddling for tally in lower) or self.tallies[period].rows["doubtful"].any():
            return None
        tally = self.tallies[period]
        if not self.model.continuous and tally.seeds >= 8 * max(self.least, tally.last_new):
            return None  # The map may have jumps, so a failed check only earns some more seeds.
        sums = {None if tally is None or self._doubt(tally) else tally.index_sum for tally in first}
        return sums.pop() if len(sums) == 1 else None

    def _doubt(self, tally: Tally) -> str:
        """Return why more seeds are needed, or nothing."""
        if len(tally.history) < 2 or tally.seeds < max(self.least, 2 * tally.last_new):
            return (
                "new cycles were still turning up" if tally.last_new else "too few seeds were tried"
            )
        if not self.options.checks:
            return ""
        if rare := int((tally.hits < _LEAST_HITS).sum()):
            return f"{rare} of the cycles were hit so rarely that others are likely to be unseen"
        expected = self._expected_index(tally.period)
        if expected is not None and tally.index_sum != expected:
            return f"the index sum is {tally.index_sum}, where shorter periods give {expected}"
        return ""

    def result(self, period: int, cut_short: str) -> Cycles:
        """Return a period's cycles, with the reason if they may be incomplete."""
        tally = self._tally(period)
        reasons = []
        if doubt := self._doubt(tally):
            if not self._fits(tally):
                reasons.append(f"Memory ran short while {doubt}. Ask for a shorter period.")
            elif tally.seeds >= self._limit(tally):
                reasons.append(f"After {tally.seeds:,} seeds {doubt}. Raise max_seeds.")
            else:
                reasons.append(cut_short)
        if tally.rows["doubtful"].any():
            reasons.append(
                "Some orbits close but cannot be counted, and are left in .undecided: they are "
                "parabolic, belong to a continuum, or touch a jump of the map. Move a parameter "
                "slightly, or mark coordinates that wrap with periodic=."
            )
        if self._lost_in_region():
            reasons.append(
                "The cycles fill so little of the region that distinct ones may have been taken "
                "for one. Shrink region=."
            )
        return tally.result(" ".join(reasons), self._expected_index(period))

    def _lost_in_region(self) -> bool:
        seen = [
            t.store.orbits[t.sound()[:64]].reshape(-1, self.model.dimension)
            for t in self.tallies.values()
        ]
        points = np.concatenate(seen)
        if len(points) < 8:
            return False
        extent = np.ptp(points, axis=0) / self.model.region.unit
        return bool(extent.max() < min(1e4 * self.model.resolution, 0.01))
