"""Branch and prune: bisect boxes for a cycle's first point until each is excluded or is thin.

A box's set is pushed forward, and with an inverse also backward, until the steps add up to the
period. The box holds no first point if an image leaves the cover, lies wholly to the left of the
box, or if the two ends miss each other. Without an inverse the forward set would grow too long to
say anything, so it is cut into pieces on the way, and each piece is followed. A set across a
border between branches becomes one piece for each branch. Such a map goes without its inverse.

A box that is not excluded has a tube: an upright box for each step, which holds that point of every
cycle that starts in it. It survives once its tube is narrower than its ``width``. Where pieces
close on both sides of a jump, the box survives more than once, with a tube for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from upo._kernels.jit import call, inner, loop
from upo._kernels.vector import LANES, block
from upo._proof import sets
from upo._proof.cover import Cover, centred, meets
from upo._proof.enclosures import BRANCH, GO, LOW, OPEN, SIZE, VOID, Enclosures, set_layout
from upo._proof.sets import PER_UNIT, REGION_LOW, TURN

# These steer the effort only. All sizes are half-widths in the region's units.
_USELESS = 0.2  # A larger set is not worth another step.
_FORKED = 2.0**-7  # A branch carries the whole set along, so a larger one is halved first.
_SMALLEST = 2.0**-48  # A box that is no larger is not bisected.
_DEPTH = 128  # The most pieces that wait in one lane.
_ROOM = 2**12  # The most survivors of one call.

_IDLE, _BUSY, _BISECT, _DONE = range(4)
_PHASE, _AHEAD, _BEHIND, _WAITING, _LEAVES, _SINCE = range(6)  # Since: its first extra survivor.


@dataclass(frozen=True)
class Outcome:
    """Boxes are rows of lows, highs and width. Tubes have the shape (survivors, period, 2 N)."""

    survivors: np.ndarray
    tubes: np.ndarray
    unfinished: np.ndarray
    boxes: int
    steps: int


def exhaust(
    enclosures: Enclosures,
    cover: Cover,
    period: int,
    boxes: np.ndarray,
    steps: int,
    halted: np.ndarray,
) -> Outcome:
    """Work on the boxes for about this many steps."""
    d = enclosures.region.dimension
    rows = set_layout(d).size
    stack = np.empty((len(boxes) + 64 * d * LANES, 2 * d + 1))
    stack[: len(boxes)] = boxes
    found = (np.empty((_ROOM + 4 * LANES, 2 * d + 1)), np.empty((_ROOM + 4 * LANES, period, 2 * d)))
    lanes = (
        np.zeros((LANES, 6), dtype=np.int64),
        np.empty((LANES, 2 * d + 1)),
        np.empty((LANES, 2, period + 1, 2 * d)),
        np.empty((LANES, _DEPTH, rows + 1)),
    )
    work = (block(rows), block(rows), np.empty((3, d)))
    lookup = (cover.grid, cover.table, cover.bits, np.empty(2**d, dtype=np.int64))
    fixed = (enclosures.steppers, enclosures.params, sets.measures(enclosures.region), cover.bend)
    left, kept, visited, taken = _exhaust(
        *fixed, enclosures.forks, lookup, stack, len(boxes), steps, halted, *found, *lanes, *work
    )
    standing = np.flatnonzero(found[0][:kept, -1] > 0)
    return Outcome(found[0][standing], found[1][standing], stack[:left].copy(), visited, taken)


@inner
def _copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def _possible(block: Any, lane: int, box: Any, place: Any, ruler: Any, cover: Any) -> bool:
    """Note a set's upright box in ``place``. Tell whether it may hold a point of the cycle."""
    d = len(ruler[0])
    for i in range(2 * d):
        place[i] = block[LOW + i, lane]
    # Only the leftmost point counts as first. Past the seam, left is right.
    if place[d] < box[0] and (ruler[TURN][0] == 0 or place[0] > ruler[REGION_LOW][0]):
        return False
    grid, table, bits, corners = cover
    return centred(grid, bits, block, lane) or meets(grid, table, block, lane, corners)


