"""Start anywhere in the region, and jump to another random point now and then.

Some guesses do so in a small box about a point of a short cycle. Others may crowd round that, as
round a repeller, in a part of the region that is too small for random points to hit.
"""

from __future__ import annotations

import numpy as np

from upo._maps.region import wrap
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

_NEAR = 0.25  # The share of such guesses. The shorter a cycle is, the more often it is chosen.
_SIZES = (-2.5, -0.5)  # Their boxes are these powers of ten of the region.


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, period = setting.model, setting.period
    points = model.region.sample(period * count, rng).reshape(period, count, model.dimension)
    if near := int(_NEAR * count) * bool(len(known := setting.shorter.points)):
        centres = known[((len(known) + 1) ** rng.random(near) - 1).astype(int)]
        sizes = 10 ** rng.uniform(*_SIZES, (near, 1))
        middle = (model.region.low + model.region.high) / 2
        points[:, :near] = wrap(centres + sizes * (points[:, :near] - middle), model.region)
    follows = rng.random((period, count)) < 2 * rng.random(count)
    for k in range(1, period):
        images = model.step(points[k - 1])
        np.copyto(points[k], images, where=(follows[k] & model.region.contains(images))[:, None])
    return Guesses(points.swapaxes(0, 1), count * period)


def applies(situation: Situation) -> Share | None:
    """Above the plane, a table covers only the attractors."""
    return None if situation.on_table and situation.setting.model.dimension > 2 else Share()


STRATEGY = Strategy("scattered", guess, applies, table_weight=1.0, needs_shorter=True)
