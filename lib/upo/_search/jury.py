"""Gathering, from the tallies of all periods, what the verdict on one of them depends on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from upo._search import on_map, on_table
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


class Jury(NamedTuple):
    """A view of a search at one moment. It changes nothing."""

    options: Options
    ground: Ground
    tallies: Mapping[int, Tally]
    light: set[int]  # The periods that only supply index sums.

    def standing(self, tally: Tally) -> Standing:
        """Return a period's counts, and the goals of its phase."""
        phase, counts = on_table if tally.on_table else on_map, tally.counts()
        goals = phase.goals(tally, self.expected(tally)) if self.options.checks else Goals()
        if tally.period in self.light:
            goals = goals.lightly()
        if tally.on_table:
            latest = sorted((q for q in self.tallies if q <= tally.period), reverse=True)
            trusted = on_table.is_trusted([self.tallies[q].surprises for q in latest])
            counts = counts._replace(table_trusted=trusted)
        return Standing(counts, goals, self.options.max_seeds or phase.most_seeds(tally))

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
