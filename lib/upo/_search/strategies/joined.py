"""Join two pieces of shorter cycles."""

from __future__ import annotations

import numpy as np

from upo._search.splice import splice
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    cycles = setting.shorter
    return Guesses(splice(cycles, cycles, setting.model.region, setting.period, count, rng))


def applies(situation: Situation) -> Share | None:
    """Few cycles can be joined in few ways, and a repeated guess would pass for evidence."""
    ways = len(situation.setting.shorter) * situation.setting.period
    return Share(most=ways) if ways and not situation.checking else None


STRATEGY = Strategy("joined", guess, applies, table_weight=1.0, needs_shorter=True)
