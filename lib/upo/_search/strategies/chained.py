"""Chain single steps that are known to exist, on a set too thin for trajectories.

Half are walked backward. Forward, a narrow piece is seldom entered. Backward, it is one preimage
like any other.
"""

from __future__ import annotations

import numpy as np

from upo._search.strategy import Guesses, Job, Setting, Share, Situation, Strategy

_SHARE = 0.6
_WALKS = 32  # A guess is the best of at most so many walks.


def _walks(
    misfits: np.ndarray, links: np.ndarray, period: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the points' numbers, of shape (count, period). Some are cautious, and some bold."""
    tries = np.ceil(_WALKS ** rng.random(count) ** 0.5).astype(int)
    guess = np.repeat(np.arange(count), tries)
    choices = np.ceil(links.shape[1] ** rng.uniform(0.3, 1, count)).astype(int)[guess]
    walks = np.empty((period, len(guess)), dtype=np.int32)
    walks[0] = rng.integers(len(links), size=len(guess))
    for k in range(1, period):
        walks[k] = links[walks[k - 1], rng.integers(choices)]
    if period > 1:  # The last step is the one of several that best leads back to the first.
        last = links[walks[-2, :, None], rng.integers(choices[:, None], size=(len(guess), 8))]
        best = misfits[last, walks[0, :, None]].argmin(axis=1)
        walks[-1] = last[np.arange(len(guess)), best]
    worst = misfits[walks, np.roll(walks, -1, axis=0)].max(axis=0)
    return walks[:, np.lexsort((worst, guess))[tries.cumsum() - tries]].T


def guess(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    known, period = setting.survey, setting.period
    assert known is not None
    forward = _walks(known.misfits, known.links[0], period, count - count // 2, rng)
    backward = _walks(known.misfits.T, known.links[1], period, count // 2, rng)
    return Guesses(known.points[np.vstack([forward, backward[:, ::-1]])])


def applies(situation: Situation) -> Share | None:
    survey = situation.setting.survey
    return Share(_SHARE) if survey and len(survey.points) else None


STRATEGY = Strategy("chained", guess, applies, made_for_thin_sets=True)
