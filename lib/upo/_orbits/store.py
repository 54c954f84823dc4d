"""A set of closed orbits, in which each is kept once, whichever of its points it starts from.

Two orbits are the same if, for some shift, all their points agree within the resolution. To find
the candidates in constant time, each has two keys: means of fixed functions over its points.
The keys of equal orbits differ by less than a known window, so none is overlooked.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._kernels.jit import inner, loop
from upo._system.region import Region, shortest, wrap


def _metric(region: Region, resolution: float) -> np.ndarray:
    d = region.dimension
    weights = (
        1 + np.sqrt(np.arange(2, d + 2) + 0.1) % 1
    )  # Unrelated, so that no symmetry ties keys.
    rows = (region.low, region.unit * resolution, region.turn, region.per_turn, 1 / region.unit)
    return np.array([*rows, weights / weights.sum()])


class OrbitStore:
    """Orbits of one period, in the order in which they first came."""

    def __init__(self, region: Region, period: int, resolution: float) -> None:
        self.count = 0
        self._metric, self._window = _metric(region, resolution), 16 * resolution
        self._orbits = np.empty((0, period, region.dimension))
        self._keys = np.empty((0, 2))
        self._chain = self._heads = np.empty(0, dtype=np.int64)

    @property
    def orbits(self) -> np.ndarray:
        """The orbits, as a view that is good until the next `add`."""
        return self._orbits[: self.count]

    def add(self, orbits: np.ndarray) -> np.ndarray:
        """Keep those that are new. Return the position in the store of each that was given."""
        if self.count + len(orbits) > len(self._orbits):
            self._grow(self.count + max(len(orbits), self.count // 2))
        positions = np.empty(len(orbits), dtype=np.int64)
        tables = (self._orbits, self._keys, self._chain, self._heads)
        given = np.ascontiguousarray(orbits)
        self.count = _add(given, positions, self.count, *tables, self._metric, self._window)
        return positions

    def _grow(self, capacity: int) -> None:
        orbits, self._orbits = self.orbits, np.empty((capacity, *self._orbits.shape[1:]))
        self._orbits[: self.count] = orbits
        self._keys = np.resize(self._keys, (capacity, 2))
        self._chain, self._heads = np.empty(capacity, np.int64), np.full(2 * capacity + 1, -1)
        _link(0, self.count, self._keys, self._chain, self._heads, self._window)


@loop
def _link(first: int, end: int, keys: Any, chain: Any, heads: Any, window: float) -> None:
    for n in range(first, end):
        bucket = int(keys[n, 0] / window) % len(heads)
        chain[n], heads[bucket] = heads[bucket], n


@inner
def _key(orbit: Any, metric: Any) -> tuple[float, float]:
    """Return the means of two functions in [0, 4] with slopes below 9, in the region's units."""
    total = second = 0.0
    for k in range(len(orbit)):
        mix = 0.0
        for i in range(orbit.shape[1]):
            u = (orbit[k, i] - metric[0, i]) * metric[4, i]
            if metric[2, i]:  # A triangle wave, continuous across the seam, and off its centre.
                u = (orbit[k, i] - metric[0, i]) * metric[3, i] + 0.2137
                u = 2 * abs(u - np.rint(u)) * metric[2, i] * metric[4, i]
            mix += metric[5, i] * (-0.25 if u < -0.25 else 1.25 if u > 1.25 else u)
        total += (mix + 0.75) * (mix + 0.75)  # A power takes 0.1 s to compile.
        second += 4 * abs(abs(mix - 0.47) - 0.17)
    return total / len(orbit), second / len(orbit)


@inner
def _same(a: Any, b: Any, shift: int, metric: Any) -> bool:
    for k in range(len(a)):
        m = k + shift if k + shift < len(a) else k + shift - len(a)
        for i in range(a.shape[1]):
            gap = a[k, i] - b[m, i]
            if not abs(gap - metric[2, i] * np.rint(gap * metric[3, i])) <= metric[1, i]:
                return False
    return True


