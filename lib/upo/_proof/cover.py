"""Cells of a grid that together hold every orbit which stays in the region for ever.

A cell goes if its image misses all cells, or if no cell's image reaches it. A summed-area table
then tells in constant time whether a box meets the cover.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from upo import _clock
from upo._kernels.jit import call, inner, loop
from upo._kernels.vector import LANES
from upo._proof.enclosures import BACK, FRONT, MOST_BRANCH, Enclosures, set_blocks
from upo._proof.sets import Frame, Vector, as_boxes, branches, start, vectors

_MOST_CELLS = 2**17
_MOST_ENTRIES = 2**21  # Of the table. A larger one would not stay in the processor's cache.
_FINEST = 2**24  # Cells along one side of the region.
_BATCH = 2**13  # So many cells are pushed in one call.

_PENDING = np.dtype([("box", np.int64), ("branch", float)], align=True)


class Grid(NamedTuple):
    """By coordinate. All but ``origin``, ``per_cell`` and ``stride`` are in cells."""

    origin: Vector
    per_cell: Vector
    margin: Vector  # More than the rounding of a place in the grid.
    first: Vector  # The table spans the cells from ``first`` to before ``end``.
    end: Vector
    stride: Vector
    turn: Vector  # 0 if the coordinate does not wrap.


class Lookup(NamedTuple):
    """What `meets` and `centred` need. ``corners`` is work space, so each thread has its own."""

    grid: Grid
    table: np.ndarray
    bits: np.ndarray
    corners: np.ndarray


@dataclass(frozen=True)
class Cover:
    """The cells, by their whole coordinates, and their summed-area table."""

    cells: np.ndarray
    side: np.ndarray  # Of a cell.
    grid: Grid
    table: np.ndarray
    bits: np.ndarray  # One for each entry of the table, which is set for a cell of the cover.
    # A step forward, or backward, adds about bend * size^2 to a set. This only steers effort.
    bends: tuple[float, float] = (1.0, 1.0)

    def boxes(self, part: slice) -> np.ndarray:
        """Return some of the cells, each as its lows and then its highs."""
        cells = self.cells[part]
        return np.hstack([self.grid.origin + edge * self.side for edge in (cells, cells + 1)])

    def lookup(self) -> Lookup:
        corners = np.zeros(2**self.table.ndim, dtype=np.int64)
        return Lookup(self.grid, self.table.ravel(), self.bits, corners)


@inner
def _corners(cover: Lookup, sets: Any, lane: int) -> int:
    """List the table's entries at the corners of the cells that a lane's set may touch.

    Return their number, which is 0 if it touches none. An entry's sign is the parity of its place.
    """
    grid, corners = cover.grid, cover.corners
    corners[0], count = 0, 1
    for i in range(len(grid.origin)):
        low = (sets.low[i, lane] - grid.origin[i]) * grid.per_cell[i] - grid.margin[i]
        high = (sets.high[i, lane] - grid.origin[i]) * grid.per_cell[i] + grid.margin[i]
        if not (low <= high) or (grid.turn[i] and not (low >= 0 and high < grid.turn[i])):
            low, high = -np.inf, np.inf  # Nothing is known, or the set crosses the seam.
        first, end = grid.first[i], grid.end[i]
        if high < first or low >= end:
            return 0
        lower = int(max(low, first)) - int(first)
        upper = int(min(high, end - 1)) + 1 - int(first)
        stride = int(grid.stride[i])
        for n in range(count):  # Reflected, so that neighbours in the list differ in one side.
            corners[2 * count - 1 - n] = corners[n] + lower * stride
        for n in range(count):
            corners[n] += upper * stride
        count *= 2
    return count


@inner
def centred(cover: Lookup, sets: Any, lane: int) -> bool:
    """Tell roughly whether a set's centre is in the cover. Most are, and this spares `meets`."""
    grid, entry = cover.grid, 0
    for i in range(len(grid.origin)):
        cell = (sets.centre[i, lane] - grid.origin[i]) * grid.per_cell[i]
        if not grid.first[i] <= cell < grid.end[i]:
            return False
        entry += (int(cell - grid.first[i]) + 1) * int(grid.stride[i])
    return cover.bits[entry >> 3] >> (entry & 7) & 1 == 1


@inner
def meets(cover: Lookup, sets: Any, lane: int) -> bool:
    """Tell whether a lane's set may meet the cover."""
    total = 0
    for n in range(0, _corners(cover, sets, lane), 2):
        total += cover.table[cover.corners[n]] - cover.table[cover.corners[n + 1]]
    return total > 0


class _Pruning(NamedTuple):
    boxes: np.ndarray
    alive: np.ndarray  # For each box: may its image meet the cover?
    reached: np.ndarray  # Like the table. Once it is summed, it counts the images on each cell.
    sets: Any
    held: np.ndarray  # The number of each lane's box.
    pending: np.ndarray  # A stack of boxes that need to be pushed through a further branch.