@inner
def _widen(tube: Any, path: Any, first: bool, width: float, ruler: Any) -> bool:
    """Make the tube hold the path too. Tell whether it is still narrow enough."""
    d = len(ruler[0])
    for k in range(len(path) - 1, -1, -1):
        for i in range(d):
            low, high = path[k, i], path[k, d + i]
            if not low <= high:
                return False
            if not first:
                low, high = min(low, tube[k, i]), max(high, tube[k, d + i])
            if not (high - low) * ruler[PER_UNIT][i] <= 2 * width:
                return False
            tube[k, i], tube[k, d + i] = low, high
    return True


@inner
def _far(tube: Any, path: Any, width: float, ruler: Any) -> bool:
    """Tell whether a path is far from the tube at some step, though near at the first."""
    d = len(ruler[0])
    for k in range(len(path)):
        for i in range(d):
            apart = max(path[k, i] - tube[k, d + i], tube[k, i] - path[k, d + i])
            if apart * ruler[PER_UNIT][i] > 16 * width:
                return True
    return False


@inner
def _keep(box: Any, tube: Any, survivor: Any, its_tube: Any) -> None:
    _copy(box, survivor, len(box))
    for k in range(len(its_tube)):
        _copy(tube[k], its_tube[k], its_tube.shape[1])


@inner
def _withdraw(box: Any, survivors: Any) -> None:
    """Mark a box's survivors by a width of 0, since its halves will stand for it."""
    for survivor in survivors:
        same = True
        for i in range(len(box)):
            same &= survivor[i] == box[i]
        if same:
            survivor[-1] = 0.0


@inner
def _widest(box: Any, ruler: Any) -> tuple[int, float]:
    d, axis, size = len(ruler[0]), 0, 0.0
    for i in range(d):
        half = (box[d + i] - box[i]) * ruler[PER_UNIT][i] / 2
        if half > size:
            axis, size = i, half
    return axis, size


@inner
def _bisect(box: Any, other: Any, ruler: Any) -> None:
    """Cut a box across its widest side. It keeps one half, and ``other`` gets the rest."""
    d, axis = len(ruler[0]), _widest(box, ruler)[0]
    _copy(box, other, 2 * d + 1)
    box[axis] = other[d + axis] = (box[axis] + box[d + axis]) / 2


