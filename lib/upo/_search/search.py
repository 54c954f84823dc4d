"""The course of a search: periods in rising order, each in rounds until its verdict is good."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

import numpy as np

from upo import _clock
from upo._maps.blackbox import BlackBox
from upo._maps.cost import ByCost, Cost
from upo._maps.doubts import Doubt, noting
from upo._maps.model import Model
from upo._orbits.cycles import Cycles
from upo._orbits.jumps import simple_cycles
from upo._progress import Report
from upo._run.checkpoint import Checkpoint
from upo._run.memory import AMPLE_CYCLES, fits, refuse_if_hopeless, reuse_pages
from upo._run.workers import Workers
from upo._search import on_map, on_table, report
from upo._search.claim import Claim
from upo._search.duration import LONGEST, longest_period, quickest
from upo._search.first_table import FIRST_PERIOD
from upo._search.ground import Ground, look_around, near_returns
from upo._search.jury import Jury
from upo._search.options import Depth, Options
from upo._search.period import Period
from upo._search.shorter import baseline, divisors, ladder
from upo._search.splice import Pieces
from upo._search.strategy import Setting
from upo._search.table import Table
from upo._search.tally import Tally
from upo._search.verdict import (
    BASELINE,
    Standing,
    Verdict,
    is_saturated,
    progress,
    verdict,
)

_POOL = 2**16  # The most points of one shorter period to draw pieces from.
_LONGEST_GLANCE = 40  # If no shorter period has many cycles, nothing can be foreseen.
_MANY = 2**11  # From so many orbits on, a period of a formula takes far longer than a first round.
# The periods take so many rounds in turn, before each is finished. A flow's guesses also find the
# cycles of other periods. On a table, a period does better to wait for the shorter ones.
_SWEEPS = ByCost(formula=1, black_box=3, flow=24, costly=24)
_ON_A_TABLE = ByCost(formula=1, black_box=3, flow=1, costly=3)
_MOST_KEPT = 2**16  # Of the orbits in a checkpoint whose evidence does not carry over.


class Search:
    """The tallies of one system, and the work on them."""

    def __init__(
        self, model: Model, options: Options, workers: Workers, checkpoint: Checkpoint
    ) -> None:
        self.model, self.options = model, options
        self.workers, self.checkpoint = workers, checkpoint
        self.ground = Ground(np.empty((0, model.dimension)))
        self.tallies: dict[int, Tally] = {}
        self._joins = any(x.needs_shorter for x in options.method.strategies)
        self._light: set[int] = set()  # The periods that only supply index sums, while these agree.
        self._compared: set[int] = set()  # Those that were searched in full, since they did not.
        self._limits: dict[int, str] = {}  # What has ended a period before its verdict was good.
        self._asked: dict[int, bool] = {}  # For each period, whether its work is done.
        self._quick = np.empty((0, 0, model.dimension))
        self._inherited: dict[int, np.ndarray] = {}
        self._table: tuple[tuple[int, ...], Table] | None = None

    def run(self, periods: Sequence[int], forecast: bool) -> None:
        """Search these periods, and as much of the shorter ones as they need.

        Period 1 gives an index sum to compare with. A few periods between are searched briefly,
        to have cycles to join. A table is tested on more of them.
        """
        reuse_pages()
        self._asked = {period: self._asked.get(period, False) for period in periods}
        self._look_around(periods, max(periods))
        if self.options.max_cycles:  # Trajectories give guesses of any length. Else cycles must.
            rungs = set() if len(self.ground.starts) else self._ladder(periods)
            for period in sorted({*periods} | rungs):
                self.work(period, briefly=period not in periods)
            if not (periods := [p for p in periods if not self._jury().has_enough(self._tally(p))]):
                return
        needed = {*periods, 1} if self.options.checks else divisors(periods)
        if self.ground.entries:
            needed |= baseline(max(periods))
        self._light = needed - set(periods) if self.options.checks else set()
        order = sorted(needed | self._ladder(periods))
        swept = not (self._joins and self.options.checks)
        for period in order:
            if not swept and (swept := self._is_slow()):
                self._sweep(order, needed)
            if self.workers.out_of_time:
                return
            self.work(period, briefly=period not in needed)
            if forecast:
                refuse_if_hopeless(self.counts(), max(periods), self.model.dimension)
        needed |= self._compared
        for period in sorted(self.tallies, reverse=True):  # A multiple may have met a short cycle.
            tally = self.tallies[period]
            for prime in set(np.unique(tally.rows["prime"]).tolist()) & needed - {period}:
                if len(tally.sound(prime)) > len(self.tallies[prime].sound()):
                    self.work(prime, known=[tally.orbits(prime)])
        done = -1  # One period's finds may change what another has, or what is expected of it.
        while done < (done := sum(len(tally.history) for tally in self.tallies.values())):
            for period in sorted(needed):
                if not self.workers.out_of_time:
                    self.work(period)

    def run_within(self, periods: list[int], forecast: bool) -> None:
        """Search all that may last at most ``max_time``. The periods are added to the list."""
        self._look_around(periods, LONGEST)
        searched, self._quick = 0, quickest(self.model, self.ground, self.options.max_time)
        while (
            last := longest_period(self.model, self._quick, self.tallies, self.options)
        ) > searched:
            periods[:], searched = range(1, last + 1), last
            self.run(periods, forecast)

    def _look_around(self, periods: Sequence[int], longest: int) -> None:
        """Get to know the model. A black box may be slow, and first has a try at its cycles."""
        if self.ground.finished:
            return
        tabulate = longest >= FIRST_PERIOD[self.model.cost]
        if isinstance(self.model, BlackBox) and self._joins and not self.checkpoint.states:
            for period in periods[:BASELINE]:
                self._period(self._tally(period)).take(
                    near_returns(self.model, period, self.options)
                )
        self.ground = look_around(self.model, self.options, tabulate)
        for tally in self.tallies.values():
            tally.on_table = self._has_table(tally.period)

    def _is_slow(self) -> bool:
        """Tell whether the work on a period now outweighs a first round on all."""
        many = any(len(tally.rows) >= _MANY for tally in self.tallies.values())
        return many or self.model.cost is not Cost.FORMULA

    def _sweep(self, order: Sequence[int], needed: set[int]) -> None:
        """Give every period its easy cycles, lest hard ones of shorter periods take the time."""
        for most in range(1, _SWEEPS[self.model.cost] + 1):
            for period in order:
                waits = most > _ON_A_TABLE[self.model.cost] and self._has_table(period)
                if not (waits or self.workers.out_of_time):
                    self.work(period, briefly=most if period in needed else 1)

    def glance(self, period: int) -> None:
        """Refuse a long period that cannot fit in memory, after a brief look at short ones."""
        self.ground = look_around(self.model, self.options)
        for short in range(1, min(period, _LONGEST_GLANCE)):
            self.work(short, briefly=True)
            if self.counts()[short] >= AMPLE_CYCLES:
                return refuse_if_hopeless(self.counts(), period, self.model.dimension)

    def _ladder(self, periods: Sequence[int]) -> set[int]:
        """Return the periods that are searched only to have cycles to join."""
        return ladder(periods, self.ground) if self._joins else set()

    def counts(self) -> dict[int, float]:
        """Return a cautious estimate of the number of cycles at each period."""
        seen = {period: len(tally.sound()) for period, tally in self.tallies.items()}
        return {
            period: n + min(n, self.tallies[period].unseen(Claim())) for period, n in seen.items()
        }

    def _report(self) -> Report:
        """Count what a result would list."""
        tallies = (self.tallies[period] for period in self._asked if period in self.tallies)
        cycles = sum(len(x.claimed(self.options.asked)[: self.options.max_cycles]) for x in tallies)
        if not self._asked:
            return Report("a first look")
        return Report.of_periods(sum(self._asked.values()), len(self._asked), cycles)

    def result(self, period: int, cut_short: str) -> Cycles:
        """Return a period's cycles, with the reason if they may be incomplete."""
        tally, jury = self._tally(period), self._jury()
        limit = self._limits.get(period) or self._limit(tally, jury.standing(tally).most_seeds)
        return report.result(tally, jury, report.Ending(self._doubts(), limit, cut_short))

    def forget(self, period: int) -> None:
        """Let go of a period's cycles, to free memory. Its doubts concern the others."""
        self.ground = self.ground._replace(doubts=self._doubts())
        self.tallies.pop(period, None)
        self.checkpoint.forget(period)

    def _doubts(self) -> Doubt:
        """Return those that work on any period has met, in this run or before. They concern all."""
        stored = (Doubt(int(state.get("doubts", 0))) for state in self.checkpoint.states.values())
        present = (tally.notes.doubts for tally in self.tallies.values())
        return functools.reduce(operator.or_, (*stored, *present), self.ground.doubts)

    def _tally(self, period: int) -> Tally:
        if period not in self.tallies:
            strategies, tabled = self.options.method.strategies, self._has_table(period)
            tally = self.tallies[period] = Tally(self.model, period, strategies, tabled)
            if "foreign" in (state := self.checkpoint.states.get(period, {})):
                self._inherited[period] = state["orbits"][~state["rows"]["doubtful"]][:_MOST_KEPT]
            elif state:
                tally.restore(state)
        return self.tallies[period]

    def _has_table(self, period: int) -> bool:
        return self.ground.entries is not None and period >= FIRST_PERIOD[self.model.cost]

    def _jury(self) -> Jury:
        return Jury(self.options, self.ground, self.tallies, self._light)

    def _limit(self, tally: Tally, most_seeds: int) -> str:
        """Return the limit that is reached and its remedy, with {} for the verdict; or nothing."""
        if not fits(len(tally.rows), tally.period, self.model.dimension):
            return "When memory ran short, {}. Ask for a shorter period."
        if self.ground.survey and not self.ground.survey.defined and len(tally.history):
            return "As no sample lay in the map's domain, {}."
        if tally.seeds >= most_seeds:
            return f"After {tally.seeds:,} seeds, {{}}. Raise max_seeds."
        return ""

    def _table_for(self, period: int) -> Table:
        """Return the table with what the periods up to this one have taught it."""
        entries = self.ground.entries
        assert entries is not None
        lessons = [self.tallies[q].lessons for q in sorted(self.tallies) if q <= period]
        # Building it takes time, so a large one is renewed only when it has grown by some percent.
        count = sum(map(len, lessons))
        count -= count % (1 << max(0, count.bit_length() - 6) * (count > 2**13))
        if self._table is None or self._table[0] != (period, count):
            rows = np.concatenate([entries.rows, *lessons])[: len(entries.rows) + count]
            self._table = (period, count), Table(self.model, entries._replace(rows=rows))
        return self._table[1]

    def _period(self, tally: Tally, guessing: bool = True) -> Period:
        model, options, ground, period = self.model, self.options, self.ground, tally.period
        shorter = [np.empty((0, 1, model.dimension))]
        for q in sorted(q for q in self.tallies if q < period and self._joins and guessing):
            rows = self.tallies[q].sound()
            shorter.append(self.tallies[q].store.orbits[rows[:: 1 + q * len(rows) // _POOL]])
        setting = Setting(
            model, period, options.method.pursuit, options.matrices, ground.starts,
            Pieces.of(shorter), ground.survey, ground.foci, self._jury().aim(tally),
        )  # fmt: skip
        table = functools.partial(self._table_for, period) if ground.entries else None
        return Period(tally, setting, options, self.workers, table, self._report)

    def _repeats(self, period: int) -> list[np.ndarray]:
        shorter = sorted(divisors([period]) & set(self.tallies) - {period})
        return [np.tile(self.tallies[q].orbits(), (1, period // q, 1)) for q in shorter]

    def _seen_orbits(self, period: int) -> list[np.ndarray]:
        """Return the quickest orbits, and the end of that of ``start``, which may be a cycle."""
        seen = self.ground.end_of_start[None, -period:], self._quick[:, :period]
        return [x for x in seen if self._joins and x.shape[1] == period]

    def _known_beforehand(self, tally: Tally) -> list[np.ndarray]:
        """Return the repeats of shorter cycles, cycles at simple points, and inherited ones."""
        with noting() as notes:
            simple = simple_cycles(self.model, tally.period)
        tally.notes.add(notes)
        return [*self._repeats(tally.period), simple, self._inherited.pop(tally.period, simple[:0])]

    def _questions_baseline(self, period: int, standing: Standing) -> bool:
        """Tell whether a period seems complete, but its index sum is not that of period 1."""
        (counts, goals, _), first = standing, self.tallies.get(1)
        seems_complete = progress(counts, goals) >= 1 and is_saturated(counts, goals)
        differs = first is not None and first.index_sum != counts.index_sum
        compared = baseline(period) <= self._compared
        return self.options.checks and seems_complete and differs and not compared

    def _needs_round(self, tally: Tally, standing: Standing, briefly: int) -> bool:
        if briefly and not 0 < len(tally.history) < briefly:
            return not len(tally.history)
        if (
            self._jury().has_enough(tally)
            or verdict(standing.counts, standing.goals) is Verdict.ENOUGH
        ):
            return False
        self._limits[tally.period] = self._limit(tally, standing.most_seeds)
        return not self._limits[tally.period]

    def work(self, period: int, briefly: int = 0, known: Sequence[np.ndarray] = ()) -> None:
        """Run rounds until the period is finished or meets a limit; or ``briefly``, up to so many.

        ``known`` are orbits to take in first.
        """
        tally = self._tally(period)
        work = functools.cache(lambda: self._period(tally))  # A finished period needs none.
        try:
            priming = not (tally.primed or briefly or self.workers.out_of_time)
            known = [*known, *(self._known_beforehand(tally) if priming else ())]
            known += [] if len(tally.history) else self._seen_orbits(period)
            in_time = not known or work().take(np.concatenate(known))
            tally.primed |= in_time and priming
            while in_time and not self.workers.out_of_time:
                standing = self._jury().standing(tally)
                if not briefly and self._questions_baseline(period, standing):
                    self._light, self._compared = set(), self._compared | baseline(period)
                    for q in sorted(baseline(period)):
                        self.work(q)
                    in_time = work().take(np.concatenate(self._repeats(period)))
                elif self._needs_round(tally, standing, briefly):
                    first = not len(tally.history)
                    in_time = self._round(work(), standing, first and briefly > 0)
                else:
                    if period in self._asked and not briefly:
                        self._asked[period] = True
                    return
        except KeyboardInterrupt:
            with _clock.until(_clock.Deadline(0.0)):  # Measure what was found, for a moment.
                work().describe(alone=True)
            raise
        except MemoryError:  # The tally may be half updated.
            self.forget(period)
            raise

    def _round(self, work: Period, standing: Standing, briefly: bool) -> bool:
        """Run a round in the period's phase, and keep it unless the time cut it short."""
        tally = work.tally
        if tally.period in self._asked:
            self._asked[tally.period] = False
        if tally.on_table and on_table.has_failed(standing, bool(self.options.max_seeds)):
            tally.leave_table()
            standing = self._jury().standing(tally)
        depth = Depth.LIGHT if tally.period in self._light else Depth.FULL
        phase = on_table if tally.on_table else on_map
        if not phase.run_round(work, standing, Depth.BRIEF if briefly else depth):
            return False
        tally.end_round()
        others = [self.tallies[q] for q in sorted(work.strays) if q in self.tallies]
        in_time = all(self._hand_over(work.strays[x.period], x) for x in others)
        work.strays.clear()
        for changed in [tally, *others] if self.checkpoint.path and in_time else ():
            self.checkpoint.keep(changed.period, changed.state().copy)
        return in_time

    def _hand_over(self, strays: list[np.ndarray], tally: Tally) -> bool:
        """Give a period the guesses of another that have closed with its number of crossings."""
        return self._period(tally, guessing=False).take(np.concatenate(strays), as_hits=True)
