"""The shorter periods that the search of a period needs."""

from __future__ import annotations

from collections.abc import Sequence

from upo._search.ground import Ground
from upo._search.verdict import BASELINE

# On the way to a long period, each that is searched is this part of the next, by whether there is
# a table.
_RUNGS = {False: 0.62, True: 0.75}
_EASY = 6  # Trajectories alone give cycles enough for a rung as short as this.


def divisors(periods: Sequence[int]) -> set[int]:
    """Return the periods whose cycles, repeated, close at any of these."""
    return {q for p in periods for q in range(1, p + 1) if p % q == 0}


def baseline(period: int) -> set[int]:
    """Return the periods that tell which index sum a period should have."""
    first = range(1, BASELINE + 1) if period > BASELINE else ()
    return (divisors([period]) | set(first)) - {period}


def ladder(periods: Sequence[int], ground: Ground) -> set[int]:
    """Return ever shorter periods below each, down to one that needs no cycles to join."""
    has_table = ground.entries is not None
    ratio, rungs = _RUNGS[has_table], set()
    easy = _EASY if len(ground.starts) and not has_table else 1
    for height in (period * ratio for period in periods):
        rungs.add(round(height))
        while round(height) > easy:
            rungs.add(round(height := height * ratio))
    return rungs
