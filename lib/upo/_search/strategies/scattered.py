"""Start anywhere in the region, and jump to another random point now and then."""

from __future__ import annotations

import numpy as np

from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, period = setting.model, setting.period
    points = model.region.sample(period * count, rng).reshape(period, count, model.dimension)
    follows = rng.random((period, count)) < 2 * rng.random(count)
    for k in range(1, period):
        images = model.step(points[k - 1])
        np.copyto(points[k], images, where=(follows[k] & model.region.contains(images))[:, None])
    return Guesses(points.swapaxes(0, 1), count * period)


def applies(situation: Situation) -> Share | None:
    """Above the plane, a table covers only the attractors."""
    return None if situation.on_table and situation.setting.model.dimension > 2 else Share()


STRATEGY = Strategy("scattered", guess, applies, table_weight=1.0)
