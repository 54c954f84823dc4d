"""The standard form of a list of cycles: where each begins, and which comes first."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._maps.region import Region, wrap

_BATCH = 2**11  # So many orbits are put in their standard form at a time.


def tidy(orbits: np.ndarray, region: Region, resolution: float) -> None:
    """Bring periodic coordinates into [low, high), in place. What is on the seam becomes low."""
    if region.wraps:
        x = wrap(orbits, region)
        seam = (x < region.low) | (region.high - x < resolution * region.unit / 16)
        orbits[:] = np.where(region.periodic & seam, region.low, x)


def _least_shifts(cells: np.ndarray) -> np.ndarray:
    """Return the shift with which each orbit's cells come first in a dictionary."""
    least = np.lexsort(np.moveaxis(cells, 2, 0)[::-1])[:, 0]
    tied = (cells == cells[np.arange(len(cells)), least, None]).all(axis=2)
    for n in np.flatnonzero(tied.sum(axis=1) > 1):
        rotations = {k: np.roll(cells[n], -k, axis=0).tolist() for k in np.flatnonzero(tied[n])}
        least[n] = min(rotations, key=rotations.__getitem__)
    return least


def ties(points: np.ndarray, order: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Tell which points, in this order, lie within ``reach`` of the next. It needs little room."""
    near = np.empty(max(len(order) - 1, 0), dtype=bool)
    for first in range(0, len(near), _BATCH):
        steps = np.diff(points[order[first : first + _BATCH + 1]], axis=0)
        near[first : first + _BATCH] = (abs(steps) <= reach).all(axis=1)
    return near


def standard_form(orbits: np.ndarray, region: Region, resolution: float) -> np.ndarray:
    """Start each orbit at its least point, in place, and return the order that sorts them.

    Points are compared coordinate by coordinate, rounded to a grid, so that the ties of symmetric
    maps are broken alike in every run. The grid is offset to keep simple numbers off its lines.
    Where points share a cell, as near a strong repeller, the points that follow them decide.
    """
    count, period, d = orbits.shape
    low, high = np.tile(region.low, (period, 1)), np.tile(region.high, (period, 1))

    def rounded(x: np.ndarray, axes: Any = slice(None)) -> np.ndarray:
        grid = 16 * resolution * region.unit[axes]
        cells = x[..., axes] - region.low[axes]
        return np.floor(np.add(np.divide(cells, grid, cells), 0.3819660113, cells), cells)

    for first in range(0, count, _BATCH):
        part = orbits[first : first + _BATCH]
        tidy(part, region, resolution)
        np.minimum(np.maximum(part, low, out=part), high, out=part)
        leading = rounded(part, 0)  # The first coordinate nearly always decides.
        least = leading.argmin(axis=1)
        rows = np.flatnonzero((leading == leading.min(axis=1)[:, None]).sum(axis=1) > 1)
        least[rows] = _least_shifts(rounded(part[rows]))
        points = (least[:, None] + np.arange(period)) % period
        part[:] = part.reshape(-1, d).take(points + period * np.arange(len(part))[:, None], axis=0)
    keys = rounded(orbits[:, 0])
    order = np.lexsort(keys.T[::-1])
    equal = np.flatnonzero(ties(keys, order, np.zeros(d)))
    if len(places := np.union1d(equal, equal + 1)):
        whole = rounded(orbits[order[places]]).reshape(len(places), -1)
        order[places] = order[places][np.lexsort(whole.T[::-1])]
    return order
