"""When a period counts as finished: the paper's rule, and the checks that can overrule it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from upo._run.memory import fits
from upo._search.rounds import Options
from upo._search.survey import ENOUGH, Survey
from upo._search.tally import Tally
from upo._system.model import Model

BASELINE = 4  # The index sum is expected to stay at the value that it has up to this period.
_LEAST_POINTS = 2**12  # The guesses of a period have at least so many points in all.
_LEAST_HITS = 4  # A cycle that was hit less often suggests others that were not hit at all.


class Judge:
    """Reads the tallies of a search, as they grow."""

    def __init__(self, model: Model, options: Options, tallies: Mapping[int, Tally]) -> None:
        self.model, self.options, self.tallies = model, options, tallies
        self.survey: Survey | None = None

    def goal(self, tally: Tally) -> int:
        """Return the fair seeds that the paper's rule asks for: twice those up to the last find."""
        least = max(self.model.effort.least_seeds, _LEAST_POINTS // tally.period)
        return max(least if self.options.checks else 1, 2 * tally.last_new)

    def limit(self, tally: Tally) -> int:
        """Return the most seeds that a period may have."""
        base, per_cycle = self.model.effort.most_seeds
        return self.options.max_seeds or base + per_cycle * len(tally.sound())

    def doubt(self, tally: Tally) -> str:
        """Return why more seeds are needed, or nothing."""
        if len(tally.history) < 2 or tally.fair < self.goal(tally):
            if tally.seeds >= self.goal(tally) > 4 * tally.fair:
                return "nearly all guesses had left the map's domain, or had failed to close"
            rising = tally.fair < 2 * tally.last_new
            return "new cycles were still turning up" if rising else "too few had been tried"
        if not self.options.checks:
            return ""
        if tally.least_hits < _LEAST_HITS:
            return "some cycles had been hit so rarely that others are likely to be unseen"
        expected = self.expected_index(tally)
        if expected is not None and tally.index_sum != expected:
            return f"the index sum was {tally.index_sum}, where shorter periods give {expected}"
        return ""

    def expected_index(self, tally: Tally) -> int | None:
        """Return the index sum that a complete period has, where there is reason to expect one.

        For a continuous map whose cycles keep clear of the region's edge, the sums are Lefschetz
        numbers: 1 for every period on an attracting disc, 0 on a horseshoe. Which constant
        holds, if any, is read off the first periods. These have only period 1 to go by.
        """
        baseline = BASELINE if tally.period > BASELINE else 1
        first = [other for q, other in self.tallies.items() if q <= baseline]
        if tally.period == 1 or len(first) < baseline or tally.rows["doubtful"].any():
            return None
        if self.survey and not self.model.continuous:  # Cycles are lost at the domain's border.
            return None
        if any(other.straddling for q, other in self.tallies.items() if q <= tally.period):
            return None
        sums = {None if self.doubt(other) else other.index_sum for other in first}
        expected = sums.pop() if len(sums) == 1 else None
        # Where the map may jump, or no constant is established, a mismatch only earns more seeds.
        firm = self.model.continuous and baseline == BASELINE
        spent = not firm and tally.fair >= 4 * self.goal(tally)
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
        reasons = []
        if doubt := self.doubt(tally):
            reasons.append(self.exhausted(tally).format(doubt) or cut_short)
        if tally.rows["doubtful"].any():
            reasons.append(
                "Some orbits close but cannot be counted, and are left in .undecided: they are "
                "parabolic, belong to a continuum, or touch a point where the map has no slope or "
                "a jump that cannot be placed. Move a parameter slightly."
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
        extent = np.ptp(points, axis=0) / self.model.region.unit
        return bool(extent.max() < min(1e4 * self.model.resolution, 0.01))
