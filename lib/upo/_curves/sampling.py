"""A curve from flights: the solver's first guess, and the shape of a search's cycle."""

from __future__ import annotations

import numpy as np

from upo._curves import mesh, radau
from upo._curves.curve import Curve
from upo._flows.flights import Flyer
from upo._integrators.integrator import Task
from upo._maps.region import shortest

ROUGH = 1e-5  # The error that will do for a guess.
_LEAST_STEPS = 10**5  # A flight may take so many steps, or as many as a return.
_MOST_LEVELS = 16  # So often an interval may be cut at its nodes,
_SHORTEST = 1e-10  # until it is this part of the whole.
_MOST_INTERVALS = 2**14


@np.errstate(all="ignore")
def flown(flyer: Flyer, starts: np.ndarray, durations: np.ndarray, error: float) -> Curve | None:
    """Return the curve that flies from each state for its duration, or None if a flight fails.

    An interval whose polynomial is rougher than ``error`` is cut at its nodes, and flown again.
    """
    if not (len(durations) and (durations > 0).all()):
        return None
    region, d = flyer.region, flyer.region.dimension
    began, lengths, most = durations.cumsum() - durations, durations, flyer.most_steps
    x, parts = starts, []
    for level in range(_MOST_LEVELS):
        times = began[:, None] + lengths[:, None] * radau.NODES
        task = Task(
            x.repeat(radau.DEGREE, axis=0), began.repeat(radau.DEGREE), times[:, 1:].ravel(),
            most_steps=max(most, _LEAST_STEPS),
        )  # fmt: skip
        nodes = np.concatenate([x[:, None], flyer.fly(task).x.reshape(len(x), -1, d)], axis=1)
        if not np.isfinite(nodes).all():
            return None
        if not level:
            scale = mesh.scale(Curve(nodes, lengths, 1.0, np.zeros(d)), region.unit)
        rough = (mesh.roughness(nodes, scale) > error) & (lengths > _SHORTEST * durations.sum())
        rough |= level == 0
        rough &= level < _MOST_LEVELS - 1 and rough.sum() * radau.DEGREE <= _MOST_INTERVALS
        parts.append((began[~rough], lengths[~rough], nodes[~rough]))
        if not rough.any():
            break
        x, began = nodes[rough, :-1].reshape(-1, d), times[rough, :-1].ravel()
        lengths = np.diff(times[rough], axis=1).ravel()
    began, lengths, x = map(np.concatenate, zip(*parts, strict=True))
    order = began.argsort()
    x, time = x[order], float(durations.sum())
    gaps = x[:, -1] - np.roll(x[:, 0], -1, axis=0)
    turns = (gaps - shortest(gaps, region)).cumsum(axis=0)
    x[1:] += turns[:-1, None]
    return Curve(x, lengths[order] / time, time, turns[-1])


def through(flyer: Flyer, orbit: np.ndarray, error: float) -> Curve | None:
    """Return the curve of the returns from a cycle's points."""
    return flown(flyer, orbit, flyer.returns(orbit, variational=False).time, error)