@loop
def _prune(work: _Pruning, cover: Lookup, frame: Frame, stepper: int, params: Any) -> None:
    """Push every box through each of its branches, and fill in ``alive`` and ``reached``."""
    sets, pending, count = work.sets, work.pending, len(work.boxes)
    taken = top = 0
    while taken < count or top:
        lanes = 0
        while lanes < LANES and (taken < count or top):
            if top:
                top -= 1
                box, branch = pending[top].box, pending[top].branch
            else:
                box, branch, taken = taken, 1.0, taken + 1
            start(sets, lanes, work.boxes[box].low, work.boxes[box].high, frame)
            work.held[lanes], sets.branch[lanes], lanes = box, branch, lanes + 1
        call(stepper, lanes, sets.go, sets.go, sets.go, params)  # A block begins with this field.
        for lane in range(lanes):
            if sets.open[lane]:
                for further in branches(sets.branch[lane]):
                    pending[top].box, pending[top].branch = work.held[lane], further
                    top += 1
            elif not sets.void[lane] > 0 and meets(cover, sets, lane):
                work.alive[work.held[lane]] = True
                for n in range(len(cover.corners)):
                    work.reached[cover.corners[n]] += 1 - 2 * (n % 2)


def _summed(table: np.ndarray) -> np.ndarray:
    for axis in range(table.ndim):
        np.cumsum(table, axis=axis, out=table)
    return table


def _bend(enclosures: Enclosures, cover: Cover, end: int) -> float:
    if end == BACK and enclosures.backward is None:
        return 1.0
    region, sizes = enclosures.region, np.array([2.0**-9, 2.0**-20])
    d = region.dimension
    some = slice(None, None, max(1, len(cover.cells) // 256))
    centres = cover.boxes(some).reshape(-1, 2, d).mean(axis=1)
    pushed = (enclosures.push(centres, np.diag(size * region.unit), end) for size in sizes)
    large, small = (
        np.where(sets["open"], np.nan, sets["size"] / size)
        for sets, size in zip(pushed, sizes, strict=True)
    )
    with np.errstate(invalid="ignore"):
        excess = (large - small) / sizes[0]
    return max(float(np.quantile([*excess[np.isfinite(excess)], 0.0], 0.9)), 0.0) + 1e-3


def build(enclosures: Enclosures) -> Cover:
    """Refine the grid one coordinate at a time, pruning as it goes."""
    region = enclosures.region
    d, scale = region.dimension, abs(region.low) + abs(region.high)
    origin, width = region.low - 2.0**-49 * scale, region.width + 2.0**-47 * scale
    cells, sides = np.zeros((1, d), dtype=np.int32), np.ones(d, dtype=np.int64)
    kernel = (Frame.of(region), enclosures.steppers[FRONT], enclosures.params)
    pending = np.empty(2 * LANES * MOST_BRANCH, _PENDING)
    space = (set_blocks(d, 1)[0], np.zeros(LANES, dtype=np.int64), pending)

    def cover() -> Cover:
        first, end = np.array([(x.min(), x.max() + 1) for x in cells.T]).T
        table = np.zeros(end - first + 1, dtype=np.int32)
        table[tuple((cells - first + 1).T)] = 1
        margin = 2.0**-44 * scale / width * sides
        strides = np.array(table.strides) // table.itemsize
        grid = vectors(origin, sides / width, margin, first, end, strides, region.periodic * sides)
        bits = np.packbits(table, bitorder="little")
        return Cover(cells, width / sides, Grid(*grid), _summed(table), bits)

    while True:
        present = cover()
        alive, reached = np.zeros(len(cells), dtype=bool), np.zeros_like(present.table)
        for first in range(0, len(cells), _BATCH):
            part = slice(first, first + _BATCH)
            work = _Pruning(as_boxes(present.boxes(part)), alive[part], reached.ravel(), *space)
            _prune(work, present.lookup(), *kernel)
        alive &= _summed(reached)[tuple((cells - np.array(present.grid.first, np.int32)).T)] != 0
        if not alive.any():
            return replace(present, cells=cells[:0])
        cells = cells[alive]
        late = _clock.deadline().left < 0
        if alive.mean() < 0.9 and not late:
            continue
        entries = np.prod([np.ptp(x) + 2.0 for x in cells.T])
        full = 2 * len(cells) > _MOST_CELLS or 2 * entries > _MOST_ENTRIES
        if full or late or sides.min() >= _FINEST:
            present = cover()
            forward, backward = (_bend(enclosures, present, end) for end in (FRONT, BACK))
            return replace(present, bends=(forward, backward))
        axis = int(sides.argmin())
        cells = np.repeat(cells, 2, axis=0)
        cells[:, axis] = 2 * cells[:, axis] + np.arange(len(cells)) % 2
        sides[axis] *= 2
