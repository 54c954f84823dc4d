"""Join a piece of a new trajectory to another, or to a piece of a shorter cycle."""

from __future__ import annotations

import numpy as np

from upo._core.seeds import trajectories
from upo._search.splice import Pieces, splice
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, period = setting.model, setting.period
    orbits = trajectories(setting.model, setting.starts, max(4, count // 4), 2 * period + 2, rng)
    if not len(fresh := Pieces.of([orbits])):  # None of them has a value.
        return Guesses(orbits[:0, :period])
    others = (fresh, setting.shorter if len(setting.shorter) else fresh)
    halves = zip(others, (count - count // 2, count // 2), strict=True)
    guesses = [splice(fresh, other, model.region, period, n, rng) for other, n in halves]
    return Guesses(np.concatenate(guesses), len(fresh))


def applies(situation: Situation) -> Share | None:
    return Share()


STRATEGY = Strategy("recurrent", guess, applies, table_weight=0.5, needs_shorter=True)
