"""Iterating a model from many points at once."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from upo import _lazy
from upo._formula.graph import apply, where
from upo._kernels.steer import ENDED, RESERVED, Script, Turn
from upo._kernels.vector import Fields, Kernel, Layout
from upo._maps.model import Model

# An attractor may bulge out of the region. An orbit has escaped when it is this many units outside.
MARGIN = 0.5
_STRETCH = 2**11  # One script has at most so many steps, divided by the dimension.


@functools.cache
def _layout(d: int) -> Layout:
    return Layout(ended=(), fresh=(), x=d, steps=(), inside=())


def _keep(s: Fields, point: Fields, given: Fields) -> None:
    """Note the image as a point of the orbit, or NaN if it has escaped."""
    inside: Any = 1
    for x, low, high in zip(s.x, *given.limits, strict=True):
        inside = where(low <= x, where(x <= high, inside, 0), 0)
    point.x = [where(inside, x, np.nan) for x in s.x]
    # On binary fractions 2x mod 1 ends at 0. Stirring the last digit prevents that.
    phase = s.steps * 0.6180339887
    s.x = point.x * (1 - 2.0**-50 * (phase - apply("floor", phase)))
    s.steps, s.inside = s.steps + 1, inside


@_lazy.cache
def _kernel(d: int) -> int:
    return Kernel(_keep, _layout(d), Layout(x=d), params=Layout(limits=(2, d))).address


@functools.lru_cache(maxsize=64)
def _script(step: int, d: int, steps: int, kept: int) -> Script:
    """Take so many steps. Give the lane's own rows, and then the last ``kept`` points."""
    layout, turns = _layout(d), []
    x, inside = layout.start["x"], layout.start["inside"]
    for k in range(kept - steps, kept):
        turns.append(Turn(step, x, x, of_model=True, guard=inside))
        turns.append(
            Turn(_kernel(d), 0, layout.size + max(k, 0) * d, guard=-1 if k >= 0 else inside)
        )
    size = layout.size + max(kept, 1) * d
    return Script(turns, size, range(RESERVED, layout.size), range(layout.size + kept * d))


def iterate(
    model: Model, starts: np.ndarray, steps: int, skip: int = 0, margin: float = MARGIN
) -> np.ndarray:
    """Return the orbits of ``starts``, of shape (n, steps, N), with NaN from where they escape."""
    (count, d), size = starts.shape, _layout(model.dimension).size
    orbits, states = np.full((count, steps, d), np.nan), np.ones((count, size))
    states[:, RESERVED : RESERVED + d] = starts
    states[~model.region.contains(starts, margin)] = np.nan
    if not skip:
        orbits[:, :1] = states[:, None, RESERVED : RESERVED + d]
    limits, stretch = model.region.widened(margin).ravel(), max(1, _STRETCH // d)
    for first in range(1 - skip, steps, stretch):
        end = min(first + stretch, steps)
        kept = max(0, end - max(first, 0))
        script = _script(model.addresses[0], d, end - first, kept)
        states = model.run(script, states[:, RESERVED:size], limits)[0]
        if not states[:, ENDED].all():  # It was halted.
            break
        orbits[:, end - kept : end] = states[:, size:].reshape(count, kept, d)
        if end < steps and np.isnan(states[:, RESERVED]).all():
            break
    return orbits
