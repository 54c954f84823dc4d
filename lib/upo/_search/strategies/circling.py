"""Start beside a flow's focus, in the plane in which orbits wind about it.

A small cycle there may lie far from the attractor, and attract few random points.
"""

from __future__ import annotations

import numpy as np

from upo._flows.poincare import PoincareMap
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

_SHARE = 0.15
_SIZES = (-2.0, -0.2)  # The distances from the focus are these powers of ten of the region.


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, foci = setting.model, setting.foci
    assert foci is not None and isinstance(model, PoincareMap)
    chosen = rng.integers(len(foci.points), size=count)
    turned = 10 ** rng.uniform(*_SIZES, (count, 1)) * np.exp(2j * np.pi * rng.random((count, 1)))
    x = foci.points[chosen] + (turned * foci.planes[chosen]).real
    with np.errstate(all="ignore"):
        return Guesses(model.flyer.fly(model.flyer.task(x)).x[:, None], count)


def applies(situation: Situation) -> Share | None:
    setting = situation.setting
    return Share(_SHARE) if setting.foci and setting.period == 1 else None


STRATEGY = Strategy("circling", guess, applies)
