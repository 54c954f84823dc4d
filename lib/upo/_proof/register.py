"""The proven cycles of one period, each once, however many jobs report it.

Telling whether two orbits stand for one cycle takes all their points. But it need not take all
their digits: a cycle that is alone in a large ball is known by any orbit in that ball. So where
only first points are wanted, the rest is held as a sketch, with 16 bits for each coordinate.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from upo._maps.model import Model
from upo._maps.region import shortest
from upo._newton.shooting import polish
from upo._orbits import facts
from upo._orbits.order import standard_form, ties
from upo._proof.certify import RESOLUTION
from upo._run.checkpoint import State

# In the region's units. docs/proof.md shows that they make each comparison exact.
_LEVELS = 2**16 - 1  # So a sketch is off by about 2^-17 at most.
_SKETCH_RESOLUTION = 2.0**-16
_SKETCH_ALONE = 2.0**-14  # A cycle that is not alone in this ball is held whole.
_KEY_ROUNDING = 2.0**-38  # Far more than the rounding of two keys, and of a turn.

_BINS, _NUMBERS = 2**28, 2**34  # Keys lie between 0 and 1. A bin and a number fit in 63 bits.
_BATCH = 2**10  # About so many whole orbits are in hand at a time.
_TIED = 64  # First points within so many resolutions may not settle the order of their cycles.


def row_type(model: Model) -> np.dtype:
    """Return the fields that are kept of each cycle."""
    return np.dtype([*facts.fields(model).descr, ("radius", float)])


def _entries(keys: np.ndarray) -> np.ndarray:
    """Return the least entry of the index that each key can have."""
    return np.floor(keys * _BINS).astype(np.int64) * _NUMBERS


class _Column:
    """Rows in one piece of memory, which grows in place and goes back to the system when freed."""

    def __init__(self, kind: Any, *shape: int) -> None:
        self._bytes, self._kind, self._shape = bytearray(), kind, shape

    def append(self, rows: np.ndarray) -> None:
        self._bytes += np.asarray(rows, self._kind).tobytes()

    @property
    def values(self) -> np.ndarray:
        """A view, which must be gone before the next `append`."""
        return np.frombuffer(self._bytes, self._kind).reshape(-1, *self._shape)


class Register:
    """Cycles are numbered as they come, and found by their keys."""

    def __init__(self, model: Model, period: int, keep: str) -> None:
        self.model, self.region, self.period = model, model.region, period
        self.sketching = keep == "first"
        self._radius = 0.0  # No orbit that was ever given lies further from its cycle.
        self._clear()

    def _clear(self) -> None:
        d = self.region.dimension
        self._firsts, self._rows = _Column(float, 1, d), _Column(row_type(self.model))
        self._sketches = _Column(np.uint16, self.period, d)
        self._whole = _Column(float, self.period, d)
        self._unsketched = _Column(np.int64)  # The numbers of those that are held whole.
        self._index = _Column(np.int64)  # Sorted. Each entry is a key's bin and a cycle's number.

    def __len__(self) -> int:
        return len(self._rows.values)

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

    def _enter(
        self, held: np.ndarray, firsts: np.ndarray, rows: np.ndarray, keys: np.ndarray
    ) -> None:
        """Take in cycles whose orbits are all sketches, or all whole."""
        if not len(keys):
            return
        numbers = len(self) + np.arange(len(keys))
        self._index.append(np.sort(_entries(keys) + numbers))
        self._index.values.sort(kind="stable")  # This merges the two runs in place.
        if held.dtype == np.uint16:
            self._sketches.append(held)
        else:
            self._whole.append(held)
            self._unsketched.append(numbers)
        self._firsts.append(firsts)
        self._rows.append(rows)

    def _fetch(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the orbits of these cycles, and which of them come from sketches."""
        region, unsketched = self.region, self._unsketched.values
        before = unsketched.searchsorted(numbers)
        sketched = unsketched.searchsorted(numbers, "right") == before
        orbits = np.empty((len(numbers), self.period, region.dimension))
        orbits[~sketched] = self._whole.values[before[~sketched]]
        sketches = self._sketches.values[(numbers - before)[sketched]]
        orbits[sketched] = region.low + sketches * (region.width / _LEVELS)
        return orbits, sketched

    def _known(self, orbits: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Tell which orbits stand for a cycle that is here, from whichever point they start."""
        window = 8.01 * min(self._radius / self.region.unit.min(), RESOLUTION) + _KEY_ROUNDING
        index = self._index.values
        first = index.searchsorted(_entries(keys - window))
        end = index.searchsorted(_entries(keys + window) + _NUMBERS)
        given = np.repeat(np.arange(len(keys)), end - first)
        places = np.arange(len(given)) + np.repeat(end - np.cumsum(end - first), end - first)
        known = np.zeros(len(keys), dtype=bool)
        for start in range(0, len(given), _BATCH):
            these = given[start : start + _BATCH]
            held, sketched = self._fetch(index[places[start : start + _BATCH]] % _NUMBERS)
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
                self._enter(held[some], x[some, :1], rows[part][some], keys[some])

    def close(self) -> tuple[np.ndarray, np.ndarray]:
        """Give up the points that are to be kept and the rows, in the order of `standard_form`."""
        self._index = _Column(np.int64)
        points, rows = (self._firsts if self.sketching else self._whole).values, self._rows.values
        order = standard_form(points, self.region, self.model.resolution)
        if self.sketching:
            self._break_ties(points, order)
        self._clear()
        return points[order], rows[order]

    def _break_ties(self, firsts: np.ndarray, order: np.ndarray) -> None:
        """Sort each run of nearly equal first points by whole orbits, made again from sketches."""
        reach = _TIED * self.model.resolution * self.region.unit
        tied = np.concatenate([[False], ties(firsts[:, 0], order, reach)])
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
        whole, rows, last = self._whole.values.copy(), self._rows.values, self._unsketched.values
        if len(whole) == len(rows):
            return {"points": whole, "rows": rows.copy()}
        sketched, keys = np.delete(np.arange(len(rows)), last), np.empty(len(rows))
        bins, numbers = np.divmod(self._index.values, _NUMBERS)
        order, keys[numbers] = np.concatenate([sketched, last]), bins / _BINS
        return {
            "points": self._firsts.values[order],
            "rows": rows[order],
            "sketches": self._sketches.values.copy(),
            "keys": keys[sketched],
            "whole": whole,
        }

    def restore(self, state: State) -> None:
        """Take in the cycles of a checkpoint."""
        count, rows = len(state.get("keys", ())), state["rows"]
        self._radius = rows["radius"].max(initial=0.0)
        if count:
            firsts = state["points"][:count]
            self._enter(state["sketches"], firsts, rows[:count], state["keys"])
        whole = state["whole" if count else "points"]
        self.add(whole, rows[count:], np.zeros(len(whole)))
