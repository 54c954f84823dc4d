"""Operations on single sets, for the loops of the proof.

``sets`` is a block, whose fields are those of `enclosures.set_layout` with the lane as their last
index. A ``piece`` is one set outside a block.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from upo._kernels.jit import inner, loop
from upo._maps.region import Region
from upo._proof.affine import INFLATE, TINY, U

Vector = tuple[float, ...]  # Of a tuple numba knows the length, and unrolls the loops over it.


def vectors(*arrays: Any) -> list[Vector]:
    """Return arrays as tuples."""
    return list(map(tuple, np.array(arrays, dtype=float).tolist()))


class Frame(NamedTuple):
    """What the loops need to know of the region, by coordinate."""

    per_unit: Vector
    low: Vector
    turn: Vector  # 0 if the coordinate does not wrap.
    turn_error: Vector

    @classmethod
    def of(cls, region: Region) -> Frame:
        turn_error = region.periodic * 8 * U * (abs(region.low) + abs(region.high))
        return cls(*vectors(1 / region.unit, region.low, region.turn, turn_error))


def as_boxes(rows: np.ndarray) -> np.ndarray:
    """View rows of lows and highs as records. One number more in a row is the box's ``width``."""
    d, extra = divmod(rows.shape[-1], 2)
    fields: list[Any] = [("low", float, (d,)), ("high", float, (d,)), ("width", float)]
    return rows.view(np.dtype(fields[: 2 + extra], align=True))[..., 0]


def scratch(d: int) -> Any:
    """Return the work space of `apart`."""
    fields = [(name, float, (d,)) for name in ("gap", "slack", "normal")]
    return np.zeros(1, np.dtype(fields, align=True))[0]


@inner
def start(sets: Any, lane: int, lows: Any, highs: Any, frame: Frame) -> None:
    """Make the lane hold a box, ready for a step."""
    d, size = len(frame.low), 0.0
    for i in range(d):
        low, high = lows[i], highs[i]
        centre = (low + high) / 2
        radius = max(high - centre, centre - low) * INFLATE + TINY
        sets.low[i, lane], sets.high[i, lane] = low, high
        sets.centre[i, lane], sets.error[i, lane] = centre, 0.0
        for j in range(d):
            sets.axes[i, j, lane] = radius if i == j else 0.0
        size = max(size, radius * frame.per_unit[i])
    sets.go[lane], sets.size[lane], sets.branch[lane] = 1.0, size, 1.0
    sets.void[lane] = sets.open[lane] = 0.0


@inner
def save(sets: Any, lane: int, piece: Any) -> None:
    """Copy a lane's set to a piece."""
    piece.size, piece.branch = sets.size[lane], sets.branch[lane]
    for i in range(len(piece.low)):
        piece.low[i], piece.high[i] = sets.low[i, lane], sets.high[i, lane]
        piece.centre[i], piece.error[i] = sets.centre[i, lane], sets.error[i, lane]
        for j in range(len(piece.low)):
            piece.axes[i, j] = sets.axes[i, j, lane]


@inner
def load(sets: Any, lane: int, piece: Any) -> None:
    """Make the lane hold a piece."""
    sets.size[lane], sets.branch[lane] = piece.size, piece.branch
    sets.void[lane] = sets.open[lane] = 0.0
    for i in range(len(piece.low)):
        sets.low[i, lane], sets.high[i, lane] = piece.low[i], piece.high[i]
        sets.centre[i, lane], sets.error[i, lane] = piece.centre[i], piece.error[i]
        for j in range(len(piece.low)):
            sets.axes[i, j, lane] = piece.axes[i, j]


@inner
def branches(branch: float) -> tuple[float, float]:
    """Return the two branches that have one more digit."""
    leading = 1.0
    while 2 * leading <= branch:
        leading *= 2
    return branch + leading, branch + 2 * leading


@loop
def halve(sets: Any, lane: int, copy: Any, frame: Frame) -> None:
    """Cut a set across its longest axis. The lane becomes one half, and its ``copy`` the other."""
    d, longest, most = len(frame.low), 0, 0.0
    for j in range(d):
        for i in range(d):
            length = abs(copy.axes[i, j]) * frame.per_unit[i]
            if length > most:
                longest, most = j, length
    size = 0.0
    for i in range(d):
        centre, shift = copy.centre[i], copy.axes[i, longest] / 2
        sets.axes[i, longest, lane] = copy.axes[i, longest] = shift
        rounding = U * (abs(centre) + abs(shift))
        sets.error[i, lane] = copy.error[i] = (copy.error[i] + rounding) * INFLATE + TINY
        radius = copy.error[i] + rounding
        for j in range(d):
            radius += abs(copy.axes[i, j])
        radius *= INFLATE
        size = max(size, radius * frame.per_unit[i])
        one, other = centre - shift, centre + shift
        sets.centre[i, lane], copy.centre[i] = one, other
        sets.low[i, lane], copy.low[i] = one - radius, other - radius
        sets.high[i, lane], copy.high[i] = one + radius, other + radius
    sets.size[lane] = copy.size = size


@loop
def apart(a: Any, b: Any, frame: Frame, work: Any) -> bool:
    """Tell whether two pieces surely have no point in common: some direction separates them."""
    d, separate = len(frame.low), False
    for i in range(d):
        separate |= (frame.turn[i] == 0) & ((a.high[i] < b.low[i]) | (b.high[i] < a.low[i]))
    if separate:
        return True
    gamma = (d + 4) * U
    for i in range(d):
        gap, turn, reach = a.centre[i] - b.centre[i], frame.turn[i], 0.0
        for j in range(d):
            reach += abs(a.axes[i, j]) + abs(b.axes[i, j])
        slack = a.error[i] + b.error[i] + gamma * (abs(gap) + reach)
        if turn:
            turns = np.rint(gap / turn)
            gap, slack = gap - turns * turn, slack + abs(turns) * frame.turn_error[i]
            if not reach + slack < 0.49 * turn:  # They could meet the other way round.
                return False
            if abs(gap) > (reach + slack) * INFLATE + TINY:
                return True
        work.gap[i], work.slack[i] = gap, slack
    for piece in (a, b):
        for axis in range(d - 1, -1, -1):  # The short axes separate best.
            along = bound = 0.0
            for i in range(d):
                work.normal[i] = piece.axes[i, axis] * frame.per_unit[i] ** 2
                along += work.normal[i] * work.gap[i]
                bound += abs(work.normal[i]) * work.slack[i]
            for j in range(d):
                of_a = of_b = 0.0
                for i in range(d):
                    of_a += work.normal[i] * a.axes[i, j]
                    of_b += work.normal[i] * b.axes[i, j]
                bound += abs(of_a) + abs(of_b)
            if abs(along) > bound * INFLATE + TINY:
                return True
    return False
