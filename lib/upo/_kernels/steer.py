"""The one loop behind all iterations that are a fixed list of kernels, repeated until each ends.

A list costs nothing to compile, where a loop of its own costs half a second of every first call.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from upo._kernels.emit import LANES
from upo._kernels.jit import call, loop

# The first rows of the work block. Both are 1 in a lane that has just been filled. The lane is
# emptied after a pass that leaves ENDED other than 0, and FRESH is for the kernels to read.
ENDED, FRESH = range(2)
RESERVED = 2

_NEVER = np.zeros(1, dtype=bool)


class Turn(NamedTuple):
    """A kernel's turn in a pass, with the rows of the work block at which its blocks begin."""

    address: int
    first: int = 0
    second: int = 0
    third: int = 0
    of_model: bool = False  # Whether it takes the model's parameters.
    guard: int = -1  # If this is a row, the turn is left out when that is 0 in all lanes.


_TURN = np.dtype([(name, np.int64) for name in Turn._fields])


class Script:
    """The turns of a pass over a block of ``size`` rows, and which rows are filled and read.

    With ``movable``, the filled rows are a lane's whole state, so the last lanes can close ranks.
    """

    def __init__(
        self, turns: Sequence[Turn], size: int, filled: Any, read: Any, movable: bool = False
    ) -> None:
        self._size, self._movable = size, movable
        self._tables = [
            np.array(turns, _TURN),
            np.array(filled, np.int64),
            np.array(read, np.int64),
        ]

    def run(
        self, source: np.ndarray, params: np.ndarray, given: np.ndarray, halted: np.ndarray = _NEVER
    ) -> tuple[np.ndarray, int]:
        """Give each row of ``source`` a lane until it ends. Return the results, and all passes.

        ``params`` are the model's, and ``given`` those of the other kernels. What had not ended
        when ``halted`` was raised has zeros for its result.
        """
        results = np.zeros((len(source), len(self._tables[-1])))
        raw = np.zeros(self._size * LANES + 8)  # Rows that are never touched take no memory.
        start = -raw.__array_interface__["data"][0] % 64 // 8
        work = raw[start : start + self._size * LANES].reshape(-1, LANES)
        source, held = np.require(source, float, ["C", "W"]), np.full(LANES, -1)
        fixed = (*self._tables, self._movable, params, given, halted)
        return results, _run(*fixed, source, results, work, held)


@loop
def _run(
    turns: Any, filled: Any, read: Any, movable: bool, params: Any, given: Any, halted: Any,
    source: Any, results: Any, work: Any, held: Any,
) -> int:  # fmt: skip
    """``held`` has the row of ``source`` that each lane works on, or -1."""
    taken = passes = 0
    while True:
        lanes, hole = 0, LANES
        for lane in range(LANES):
            n = held[lane]
            if n < 0 or work[ENDED, lane]:
                for i in range(len(read) if n >= 0 else 0):
                    results[n, i] = work[read[i], lane]
                more = taken < len(source)
                for i in range(len(filled) if more or n >= 0 else 0):  # A slow model skips NaN.
                    work[filled[i], lane] = source[taken, i] if more else np.nan
                n = held[lane] = taken if more else -1
                work[ENDED, lane] = work[FRESH, lane] = 1.0
                taken += more
            if n >= 0:
                lanes, passes = lane + 1, passes + 1
            elif lane < hole:
                hole = lane
        if lanes == 0 or halted[0]:
            return passes
        if movable and hole < lanes:
            lanes -= 1
            held[hole], held[lanes] = held[lanes], -1
            for i in range(len(filled)):
                work[filled[i], hole] = work[filled[i], lanes]
        for n in range(len(turns)):
            turn = turns[n]
            needed = turn.guard < 0
            if not needed:
                guard = work[turn.guard]
                for lane in range(lanes):
                    needed |= guard[lane] > 0
            if needed:
                numbers = params if turn.of_model else given
                first, second, third = work[turn.first], work[turn.second], work[turn.third]
                call(turn.address, lanes, first, second, third, numbers)
