"""Cells of a grid that together hold every orbit which stays in the region for ever.

A cell goes if its image misses all cells, or if no cell's image reaches it. A summed-area table
then tells in constant time whether a box meets the cover.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upo import _clock
from upo._kernels.jit import call, inner, loop
from upo._kernels.vector import LANES, block
from upo._proof import sets
from upo._proof.enclosures import BRANCH, LOW, MOST_BRANCH, OPEN, SIZE, VOID, Enclosures, set_layout

_MOST_CELLS = 2**17
_MOST_ENTRIES = 2**21  # Of the table. A larger one would not stay in the processor's cache.
_FINEST = 2**24  # Cells along one side of the region.

_ORIGIN, _PER_CELL, _MARGIN, _FIRST, _END, _STRIDE, _WRAP = range(7)


@dataclass(frozen=True)
class Cover:
    """The cells, each as its lows and then its highs; and what `meets` and `centred` need."""

    boxes: np.ndarray
    grid: tuple[tuple[float, ...], ...]
    table: np.ndarray
    bits: np.ndarray  # One for each entry of the table, which is set for a cell of the cover.
    bend: float = 1.0  # A step adds about bend * size^2 to a set's size. This only steers effort.


@inner
def _corners(grid: Any, block: Any, lane: int, corners: Any) -> int:
    """List the table's entries at the corners of the cells that a lane's set may touch.

    Return their number, which is 0 if it touches none. An entry's sign is the parity of its place.
    """
    d = len(grid[0])
    corners[0], count = 0, 1
    for i in range(d):
        low = (block[LOW + i, lane] - grid[_ORIGIN][i]) * grid[_PER_CELL][i] - grid[_MARGIN][i]
        high = (block[LOW + d + i, lane] - grid[_ORIGIN][i]) * grid[_PER_CELL][i] + grid[_MARGIN][i]
        if not (low <= high) or (grid[_WRAP][i] and not (low >= 0 and high < grid[_WRAP][i])):
            low, high = -np.inf, np.inf  # Nothing is known, or the set crosses the seam.
        first, end = grid[_FIRST][i], grid[_END][i]
        if high < first or low >= end:
            return 0
        lower = int(max(low, first)) - int(first)
        upper = int(min(high, end - 1)) + 1 - int(first)
        stride = int(grid[_STRIDE][i])
        for n in range(count):  # Reflected, so that neighbours in the list differ in one side.
            corners[2 * count - 1 - n] = corners[n] + lower * stride
        for n in range(count):
            corners[n] += upper * stride
        count *= 2
    return count


@inner
def centred(grid: Any, bits: Any, block: Any, lane: int) -> bool:
    """Tell roughly whether a set's centre is in the cover. Most are, and this spares `meets`."""
    d, entry = len(grid[0]), 0
    for i in range(d):
        cell = (block[LOW + 2 * d + i, lane] - grid[_ORIGIN][i]) * grid[_PER_CELL][i]
        if not grid[_FIRST][i] <= cell < grid[_END][i]:
            return False
        entry += (int(cell - grid[_FIRST][i]) + 1) * int(grid[_STRIDE][i])
    return bits[entry >> 3] >> (entry & 7) & 1 == 1


@loop
def meets(grid: Any, table: Any, block: Any, lane: int, corners: Any) -> bool:
    """Tell whether a lane's set may meet the cover."""
    total = 0
    for n in range(0, _corners(grid, block, lane, corners), 2):
        total += table[corners[n]] - table[corners[n + 1]]
    return total > 0


