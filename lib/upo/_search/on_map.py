"""The phase in which guesses are closed on the map itself. For a formula it is the only one."""

from __future__ import annotations

import math

from upo._maps.cost import ByCost
from upo._search import rounds, shares
from upo._search.options import Depth
from upo._search.period import Period
from upo._search.strategy import Situation
from upo._search.tally import Tally
from upo._search.verdict import Expectation, Goals, Standing, fair_goal

# If the first few seeds find all the easy cycles, the paper's rule stops at once. So a period needs
# so many seeds, and so many points in their guesses, since short guesses are cheap.
LEAST_SEEDS = ByCost(formula=2**12, black_box=2**9, flow=2**9, costly=2**6)
LEAST_POINTS = ByCost(formula=2**12, black_box=2**12, flow=2**12, costly=2**9)
# A flow in which nothing has been hard to find needs this part of them. Period 1 gets all, since
# most cycles off the attractor have it.
_IF_TAME = 4
# A cycle that was hit less often suggests others that were not hit at all. With fewer seeds each
# needs more hits. More still are needed where no index sum would show a single missing cycle, and
# above the plane or among its repellers, where the rarest cycles are far rarer than the next.
_LEAST_HITS = ByCost(formula=4, black_box=8, flow=8, costly=8)
_LEAST_HITS_IF_WARY = ByCost(formula=12, black_box=12, flow=8, costly=8)
# See `Goals.benefit`. A flow's index sum mostly differs by cycles that are not claimed.
BENEFIT = ByCost(formula=4, black_box=4, flow=1, costly=1)
# By default a search that cannot settle ends after so many seeds, and so many for each cycle.
MOST_SEEDS = ByCost(formula=2**20, black_box=2**15, flow=2**15, costly=2**12)
MOST_SEEDS_A_CYCLE = ByCost(formula=2**12, black_box=2**10, flow=2**10, costly=2**8)


def relief(tally: Tally, tame: bool) -> int:
    """Return by what factor the least seeds are fewer than usual."""
    return _IF_TAME if tame and tally.period > 1 else 1


def goals(tally: Tally, expected: Expectation | None, tame: bool) -> Goals:
    """Return what the period must reach in this phase."""
    cost = tally.model.cost
    wary = expected is None or tally.model.dimension > 2 or tally.most_unstable_directions > 1
    return Goals(
        independent=max(LEAST_SEEDS[cost], LEAST_POINTS[cost] // tally.period)
        // relief(tally, tame),
        hits=(_LEAST_HITS_IF_WARY if wary else _LEAST_HITS)[cost],
        expected=expected,
        benefit=BENEFIT[cost],
    )


def most_seeds(tally: Tally) -> int:
    """Return the default limit. Seeds that went to a table do not count toward it."""
    cost = tally.model.cost
    return MOST_SEEDS[cost] + MOST_SEEDS_A_CYCLE[cost] * len(tally.sound()) + tally.sketched


def run_round(work: Period, standing: Standing, depth: Depth) -> bool:
    """Run the next round. Tell whether the time was enough."""
    (counts, goal, most), tally = standing, work.tally
    lacking = max(fair_goal(counts, goal) - counts.fair, goal.independent - counts.independent)
    seeds = rounds.size(tally, counts, work.options, depth, tally.model.cost, lacking)
    return guess(work, min(seeds, most - tally.seeds), depth)


def guess(work: Period, seeds: int, depth: Depth) -> bool:
    """Try so many seeds. The user's own come first."""
    tally, own, planned = work.tally, work.options.seeds, []
    if own is not None and tally.seeds == tally.sketched:
        own = own[:: math.ceil(len(own) / seeds)]
        planned, seeds = rounds.from_seeds(tally, own, work.key(0)), seeds - len(own)
    situation = Situation(
        work.setting, len(tally.sound()), alone=len(tally.strategies) == 1,
        minor=depth is not Depth.FULL, checking=tally.on_table,
    )  # fmt: skip
    planned += rounds.cut(tally, shares.by_scores(tally, situation, seeds), work.key(1))
    known, in_time = tally.described, work.guess(planned)
    if work.table and len(new := tally.store.orbits[tally.claimed(work.setting.claim, known)]):
        # The table did not find these, which is a warning to longer periods too.
        tally.surprise(work.table().lessons_from(new)[1], new[..., 0].size)
    return in_time
