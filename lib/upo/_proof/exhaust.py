"""Branch and prune: bisect boxes for a cycle's first point until each is excluded or is thin.

A box has two ends. The front is pushed forward and, with an inverse, the back is pushed backward,
until their steps add up to the period. An end that grows too long to stay straight is cut into
pieces, and each is followed. So m + n pieces do the work of m n smaller boxes. A set across a
border between branches becomes one piece for each branch. Such a map goes without its inverse.

A piece is dropped if it leaves the cover or lies wholly to the left of the box. The box holds no
first point if no piece of the front arrives where a piece of the back does.

A box that is not excluded has a tube: an upright box for each step, which holds that point of every
cycle that starts in it. It survives once its tube is narrower than its ``width``. Where pieces
close on both sides of a jump, the box survives more than once, with a tube for each.

Each lane of the kernels' blocks tries one box. `_judge` has the steps of that trial in order.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from upo._kernels.jit import call, inner, loop
from upo._kernels.vector import LANES
from upo._proof.cover import Cover, Lookup, centred, meets
from upo._proof.enclosures import BACK, FRONT, Enclosures, set_blocks, set_type
from upo._proof.sets import Frame, apart, as_boxes, branches, halve, load, save, scratch, start

# These steer the effort only. All sizes are half-widths in the region's units.
_LONGEST = 0.2  # A longer piece is cut, however straight the map is.
_FORKED = 2.0**-7  # A branch carries the whole set along, so a larger one is halved first.
_SMALLEST = 2.0**-48  # No such box is bisected, nor one between neighbouring doubles.
_FAR = 16  # Paths that are so many widths apart get tubes of their own.
_PIECES = 128  # The most that wait at one end, and with an inverse the most of one box.
_WORTHWHILE = 32  # A box whose ends would each need more pieces is quartered at once.
_ROOM = 2**10  # The most survivors of one call.

# The verdicts on a box. It is quartered if its halves would most likely fail too.
_IDLE, _BUSY, _DONE, _BISECT, _QUARTER = range(5)
_UNSET = -1  # The ends' goals, while both are whole and short.

_TRIAL = np.dtype([
    ("verdict", np.int64),
    ("size", float),  # Of the box.
    ("cuts", np.int64),
    ("paths", np.int64),  # How many closed paths the tube holds.
    ("kept_since", np.int64),  # No survivor before this one is of this box.
], align=True)  # fmt: skip
_END = np.dtype([
    ("step", np.int64),  # Of the piece in the lane.
    ("goal", np.int64),  # The two ends' goals add up to the period.
    ("longest", float),
    ("waiting", np.int64),
    ("arrived", np.int64),
    ("finished", np.int64),
], align=True)  # fmt: skip
_TALLY = np.dtype([(name, np.int64) for name in ("top", "kept", "boxes", "steps")], align=True)


class _Task(NamedTuple):
    """What stays the same throughout a call."""

    period: int
    inverse: bool
    forks: bool
    bends: tuple[float, float]
    smallest: float
    frame: Frame
    cover: Lookup


class _Lanes(NamedTuple):
    """The trials in progress. The first index is the lane, but for ``sets``."""

    sets: np.ndarray  # By end: the block with the piece in hand.
    boxes: np.ndarray
    trials: np.ndarray
    ends: np.ndarray  # By end.
    waiting: np.ndarray  # By end: a stack of pieces.
    arrived: np.ndarray  # By end: the pieces that have reached the goal.
    paths: np.ndarray  # By point of the cycle: the upright boxes of the pieces' forebears.
    tubes: np.ndarray
    work: Any


class _Books(NamedTuple):
    """The boxes that are still to try, and those that have survived."""

    stack: np.ndarray
    survivors: np.ndarray
    tubes: np.ndarray
    tally: Any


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
    region, d = enclosures.region, enclosures.region.dimension
    stack = np.empty((len(boxes) + 64 * d * LANES, 2 * d + 1))
    stack[: len(boxes)] = boxes
    survivors = np.empty((_ROOM + 4 * LANES, 2 * d + 1))
    tubes = np.empty((len(survivors), period, 2 * d))
    tally = np.array([(len(boxes), 0, 0, 0)], _TALLY)[0]
    pieces = functools.partial(np.empty, (LANES, 2, _PIECES + 1), set_type(d))
    task = _Task(
        period=period,
        inverse=enclosures.backward is not None,
        forks=enclosures.forks,
        bends=cover.bends,
        smallest=max(_SMALLEST, 1.01 * (np.spacing(np.abs(region.bounds)).T / region.unit).max()),
        frame=Frame.of(region),
        cover=cover.lookup(),
    )
    lanes = _Lanes(
        sets=set_blocks(d, 2),
        boxes=as_boxes(np.empty((LANES, 2 * d + 1))),
        trials=np.zeros(LANES, _TRIAL),
        ends=np.zeros((LANES, 2), _END),
        waiting=pieces(),
        arrived=pieces(),
        paths=as_boxes(np.empty((LANES, period + 1, 2 * d))),
        tubes=as_boxes(np.empty((LANES, period, 2 * d))),
        work=scratch(d),
    )
    books = _Books(as_boxes(stack), as_boxes(survivors), as_boxes(tubes), tally)
    steppers = enclosures.steppers  # This keeps them loaded.
    _exhaust(task, lanes, books, tuple(map(int, steppers)), enclosures.params, steps, halted)
    top, kept, visited, taken = tally.item()
    standing = np.flatnonzero(books.survivors["width"][:kept] > 0)
    return Outcome(survivors[standing], tubes[standing], stack[:top].copy(), visited, taken)


@inner
def _possible(task: _Task, sets: Any, lane: int, box: Any, place: Any) -> bool:
    """Note a set's upright box in ``place``. Tell whether it may hold a point of the cycle."""
    frame = task.frame
    for i in range(len(frame.low)):
        place.low[i], place.high[i] = sets.low[i, lane], sets.high[i, lane]
    # Only the leftmost point counts as first. Past the seam, left is right.
    if place.high[0] < box.low[0] and (frame.turn[0] == 0 or place.low[0] > frame.low[0]):
        return False
    return centred(task.cover, sets, lane) or meets(task.cover, sets, lane)


