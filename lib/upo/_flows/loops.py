"""A flow's orbit as a loop of flights: making one, its equations, and where it crosses."""

from __future__ import annotations

import numpy as np

from upo._flows.poincare import PoincareMap
from upo._integrators.integrator import Task
from upo._maps.region import shortest, wrap
from upo._newton.loop import Loop

_PARTS = 12  # One state's orbit is cut into so many flights.
_LEAST_STEPS = 10**5  # A flight may take so many steps, or as many as a return.
_SIMULTANEOUS = 1e-7  # Crossings whose times differ by this share of the period are one.


def _task(model: PoincareMap, x: np.ndarray, until: np.ndarray) -> Task:
    return Task(x, until=until, most_steps=max(model.flyer.most_steps, _LEAST_STEPS))


def flown(model: PoincareMap, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return where states are after these times."""
    return model.flyer.fly(_task(model, x, times)).x


def along(model: PoincareMap, state: np.ndarray, time: float) -> Loop:
    """Return the loop that follows one state. It is cut where it is slow, and so insensitive."""
    moments = (np.arange(1, _PARTS)[:, None] + np.linspace(-0.4, 0.4, 5)) / _PARTS
    end = model.flyer.fly(_task(model, np.tile(state, (moments.size, 1)), time * moments.ravel()))
    speeds = np.linalg.norm(end.velocity / model.region.unit, axis=1).reshape(moments.shape)
    rows = speeds.argmin(axis=1) + moments.shape[1] * np.arange(len(moments))
    shares = np.diff(moments.ravel()[rows], prepend=0, append=1)
    return Loop(np.vstack([state, end.x[rows]]), shares, time)


def linearised(model: PoincareMap, level: float | None, loop: Loop) -> tuple[np.ndarray, ...]:
    """Return the gaps, and their derivatives by the states in units and by the time's logarithm."""
    (count, d), unit, spans = loop.x.shape, model.region.unit, loop.shares * loop.time
    end = model.flyer.fly(
        _task(model, loop.x, spans)._replace(variational=model.flyer.field.differentiable)
    )
    if (jacobians := end.jacobian) is None:
        jacobians = model.flyer.by_differences(
            lambda x: flown(model, x, np.resize(spans, len(x))), loop.x
        )[1]
    gaps = (shortest(end.x - np.roll(loop.x, -1, axis=0), model.region) / unit).ravel()
    blocks = np.zeros((count, d, count, d))
    blocks[np.arange(count), :, np.arange(count)] = jacobians
    matrix = blocks.reshape(len(gaps), -1) - np.roll(np.eye(len(gaps)), d, axis=1)
    matrix = np.column_stack([matrix, (end.velocity * spans[:, None] / unit).ravel()])
    if level is None:
        return gaps, matrix
    values, gradients = model.flyer.field.surfaces(loop.x[:1])
    row = np.append(gradients[0, -1] * unit, np.zeros(len(gaps) + 1 - d))
    size = np.linalg.norm(row)
    return np.append(gaps, (values[0, -1] - level) / size), np.vstack([matrix, row / size])


def crossings(model: PoincareMap, loop: Loop) -> np.ndarray:
    """Return, in their order, the points at which a closed loop crosses the model's section."""
    ends = loop.shares.cumsum() * loop.time
    x, now, points, times = loop.x, ends - loop.shares * loop.time, [loop.x[:0]], [np.empty(0)]
    while len(x):  # Each part goes a little past its end, so no crossing is lost between two.
        limit, task = ends + 1e3 * _SIMULTANEOUS * loop.time, _task(model, x, ends + loop.time)
        end = model.flyer.fly(task._replace(time=now, direction=model.flyer.direction))
        crossed = np.isfinite(end.x[:, 0]) & (now < end.time) & (end.time < limit)
        x, now, ends = end.x[crossed], end.time[crossed], ends[crossed]
        points.append(x)
        times.append(now / loop.time % 1)
    order = np.argsort(shares := np.concatenate(times))
    distinct = np.diff(shares[order], append=shares[order][:1] + 1) > _SIMULTANEOUS
    return wrap(np.concatenate(points)[order][distinct], model.region)
