"""Gathering, from the tallies of all periods, what the verdict on one of them depends on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from upo._maps.cost import Cost
from upo._search import on_map, on_table
from upo._search.claim import Claim, default_bound, rate_of_cycles
from upo._search.ground import Ground
from upo._search.options import Options
from upo._search.tally import Tally
from upo._search.verdict import (
    BASELINE,
    Expectation,
    Goals,
    Standing,
    Verdict,
    expectation,
    verdict,
)

_RARE = 128  # A cycle is rare if fewer than one seed in so many leads to it.


class Jury(NamedTuple):
    """A view of a search at one moment. It changes nothing."""

    options: Options
    ground: Ground
    tallies: Mapping[int, Tally]
    light: set[int]  # The periods that only supply index sums.

    def usual_bound(self, tally: Tally) -> float:
        """Return the instability below which a period is to be complete, by default."""
        if tally.model.cost is Cost.FORMULA:
            return math.inf
        if (rate := self.ground.rate) is None:
            shorter = (x for q, x in sorted(self.tallies.items()) if q < tally.period)
            rate = rate_of_cycles((x.period, x.rows["multipliers"][x.sound()]) for x in shorter)
        return default_bound(rate, tally.period)

    def claim(self, tally: Tally) -> Claim:
        """Return the cycles that a period's status is to speak of."""
        return Claim(self.options.max_instability or self.usual_bound(tally), self.options.max_time)

    def aim(self, tally: Tally) -> Claim:
        """Return the cycles that the work is after. A quick black box can afford more than that."""
        return self.options.asked if tally.model.cost is Cost.BLACK_BOX else self.claim(tally)

    def standing(self, tally: Tally, claim: Claim | None = None) -> Standing:
        """Return a period's counts, for this claim or else its aim, and the goals of its phase."""
        phase = on_table if tally.on_table else on_map
        counts, goals = tally.counts(claim or self.aim(tally)), Goals()
        if self.options.checks:
            goals = phase.goals(tally, self.expected(tally), self.is_tame())
        if tally.period in self.light:
            goals = goals.lightly()
        if tally.on_table:
            latest = sorted((q for q in self.tallies if q <= tally.period), reverse=True)
            trusted = on_table.is_trusted([self.tallies[q].surprises for q in latest])
            counts = counts._replace(table_trusted=trusted)
        return Standing(counts, goals, self.options.max_seeds or phase.most_seeds(tally))

    def has_enough(self, tally: Tally) -> bool:
        """Tell whether the period has as many cycles as were asked for."""
        most = self.options.max_cycles
        return most is not None and len(tally.claimed(self.options.asked)) >= most

    def is_tame(self) -> bool:
        """Tell whether a flow has an attractor, and all cycles seen so far were easy to find.

        Where some cycles are rare or very unstable, at any period, others tend to be rarer still.
        Above three coordinates, guesses seldom come near to a cycle that is off the attractor.
        """
        if self.ground.rate is None:
            return False
        for tally in self.tallies.values():
            if tally.model.cost is not Cost.FLOW or tally.model.dimension > 3:
                return False
            if tally.sketched and not tally.on_table:
                return False
            claim, cycles = Claim(self.usual_bound(tally)), tally.sound()
            if len(tally.claimed(claim)) < len(cycles) or tally.notes.unresolved < math.inf:
                return False
            rare = _RARE * (tally.rows["hits"][cycles] + 1) < tally.independent
            if rare.any() and not tally.sketched:
                return False
        return True

    def expected(self, tally: Tally) -> Expectation | None:
        """Return the index sum to hold a period to, unless cycles may be lost for good reason."""
        model, period = tally.model, tally.period
        if tally.rows["doubtful"].any():
            return None
        if (known := model.expected_index(period)) is not None:
            return Expectation(known, firm=True)
        if self.ground.survey and not model.continuous:  # They are lost at the domain's border.
            return None
        if any(other.straddling for q, other in self.tallies.items() if q <= period):
            return None
        first = self.tallies.get(1)
        differs = period > BASELINE and first is not None and first.index_sum != tally.index_sum
        finished = {
            q: other.index_sum
            for q, other in self.tallies.items()
            if q < period and q <= (BASELINE if differs else 1) and self._is_finished(other)
        }
        return expectation(period, tally.index_sum, finished, model.continuous)

    def _is_finished(self, tally: Tally) -> bool:
        counts, goals, _ = self.standing(tally)
        return verdict(counts, goals) is Verdict.ENOUGH
