"""Take the closest return in each stretch of a trajectory on the attractors.

This favours the least unstable cycles. They lie near folds, where other guesses seldom land.
"""

from __future__ import annotations

import numpy as np

from upo._core.seeds import on_attractors
from upo._kernels.vector import LANES
from upo._maps.region import shortest
from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

# A close return is the best of so many starts, and a trajectory gives at most so many.
_STRETCH, _STRETCHES = 16, 16
_SHARE = 0.12


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    model, period = setting.model, setting.period
    stretch, each = min(_STRETCH, 4 * period), int(np.clip(count // LANES, 1, _STRETCHES))
    x = on_attractors(model, setting.starts, -(-count // each), each * stretch + period, rng)
    gaps = shortest(x[:, period:] - x[:, :-period], model.region).reshape(-1, model.dimension)
    sizes = sum((gap / unit) ** 2 for gap, unit in zip(gaps.T, model.region.unit, strict=True))
    sizes = np.fmin(sizes, np.inf).reshape(-1, stretch)[:count]
    orbit, first = np.divmod(np.arange(count) * stretch + sizes.argmin(axis=1), each * stretch)
    pieces = np.lib.stride_tricks.sliding_window_view(x, x[0, :period].shape, axis=(1, 2))[:, :, 0]
    kept = sizes.min(axis=1) < np.inf
    return Guesses(pieces[orbit[kept], first[kept]], x[..., 0].size)


def applies(situation: Situation) -> Share | None:
    setting = situation.setting
    worth_it = situation.on_table or not situation.minor
    return Share(_SHARE) if len(setting.starts) and not setting.survey and worth_it else None


STRATEGY = Strategy("returning", guess, applies, table_weight=0.7)