@loop
def _add(
    given: Any, positions: Any, count: int, orbits: Any, keys: Any, chain: Any, heads: Any,
    metric: Any, window: float,
) -> int:  # fmt: skip
    period, d = given.shape[1:]
    for n in range(len(given)):
        (key, second), match = _key(given[n], metric), -1
        for near in range(-1, 2):
            other = heads[(int(key / window) + near) % len(heads)]
            while other >= 0 and match < 0:
                if max(abs(keys[other, 0] - key), abs(keys[other, 1] - second)) <= window:
                    for shift in range(period):
                        if _same(given[n], orbits[other], shift, metric):
                            match = other
                other = chain[other]
        if match < 0:
            match, keys[count, 0], keys[count, 1] = count, key, second
            for k in range(period):
                for i in range(d):
                    orbits[count, k, i] = given[n, k, i]
            _link(count, count + 1, keys, chain, heads, window)
            count += 1
        positions[n] = match
    return count


def prime_periods(orbits: np.ndarray, region: Region, resolution: float) -> np.ndarray:
    """Return the least shift that takes each orbit into itself."""
    period = orbits.shape[1]
    least = np.full(len(orbits), period)
    for shift in (q for q in range(period // 2, 0, -1) if period % q == 0):
        rows = np.arange(len(orbits))
        for points in (1, period):  # The first point rules out nearly all.
            gaps = (
                orbits[rows, :points] - orbits[rows[:, None], (np.arange(points) + shift) % period]
            )
            rows = rows[(abs(shortest(gaps, region)) <= resolution * region.unit).all(axis=(1, 2))]
        least[rows] = shift
    return least


def tidy(orbits: np.ndarray, region: Region, resolution: float) -> None:
    """Bring periodic coordinates into [low, high), in place. What is on the seam becomes low."""
    if region.periodic.any():
        x = wrap(orbits, region)
        seam = (x < region.low) | (region.high - x < resolution * region.unit / 16)
        orbits[:] = np.where(region.periodic & seam, region.low, x)


def standard_form(orbits: np.ndarray, region: Region, resolution: float) -> np.ndarray:
    """Start each orbit at its least point, in place, and return the order that sorts them.

    Points are compared coordinate by coordinate, rounded to a grid, so that the ties of symmetric
    maps are broken alike in every run. The grid is offset to keep simple numbers off its lines.
    Where points share a cell, as near a strong repeller, the points that follow them decide.
    """
    count, period, _ = orbits.shape

    def rounded(x: np.ndarray) -> np.ndarray:
        return np.floor((x - region.low) / (16 * resolution * region.unit) + 0.3819660113)

    for first in range(0, count, 2**14):
        part = orbits[first : first + 2**14]
        tidy(part, region, resolution)
        np.clip(part, region.low, region.high, out=part)
        cells = rounded(part)
        least = np.lexsort(np.moveaxis(cells, 2, 0)[::-1])[:, :1]
        tied = (cells == np.take_along_axis(cells, least[..., None], axis=1)).all(axis=2)
        for n in np.flatnonzero(tied.sum(axis=1) > 1):
            rotations = {k: np.roll(cells[n], -k, axis=0).tolist() for k in np.flatnonzero(tied[n])}
            least[n] = min(rotations, key=rotations.__getitem__)
        part[:] = np.take_along_axis(
            part, ((least + np.arange(period)) % period)[..., None], axis=1
        )
    keys = rounded(orbits[:, 0])
    order = np.lexsort(keys.T[::-1])
    equal = np.flatnonzero((np.diff(keys[order], axis=0) == 0).all(axis=1))
    if len(places := np.union1d(equal, equal + 1)):
        whole = rounded(orbits[order[places]]).reshape(len(places), -1)
        order[places] = order[places][np.lexsort(whole.T[::-1])]
    return order
