"""Closing an orbit of a flow by shooting over fixed shares of an unknown time, with no section.

The solutions are never isolated: a cycle can be started anywhere, and in a conservative flow it has
neighbours. Newton's method would then run to an equilibrium. Levenberg and Marquardt's, damped by
the residual, stays near the guess and still converges quadratically (Fan and Yuan, 2005).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._maps.model import Model
from upo._maps.region import shortest
from upo._newton.outcome import Closure

_MOST_STEPS = 60
_DAMPING = 1e-2, 1e6  # The least and the largest ratio of the damping to the residual.
_MOST_SETBACKS, _WORSE = 3, 1e3  # Steps in a row may widen the gaps, and by this factor.
_ROUNDING = 8, 1e3  # A gap is closed at so many times the noise: at once, and if it stops falling.
_SLIDES = 6  # Moves along a family, towards the member that is nearest.


class Loop(NamedTuple):
    """States along an orbit, the share of the time from each to the next, and that time."""

    x: np.ndarray
    shares: np.ndarray
    time: float


class Closed(NamedTuple):
    """How the solve ended, the best loop, and its largest gap."""

    outcome: Closure
    loop: Loop
    gap: float


# The gaps of a loop, and their derivatives by the states in units and by the time's logarithm.
Gaps = Callable[[Loop], tuple[np.ndarray, ...]]


def _moved(model: Model, loop: Loop, free: np.ndarray, step: np.ndarray) -> Loop:
    move = np.zeros(len(free))
    move[free] = step
    x = loop.x + move[:-1].reshape(loop.x.shape) * model.region.unit
    return Loop(x, loop.shares, loop.time * float(np.exp(np.clip(move[-1], -1, 1))))


def _descend(
    model: Model, loop: Loop, free: np.ndarray, equations: Gaps
) -> tuple[Loop, float, np.ndarray | None]:
    """Return the best loop, its largest gap, and if it has closed the directions that keep it so.

    In a curved valley a good step may widen the gaps, so a few such steps are borne.
    """
    best, least, damping, setbacks = loop, np.inf, _DAMPING[0], 0
    for _ in range(_MOST_STEPS):
        gaps, matrix = equations(loop)
        gap = abs(gaps).max() if np.isfinite(matrix).all() else np.inf
        setbacks = 0 if gap < least else setbacks + 1
        if gap < least:
            best, least, damping = loop, gap, max(damping / 4, _DAMPING[0])
        if not least < np.inf or damping > _DAMPING[1] or _clock.expired():
            break
        if setbacks > _MOST_SETBACKS or not gap < _WORSE * least:
            loop, damping, setbacks = best, 16 * damping, -1
            continue
        left, sizes, right = np.linalg.svd(matrix[:, free])
        if gap <= model.noise * (1 + sizes[0]) * _ROUNDING[setbacks > 0]:
            return loop, gap, right[(sizes > model.jacobian_noise**0.5).sum() :]
        gains = sizes / (sizes**2 + damping * np.linalg.norm(gaps))
        loop = _moved(
            model, loop, free, -((gaps @ left)[: len(sizes)] * gains) @ right[: len(sizes)]
        )
    return best, least, None


def close_loop(model: Model, guess: Loop, given: int, held: np.ndarray, equations: Gaps) -> Closed:
    """Return the closed loop nearest to the first ``given`` states.

    ``held`` marks the coordinates of the first state that must not move.
    """
    free = np.append(~held, np.ones(guess.x.size + 1 - len(held), dtype=bool))
    loop, gap, neutral = _descend(model, guess, free, equations)
    outcome = Closure.FAILED if neutral is None else Closure.CONVERGED
    for _ in range(_SLIDES):
        if neutral is None:
            break
        way = (shortest(guess.x - loop.x, model.region) / model.region.unit)[:given].ravel()
        way = way[free[: len(way)]]
        step = np.linalg.lstsq(neutral.T[: len(way)], way, rcond=1e-3)[0] @ neutral
        if not abs(step).max() > model.noise * _ROUNDING[0]:
            break
        nearer, small, neutral = _descend(model, _moved(model, loop, free, step), free, equations)
        if neutral is not None:
            loop, gap = nearer, small
    return Closed(outcome, loop, gap)
