"""Let the model guess, as a flow does that must be cut into short flights."""

from __future__ import annotations

import numpy as np

from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

_SHARE = 0.25


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    return Guesses(*setting.model.own_guesses(setting.period, count, rng))


def applies(situation: Situation) -> Share | None:
    return Share(_SHARE) if situation.setting.model.has_own_guesses else None


STRATEGY = Strategy("shot", guess, applies)
