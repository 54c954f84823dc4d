"""Move cycles both ways in the direction in which they close most nearly.

Cycles are born in pairs, and there lies the twin. One of Newton's steps from beside a cycle
errs mostly in that direction, so a few of them find it, as in inverse iteration.
"""

from __future__ import annotations

import numpy as np

from upo._maps.region import shortest, wrap
from upo._newton.shooting import approach
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

_AIMING, _BESIDE = 2, 2e-3  # So many steps from so far off find the way to a twin,
_SHAKES = (-1.8, -0.5)  # which is sought at these powers of ten, in the region's units.
_SHARE = 0.1
# Two cycles born at one fold are easy to find from each other and may be hard to find at all. So
# the hits that they give each other are no evidence, until the parent has had so many.
_ATTESTED = 8


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, region, pairs = setting.model, setting.model.region, -(-count // 2)
    parents = rng.permutation(max(pairs, len(job.parents)))[:pairs] % len(job.parents)
    cycles, steps = job.parents[parents], 0
    unit = np.tile(region.unit, (setting.period, 1))  # NumPy is slow along a short last axis.
    way = rng.random(cycles.shape) - 0.5
    for _ in range(_AIMING):
        near, _, cost = approach(model, cycles + _BESIDE * unit * way, np.inf)
        error, steps = shortest(near - cycles, region) / unit, steps + cost
        size = abs(error).reshape(pairs, -1).max(axis=1)[:, None, None]
        way = np.where(size > 0, error / (size + 1e-300), way)
    sizes = np.array([1, -1])[:, None, None, None] * 10 ** rng.uniform(*_SHAKES, (2, pairs, 1, 1))
    guesses = (cycles + sizes * (unit * way)).reshape(-1, *unit.shape)[:count]
    parents = np.tile(parents, 2)[:count]
    return Guesses(wrap(guesses, region), steps, parents, job.parent_hits[parents] >= _ATTESTED)


def applies(situation: Situation) -> Share | None:
    worth_it = situation.on_table or not situation.minor
    return Share(_SHARE) if situation.cycles and worth_it else None


STRATEGY = Strategy("shaken", guess, applies, table_weight=0.5, needs_parents=True)
