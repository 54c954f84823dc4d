"""The one loop behind all iterations that are a fixed list of kernels, repeated until each ends.

A list costs nothing to compile, where a loop of its own costs half a second of every first call.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from upo import _clock
from upo._kernels.emit import LANES
from upo._kernels.jit import call, loop

# The first rows of the work block. Both are 1 in a lane that has just been filled. The lane is
# emptied after a pass that leaves ENDED other than 0, and FRESH is for the kernels to read.
ENDED, FRESH = range(2)
RESERVED = 2

_MOST_NUMBERS = 2**22  # In the work blocks of a script that Python serves.


class Turn(NamedTuple):
    """A kernel's turn in a pass, with the rows of the work block at which its blocks begin."""

    address: int
    first: int = 0
    second: int = 0
    third: int = 0
    of_model: bool = False  # Whether it takes the model's parameters.
    guard: int = -1  # If this is a row, the turn is left out when that is 0 in all lanes.


_TURN = np.dtype([(name, np.int64) for name in Turn._fields])


_TO_THE_END, _ONE_PASS, _TURNS_ONLY = range(3)  # How far one call of the loop goes.
_TAKEN, _PASSES = range(2)


class _State(NamedTuple):
    source: np.ndarray
    results: np.ndarray
    work: np.ndarray  # The blocks.
    held: np.ndarray  # The row of ``source`` that each lane works on, or -1.
    lanes: np.ndarray  # For each block, how many are in use.
    counts: np.ndarray  # The rows of ``source`` that were taken, and the passes of all lanes.


def aligned(raw: np.ndarray) -> np.ndarray:
    """Return an array of doubles from the first boundary of a cache line on."""
    return raw[-ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 8 :]


class Script:
    """The turns of a pass over a block of ``size`` rows, and which rows are filled and read.

    With ``movable``, the filled rows are a lane's whole state, so the last lanes can close ranks.
    """

    def __init__(
        self, turns: Sequence[Turn], size: int, filled: Any, read: Any, movable: bool = False
    ) -> None:
        self._size, self._movable = size, movable
        self._kernels = {turn.address for turn in turns}  # This keeps them loaded.
        self._tables = [
            np.array(turns, _TURN),
            np.array(filled, np.int64),
            np.array(read, np.int64),
        ]

    def run(
        self, source: np.ndarray, params: np.ndarray, given: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Give each row of ``source`` a lane until it ends. Return the results, and all passes.

        ``params`` are the model's, and ``given`` those of the other kernels. What had not ended
        when the thread was halted has zeros for its result.
        """
        state = self._start(source, blocks=1)
        _run(*self._tables, self._movable, params, given, _clock.halted(), *state, _TO_THE_END)
        return state.results, int(state.counts[_PASSES])

    def serve(
        self, source: np.ndarray, model: Callable[[int, np.ndarray], np.ndarray], inputs: int,
        given: np.ndarray,
    ) -> tuple[np.ndarray, int]:  # fmt: skip
        """Like `run`, with ``model(address, x)`` in place of the model's kernels.

        A call costs much, and waits for its slowest point. So it gets all the points it can.
        """
        blocks = min(-(-len(source) // LANES), _MOST_NUMBERS // (self._size * LANES))
        state = self._start(source, max(1, blocks))
        turns, *rows = self._tables
        phases: Any = self._phases
        halted = _clock.halted()
        fixed = (*rows, self._movable, given, given, halted, *state)
        _run(turns[:0], *fixed, _ONE_PASS)
        while state.lanes.any() and not halted[0]:
            block, lane = (x[:, None, None] for x in np.nonzero(state.held >= 0))
            for asked, others in phases:
                x = state.work[block, asked["first"][:, None] + np.arange(inputs), lane]
                y = model(asked["address"][0], x)
                state.work[block, asked["second"][:, None] + np.arange(y.shape[2]), lane] = y
                _run(others, *fixed, _ONE_PASS if others is phases[-1][1] else _TURNS_ONLY)
        return state.results, int(state.counts[_PASSES])

    @functools.cached_property
    def _phases(self) -> list[Any]:
        """The turns in pairs: those of the model that can be taken together, and then others."""
        turns: Any = self._tables[0]
        together = (turns["of_model"][:-1] > 0) & (np.diff(turns["first"]) != 0)
        starts = np.flatnonzero((turns["of_model"][1:] > 0) & ~together) + 1
        return [np.split(part, [part["of_model"].sum()]) for part in np.split(turns, starts)]

    def _start(self, source: np.ndarray, blocks: int) -> _State:
        size, source = blocks * self._size * LANES, np.ascontiguousarray(source, float)
        raw = np.zeros(size + 8)  # Rows that are never touched take no memory.
        return _State(
            source if source.flags.writeable else source.copy(),  # Or numba compiles once more.
            np.zeros((len(source), len(self._tables[-1]))),
            aligned(raw)[:size].reshape(blocks, -1, LANES),
            np.full((blocks, LANES), -1),
            np.zeros(blocks, dtype=np.int64),
            np.zeros(2, dtype=np.int64),
        )


@loop
def _run(
    turns: Any, filled: Any, read: Any, movable: bool, params: Any, given: Any, halted: Any,
    source: Any, results: Any, blocks: Any, holders: Any, in_use: Any, counts: Any, extent: int,
) -> None:  # fmt: skip
    """In each block, take the turns, and then empty the lanes that have ended and fill them."""
    while True:
        for b in range(len(blocks)):
            work, held, lanes = blocks[b], holders[b], in_use[b]
            idle = -1  # A guard that is known to be 0.
            for n in range(len(turns) if lanes else 0):
                turn = turns[n]
                needed = turn.guard < 0
                if not needed and turn.guard != idle:
                    guard = work[turn.guard]
                    for lane in range(lanes):
                        needed |= guard[lane] > 0
                idle = -1 if needed else turn.guard
                if needed:
                    numbers = params if turn.of_model else given
                    first, second, third = work[turn.first], work[turn.second], work[turn.third]
                    call(turn.address, lanes, first, second, third, numbers)
            if extent == _TURNS_ONLY:
                continue
            lanes, hole, taken, busy = 0, LANES, counts[_TAKEN], 0
            for lane in range(LANES):
                n = held[lane]
                if n < 0 or work[ENDED, lane]:
                    for i in range(len(read) if n >= 0 else 0):
                        results[n, i] = work[read[i], lane]
                    more = taken < len(source)
                    for i in range(len(filled) if more or n >= 0 else 0):
                        work[filled[i], lane] = source[taken, i] if more else np.nan
                    n = held[lane] = taken if more else -1
                    work[ENDED, lane] = work[FRESH, lane] = 1.0
                    taken += more
                if n >= 0:
                    lanes, busy = lane + 1, busy + 1
                elif lane < hole:
                    hole = lane
            if movable and hole < lanes:
                lanes -= 1
                held[hole], held[lanes] = held[lanes], -1
                for i in range(len(filled)):
                    work[filled[i], hole] = work[filled[i], lanes]
            in_use[b], counts[_TAKEN], counts[_PASSES] = lanes, taken, counts[_PASSES] + busy
        if extent != _TO_THE_END or in_use[0] == 0 or halted[0]:
            return
