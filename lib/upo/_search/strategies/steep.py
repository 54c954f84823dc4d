"""Start trajectories where the map stretches much or jumps, which others seldom visit.

An interval between two points is halved a few times, keeping the half whose image is longer.
Whatever escapes counts as just outside the region, so the edges of basins are found too.
"""

from __future__ import annotations

import numpy as np

from upo._core.seeds import trajectories
from upo._maps.cost import ByCost
from upo._maps.region import shortest
from upo._maps.trajectories import MARGIN, iterate
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

_HALVINGS = (3, 25)  # The fewest, and one more than the most, on the way to a steep place.
# A flow's return is steep beside every saddle. On a thin set, the survey has found such places.
_SHARE = ByCost(formula=0.1, black_box=0.1, flow=0.2, costly=0.2)
_SHARE_AT_FIRST = _SHARE._replace(flow=0.45, costly=0.45)  # At period 1, its guesses close best.
_SHARE_ON_A_THIN_SET = ByCost(formula=0.0, black_box=0.0, flow=0.2, costly=0.0)


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, region = setting.model, setting.model.region
    depths = rng.integers(*_HALVINGS, count)

    def image(x: np.ndarray) -> np.ndarray:
        y = np.clip(model.step(x), *region.widened(MARGIN))
        return np.where(np.isnan(y), region.high + MARGIN * region.unit, y)

    ends = rng.permutation(trajectories(setting.model, setting.starts, 2 * count, 1, rng)).reshape(
        2, count, -1
    )
    images = image(ends)
    for depth in range(depths.max(initial=0)):
        rows = np.flatnonzero(depth < depths)
        between = image(middle := ends[:, rows].mean(axis=0))
        spans = abs(shortest(images[:, rows] - between, region) / region.unit).max(axis=2)
        nearer = (spans[0] > spans[1]).astype(int)
        ends[nearer, rows], images[nearer, rows] = middle, between
    starts = np.where(region.contains(images[0])[:, None], *ends)
    return Guesses(iterate(model, starts, setting.period), depths.sum() + count * setting.period)


def applies(situation: Situation) -> Share | None:
    model = situation.setting.model
    usual = _SHARE if situation.setting.period > 1 else _SHARE_AT_FIRST
    share = (_SHARE_ON_A_THIN_SET if situation.setting.survey else usual)[model.cost]
    return Share(share) if share and not model.continuous else None


STRATEGY = Strategy("steep", guess, applies)