@inner
def _choose_steps(task: _Task, sets: Any, ends: Any, lane: int, box_size: float) -> int:
    """Let the shorter end take a step, or both. Once both are long, give each its goal."""
    front, back = ends[FRONT], ends[BACK]
    ahead, behind = sets[FRONT].size[lane] / front.longest, sets[BACK].size[lane] / back.longest
    taken = front.step + back.step
    left = task.period - taken
    if left and (ahead < 1 or behind < 1):
        sets[BACK].go[lane] = behind < (min(2 * ahead, 1) if left > 1 else ahead) or ahead != ahead
        sets[FRONT].go[lane] = not sets[BACK].go[lane] or (left > 1 and ahead < min(2 * behind, 1))
        return _BUSY
    # Both ends will go on growing about as fast as they have.
    if left and (front.longest * back.longest / box_size**2) ** (left / taken) > _WORTHWHILE**2:
        return _QUARTER
    front.goal = front.step + (left * front.step + taken // 2) // taken
    back.goal = task.period - front.goal
    return _BUSY


@inner
def _widen(tube: Any, path: Any, first: bool, width: float, frame: Frame) -> bool:
    """Make the tube hold the path too. Tell whether it is still narrow enough."""
    for k in range(len(tube)):
        for i in range(len(frame.low)):
            low, high = path[k].low[i], path[k].high[i]
            if not low <= high:
                return False
            if not first:
                low, high = min(low, tube[k].low[i]), max(high, tube[k].high[i])
            if not (high - low) * frame.per_unit[i] <= 2 * width:
                return False
            tube[k].low[i], tube[k].high[i] = low, high
    return True


@inner
def _far(tube: Any, path: Any, width: float, frame: Frame) -> bool:
    """Tell whether a path is far from the tube at some step."""
    for k in range(len(tube)):
        for i in range(len(frame.low)):
            gap = max(path[k].low[i] - tube[k].high[i], tube[k].low[i] - path[k].high[i])
            if gap * frame.per_unit[i] > _FAR * width:
                return True
    return False


@inner
def _keep(books: _Books, box: Any, tube: Any) -> None:
    """Enter a box as a survivor."""
    books.survivors[books.tally.kept] = box
    for k in range(len(tube)):
        books.tubes[books.tally.kept, k] = tube[k]
    books.tally.kept += 1


@inner
def _close(task: _Task, lanes: _Lanes, books: _Books, lane: int) -> int:
    """The ends may meet. Put their path into the box's tube."""
    trial, box = lanes.trials[lane], lanes.boxes[lane]
    path, tube = lanes.paths[lane], lanes.tubes[lane]
    if task.inverse and trial.cuts:  # The path of the piece that came first is no longer known.
        return _QUARTER
    room = task.forks and trial.paths > 0 and books.tally.kept < _ROOM + 2 * LANES
    if room and _far(tube, path, box.width, task.frame):
        trial.kept_since, trial.paths = min(trial.kept_since, books.tally.kept), 0
        _keep(books, box, tube)
    trial.paths += 1
    return _BUSY if _widen(tube, path, trial.paths == 1, box.width, task.frame) else _BISECT


@inner
def _arrive(task: _Task, lanes: _Lanes, lane: int, side: int) -> bool:
    """Keep a piece for those of the other end to come. Tell whether it may meet one that came."""
    end, other = lanes.ends[lane, side], lanes.ends[lane, 1 - side]
    piece = lanes.arrived[lane, side, end.arrived]
    save(lanes.sets[side], lane, piece)
    if not other.finished:
        end.arrived += 1
    for n in range(other.arrived):
        if not apart(piece, lanes.arrived[lane, 1 - side, n], task.frame, lanes.work):
            return True
    return False


@inner
def _divide(sets: Any, lane: int, piece: Any, halves: bool, frame: Frame) -> None:
    """Make two pieces of one: its halves, or else one for each side of a border."""
    save(sets, lane, piece)
    if halves:
        halve(sets, lane, piece, frame)
    else:
        sets.branch[lane], piece.branch = branches(piece.branch)
    sets.open[lane] = 0.0


@inner
def _follow(task: _Task, lanes: _Lanes, books: _Books, lane: int, side: int) -> int:
    """Drop, divide or take in the pieces of one end, until one needs a step or none is left."""
    sets, end, trial = lanes.sets[side], lanes.ends[lane, side], lanes.trials[lane]
    while True:
        place = lanes.paths[lane, end.step if side == FRONT else task.period - end.step]
        undefined = side == FRONT and sets.void[lane] > 0
        if undefined or not _possible(task, sets, lane, lanes.boxes[lane], place):
            pass
        elif end.goal == _UNSET:
            return _BUSY
        elif end.step == end.goal:
            if _arrive(task, lanes, lane, side):
                verdict = _close(task, lanes, books, lane)
                if verdict != _BUSY:
                    return verdict
        elif not sets.size[lane] < 1 or end.waiting == _PIECES:
            return _QUARTER
        else:
            longest = max(2 * trial.size, _FORKED) if sets.open[lane] else end.longest
            # A branch's digits answer the choices of one set, and would not fit its halves.
            halves = sets.size[lane] > longest and sets.branch[lane] == 1
            if not (halves or sets.open[lane]):
                sets.go[lane] = 1.0
                return _BUSY
            if task.inverse and trial.cuts == _PIECES:
                return _QUARTER
            piece = lanes.waiting[lane, side, end.waiting]
            _divide(sets, lane, piece, halves, task.frame)
            piece.step, end.waiting, trial.cuts = end.step, end.waiting + 1, trial.cuts + 1
            continue

        if end.waiting == 0:
            sets.go[lane], end.finished = 0.0, True
            return _BUSY if end.arrived and not lanes.ends[lane, 1 - side].finished else _DONE
        end.waiting -= 1
        piece = lanes.waiting[lane, side, end.waiting]
        load(sets, lane, piece)
        end.step = piece.step


@inner
def _judge(task: _Task, lanes: _Lanes, books: _Books, lane: int) -> int:
    """Look at the steps just taken, and prepare the next. Return the verdict on the box."""
    ends = lanes.ends[lane]
    for side in range(2):
        if lanes.sets[side].go[lane]:
            books.tally.steps += 1
            ends[side].step += not lanes.sets[side].open[lane]
    while True:
        whole = ends[FRONT].goal == _UNSET
        for side in range(BACK, FRONT - 1, -1):
            if (lanes.sets[side].go[lane] != 0) if whole else not ends[side].finished:
                verdict = _follow(task, lanes, books, lane, side)
                if verdict != _BUSY:
                    return verdict
        if not whole:
            return _BUSY
        verdict = _choose_steps(task, lanes.sets, ends, lane, lanes.trials[lane].size)
        if ends[FRONT].goal == _UNSET:
            return verdict


@inner
def _begin(task: _Task, lanes: _Lanes, lane: int) -> None:
    """Start the trial of the lane's box. Without an inverse, the back stays where it is."""
    trial, box = lanes.trials[lane], lanes.boxes[lane]
    for side in range(2):
        sets, end, bend = lanes.sets[side], lanes.ends[lane, side], task.bends[side]
        start(sets, lane, box.low, box.high, task.frame)
        trial.size = size = sets.size[lane]
        end.step = end.waiting = end.arrived = end.finished = 0
        if task.inverse:  # A longer piece would bend by more than its own length.
            end.goal, longest = _UNSET, 1 / bend
        else:  # A piece of this length bends by about the size of its box.
            end.goal, longest = task.period if side == FRONT else 0, np.sqrt(size / bend)
        end.longest = max(size, min(_LONGEST, longest))
    lanes.sets[BACK].go[lane] = task.inverse and task.period > 1
    for i in range(len(box.low)):
        lanes.paths[lane, 0].low[i], lanes.paths[lane, 0].high[i] = box.low[i], box.high[i]
    trial.cuts, trial.paths, trial.kept_since = 0, 0, _ROOM + 4 * LANES


@inner
def _withdraw(books: _Books, box: Any, since: int) -> None:
    """Mark a box's survivors by a width of 0, since its parts will stand for it."""
    for n in range(since, books.tally.kept):
        survivor = books.survivors[n]
        same = survivor.width == box.width
        for i in range(len(box.low)):
            same &= (survivor.low[i] == box.low[i]) & (survivor.high[i] == box.high[i])
        if same:
            survivor.width = 0.0


@inner
def _bisect(books: _Books, box: Any, parts: int, frame: Frame) -> None:
    """Put a box on the stack in 1, 2 or 4 parts. Each cut goes across the widest side."""
    stack, first = books.stack, books.tally.top
    stack[first] = box
    for n in range(1, parts):
        part, axis, widest = stack[first + n // 3], 0, 0.0
        for i in range(len(frame.low)):
            length = (part.high[i] - part.low[i]) * frame.per_unit[i]
            if length > widest:
                axis, widest = i, length
        stack[first + n] = part
        part.high[axis] = stack[first + n].low[axis] = (part.low[axis] + part.high[axis]) / 2
    books.tally.top += parts


@loop
def _exhaust(
    task: _Task, lanes: _Lanes, books: _Books, steppers: Any, params: Any, budget: int, halted: Any
) -> None:
    tally = books.tally
    while True:
        room = tally.kept < _ROOM and tally.top < len(books.stack) - 8 * LANES
        taking, used = room and tally.steps < budget and not halted[0], 0
        for lane in range(LANES):
            trial, box = lanes.trials[lane], lanes.boxes[lane]
            verdict = _judge(task, lanes, books, lane) if trial.verdict == _BUSY else _IDLE
            if verdict >= _BISECT or (verdict == _BUSY and halted[0]):
                _withdraw(books, box, trial.kept_since)
                if verdict == _BUSY or trial.size > task.smallest:
                    parts = 1 if verdict == _BUSY else 2 if verdict == _BISECT else 4
                    _bisect(books, box, parts, task.frame)
                    verdict = _IDLE
                else:  # It survives, with a tube that says nothing.
                    lanes.tubes[lane, 0].low[0], trial.paths, verdict = np.nan, 1, _DONE
            if verdict == _DONE and trial.paths:
                _keep(books, box, lanes.tubes[lane])
            if verdict != _BUSY and taking and tally.top > 0:
                tally.top, tally.boxes, verdict = tally.top - 1, tally.boxes + 1, _BUSY
                lanes.boxes[lane] = books.stack[tally.top]
                _begin(task, lanes, lane)
            trial.verdict = verdict
            if verdict == _BUSY:
                used = lane + 1
        if used == 0:
            return
        for side in range(1 + task.inverse):
            rows = lanes.sets[side].go  # A block begins with this field.
            call(steppers[side], used, rows, rows, rows, params)
