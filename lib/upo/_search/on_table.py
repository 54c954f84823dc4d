"""The phase in which a slow map's guesses are closed on a table of its known steps.

The orbits that close there are sketches, and only new ones are shown to the map itself. Once the
table brings nothing more, guesses on the map check on it. If it fails, the period leaves this phase
for good, and its evidence is gathered anew.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from upo._core.doubles import NONE, OrbitStore
from upo._maps.cost import Cost
from upo._search import jobs, on_map, rounds, shares
from upo._search.options import Depth
from upo._search.period import Period
from upo._search.strategy import Situation
from upo._search.tally import Tally
from upo._search.verdict import BASELINE, Expectation, Goals, Standing, fair_goal, is_saturated

_HITS = 16  # On a table, a cycle next to a jump gets only some of the hits that are its due.
_CHECKING = 4  # The fewest seeds on the map itself are this part of those without a table.
_BENEFIT = 2  # See `Goals.benefit`.
_STALLED = 24  # A table is given up if some cycles are still rare after so many times its goal.
_SURPRISES, _RECENT_POINTS = 0.03, 256  # It may be far off at this share of so many points.


def goals(tally: Tally, expected: Expectation | None, tame: bool) -> Goals:
    """Return what the period must reach in this phase. The table is as cheap as a formula."""
    cost, period = tally.model.cost, tally.period
    # What the table lacks mostly shows in the first periods.
    points = on_map.LEAST_POINTS[cost] // (1 if period <= BASELINE else 2)
    checking = max(on_map.LEAST_SEEDS[cost] // _CHECKING, points // period)
    return Goals(
        fair=on_map.LEAST_SEEDS.formula // on_map.relief(tally, tame),
        independent=checking // on_map.relief(tally, tame),
        hits=_HITS,
        expected=expected,
        benefit=min(_BENEFIT, on_map.BENEFIT[cost]),
    )


def most_seeds(tally: Tally) -> int:
    """Return the default limit."""
    return on_map.MOST_SEEDS.formula + on_map.MOST_SEEDS_A_CYCLE.formula * len(tally.sound())


def is_trusted(surprises: Sequence[np.ndarray]) -> bool:
    """Tell whether the table foresaw the cycles of the latest periods, whose surprises come first.

    It does not where cycles lie off the attractors, on which it was made and tested.
    """
    wrong = points = 0
    for more_wrong, more_points in surprises:
        if points < _RECENT_POINTS:
            wrong, points = wrong + more_wrong, points + more_points
    return bool(wrong <= _SURPRISES * points)


def has_failed(standing: Standing, limited: bool) -> bool:
    """Tell whether to leave the table. It gets half the seeds, unless they are ``limited``."""
    counts, goal = standing.counts, fair_goal(standing.counts, standing.goals)
    doubted = counts.fair >= goal and not counts.table_trusted
    spent = not limited and 2 * counts.fair > standing.most_seeds
    return doubted or spent or counts.fair > _STALLED * goal


def run_round(work: Period, standing: Standing, depth: Depth) -> bool:
    """Run the next round, on the table or as a check on it. Tell whether the time was enough."""
    (counts, goal, most), tally = standing, work.tally
    needed, room = fair_goal(counts, goal), most - tally.seeds
    # The map checks on a table that has met its own goals, and then keeps pace with it.
    checks, rest = divmod(counts.independent, goal.independent)
    if not (is_saturated(counts, goal) and (checks + 1) * needed <= counts.fair):
        seeds = rounds.size(tally, counts, work.options, depth, Cost.FORMULA, needed - counts.fair)
        return _sketch(work, min(seeds, room))
    # In parts, since an early find asks for fewer seeds after it.
    seeds = min(goal.independent - rest, 2 * rounds.FIRST_ROUND[tally.model.cost], room)
    known, in_time = tally.described, on_map.guess(work, seeds, depth)
    if len(tally.claimed(work.setting.claim, known)):
        tally.leave_table()
    return in_time


def _sketch(work: Period, seeds: int) -> bool:
    """Close guesses on the table, and then finish on the map itself the orbits that are new."""
    assert work.table is not None
    tally, table = work.tally, work.table()
    sketches = OrbitStore(table.region, tally.period, table.resolution)
    sketches.add(tally.sketches)
    situation = Situation(work.setting, len(tally.sound()), on_table=True)
    planned = rounds.cut(
        tally, shares.by_table_weights(tally, situation, seeds), work.key(2), table
    )
    hits = [
        (sketches.add(findings.orbits), findings.hits.sum(axis=0))
        for _, findings in work.each(jobs.guess_and_close, (work.shared, None), planned)
    ]
    tally.seeds, tally.fair = tally.seeds + seeds, tally.fair + seeds
    tally.sketched += seeds
    batches = [(table, x) for x in rounds.batches(tally, sketches.orbits[len(tally.aliases) :])]
    for _, finished in work.each(jobs.finish, work.shared, batches):
        with work.workers.uninterrupted():
            rows = np.append(tally.add(finished.findings), NONE)
        tally.aliases = np.append(tally.aliases, rows[finished.places])
        tally.sketches = sketches.orbits[: len(tally.aliases)]
        tally.lessons = np.vstack([tally.lessons, finished.lessons])
        tally.surprise(*finished.surprises)
    if len(hits) < len(planned) or len(tally.aliases) < sketches.count:
        tally.restarted = tally.fair
        work.describe()
        return False
    for places, counts in hits:
        tally.credit(places, counts)
    return work.describe()
