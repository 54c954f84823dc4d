"""Closing an orbit of a flow by shooting over fixed shares of an unknown time, with no section.

The solutions are never isolated: a cycle can be started anywhere, and in a conservative flow it has
neighbours. Newton's method would then run to an equilibrium. Levenberg and Marquardt's, damped by
the residual, stays near the guess and still converges quadratically (Fan and Yuan, 2005).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._flows.poincare import PoincareMap
from upo._integrators.integrator import Task
from upo._maps.region import shortest, wrap

_PARTS = 12  # One state's orbit is cut into so many flights.
_MOST_STEPS = 60
_DAMPING = 1e-2, 1e6  # The least and the largest ratio of the damping to the residual.
_MOST_SETBACKS, _WORSE = 3, 1e3  # Steps in a row may widen the gaps, and by this factor.
_ROUNDING = 8, 1e3  # A gap is closed at so many times the noise: at once, and if it stops falling.
_SLIDES = 6  # Moves along a family, towards the member that is nearest.
_LEAST_STEPS = 10**5  # A flight may take so many steps, or as many as a return.
_SIMULTANEOUS = 1e-7  # Crossings whose times differ by this share of the period are one.


class Loop(NamedTuple):
    """States along an orbit, the share of the time from each to the next, and that time."""

    x: np.ndarray
    shares: np.ndarray
    time: float


def _task(model: PoincareMap, x: np.ndarray, until: np.ndarray) -> Task:
    return Task(x, until=until, most_steps=max(model.most_steps, _LEAST_STEPS))


def flown(model: PoincareMap, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return where states are after these times."""
    return model._fly(_task(model, x, times)).x


def along(model: PoincareMap, state: np.ndarray, time: float) -> Loop:
    """Return the loop that follows one state. It is cut where it is slow, and so insensitive."""
    moments = (np.arange(1, _PARTS)[:, None] + np.linspace(-0.4, 0.4, 5)) / _PARTS
    end = model._fly(_task(model, np.tile(state, (moments.size, 1)), time * moments.ravel()))
    speeds = np.linalg.norm(end.velocity / model.region.unit, axis=1).reshape(moments.shape)
    rows = speeds.argmin(axis=1) + moments.shape[1] * np.arange(len(moments))
    shares = np.diff(moments.ravel()[rows], prepend=0, append=1)
    return Loop(np.vstack([state, end.x[rows]]), shares, time)


def _equations(model: PoincareMap, loop: Loop, level: float | None) -> tuple[np.ndarray, ...]:
    """Return the gaps, and their derivatives by the states in units and by the time's logarithm."""
    (count, d), unit, spans = loop.x.shape, model.region.unit, loop.shares * loop.time
    end = model._fly(_task(model, loop.x, spans)._replace(variational=model.field.differentiable))
    if (jacobians := end.jacobian) is None:
        jacobians = model._differences(lambda x, n: flown(model, x, np.tile(spans, n)), loop.x)[1]
    gaps = (shortest(end.x - np.roll(loop.x, -1, axis=0), model.region) / unit).ravel()
    blocks = np.zeros((count, d, count, d))
    blocks[np.arange(count), :, np.arange(count)] = jacobians
    matrix = blocks.reshape(len(gaps), -1) - np.roll(np.eye(len(gaps)), d, axis=1)
    matrix = np.column_stack([matrix, (end.velocity * spans[:, None] / unit).ravel()])
    if level is None:
        return gaps, matrix
    values, gradients = model.field.surfaces(loop.x[:1])
    row = np.append(gradients[0, -1] * unit, np.zeros(len(gaps) + 1 - d))
    size = np.linalg.norm(row)
    return np.append(gaps, (values[0, -1] - level) / size), np.vstack([matrix, row / size])


def _moved(model: PoincareMap, loop: Loop, free: np.ndarray, step: np.ndarray) -> Loop:
    move = np.zeros(len(free))
    move[free] = step
    x = loop.x + move[:-1].reshape(loop.x.shape) * model.region.unit
    return Loop(x, loop.shares, loop.time * float(np.exp(np.clip(move[-1], -1, 1))))


def _descend(
    model: PoincareMap, loop: Loop, free: np.ndarray, level: float | None
) -> tuple[Loop, float, np.ndarray | None]:
    """Return the best loop, its largest gap, and if it has closed the directions that keep it so.

    In a curved valley a good step may widen the gaps, so a few such steps are borne.
    """
    best, least, damping, setbacks = loop, np.inf, _DAMPING[0], 0
    for _ in range(_MOST_STEPS):
        gaps, matrix = _equations(model, loop, level)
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


def close(
    model: PoincareMap, guess: Loop, given: int, held: np.ndarray, level: float | None
) -> tuple[Loop, float, bool]:
    """Return the closed loop nearest to the first ``given`` states, its gap, and whether it closed.

    ``held`` marks the coordinates of the first state that must not move.
    """
    free = np.append(~held, np.ones(guess.x.size + 1 - len(held), dtype=bool))
    loop, gap, neutral = _descend(model, guess, free, level)
    closed = neutral is not None
    for _ in range(_SLIDES):
        if neutral is None:
            break
        way = (shortest(guess.x - loop.x, model.region) / model.region.unit)[:given].ravel()
        way = way[free[: len(way)]]
        step = np.linalg.lstsq(neutral.T[: len(way)], way, rcond=1e-3)[0] @ neutral
        if not abs(step).max() > model.noise * _ROUNDING[0]:
            break
        nearer, small, neutral = _descend(model, _moved(model, loop, free, step), free, level)
        if neutral is not None:
            loop, gap = nearer, small
    return loop, gap, closed


def crossings(model: PoincareMap, loop: Loop) -> np.ndarray:
    """Return, in their order, the points at which a closed loop crosses the model's section."""
    ends = loop.shares.cumsum() * loop.time
    x, now, points, times = loop.x, ends - loop.shares * loop.time, [loop.x[:0]], [np.empty(0)]
    while len(x):  # Each part goes a little past its end, so no crossing is lost between two.
        limit, task = ends + 1e3 * _SIMULTANEOUS * loop.time, _task(model, x, ends + loop.time)
        end = model._fly(task._replace(time=now, direction=model.direction))
        crossed = np.isfinite(end.x[:, 0]) & (now < end.time) & (end.time < limit)
        x, now, ends = end.x[crossed], end.time[crossed], ends[crossed]
        points.append(x)
        times.append(now / loop.time % 1)
    order = np.argsort(shares := np.concatenate(times))
    distinct = np.diff(shares[order], append=shares[order][:1] + 1) > _SIMULTANEOUS
    return wrap(np.concatenate(points)[order][distinct], model.region)
