"""Replace a stretch of a cycle of this period by a piece of another, or of a shorter one.

This reaches all cycles about equally often, and a rare one mostly from another rare one.
"""

from __future__ import annotations

import numpy as np

from upo._search.splice import Pieces, mutate
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

# Among fewer cycles, a pair may be no mutation of any other. Mutations would then make all the
# others look easy to find, and the search would end without it.
_FEWEST_CYCLES = 128
_FAVOUR = 6.0  # Scores look back, and underrate mutations, which do best at the very end.


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    own = Pieces.of([job.parents])
    pools = (
        (setting.shorter if len(setting.shorter) else own, count - count // 3),
        (own, count // 3),
    )
    parts = [mutate(own, pool, setting.model.region, n, rng) for pool, n in pools]
    orbits, parents = map(np.concatenate, zip(*parts, strict=True))
    return Guesses(orbits, 0, parents)


def applies(situation: Situation) -> Share | None:
    enough = situation.cycles >= _FEWEST_CYCLES and situation.setting.period > 1
    return Share() if enough and not situation.checking else None


STRATEGY = Strategy(
    "mutated",
    guess,
    applies,
    favour=_FAVOUR,
    table_weight=4.0,
    needs_shorter=True,
    needs_parents=True,
    independent=False,
)
