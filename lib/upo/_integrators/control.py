"""The decisions in a step, as kernels: how long it is, whether it counts, and what ends an orbit.

A step that would pass a guard is taken again, shorter, until Newton's method lands on the guard.
Truth values are 0 and 1, so a product is "and".
"""

from __future__ import annotations

from typing import Any, NamedTuple

from upo import _lazy
from upo._formula.graph import Node, apply, maximum, node, where
from upo._integrators.field import given_layout, lane_layout, sight_layout
from upo._integrators.integrator import Landing
from upo._integrators.scheme import POINT, START
from upo._kernels.vector import Fields, Kernel, Layout

# Lengths along an orbit, in the region's units.
NUDGE = 1e-11  # This much further on, an orbit is clear of the surface that it was on.
_ROUNDING = 1e-13
_SHORTEST = 1e-9  # A step that is shorter is taken for straight.
_FIRST_STEP = 0.03
_AT_REST = 1e-8  # It is at rest if at its present speed it would have come no further than this.
_FAR = 1e9  # A step as long as this is a blow-up.

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.2, 4.0  # Of a step's length, to the one before.
_NEWTON = 0.1  # Within this fraction of a step, a guard is approached along its tangent.
_CURVED = 0.2  # A step is halved if a guard is further than this from a parabola, relatively.
# A step goes at most this part of the way to a feature. It is refused if it ends so many times
# nearer to one than its length.
_NEARER, _LEAPT = 0.75, 8.0
_UNDER_WAY = 64  # The steps before which no orbit is called at rest.
_GRACE = 1000  # So many more steps may be rejected, when an orbit's steps have run out.


def _least(*values: Any) -> Node:
    return -maximum(*(-x for x in values))


def _finite(x: Node) -> Node:
    return abs(x) < float("inf")


def _counts(side: Node, given: Fields) -> Node:
    """Tell whether the next crossing of the section counts, from this side of it."""
    return where(side > 0, given.falling, given.rising)


def _plan(here: Fields, _: Fields, lane: Fields, given: Fields) -> None:
    """Choose the step. Near a guard it is one of Newton's method."""
    speed, left, near = here.speed, lane.until - lane.time, apply("sqrt", given.tolerance)
    lane.proposal = where(lane.proposal, lane.proposal, _FIRST_STEP / speed)
    ahead = here.heights[0] + here.rises[0] * (NUDGE / speed)
    crossed = (lane.side * ahead < 0) & ~_counts(lane.side, given)
    earlier_side = lane.side
    lane.side = where(where(lane.side, crossed, 1), where(ahead > 0, 1, -1), lane.side)
    stops, height, rise = (
        _counts(lane.side, given),
        *(lane.side * x[0] for x in (here.heights, here.rises)),
    )
    jumped = stops & (lane.smooth < 1) & (height * speed < -near * abs(rise))
    lane.outcome = where(jumped, Landing.JUMPED, 0)
    first, soonest = node(0), where(stops & (rise < 0), -height / rise, float("inf"))
    to_beat = soonest - 2 * NUDGE / speed  # The section wins a tie with a switch.
    for g in range(1, len(here.heights)):
        wait = -here.heights[g] / here.rises[g]
        sooner = (here.rises[g] < 0) & (wait < to_beat)
        first, soonest, to_beat = (
            where(sooner, *x) for x in ((g, first), (wait, soonest), (wait, to_beat))
        )  # type: ignore[assignment]
    lane.proposal = where(lane.proposal * here.haste > _NEARER, _NEARER / here.haste, lane.proposal)
    h = _least(left, where(lane.aim, lane.aim, lane.proposal))
    # A slow orbit of a stiff field may be close to a guard, and yet many steps from it.
    close = where(soonest <= lane.proposal, given.close, _SHORTEST)
    touching = (soonest < left) & (abs(soonest) * speed <= close) & (lane.aim <= 0)
    landing = (soonest < _least(h, _NEWTON * lane.proposal)) | touching
    lane.h, lane.guard = where(landing, soonest, h), where(landing, first, -1)
    # A step back to a switch may undo a crossing that did not count.
    lane.side = where((lane.h < 0) & abs(earlier_side), earlier_side, lane.side)
    lane.error = lane.growth = 0


def _root(a: Node, rise: Node, b: Node, later: Node) -> Node:
    """Return where Hermite's cubic falls through 0, from a >= 0 at 0 to b < 0 at 1."""
    bend = a - b + later  # First the parabola with the later slope, and then Newton's method.
    s = rough = 1 + 2 * b / (apply("sqrt", abs(later * later - 4 * bend * b)) - later)
    square, cube = 3 * (b - a) - 2 * rise - later, 2 * (a - b) + rise + later
    for _ in range(2):
        s = s - (a + s * (rise + s * (square + s * cube))) / (
            rise + s * (2 * square + s * 3 * cube)
        )
    s = where((s > 0) & (s < 1), s, rough)
    return where(s > 1e-3, s, 1e-3)


def _reach(a: Node, rise: Node, b: Node, later: Node, stops: Any, overshoot: Node) -> Node:
    """Return the fraction of a step that a guard allows, from its heights and rises at the ends."""
    curved = abs(b - a - (rise + later) * 0.5) > _CURVED * (
        abs(a) + abs(b) + abs(rise) + abs(later)
    )
    passed = stops & (b < 0) & ~((later < 0) & (b >= overshoot * later))
    # If the tangents at the ends meet below 0, the guard may dip there and come back.
    dips = (b >= 0) & (rise < 0) & (later > 0) & (a * (rise - later) + rise * (b - a - later) > 0)
    turn = _least(maximum(rise / (rise - later), 0.1), 0.9)
    root = _root(maximum(a, 0), rise, b, later)
    return where(curved, 0.5, where(passed, root, where(dips, turn, 1)))


