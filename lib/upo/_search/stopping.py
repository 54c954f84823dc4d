"""When a period counts as finished: the paper's rule, and the checks that can overrule it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from upo._maps.effort import QUICK
from upo._maps.model import Model
from upo._run.memory import fits
from upo._search.rounds import Options
from upo._search.survey import ENOUGH, Survey
from upo._search.tally import Tally

BASELINE = 4  # The index sum is expected to stay at the value that it has up to this period.
_TABLE_HITS = 16  # On a table, a cycle next to a jump gets only some of the hits that are its due.
_BESIDE_A_TABLE = 4  # The fewest seeds that check on a table are this part of the usual.
_LIGHT = 8  # A period that was not asked for starts with an eighth of the usual seeds.
_SURPRISES, _RECENT_POINTS = 0.03, 256  # A table may be far off at this share of so many points.
_TABLE_BENEFIT = 2  # See `Effort.benefit`.


class Judge:
    """Reads the tallies of a search, as they grow.

    ``light`` are the periods that are searched only for the sake of others. The paper's rule is
    waived there for as long as the index sums agree.
    """

    def __init__(self, model: Model, options: Options, tallies: Mapping[int, Tally]) -> None:
        self.model, self.options, self.tallies = model, options, tallies
        self.survey: Survey | None = None
        self.has_table = False
        self.light: set[int] = set()

    def tabled(self, tally: Tally) -> bool:
        """Tell whether a period is searched on a table, with the map itself as a check."""
        return self.has_table and not tally.off_table

    def _least(self, tally: Tally, seeds: int) -> int:
        return seeds // (_LIGHT if tally.period in self.light else 1) if self.options.checks else 1

    def goal(self, tally: Tally) -> int:
        """Return the fair seeds that the paper's rule asks for: twice those up to the last find."""
        least = self._least(tally, QUICK.least_seeds) if self.tabled(tally) else 1
        return max(least, 2 * tally.last_new * (tally.period not in self.light))

    def independent_goal(self, tally: Tally) -> int:
        """Return the fewest seeds that owe nothing to a table or to the period's cycles."""
        effort = self.model.effort
        least = max(effort.least_seeds, effort.least_points // tally.period)
        if self.tabled(tally):  # What the table lacks mostly shows in the first periods.
            points = effort.least_points // (1 if tally.period <= BASELINE else 2)
            least = max(effort.least_seeds // _BESIDE_A_TABLE, points // tally.period)
        return self._least(tally, least)

    def limit(self, tally: Tally) -> int:
        """Return the most seeds that a period may have."""
        base, per_cycle = (QUICK if self.tabled(tally) else self.model.effort).most_seeds
        return (
            self.options.max_seeds
            or base + per_cycle * len(tally.sound()) + tally.sketched * tally.off_table
        )

    def progress(self, tally: Tally) -> float:
        """Return how far the period is toward its goals. At 1 it has met both."""
        return min(tally.fair / self.goal(tally), tally.independent / self.independent_goal(tally))

    def doubt(self, tally: Tally) -> str:
        """Return why more seeds are needed, or nothing."""
        if (
            len(tally.history) < (1 if tally.period in self.light else 2)
            or len(tally.waiting)
            or self.progress(tally) < 1
        ):
            if tally.seeds >= self.independent_goal(tally) > 4 * tally.fair:
                return "nearly all guesses had left the map's domain, or had failed to close"
            rising = tally.fair < 2 * tally.last_new
            return "new cycles were still turning up" if rising else "too few had been tried"
        if not self.options.checks:
            return ""
        if self.tabled(tally) and not self.trusts_table(tally):
            return "the cycles had been sought on a table of the map's steps that was too coarse"
        if not self._all_hit_often(tally):
            return "some cycles had been hit so rarely that others are likely to be unseen"
        expected = self.expected_index(tally)
        if expected is not None and tally.index_sum != expected:
            return f"the index sum was {tally.index_sum}, where it should be {expected}"
        return ""

    def trusts_table(self, tally: Tally) -> bool:
        """Tell whether the table foresaw the cycles of this period, and of those just before it.

        It does not where cycles lie off the attractors, on which it was made and tested.
        """
        wrong = points = 0
        for q in sorted((q for q in self.tallies if q <= tally.period), reverse=True):
            if points < _RECENT_POINTS:
                wrong, points = np.add((wrong, points), self.tallies[q].surprises)
        return wrong <= _SURPRISES * points

    def _all_hit_often(self, tally: Tally) -> bool:
        least = self.model.effort.least_hits[self.model.dimension > 2]
        return tally.least_hits >= (_TABLE_HITS if self.tabled(tally) else least)

    def is_saturated(self, tally: Tally) -> bool:
        """Tell whether new cycles have ceased, and the known ones have all been hit often."""
        return tally.fair >= self.goal(tally) and self._all_hit_often(tally)

    def has_enough(self, tally: Tally) -> bool:
        """Tell whether the period has as many cycles as were asked for."""
        return self.options.max_cycles is not None and len(tally.sound()) >= self.options.max_cycles

    def differs_from_first(self, tally: Tally) -> bool:
        """Tell whether a period seems complete, but its index sum is not that of period 1."""
        if not self.options.checks or tally.period == 1 or self.progress(tally) < 1:
            return False
        first = self.tallies.get(1)
        return self._all_hit_often(tally) and bool(first and first.index_sum != tally.index_sum)

    def expected_index(self, tally: Tally) -> int | None:
        """Return the index sum that a complete period has, where there is reason to expect one.

        For a continuous map whose cycles keep clear of the region's edge, the sums are Lefschetz
        numbers: 1 for every period on an attracting disc, 0 on a horseshoe. Which constant
        holds, if any, is read off the first periods. These have only period 1 to go by.
        """
        if tally.rows["doubtful"].any():
            return None
        if (known := self.model.expected_index(tally.period)) is not None:
            return known
        if tally.period == 1 or 1 not in self.tallies:
            return None
        if self.survey and not self.model.continuous:  # Cycles are lost at the domain's border.
            return None
        if any(other.straddling for q, other in self.tallies.items() if q <= tally.period):
            return None
        # If it agrees with period 1, others can only agree too, or show that nothing is expected.
        agrees = tally.index_sum == self.tallies[1].index_sum
        baseline = BASELINE if tally.period > BASELINE and not agrees else 1
        first = (self.tallies.get(q) for q in range(1, baseline + 1))
        sums = {other.index_sum if other and not self.doubt(other) else None for other in first}
        expected = sums.pop() if len(sums) == 1 else None
        # If the map may jump, or no constant is established, then the sums may differ for good
        # reason. The search tries more seeds, and then accepts the result.
        firm = self.model.continuous and baseline == BASELINE
        benefit = _TABLE_BENEFIT if self.tabled(tally) else self.model.effort.benefit
        spent = not firm and self.progress(tally) >= benefit
        return None if spent and tally.index_sum != expected else expected

    def exhausted(self, tally: Tally) -> str:
        """Return the limit that is reached and its remedy, with {} for the doubt; or nothing."""
        if not fits(len(tally.rows), tally.period, self.model.dimension):
            return "When memory ran short, {}. Ask for a shorter period."
        if self.survey and not self.survey.defined and len(tally.history):
            return "As no sample lay in the map's domain, {}."
        if tally.seeds >= self.limit(tally):
            return f"After {tally.seeds:,} seeds, {{}}. Raise max_seeds."
        return ""

    def reason(self, tally: Tally, cut_short: str) -> str:
        """Return why the period is incomplete and what to change, or nothing."""
        if self.has_enough(tally):
            return f"Only {self.options.max_cycles:,} cycles were asked for, by max_cycles."
        reasons = list(self.model.doubts())
        if doubt := self.doubt(tally):
            reasons.append(self.exhausted(tally).format(doubt) or cut_short)
        if tally.rows["doubtful"].any():
            reasons.append(
                "Some orbits close but cannot be counted, and are left in .undecided: they are "
                "parabolic, belong to a continuum, or touch a point where the map has no slope or "
                "a jump that cannot be placed. Move a parameter slightly."
            )
        if tally.unresolved:
            reasons.append(
                "A cycle closes as a chain of short flights, but one of its returns grazes the "
                "section or stretches by more than double precision can follow. Another section, "
                "or one that is crossed more often, may hold it."
            )
        if self.survey and self.survey.defined < ENOUGH and self.survey.finished:
            reasons.append(
                f"The map has a value at only {self.survey.defined} of {self.survey.samples:,} "
                "points of the region, so parts of its domain may be unseen. Shrink region=."
            )
        if self._lost_in_region():
            reasons.append(
                "The cycles fill so little of the region that distinct ones may have been taken "
                "for one. Shrink region=."
            )
        return " ".join(reasons)

    def _lost_in_region(self) -> bool:
        some = (tally.store.orbits[tally.sound()[:64]] for tally in self.tallies.values())
        points = np.concatenate([x.reshape(-1, self.model.dimension) for x in some])
        if len(points) < 3:
            return False
        extent = np.ptp(points.T.copy(), axis=1) / self.model.region.unit
        return bool(extent.max() < min(1e4 * self.model.resolution, 0.01))
