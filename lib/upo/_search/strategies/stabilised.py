"""The paper's way: follow eq. (2) or (6) from points of a trajectory."""

from __future__ import annotations

import numpy as np

from upo._core import matrices, seeds
from upo._core.stabilised import pursue
from upo._maps.cost import Cost
from upo._maps.trajectories import iterate
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, period, d = setting.model, setting.period, setting.model.dimension
    starts = seeds.draw(model, setting.starts, count, rng) if job.seeds is None else job.seeds
    if setting.matrices is None:
        chosen = matrices.for_seeds(d, len(starts), rng)
    else:
        chosen = np.resize(setting.matrices, (len(starts), d, d))
    ends, converged, steps = pursue(model, period, starts, chosen, setting.pursuit)
    return Guesses(iterate(model, ends[converged], period), steps)


def applies(situation: Situation) -> Share | None:
    """Its steps come one after another, which a flow or a short search cannot afford."""
    affordable = situation.setting.model.cost < Cost.FLOW and not situation.minor
    return Share() if situation.alone or (affordable and not situation.checking) else None


STRATEGY = Strategy("stabilised", guess, applies, cost=40.0, takes_seeds=True)
