"""The matrices whose product has a flow's Floquet multipliers, and no others, as eigenvalues."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._flows.flights import Flyer, Returns
from upo._flows.section import complement
from upo._integrators.integrator import Task

_CONTRACTION, _MOST_PARTS = 12.0, 32  # Of ln det, in one part of a return.


def factors(flyer: Flyer, orbits: np.ndarray, end: Returns) -> tuple[np.ndarray, np.ndarray | None]:
    """Return `Passage.factors` and `Passage.volume` of closed orbits with these returns.

    Liouville's formula gives the last multiplier. If more may be tiny, the returns are cut up.
    """
    count, period, d = orbits.shape
    x, volume = orbits.reshape(-1, d), None
    assert end.jacobian is not None
    jacobians, frames = end.jacobian[:, None], frames_at(flyer, x)[:, None]
    size = frames.shape[-1]
    if end.volume is not None:
        parts = np.ceil(np.nan_to_num(abs(end.volume)).max() / _CONTRACTION)
        if size > 2:
            jacobians, frames = _in_parts(flyer, x, end.time, int(np.clip(parts, 1, _MOST_PARTS)))
        if size <= 2 or parts > _MOST_PARTS:
            volume = _volumes(flyer, x, end).reshape(count, -1).sum(axis=1)
    frames = frames.reshape(count, period * frames.shape[1], d, size)
    onward = np.roll(frames, -1, axis=1).transpose(0, 1, 3, 2)
    return onward @ jacobians.reshape(count, -1, d, d) @ frames, volume


def _volumes(flyer: Flyer, x: np.ndarray, end: Returns) -> np.ndarray:
    """Return ln det of the flights, and of a switch that lies in the section itself."""
    assert end.volume is not None
    if not (flyer.section and flyer.field.modes):
        return end.volume
    leaving = flyer.fly(Task(x, until=0.0)).velocity
    out, back = (
        np.einsum("ni,ni->n", flyer.section.normals(at)[:, 0], velocity / flyer.region.unit)
        for at, velocity in ((x, leaving), (end.x, end.velocity))
    )
    return end.volume + np.log(abs(out / back))


def frames_at(flyer: Flyer, x: np.ndarray) -> np.ndarray:
    """Return a basis of the directions in which a neighbour can start from each point."""
    if flyer.section:
        return complement(flyer.section.normals(x))
    return np.tile(np.eye(x.shape[1]), (len(x), 1, 1))


def _in_parts(flyer: Flyer, x: np.ndarray, time: np.ndarray, parts: int) -> tuple[np.ndarray, ...]:
    """Return the Jacobians of equal parts of each return, and a frame at the start of each."""
    jacobians: list[Any] = []
    frames = [frames_at(flyer, x)]
    for k in range(parts):
        task = flyer.task(x, variational=True)._replace(time=time * k / parts)
        if k < parts - 1:
            task = task._replace(until=time * (k + 1) / parts, direction=None)
        end = flyer.fly(task)
        jacobians, x = [*jacobians, end.jacobian], end.x
        if k < parts - 1 and flyer.section:  # The flow's own direction is left out.
            normals = flyer.section.normals(x)
            normals[:, 0] = end.velocity / flyer.region.unit
            frames.append(complement(normals))
        elif k < parts - 1:
            frames.append(frames[0])
        elif flyer.section:
            flyer.section.arrive(x, end.velocity, time, end.jacobian)
    return np.stack(jacobians, axis=1), np.stack(frames, axis=1)
