"""Orbits that touch a jump of the map, where closing within rounding shows nothing.

Such an orbit is a cycle only if it closes with its points exactly on the border. 2x mod 1 has the
fixed point 0, but none at 1.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from upo._maps.cost import PROBES
from upo._maps.model import Model
from upo._maps.region import Region, shortest, simplest, wrap

_ROUNDING = 2.0**-43  # The error of a finished orbit, in the region's units.


class Ruling(NamedTuple):
    """For each orbit, whether it touches a jump; and if so, what that makes of it."""

    touches: np.ndarray
    false: np.ndarray  # It closes only across the jump.
    unclear: np.ndarray


def _distance(a: np.ndarray, b: np.ndarray, region: Region) -> np.ndarray:
    return abs(shortest(a - b, region) / region.unit).max(axis=-1)


def _at_a_jump(model: Model, x: np.ndarray, within: float) -> np.ndarray:
    region = model.region
    nudge = within * region.unit * np.sqrt(np.linspace(0.5, 1, model.dimension))
    ahead, here, behind = model.step(wrap(np.array([x + nudge, x, x - nudge]), region))
    right, left = (shortest(y - here, region) / region.unit for y in (ahead, behind))
    bend = abs(right + left)  # Where the map is smooth, the two changes cancel.
    return ((bend > 1e3 * model.resolution) & (bend > 0.1 * abs(right - left))).any(axis=-1)


def _snapped(x: np.ndarray, region: Region, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Move coordinates onto simple numbers, or simple fractions of the region. Tell which did."""
    x, simple = x.copy(), np.zeros(x.shape, dtype=bool)
    for place, value in np.ndenumerate(x):
        i = place[-1]
        for origin, scale in ((0.0, 1.0), (region.low[i], region.width[i])):
            fraction = simplest((value - origin) / scale, within * region.unit[i] / scale)
            if fraction is not None and not simple[place]:
                x[place], simple[place] = origin + scale * float(fraction), True
    return wrap(x, region), simple


def _lean(model: Model, orbits: np.ndarray) -> None:
    """Move points by a last digit, where rounding would take the map's other branch."""
    region, rng = model.region, np.random.default_rng(0)
    following = np.roll(orbits, -1, axis=1)
    for _ in range(16):
        wrong = ~(_distance(model.step(orbits), following, region) <= model.resolution)
        if not wrong.any():
            return
        moved = orbits + rng.integers(-2, 3, model.dimension) * np.spacing(abs(orbits))
        better = wrong & (_distance(model.step(moved), following, region) <= model.resolution)
        orbits[better] = moved[better]


def rule(model: Model, orbits: np.ndarray) -> Ruling:
    """Judge the orbits at jumps. Those that are cycles are put exactly on the border, in place."""
    ruling = Ruling(*np.zeros((3, len(orbits)), dtype=bool))
    if model.continuous or not model.has_gaps:  # A flow jumps only where it grazes its section.
        return ruling
    region, rounding = model.region, max(_ROUNDING, 100 * model.noise)
    images = np.roll(model.step(orbits), 1, axis=1)  # A map that rounds closes on its own values.
    exact = (model.step(images) == np.roll(images, -1, axis=1)).all(axis=(1, 2))
    exact &= (_distance(images, orbits, region) <= model.resolution).all(axis=1)
    orbits[exact] = images[exact]
    ruling.touches[:] = _at_a_jump(model, orbits, model.resolution).any(axis=1)
    if ruling.touches.any():
        x, simple = _snapped(orbits[ruling.touches], region, rounding)
        if (ends := model.on_border(x)) is None:  # Only a simple number can be put in exactly.
            ends, on_it = model.step(x), _at_a_jump(model, x, rounding)
            ruling.unclear[ruling.touches] = (on_it & ~simple.any(axis=2)).any(axis=1)
        closes = (_distance(ends, np.roll(x, -1, axis=1), region) <= model.resolution).all(axis=1)
        ruling.false[ruling.touches] = ~closes & ~ruling.unclear[ruling.touches]
        _lean(model, cycles := x[closes])
        orbits[np.flatnonzero(ruling.touches)[closes]] = cycles
    return ruling


@functools.lru_cache(maxsize=16)
def _simple_points(region: Region, most: int) -> np.ndarray:
    shares = [region.low + region.width * share for share in (0, 1, 1 / 2, 1 / 4, 3 / 4)]
    marks = np.array([*shares, np.clip(0, region.low, region.high)])
    which = np.random.default_rng(0).integers(len(marks), size=(most, region.dimension))
    which[: len(marks)] = np.arange(len(marks))[:, None]
    return np.unique(wrap(marks[which, np.arange(region.dimension)], region), axis=0)


def simple_cycles(model: Model, period: int) -> np.ndarray:
    """Return the orbits that close exactly, from corners and other simple points of the region.

    Newton's method may never land on them, if the map jumps or ends there.
    """
    region, x = model.region, _simple_points(model.region, PROBES[model.cost])
    orbits = np.empty((len(x), period, model.dimension))
    for k in range(period):
        orbits[:, k], x = x, model.step(x)
    with np.errstate(invalid="ignore"):
        return orbits[_distance(x, orbits[:, 0], region) <= 2.0**-50]
