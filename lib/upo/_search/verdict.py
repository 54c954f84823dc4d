"""Whether a period has been searched enough: pure functions of its counts and its goals.

The paper's rule is fooled by a cycle whose basin is far smaller than the others'. Each further rule
guards against one way in which that happens. The phases set the goals, and say why at that height.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping
from typing import NamedTuple

from upo._core.stopping import seeds_needed

BASELINE = 4  # The index sum is expected to stay at the value that it has up to this period.
# A period that only supplies an index sum gets this part of the seeds, and is spared the paper's
# rule. If it misses a cycle, the sums disagree, and it is searched in full.
_LIGHT = 8
_WASTED = 4  # If not one seed in so many was fair, that is what the user should hear.


class Counts(NamedTuple):
    """What the search of one period has done and seen."""

    rounds: int
    seeds: int
    fair: int  # The seeds that had a chance to find a cycle,
    last_new: int  # and how many of them had been tried when the latest one turned up.
    independent: int  # The fair seeds that owe nothing to a table or to the period's own cycles.
    least_hits: int  # Of the cycle that was found least often.
    index_sum: int
    undescribed: int = 0  # Orbits that have closed, and may yet prove to be new cycles.
    table_trusted: bool = True


class Expectation(NamedTuple):
    """The index sum of a complete period. If it is not ``firm``, it may differ for good reason."""

    index_sum: int
    firm: bool


class Goals(NamedTuple):
    """What a period must reach. By default that is the paper's rule alone."""

    rounds: int = 2  # A first round has nothing to be compared with.
    papers_rule: bool = True
    fair: int = 1
    independent: int = 1
    hits: int = 0
    expected: Expectation | None = None
    benefit: float = math.inf  # An expectation that is not firm earns so many times the seeds.

    def lightly(self) -> Goals:
        """Return the goals of a period that only supplies an index sum."""
        fair, independent = (max(1, seeds // _LIGHT) for seeds in (self.fair, self.independent))
        return self._replace(rounds=1, papers_rule=False, fair=fair, independent=independent)


class Standing(NamedTuple):
    """Where a period stands between two rounds."""

    counts: Counts
    goals: Goals
    most_seeds: int


class Verdict(enum.Enum):
    """The first rule that is not met, in the words for the user."""

    ENOUGH = ""
    WASTED = "nearly all guesses had left the map's domain, or had failed to close"
    RISING = "new cycles were still turning up"
    TOO_FEW = "too few had been tried"
    COARSE_TABLE = "the cycles had been sought on a table of the map's steps that was too coarse"
    RARE = "some cycles had been hit so rarely that others are likely to be unseen"
    INDEX = "the index sum was {index_sum}, where it should be {expected}"


def fair_goal(counts: Counts, goals: Goals) -> int:
    """Return the fair seeds that are needed, as things stand."""
    return max(goals.fair, seeds_needed(counts.last_new) if goals.papers_rule else 0)


def progress(counts: Counts, goals: Goals) -> float:
    """Return how far the seeds are toward their two goals. At 1 they have met both."""
    return min(counts.fair / fair_goal(counts, goals), counts.independent / goals.independent)


def is_saturated(counts: Counts, goals: Goals) -> bool:
    """Tell whether new cycles have ceased, and the known ones have all been hit often."""
    return counts.fair >= fair_goal(counts, goals) and counts.least_hits >= goals.hits


def binding_index(counts: Counts, goals: Goals) -> int | None:
    """Return the index sum that the period is held to. A loose one lapses after more seeds."""
    if goals.expected is None:
        return None
    lapsed = not goals.expected.firm and progress(counts, goals) >= goals.benefit
    return (
        None
        if lapsed and counts.index_sum != goals.expected.index_sum
        else goals.expected.index_sum
    )


def verdict(counts: Counts, goals: Goals) -> Verdict:
    """Return whether the period is finished, or else why not."""
    if counts.rounds < goals.rounds or counts.undescribed or progress(counts, goals) < 1:
        if counts.seeds >= goals.independent > _WASTED * counts.fair:
            return Verdict.WASTED
        return Verdict.RISING if counts.fair < seeds_needed(counts.last_new) else Verdict.TOO_FEW
    if not counts.table_trusted:
        return Verdict.COARSE_TABLE
    if counts.least_hits < goals.hits:
        return Verdict.RARE
    if binding_index(counts, goals) not in (None, counts.index_sum):
        return Verdict.INDEX
    return Verdict.ENOUGH


def expectation(
    period: int, index_sum: int, finished: Mapping[int, int], continuous: bool
) -> Expectation | None:
    """Return what the index sums of the ``finished`` first periods suggest for this one.

    For a continuous map whose cycles keep clear of the region's edge, the sums are Lefschetz
    numbers: 1 for every period on an attracting disc, 0 on a horseshoe. Which constant holds, if
    any, is read off the first periods. These have only period 1 to go by.
    """
    if period == 1 or 1 not in finished:
        return None
    # If it agrees with period 1, others can only agree too, or show that nothing is expected.
    if period <= BASELINE or index_sum == finished[1]:
        return Expectation(finished[1], firm=False)
    if all(finished.get(q) == finished[1] for q in range(1, BASELINE + 1)):
        return Expectation(finished[1], firm=continuous)
    return None