@loop
def _prune(
    step: int, params: Any, ruler: Any, grid: Any, table: Any, boxes: Any, alive: Any, reached: Any,
    work: Any, corners: Any, waiting: Any,
) -> None:  # fmt: skip
    """Mark the boxes whose images meet the cover, and add those images' corners to ``reached``."""
    taken = top = (
        0  # ``waiting`` is a stack of boxes' numbers and branches. Below it are the lanes'.
    )
    while taken < len(boxes) or top:
        lanes = 0
        while lanes < LANES and (taken < len(boxes) or top):
            if top:
                top -= 1
                box, branch = waiting[LANES + top, 0], waiting[LANES + top, 1]
            else:
                box, branch, taken = taken, 1, taken + 1
            sets.start(work, lanes, boxes[box], ruler)
            waiting[lanes, 0], work[BRANCH, lanes], lanes = box, branch, lanes + 1
        call(step, lanes, work, work, work, params)
        for lane in range(lanes):
            if work[OPEN, lane]:
                for further in sets.branches(work[BRANCH, lane]):
                    waiting[LANES + top, 0], waiting[LANES + top, 1] = waiting[lane, 0], further
                    top += 1
            elif not work[VOID, lane] > 0 and meets(grid, table, work, lane, corners):
                alive[waiting[lane, 0]] = True
                for n in range(len(corners)):
                    reached[corners[n]] += 1 - 2 * (n % 2)


def _summed(table: np.ndarray) -> np.ndarray:
    for axis in range(table.ndim):
        np.cumsum(table, axis=axis, out=table)
    return table


def _bend(enclosures: Enclosures, boxes: np.ndarray) -> float:
    region, sizes = enclosures.region, np.array([2.0**-9, 2.0**-20])
    d = region.dimension
    centres = boxes[:: max(1, len(boxes) // 256)].reshape(-1, 2, d).mean(axis=1)
    pushed = (enclosures.push(centres, np.diag(size * region.unit)) for size in sizes)
    large, small = (
        np.where(rows[:, OPEN], np.nan, rows[:, SIZE] / size)
        for rows, size in zip(pushed, sizes, strict=True)
    )
    with np.errstate(invalid="ignore"):
        excess = (large - small) / sizes[0]
    return float(np.quantile([*excess[np.isfinite(excess)], 0.0], 0.9)) + 1e-3


def build(enclosures: Enclosures) -> Cover:
    """Refine the grid one coordinate at a time, pruning as it goes."""
    region = enclosures.region
    d, scale = region.dimension, abs(region.low) + abs(region.high)
    origin, width = region.low - 2.0**-49 * scale, region.width + 2.0**-47 * scale
    cells, sides = np.zeros((1, d), dtype=np.int64), np.ones(d, dtype=np.int64)
    fixed = (enclosures.steppers[0], enclosures.params, sets.measures(region))
    waiting = np.zeros((2 * LANES * MOST_BRANCH, 2), dtype=np.int64)
    work = (block(set_layout(d).size), np.zeros(2**d, dtype=np.int64), waiting)

    def cover() -> Cover:
        first, end = cells.min(axis=0), cells.max(axis=0) + 1
        table = np.zeros(end - first + 1, dtype=np.int32)
        table[tuple((cells - first + 1).T)] = 1
        margin = 2.0**-44 * scale / width * sides
        strides = np.array(table.strides) // table.itemsize
        grid = sets.rows(
            origin, sides / width, margin, first, end, strides, region.periodic * sides
        )
        boxes = np.hstack([origin + edge * (width / sides) for edge in (cells, cells + 1)])
        bits = np.packbits(table, bitorder="little")
        return Cover(boxes, grid, _summed(table), bits)

    while True:
        present = cover()
        alive, reached = np.zeros(len(cells), dtype=bool), np.zeros_like(present.table)
        _prune(
            *fixed,
            present.grid,
            present.table.ravel(),
            present.boxes,
            alive,
            reached.ravel(),
            *work,
        )
        alive &= _summed(reached)[tuple((cells - cells.min(axis=0)).T)] != 0
        if not alive.any():
            return replace(present, boxes=present.boxes[:0], table=present.table.ravel())
        cells = cells[alive]
        late = _clock.deadline().left < 0
        if alive.mean() < 0.9 and not late:
            continue
        entries = np.prod(np.ptp(cells, axis=0) + 2.0)
        full = 2 * len(cells) > _MOST_CELLS or 2 * entries > _MOST_ENTRIES
        if full or late or sides.min() >= _FINEST:
            present = cover()
            bend = _bend(enclosures, present.boxes)
            return replace(present, table=present.table.ravel(), bend=bend)
        axis = int(sides.argmin())
        cells = np.repeat(cells, 2, axis=0)
        cells[:, axis] = 2 * cells[:, axis] + np.arange(len(cells)) % 2
        sides[axis] *= 2
