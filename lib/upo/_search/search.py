"""The course of a search: periods in rising order, each in rounds of seeds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from upo import _clock
from upo._attractors.attractor import landmarks
from upo._maps.model import Model
from upo._orbits.cycles import Cycles
from upo._orbits.jumps import simple_cycles
from upo._run.checkpoint import Checkpoint
from upo._run.memory import refuse_if_hopeless, reuse_pages
from upo._run.workers import Workers
from upo._search import survey
from upo._search.first_table import first_entries
from upo._search.period import Period
from upo._search.rounds import Options
from upo._search.splice import Pieces
from upo._search.stopping import BASELINE, Judge
from upo._search.strategies import Setting, joined
from upo._search.table import Entries, Table
from upo._search.tally import Tally

_POOL = 2**16  # The most points of one shorter period to draw pieces from.
# On the way to a long period, each that is searched is this part of the next, by whether there is
# a table.
_RUNGS = {False: 0.62, True: 0.75}
_EASY = 6  # Trajectories alone give cycles enough for a rung as short as this.
_MOST_KEPT = 2**16  # Of the orbits in a checkpoint whose evidence does not carry over.


def _divisors(periods: Sequence[int]) -> set[int]:
    return {q for p in periods for q in range(1, p + 1) if p % q == 0}


class Search:
    """The tallies of one system, and the work on them."""

    def __init__(
        self, model: Model, options: Options, workers: Workers, checkpoint: Checkpoint
    ) -> None:
        self.model, self.options = model, options
        self.workers, self.checkpoint = workers, checkpoint
        self.strategies = options.method.strategies
        self.tallies: dict[int, Tally] = {}
        self.judge = Judge(model, options, self.tallies)
        self.starts: np.ndarray | None = None
        self._entries: Entries | None = None  # Those of the first table.
        self._table: tuple[tuple[int, ...], Table] | None = None
        self._compared: set[int] = set()  # The periods that were searched for their index sums.
        self._inherited: dict[int, np.ndarray] = {}

    def run(self, periods: Sequence[int], forecast: bool) -> None:
        """Search these periods, and as much of the shorter ones as they need.

        Period 1 gives an index sum to compare with. A few periods between are searched briefly,
        to have cycles to join. A table is tested on more of them.
        """
        reuse_pages()
        settled = len(self._look_around()) > 0
        if self.options.max_cycles:  # Trajectories give guesses of any length. Else cycles must.
            for period in sorted({*periods} | (set() if settled else self._ladder(periods))):
                self.work(period, briefly=period not in periods)
            periods = [p for p in periods if not self.judge.has_enough(self._tally(p))]
            if not periods:
                return
        needed = {*periods, 1} if self.options.checks else _divisors(periods)
        if self.judge.has_table:
            needed |= self._baseline(max(periods))
        self.judge.light = needed - set(periods) if self.options.checks else set()
        for period in sorted(needed | self._ladder(periods)):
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
        for period in sorted(needed):  # Such a find changes the index sum that others expect.
            if not self.workers.out_of_time:
                self.work(period)

    def _ladder(self, periods: Sequence[int]) -> set[int]:
        """Return ever shorter periods below each, down to one that needs no cycles to join."""
        ratio, rungs = _RUNGS[self.judge.has_table], set()
        easy = _EASY if len(self._look_around()) and not self.judge.has_table else 1
        for height in (period * ratio for period in periods):
            rungs.add(round(height))
            while round(height) > easy:
                rungs.add(round(height := height * ratio))
        return rungs if joined in self.strategies else set()

    def counts(self) -> dict[int, float]:
        """Return a cautious estimate of the number of cycles at each period."""
        seen = {period: len(tally.sound()) for period, tally in self.tallies.items()}
        return {period: n + min(n, self.tallies[period].unseen) for period, n in seen.items()}

    def result(self, period: int, cut_short: str) -> Cycles:
        """Return a period's cycles, with the reason if they may be incomplete."""
        tally = self._tally(period)
        reason, expected = self.judge.reason(tally, cut_short), self.judge.expected_index(tally)
        return tally.result(reason, expected, self.options.max_cycles)

    def _tally(self, period: int) -> Tally:
        if period not in self.tallies:
            tally = self.tallies[period] = Tally(self.model, period, len(self.strategies))
            state = self.checkpoint.states.get(period)
            # The first release misjudged jumps and thin sets.
            if state and ("foreign" in state or not ("fair" in state or self.model.continuous)):
                self._inherited[period] = state["orbits"][~state["rows"]["doubtful"]][:_MOST_KEPT]
            elif state:
                tally.restore(state)
        return self.tallies[period]

    def _look_around(self) -> np.ndarray:
        """Return points of the attractors. Survey a map of a thin set, and tabulate a slow one."""
        if self.starts is None:
            model, options, rng = (
                self.model,
                self.options,
                np.random.default_rng(self.options.random_seed),
            )
            self.starts = (
                landmarks(model, rng, options.start) if options.seeds is None else options.seeds
            )
            if not options.checks:
                return self.starts
            self.judge.survey = survey.if_needed(model, len(self.starts) > 0, rng)
            if not self.judge.survey and model.effort.table and joined in self.strategies:
                self._entries = first_entries(model, self.starts, rng)
                self.judge.has_table = self._entries is not None
        return self.starts

    def _table_for(self, period: int) -> Table:
        """Return the table with what the periods up to this one have taught it."""
        assert self._entries is not None
        lessons = [self.tallies[q].lessons for q in sorted(self.tallies) if q <= period]
        # Building it takes time, so a large one is renewed only when it has grown by some percent.
        count = sum(map(len, lessons))
        count -= count % (1 << max(0, count.bit_length() - 6) * (count > 2**13))
        if self._table is None or self._table[0] != (period, count):
            rows = np.concatenate([self._entries.rows, *lessons])[: len(self._entries.rows) + count]
            self._table = (period, count), Table(self.model, self._entries._replace(rows=rows))
        return self._table[1]

    def _setting(self, period: int) -> Setting:
        options, shorter = self.options, [np.empty((0, 1, self.model.dimension))]
        for q in sorted(self.tallies) if joined in self.strategies else ():
            if q < period:
                rows = self.tallies[q].sound()
                shorter.append(self.tallies[q].store.orbits[rows[:: 1 + q * len(rows) // _POOL]])
        return Setting(
            self.model, period, options.method.scheme, options.matrices, self._look_around(),
            Pieces.of(shorter), self.judge.survey,
        )  # fmt: skip

    def _repeats(self, period: int) -> list[np.ndarray]:
        divisors = sorted(_divisors([period]) & set(self.tallies) - {period})
        return [np.tile(self.tallies[q].orbits(), (1, period // q, 1)) for q in divisors]

    def _baseline(self, period: int) -> set[int]:
        """Return the periods that tell which index sum a period should have."""
        first = range(1, BASELINE + 1) if period > BASELINE else ()
        return (_divisors([period]) | set(first)) - {period}

    def _lacks_baseline(self, tally: Tally, briefly: bool) -> bool:
        """Tell whether a period's index sum is in question, and others must be searched in full."""
        if briefly or self.workers.out_of_time or not self.judge.differs_from_first(tally):
            return False
        return not self._baseline(tally.period) <= self._compared

    def work(self, period: int, briefly: bool = False, known: Sequence[np.ndarray] = ()) -> None:
        """Run rounds until the period is finished or meets a limit; or ``briefly``, just one.

        ``known`` are orbits to take in first. A new period takes the repeats of shorter cycles.
        """
        tally, judge = self._tally(period), self.judge

        def unfinished() -> bool:
            if briefly or self.workers.out_of_time or judge.has_enough(tally):
                return briefly and not (len(tally.history) or self.workers.out_of_time)
            return bool(judge.doubt(tally)) and not judge.exhausted(tally)

        if not (known or unfinished() or self._lacks_baseline(tally, briefly)):
            return
        if not (tally.primed or briefly):
            simple = simple_cycles(self.model, period)
            known = [
                *known,
                *self._repeats(period),
                simple,
                self._inherited.pop(period, simple[:0]),
            ]
        work = Period(
            tally, self._setting(period), judge, self.workers, lambda: self._table_for(period)
        )
        try:
            in_time = not known or work.take(np.concatenate(known))
            tally.primed |= in_time and not briefly
            while in_time:
                if self._lacks_baseline(tally, briefly):
                    self._compared |= (shorter := self._baseline(period))
                    judge.light = set()
                    for q in sorted(shorter):
                        self.work(q)
                    in_time = work.take(np.concatenate(self._repeats(period)))
                elif not unfinished():
                    return
                elif (in_time := work.round(briefly)) and self.checkpoint.path:
                    # A snapshot: a round that is cut short is done again.
                    self.checkpoint.keep(period, tally.state().copy)
        except KeyboardInterrupt:
            with _clock.until(_clock.Deadline(0.0)):  # Measure what was found, for a moment.
                work.describe(alone=True)
            raise
