"""Operations on one lane of a block of sets, for the loops of the proof. See `enclosures`."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._kernels.jit import loop
from upo._proof.affine import INFLATE, TINY, U
from upo._proof.enclosures import BRANCH, GO, LOW, OPEN, SIZE, VOID
from upo._system.region import Region

PER_UNIT, TURN, TURN_ERROR, REGION_LOW = range(4)


def rows(*arrays: Any) -> tuple[tuple[float, ...], ...]:
    """Return arrays as tuples. numba then knows the dimension, and unrolls the loops over it."""
    return tuple(map(tuple, np.array(arrays, dtype=float).tolist()))


def measures(region: Region) -> tuple[tuple[float, ...], ...]:
    """Return the rows of numbers about the region that these loops call ``ruler``."""
    turn_error = region.periodic * 8 * U * (abs(region.low) + abs(region.high))
    return rows(1 / region.unit, region.turn, turn_error, region.low)


@loop
def start(sets: Any, lane: int, box: Any, ruler: Any) -> None:
    """Make the lane hold a box, which is given as its lows and then its highs."""
    d = len(ruler[0])
    size = 0.0
    for i in range(d):
        low, high = box[i], box[d + i]
        centre = (low + high) / 2
        radius = max(high - centre, centre - low) * INFLATE + TINY
        sets[LOW + i, lane], sets[LOW + d + i, lane] = low, high
        sets[LOW + 2 * d + i, lane], sets[LOW + 3 * d + i, lane] = centre, 0.0
        for j in range(d):
            sets[LOW + (4 + i) * d + j, lane] = radius if i == j else 0.0
        size = max(size, radius * ruler[PER_UNIT][i])
    sets[GO, lane], sets[SIZE, lane], sets[VOID, lane] = 1.0, size, 0.0
    sets[OPEN, lane], sets[BRANCH, lane] = 0.0, 1.0


@loop
def branches(branch: float) -> tuple[float, float]:
    """Return the two branches that have one more digit."""
    leading = 1.0
    while 2 * leading <= branch:
        leading *= 2
    return branch + leading, branch + 2 * leading


@loop
def halve(sets: Any, lane: int, other: Any, ruler: Any) -> None:
    """Cut a set across its longest axis. The lane keeps one half, and ``other`` gets the rest."""
    d = len(ruler[0])
    longest, most = 0, 0.0
    for j in range(d):
        for i in range(d):
            length = abs(sets[LOW + (4 + i) * d + j, lane]) * ruler[PER_UNIT][i]
            if length > most:
                longest, most = j, length
    for i in range(d):
        sets[LOW + (4 + i) * d + longest, lane] /= 2
    for row in range(LOW + d * (d + 4)):
        other[row] = sets[row, lane]
    size = 0.0
    for i in range(d):
        centre, shift = sets[LOW + 2 * d + i, lane], sets[LOW + (4 + i) * d + longest, lane]
        rounding = U * (abs(centre) + abs(shift))
        error = (sets[LOW + 3 * d + i, lane] + rounding) * INFLATE + TINY
        radius = error + rounding
        for j in range(d):
            radius += abs(sets[LOW + (4 + i) * d + j, lane])
        radius *= INFLATE
        size = max(size, radius * ruler[PER_UNIT][i])
        for place, x in ((LOW, -radius), (LOW + d, radius), (LOW + 2 * d, 0.0)):
            sets[place + i, lane], other[place + i] = centre - shift + x, centre + shift + x
        sets[LOW + 3 * d + i, lane] = other[LOW + 3 * d + i] = error
    sets[SIZE, lane] = other[SIZE] = size


@loop
def apart(a: Any, b: Any, lane: int, ruler: Any, work: Any) -> bool:
    """Tell whether two sets surely have no point in common: some direction separates them."""
    d = len(ruler[0])
    gaps, slack, normal = work[0], work[1], work[2]
    gamma = (d + 4) * U
    for i in range(d):
        gap, turn = a[LOW + 2 * d + i, lane] - b[LOW + 2 * d + i, lane], ruler[TURN][i]
        loose, reach = a[LOW + 3 * d + i, lane] + b[LOW + 3 * d + i, lane], 0.0
        for j in range(d):
            reach += abs(a[LOW + (4 + i) * d + j, lane]) + abs(b[LOW + (4 + i) * d + j, lane])
        loose += gamma * (abs(gap) + reach)
        if turn:
            turns = np.rint(gap / turn)
            gap, loose = gap - turns * turn, loose + abs(turns) * ruler[TURN_ERROR][i]
            if not reach + loose < 0.49 * turn:  # They could meet the other way round.
                return False
        if abs(gap) > (reach + loose) * INFLATE + TINY:
            return True
        gaps[i], slack[i] = gap, loose
    for sets in (a, b):
        for axis in range(d - 1, -1, -1):  # The short axes separate best.
            along = bound = 0.0
            for i in range(d):
                normal[i] = sets[LOW + (4 + i) * d + axis, lane] * ruler[PER_UNIT][i] ** 2
                along += normal[i] * gaps[i]
                bound += abs(normal[i]) * slack[i]
            for j in range(d):
                of_a = of_b = 0.0
                for i in range(d):
                    of_a += normal[i] * a[LOW + (4 + i) * d + j, lane]
                    of_b += normal[i] * b[LOW + (4 + i) * d + j, lane]
                bound += abs(of_a) + abs(of_b)
            if abs(along) > bound * INFLATE + TINY:
                return True
    return False
