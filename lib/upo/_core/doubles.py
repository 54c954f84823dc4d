"""A set of closed orbits, in which each is kept once, whichever of its points it starts from.

Two orbits are the same if, for some shift, all their points agree within the resolution. To find
the candidates in constant time, each has two keys: means of fixed functions over its points.
The keys of near orbits differ by a known multiple of their distance, so none is overlooked.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from upo._kernels.jit import inner, loop
from upo._maps.region import Region, shortest

NONE = -1  # The position of an orbit that is not there.
_SLOPE = 16  # Keys differ by less than so many times the distance, in the region's units.
_USUAL_SLOPE = 2  # Those of a guess and its orbit seldom differ by more than so many times.
_FEW = 256  # The least room that is worth a call.
_STRIDE = 40503  # Of the second key's cell, in the number of a bucket.


def _metric(region: Region) -> np.ndarray:
    # The weights are unrelated, so that no symmetry ties keys.
    weights = 1 + np.sqrt(np.arange(2, region.dimension + 2) + 0.1) % 1
    rows = (region.low, region.unit, region.turn, region.per_turn, 1 / region.unit)
    return np.array([*rows, weights / weights.sum()])


class OrbitStore:
    """Orbits of one period, in the order in which they first came."""

    def __init__(self, region: Region, period: int, resolution: float) -> None:
        self.count, self._resolution, self._metric = 0, resolution, _metric(region)
        self._orbits = np.empty((0, period, region.dimension))
        self._keys, self._cell = np.empty((0, 2)), 1.0  # The plane of keys is cut into cells.
        self._chain, self._heads = np.empty(0, dtype=np.int64), np.full(1, NONE)

    @property
    def orbits(self) -> np.ndarray:
        """The orbits, as a view that is good until the next `add`."""
        return self._orbits[: self.count]

    def add(self, orbits: np.ndarray) -> np.ndarray:
        """Keep those that are new. Return the position in the store of each that was given."""
        # The cells are fitted to the orbits so far, so many new ones come in by parts.
        positions, done = np.empty(len(orbits), dtype=np.int64), 0
        while done < len(orbits):
            if len(self._orbits) - self.count < min(len(orbits) - done, _FEW):
                self._grow(self.count + max(self.count // 2, 2 * _FEW))
            part = orbits[done : done + len(self._orbits) - self.count]
            within = np.full(len(part), self._resolution)
            positions[done : done + len(part)] = self._look_up(part, within, keep=True)
            done += len(part)
        return positions

    def find(self, orbits: np.ndarray, within: np.ndarray) -> np.ndarray:
        """Return the positions of kept orbits that are so near to these, or else NONE.

        One that is further off than the resolution and than an eighth of that may be overlooked.
        """
        return self._look_up(orbits, np.fmax(within, self._resolution), keep=False)

    def snapshot(self) -> OrbitStore:
        """Return a store to `find` in, which later additions to this one leave as it is."""
        twin = copy.copy(self)
        for name in ("_orbits", "_keys", "_chain"):
            setattr(twin, name, getattr(self, name)[: self.count])
        twin._heads = self._heads.copy()
        return twin

    def _look_up(self, orbits: np.ndarray, within: np.ndarray, keep: bool) -> np.ndarray:
        positions, given = np.empty(len(orbits), dtype=np.int64), np.ascontiguousarray(orbits)
        tables = (self._orbits, self._keys, self._chain, self._heads, self._metric)
        sizes = self._cell, self._resolution
        self.count = _look_up(given, within, keep, positions, self.count, *tables, *sizes)
        return positions

    def _grow(self, capacity: int) -> None:
        orbits, self._orbits = self.orbits, np.empty((capacity, *self._orbits.shape[1:]))
        self._orbits[: self.count] = orbits
        keys, self._keys = self._keys[: self.count], np.empty((capacity, 2))
        self._keys[: self.count] = keys
        spacing = np.sqrt(keys.std(axis=0).prod() / capacity) if self.count > 1 else 0.01
        self._cell = max(float(spacing), 2 * _SLOPE * self._resolution)
        self._chain = np.empty(capacity, np.int64)
        self._heads = np.full(1 << capacity.bit_length(), NONE)
        _link(0, self.count, self._keys, self._chain, self._heads, self._cell)


@loop
def _link(first: int, end: int, keys: Any, chain: Any, heads: Any, cell: float) -> None:
    for n in range(first, end):
        bucket = (int(keys[n, 0] / cell) + _STRIDE * int(keys[n, 1] / cell)) & (len(heads) - 1)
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
    return (total / len(orbit), second / len(orbit)) if total < np.inf else (0.0, 0.0)


@inner
def _same(a: Any, b: Any, shift: int, metric: Any, within: float) -> bool:
    for k in range(len(a)):
        m = k + shift if k + shift < len(a) else k + shift - len(a)
        for i in range(a.shape[1]):
            gap = a[k, i] - b[m, i]
            if not abs(gap - metric[2, i] * np.rint(gap * metric[3, i])) <= within * metric[1, i]:
                return False
    return True


@loop
def _look_up(
    given: Any, within: Any, keep: bool, positions: Any, count: int, orbits: Any, keys: Any,
    chain: Any, heads: Any, metric: Any, cell: float, resolution: float,
) -> int:  # fmt: skip
    period, d = given.shape[1:]
    for n in range(len(given)):
        (key, second), match = _key(given[n], metric), NONE
        window = min(max(_SLOPE * resolution, _USUAL_SLOPE * within[n]), cell / 2)
        for across in range(int((key - window) / cell), int((key + window) / cell) + 1):
            for up in range(int((second - window) / cell), int((second + window) / cell) + 1):
                other = heads[(across + _STRIDE * up) & (len(heads) - 1)]
                while other != NONE and match == NONE:
                    if max(abs(keys[other, 0] - key), abs(keys[other, 1] - second)) <= window:
                        for shift in range(period):
                            if _same(given[n], orbits[other], shift, metric, within[n]):
                                match = other
                                break
                    other = chain[other]
        if match == NONE and keep:
            match, keys[count, 0], keys[count, 1] = count, key, second
            for k in range(period):
                for i in range(d):
                    orbits[count, k, i] = given[n, k, i]
            _link(count, count + 1, keys, chain, heads, cell)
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
