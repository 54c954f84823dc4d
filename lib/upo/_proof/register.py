"""The proven cycles of one period, each once, however many jobs report it.

Telling whether two orbits stand for one cycle takes all their points. But it need not take all
their digits: a cycle that is alone in a large ball is known by any orbit in that ball. So where
only first points are wanted, the rest is held as a sketch, with 16 bits for each coordinate.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from upo._orbits import facts
from upo._orbits.shooting import polish
from upo._orbits.store import standard_form
from upo._proof.certify import RESOLUTION
from upo._run.checkpoint import State
from upo._system.model import Model
from upo._system.region import shortest

# In the region's units. docs/proof.md shows that they make each comparison exact.
_LEVELS = 2**16 - 1  # So a sketch is off by about 2^-17 at most.
_SKETCH_RESOLUTION = 2.0**-16
_SKETCH_ALONE = 2.0**-14  # A cycle that is not alone in this ball is held whole.
_KEY_ROUNDING = 2.0**-38  # Far more than the rounding of two keys, and of a turn.

_BATCH = 2**10  # About so many whole orbits are in hand at a time.
_TIED = 64  # First points within so many resolutions may not settle the order of their cycles.


def record(model: Model) -> np.dtype:
    """Return the fields that are kept of each cycle."""
    return np.dtype([*facts.record(model).descr, ("radius", float)])


class _Shelf(NamedTuple):
    """Cycles that came together. Their orbits are all sketches, or all whole."""

    orbits: np.ndarray
    firsts: np.ndarray
    rows: np.ndarray
    keys: np.ndarray


class Register:
    """Cycles are numbered in the order of their shelves, and found by their keys."""

    def __init__(self, model: Model, period: int, keep: str) -> None:
        self.model, self.region, self.period = model, model.region, period
        self.sketching = keep == "first"
        self._shelves: list[_Shelf] = []
        self._starts = [0]  # The number of each shelf's first cycle, and then the count.
        self._keys, self._numbers = np.zeros(0), np.zeros(0, dtype=np.int64)  # Sorted by key.
        self._radius = 0.0  # No orbit that was ever given lies further from its cycle.

    def __len__(self) -> int:
        return self._starts[-1]

    def _key(self, orbits: np.ndarray) -> np.ndarray:
        """Return each orbit's mean of a function whose slope in the region's units is at most 4.

        Checkpoints hold these keys, so the function must stay as it is.
        """
        region = self.region
        u = (orbits - region.low) / region.unit
        if region.wraps:  # A triangle wave, continuous across the seam, and off its centre.
            turns = (orbits - region.low) * region.per_turn + 0.2137
            wave = 2 * abs(turns - np.rint(turns)) * (region.turn / region.unit)
            u = np.where(region.periodic, wave, u)
        weights = 1 + np.sqrt(np.arange(region.dimension) + 2.1) % 1  # No symmetry ties these.
        return ((u * (weights / weights.sum())).sum(axis=2) ** 2).mean(axis=1)

    def _shelve(self, shelf: _Shelf) -> None:
        if len(shelf.keys):
            order = np.argsort(shelf.keys, kind="stable")
            places = np.searchsorted(self._keys, shelf.keys[order])
            self._keys = np.insert(self._keys, places, shelf.keys[order])
            self._numbers = np.insert(self._numbers, places, len(self) + order)
            self._shelves.append(shelf)
            self._starts.append(len(self) + len(order))

    def _fetch(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the orbits of these cycles, and which of them come from sketches."""
        region, shelves = self.region, np.searchsorted(self._starts, numbers, side="right") - 1
        orbits = np.empty((len(numbers), self.period, region.dimension))
        sketched = np.zeros(len(numbers), dtype=bool)
        for n in np.unique(shelves).tolist():
            here, held = np.flatnonzero(shelves == n), self._shelves[n].orbits
            orbits[here] = held[numbers[here] - self._starts[n]]
            sketched[here] = held.dtype == np.uint16
        orbits[sketched] = region.low + orbits[sketched] * (region.width / _LEVELS)
        return orbits, sketched

    def _known(self, orbits: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Tell which orbits stand for a cycle that is here, from whichever point they start."""
        window = 8.01 * min(self._radius / self.region.unit.min(), RESOLUTION) + _KEY_ROUNDING
        first, end = (np.searchsorted(self._keys, keys + side * window) for side in (-1, 1))
        given = np.repeat(np.arange(len(keys)), end - first)
        places = np.arange(len(given)) + np.repeat(end - np.cumsum(end - first), end - first)
        known = np.zeros(len(keys), dtype=bool)
        for start in range(0, len(given), _BATCH):
            these = given[start : start + _BATCH]
            held, sketched = self._fetch(self._numbers[places[start : start + _BATCH]])
            tolerance = np.where(sketched, _SKETCH_RESOLUTION, RESOLUTION)
            pairs, shifts = np.nonzero(self._gaps(orbits[these], held[:, :1]) <= tolerance[:, None])
            points = (shifts[:, None] + np.arange(self.period)) % self.period
            gaps = self._gaps(orbits[these[pairs, None], points], held[pairs])
            known[these[pairs[(gaps <= tolerance[pairs, None]).all(axis=1)]]] = True
        return known

    def _gaps(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (abs(shortest(a - b, self.region)) / self.region.unit).max(axis=-1)

    def add(self, orbits: np.ndarray, rows: np.ndarray, alone: np.ndarray) -> None:
        """Keep those of some different cycles that are new. ``alone`` is as from `certify`."""
        self._radius = rows["radius"].max(initial=self._radius)
        for start in range(0, len(orbits), _BATCH):
            part = slice(start, start + _BATCH)
            x, region = orbits[part].copy(), self.region
            standard_form(x, region, self.model.resolution)
            new = ~self._known(x, keys := self._key(x))
            sketched = self.sketching & (alone[part] >= _SKETCH_ALONE)
            sketches = np.rint((x - region.low) * (_LEVELS / region.width)).astype(np.uint16)
            for held, some in ((sketches, new & sketched), (x, new & ~sketched)):
                self._shelve(_Shelf(held[some], x[some, :1], rows[part][some], keys[some]))

    def _joined(self, shelves: list[_Shelf], field: str, kind: type = float) -> np.ndarray:
        d = self.region.dimension
        empty = _Shelf(
            orbits=np.zeros((0, self.period, d), kind),
            firsts=np.zeros((0, 1, d)),
            rows=np.zeros(0, record(self.model)),
            keys=np.zeros(0),
        )
        return np.concatenate([getattr(shelf, field) for shelf in (empty, *shelves)])

    def close(self) -> tuple[np.ndarray, np.ndarray]:
        """Give up the points that are to be kept and the rows, in the order of `standard_form`."""
        self._keys, self._numbers = np.zeros(0), np.zeros(0, dtype=np.int64)
        points = self._joined(self._shelves, "firsts" if self.sketching else "orbits")
        order = standard_form(points, self.region, self.model.resolution)
        if self.sketching:
            self._break_ties(points, order)
        rows, self._shelves = self._joined(self._shelves, "rows"), []
        return points[order], rows[order]

    def _break_ties(self, firsts: np.ndarray, order: np.ndarray) -> None:
        """Sort each run of nearly equal first points by whole orbits, made again from sketches."""
        steps = abs(np.diff(firsts[order, 0], axis=0)) / self.region.unit
        tied = np.concatenate([[False], (steps <= _TIED * self.model.resolution).all(axis=1)])
        places = np.flatnonzero(tied | np.roll(tied, -1))
        runs = np.flatnonzero(~tied[places])
        cuts = runs[np.unique(runs // _BATCH, return_index=True)[1]]
        for start, end in itertools.pairwise([*cuts, len(places)]):
            numbers = order[places[start:end]]
            orbits, _ = self._fetch(numbers)
            polish(self.model, orbits)
            orbits[:, :1] = firsts[numbers]
            within = standard_form(orbits, self.region, self.model.resolution)
            order[places[start:end]] = numbers[within]

    def state(self) -> State:
        """Return the cycles for a checkpoint. Those that have sketches come first."""
        sketched = [shelf for shelf in self._shelves if shelf.orbits.dtype == np.uint16]
        whole = [shelf for shelf in self._shelves if shelf.orbits.dtype != np.uint16]
        rows, orbits = self._joined(sketched + whole, "rows"), self._joined(whole, "orbits")
        if not sketched:
            return {"points": orbits, "rows": rows}
        return {
            "points": self._joined(sketched + whole, "firsts"),
            "rows": rows,
            "sketches": self._joined(sketched, "orbits", np.uint16),
            "keys": self._joined(sketched, "keys"),
            "whole": orbits,
        }

    def restore(self, state: State) -> None:
        """Take in the cycles of a checkpoint."""
        count, rows = len(state.get("keys", ())), state["rows"]
        self._radius = rows["radius"].max(initial=0.0)
        if count:
            firsts = state["points"][:count]
            self._shelve(_Shelf(state["sketches"], firsts, rows[:count], state["keys"]))
        whole = state["whole" if count else "points"]
        self.add(whole, rows[count:], np.zeros(len(whole)))