def _landing(there: Fields, lane: Fields, given: Fields, good: Node) -> tuple[Node, Node]:
    """Tell whether a step of Newton's method has reached its guard, and the time left to hop."""
    height, rise = there.heights[0], there.rises[0]
    for g in range(1, len(there.heights)):
        aimed = apply("eq", lane.guard, g)
        height, rise = where(aimed, there.heights[g], height), where(aimed, there.rises[g], rise)
    wait = -height / rise
    way, ratio = abs(wait) * there.speed, wait / lane.h
    # The hop errs by about way * ratio^2. At the level of rounding, ratio means nothing.
    converged = (way <= given.close) & (way * ratio * ratio <= given.tolerance)
    return good & (converged | (way <= _ROUNDING)), wait


def _judge(here: Fields, there: Fields, lane: Fields, given: Fields) -> None:
    """Accept the step or not, propose the next, and say if the orbit has ended."""
    h, landing = lane.h, lane.guard >= 0
    lane.error = where(h * there.haste > _LEAPT, float("inf"), lane.error)
    accurate = (lane.error <= 1) & _finite(there.speed)
    factor = _SAFETY / apply("sqrt", apply("sqrt", apply("sqrt", lane.error)))
    factor = where(factor > _LEAST_FACTOR, _least(factor, _MOST_FACTOR), _LEAST_FACTOR)
    factor = where(_finite(there.speed), factor, _LEAST_FACTOR)
    telling = where(accurate, abs(h) >= lane.proposal, 1)  # Not cut short.
    lane.proposal = where(telling, abs(h) * factor, lane.proposal)

    last = apply("eq", h, lane.until - lane.time)  # After it there is no stepping back.
    reaches, overshoot = [], maximum(~last * given.overshoot, given.close / (h * here.speed))
    for g in range(len(here.heights)):
        sign, stops = (1, 1) if g else (lane.side, _counts(lane.side, given))
        ends = (x for at in (here, there) for x in (sign * at.heights[g], sign * h * at.rises[g]))
        reaches.append(_reach(*ends, stops, overshoot))  # type: ignore[call-arg]
    reach = _least(*reaches[1:], where(given.rising | given.falling, reaches[0], 1))
    again = accurate & (h * here.speed > _SHORTEST) & (reach < 1)
    good = lane.good = accurate & ~again
    lane.aim = where(again, reach * h, where(landing & ~accurate & (h > 0), _SAFETY * h, 0))
    converged, wait = _landing(there, lane, given, good)
    # A field may end at its guard, as a square root does. Then the last step is a hop too.
    barred = ~accurate & (abs(h) * here.speed <= _SHORTEST)
    height, rise = lane.side * there.heights[0], lane.side * there.rises[0]
    # On the way to a switch it may have passed the section. Then the next step goes back to that.
    passed = (
        good
        & (lane.guard > 0)
        & _counts(lane.side, given)
        & (rise < 0)
        & (height + rise * wait < 0)
    )
    landed = landing & (converged | barred) & ~passed
    lane.hop = where(landed, where(good, wait, h), 0)

    on_time = good & ~landing & last
    lane.time = where(on_time, lane.until, lane.time + where(good, h, 0) + lane.hop)
    lane.volume += where(good, h * lane.growth, 0)
    lane.velocity = [where(good, *x) for x in zip(there.velocity, here.velocity, strict=True)]
    lane.steps, lane.smooth = lane.steps + 1, lane.smooth + 1
    slow = (lane.smooth > _UNDER_WAY) & (here.speed * lane.time < _AT_REST) & (given.pace <= 0)
    sound = _finite(here.speed) & (lane.proposal > 1e-15 * lane.time)
    endings = [
        (lane.outcome, lane.outcome),
        (landed | on_time, where(lane.guard > 0, Landing.SWITCHED, Landing.ARRIVED)),
        (slow | (here.speed <= 0), Landing.RESTING),
        (
            ~sound | (good & (h * there.speed > _FAR)) | (lane.steps > lane.most_steps + _GRACE),
            Landing.LOST,
        ),
        (good & (lane.steps >= lane.most_steps), Landing.UNFINISHED),
    ]
    outcome: Any = 0
    for test, code in reversed(endings):
        outcome = where(test, code, outcome)
    lane.outcome = outcome


def _commit(column: Fields, _: Fields, lane: Fields, given: Fields) -> None:
    """Move a column to the step's end. ``weight`` is 1 for the state, which may hop on."""
    old, new, hop = column.slots[START], column.slots[POINT], lane.hop * given.weight
    ends = [where(lane.good, *x) for x in zip(new, old, strict=True)]
    column.slots[START] = [
        where(hop, x + hop * v, x) for x, v in zip(ends, lane.velocity, strict=True)
    ]


class Control(NamedTuple):
    """The kernels' addresses."""

    plan: int
    judge: int
    commit: int


@_lazy.cache
def kernels(d: int, guards: int) -> Control:
    """Return the kernels for a field of this size."""
    sight, lane, given = sight_layout(d, guards), lane_layout(d), given_layout(d)
    blocks = {_plan: sight, _judge: sight, _commit: Layout(slots=(POINT + 1, d))}
    return Control(*(Kernel(f, x, x, lane, params=given).address for f, x in blocks.items()))