@loop
def _exhaust(
    steppers: Any, params: Any, ruler: Any, bend: float, forks: bool, cover: Any, stack: Any,
    top: int, budget: int, halted: Any, survivors: Any, tubes: Any, states: Any, boxes: Any,
    paths: Any, pieces: Any, front: Any, back: Any, work: Any,
) -> tuple[int, int, int, int]:  # fmt: skip
    forward, backward = steppers
    d, period = len(ruler[0]), tubes.shape[1]
    kept = visited = steps = 0
    while True:
        lanes = 0
        taking = steps < budget and kept < _ROOM and top < len(stack) - 8 * LANES and not halted[0]
        for lane in range(LANES):
            state, box = states[lane], boxes[lane]
            path, tube = paths[lane, 0], paths[lane, 1]

            if state[_PHASE] == _BUSY and front[OPEN, lane]:  # The set lies across a border.
                steps += 1
                if state[_WAITING] == _DEPTH:
                    state[_PHASE] = _BISECT
                else:
                    piece, front[OPEN, lane] = pieces[lane, state[_WAITING]], 0.0
                    large = front[SIZE, lane] > max(2 * back[SIZE, lane], _FORKED)
                    if large and front[BRANCH, lane] == 1:
                        sets.halve(front, lane, piece[:-1], ruler)
                        _copy(front[LOW:, lane], path[state[_AHEAD]], 2 * d)
                    else:
                        _copy(front[:, lane], piece, len(front))
                        front[BRANCH, lane], piece[BRANCH] = sets.branches(front[BRANCH, lane])
                    piece[-1], state[_WAITING] = state[_AHEAD], state[_WAITING] + 1
            elif state[_PHASE] == _BUSY:  # Judge the steps just taken.
                alive = True
                if front[GO, lane]:
                    state[_AHEAD], steps = state[_AHEAD] + 1, steps + 1
                    place = path[state[_AHEAD]]
                    alive = not front[VOID, lane] > 0 and _possible(
                        front, lane, box, place, ruler, cover
                    )
                if alive and back[GO, lane]:
                    state[_BEHIND], steps = state[_BEHIND] + 1, steps + 1
                    place = path[period - state[_BEHIND]]
                    alive = _possible(back, lane, box, place, ruler, cover)
                if alive and state[_AHEAD] + state[_BEHIND] == period:
                    alive = False
                    if not sets.apart(front, back, lane, ruler, work):
                        room = forks and state[_LEAVES] and kept < _ROOM + 2 * LANES
                        if room and _far(tube, path[:period], box[2 * d], ruler):
                            _keep(box, tube, survivors[kept], tubes[kept])
                            state[_SINCE] = min(state[_SINCE], kept)
                            kept, state[_LEAVES] = kept + 1, 0
                        state[_LEAVES] += 1
                        if not _widen(tube, path[:period], state[_LEAVES] == 1, box[2 * d], ruler):
                            state[_PHASE] = _BISECT
                if not alive and state[_PHASE] == _BUSY:
                    if state[_WAITING] == 0:
                        state[_PHASE] = _DONE
                    else:
                        state[_WAITING] -= 1
                        piece = pieces[lane, state[_WAITING]]
                        _copy(piece, front[:, lane], LOW + d * (d + 4))
                        _copy(piece[LOW:], path[int(piece[-1])], 2 * d)
                        state[_AHEAD] = int(piece[-1])

            if state[_PHASE] == _BUSY:  # Choose the next steps.
                ahead, behind = front[SIZE, lane], back[SIZE, lane]
                if halted[0]:
                    _copy(box, stack[top], 2 * d + 1)
                    top, state[_PHASE] = top + 1, _IDLE
                elif backward:
                    both = period - state[_AHEAD] - state[_BEHIND] > 1
                    back[GO, lane] = behind < (2 * ahead if both else ahead) or ahead != ahead
                    front[GO, lane] = not back[GO, lane] or (both and ahead < 2 * behind)
                    if not (ahead < _USELESS or behind < _USELESS):
                        state[_PHASE] = _BISECT
                elif not ahead < 1:
                    state[_PHASE] = _BISECT
                else:
                    # A piece of this length bends by about the size of its box.
                    longest = max(behind, min(_USELESS, np.sqrt(behind / bend)))
                    whole = front[BRANCH, lane] == 1  # A branch's digits are for one set only.
                    while whole and front[SIZE, lane] > longest and state[_WAITING] < _DEPTH:
                        piece = pieces[lane, state[_WAITING]]
                        sets.halve(front, lane, piece[:-1], ruler)
                        _copy(front[LOW:, lane], path[state[_AHEAD]], 2 * d)
                        piece[-1], state[_WAITING] = state[_AHEAD], state[_WAITING] + 1
                    if state[_WAITING] == _DEPTH:
                        state[_PHASE] = _BISECT

            if state[_PHASE] == _BISECT:
                _withdraw(box, survivors[state[_SINCE] : kept])
                if _widest(box, ruler)[1] > _SMALLEST:
                    _copy(box, stack[top], 2 * d + 1)
                    _bisect(stack[top], stack[top + 1], ruler)
                    top, state[_PHASE] = top + 2, _IDLE
                    if state[_AHEAD] + state[_BEHIND] < period:  # Halves would fail too.
                        _bisect(stack[top - 2], stack[top], ruler)
                        _bisect(stack[top - 1], stack[top + 1], ruler)
                        top += 2
                else:  # It survives, with a tube that says nothing.
                    tube[0, 0], state[_LEAVES], state[_PHASE] = np.nan, 1, _DONE
            if state[_PHASE] == _DONE:
                if state[_LEAVES]:
                    _keep(box, tube, survivors[kept], tubes[kept])
                    kept += 1
                state[_PHASE] = _IDLE
            if state[_PHASE] == _IDLE and taking and top > 0:
                top, visited = top - 1, visited + 1
                _copy(stack[top], box, 2 * d + 1)
                _copy(box, path[0], 2 * d)
                sets.start(front, lane, box, ruler)
                sets.start(back, lane, box, ruler)
                back[GO, lane] = backward != 0 and period > 1
                state[_PHASE], state[_SINCE] = _BUSY, len(survivors)
                state[_AHEAD] = state[_BEHIND] = state[_WAITING] = state[_LEAVES] = 0
            if state[_PHASE] == _BUSY:
                lanes = lane + 1
        if lanes == 0:
            return top, kept, visited, steps
        call(forward, lanes, front, front, front, params)
        if backward:
            call(backward, lanes, back, back, back, params)
