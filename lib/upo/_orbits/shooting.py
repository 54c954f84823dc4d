"""Newton's method on a whole orbit (multiple shooting), for a block of orbits at a time.

The corrections d_k of the points x_k solve Df(x_k) d_k - d_(k+1) = x_(k+1) - f(x_k), cyclically.
Steps are multiplied into segments only while they stretch little. Rotations then eliminate the
segments one by one, so the accuracy does not depend on how unstable the cycle is (Wright, SIAM J.
Sci. Stat. Comput. 13, 742, 1992). The cost is p N^3.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from upo import _lazy
from upo._formula.graph import Node, maximum, where
from upo._kernels.jit import call, loop
from upo._kernels.matrix import back_substitute, largest, product, triangularise
from upo._kernels.vector import LANES, Fields, Kernel, Layout, block
from upo._system.model import Model
from upo._system.region import geometry, shortest, wrap

# Doubtful: the orbit closes, but its place is not determined.
FAILED, CONVERGED, DOUBTFUL = range(3)

_REACH = 0.25  # No point moves further in one step, in the region's units.
_PATIENCE = 4  # Give up after this many steps that do not halve the residual.
_WORSE = 100  # A step that multiplies the residual by this much may be taken back.
# The most that a segment of several steps may stretch. At worst a correction is then wrong by this
# number's square times the rounding, or 1e-5 of itself, which the next one mends.
_MOST_GROWTH = 2.0**18
_DAMPING = (1e-12, 1e-6)  # Of the last equations: a constant, and a multiple of the residual.

# The rows of the carry that the loop reads or writes.
_FRESH, _GROWTH, _ENDED, _OUTCOME, _INSIDE = range(5)

_choose = np.frompyfunc(where, 3, 1)


class _Layouts(NamedTuple):
    carry: Layout  # What is handed along an orbit, and from one of Newton's steps to the next.
    stage: Layout  # One point.
    segment: Layout  # The equations that give a segment's first correction.
    given: Layout


@functools.cache
def _layouts(d: int) -> _Layouts:
    def numbers(names: str) -> dict[str, Any]:
        return dict.fromkeys(names.split(), ())

    carry = Layout(
        **numbers("fresh growth ended outcome inside"),
        **numbers("stretch residual size outside stalls best before accepts retreats"),
        product=(d, d), offset=d,  # The present segment: product d_start - d_end = offset.
        a=(d, d), b=(d, d), c=d,  # Those before it, in the region's units: a d_0 + b d_start = c.
        first=d, latest=d, correction=d,
    )  # fmt: skip
    # ``tried`` is x before this step, and ``good`` the last x at which the map was defined.
    stage = Layout(x=d, y=d, jacobian=(d, d), gap=d, tried=d, good=d)
    given = Layout(
        **geometry(d).shapes, edges=(2, d), bounds=(2, d), farthest=d,
        **numbers("settled closed rounding"),
    )  # fmt: skip
    return _Layouts(carry, stage, Layout(rows=(d, 3 * d + 1)), given)


def _within(x: np.ndarray, box: np.ndarray) -> Node:
    inside: Any = 1
    for value, low, high in zip(x, *box, strict=True):
        inside = where(low <= value, where(value <= high, inside, 0), 0)
    return inside


def _begin(carry: Fields) -> None:
    """Prepare one of Newton's steps, which for a ``fresh`` lane is the first."""
    carry.stalls = where(carry.fresh, 0, carry.stalls)
    carry.best, carry.before = (where(carry.fresh, np.inf, x) for x in (carry.best, carry.before))
    carry.fresh = carry.residual = carry.size = carry.outside = carry.inside = carry.offset = 0
    carry.growth, carry.product = 1, np.eye(len(carry.c))


def _measure(carry: Fields, stage: Fields, following: Fields, given: Fields) -> None:
    """Find a step's gap, and a bound on how much any part of the segment would stretch with it."""
    stage.gap = shortest(following.x - stage.y, given)
    carry.residual = largest(np.append(stage.gap * given.per_unit, carry.residual))
    carry.stretch = maximum(*(abs(stage.jacobian) @ given.unit * given.per_unit), 1)
    carry.growth *= carry.stretch


def _extend(carry: Fields, stage: Fields) -> None:
    """Add a step to the segment."""
    both = product(stage.jacobian, np.column_stack([carry.product, carry.offset]))
    carry.product, carry.offset = both[:, :-1], both[:, -1] + stage.gap


def _cut(carry: Fields, given: Fields) -> tuple[np.ndarray, np.ndarray]:
    """Return the segment's product and offset in the region's units, and start an empty one."""
    ended = carry.product * given.per_unit[:, None] * given.unit, carry.offset * given.per_unit
    carry.product, carry.offset, carry.growth = np.eye(len(carry.c)), 0, carry.stretch
    return ended


def _open(carry: Fields, given: Fields) -> None:
    """The first segment needs no elimination. It is empty if the first step stretches too much."""
    carry.a, carry.c = _cut(carry, given)
    carry.b = -np.eye(len(carry.c))


def _eliminate(carry: Fields, segment: Fields, given: Fields) -> None:
    """From a d_0 + b d_start = c and the segment's equation, get a d_0 + b d_end = c."""
    d = len(carry.c)
    (jacobian, gap), zero, one = _cut(carry, given), np.zeros((d, d)), np.eye(d)
    rows = np.block(
        [[jacobian, -one, zero, gap[:, None]], [carry.b, zero, carry.a, carry.c[:, None]]]
    )
    segment.rows, rest = np.split(triangularise(rows, d), 2)
    carry.b, carry.a, carry.c = rest[:, d : 2 * d], rest[:, 2 * d : -1], rest[:, -1]


def _close(carry: Fields, given: Fields) -> None:
    """Solve (a + b) d_0 = c, damped just enough to make sense of a singular matrix."""
    d = len(carry.c)
    damping = np.eye(d, d + 1) * (_DAMPING[0] + _DAMPING[1] * carry.residual)
    # Small rows are not singular ones: an orbit may be squeezed by 1e-20 and stretched again.
    sizes = np.array([maximum(1e-300, *abs(row)) for row in np.hstack([carry.a, carry.b])])
    equations = np.column_stack([carry.a + carry.b, carry.c]) * (1 / sizes)[:, None]
    rows = triangularise(np.vstack([equations, damping]), d)
    carry.first = carry.latest = back_substitute(rows[:d, :d], rows[:d, d])
    carry.correction = carry.first * given.unit


def _substitute(carry: Fields, segment: Fields, given: Fields) -> None:
    """Get a segment's d_start from its d_end and d_0."""
    d = len(carry.c)
    known = segment.rows[:, d:-1] @ np.concatenate([carry.latest, carry.first])
    carry.latest = back_substitute(segment.rows[:, :d], segment.rows[:, -1] - known)
    carry.correction = carry.latest * given.unit


def _move(carry: Fields, stage: Fields, given: Fields) -> None:
    """Move x_k, and get d_(k+1) from d_k."""
    size = largest(carry.correction * given.per_unit)
    carry.size = maximum(size, carry.size) + (size - size)  # Keeps NaN.
    carry.outside = where(_within(stage.x, given.edges), carry.outside, 1)
    stage.tried = stage.x
    stage.x = wrap(stage.x + carry.correction * where(size > _REACH, _REACH / size, 1), given)
    carry.correction = stage.jacobian @ carry.correction - stage.gap


def _judge(carry: Fields, given: Fields) -> None:
    """Decide whether the step is accepted, is taken back, or was the last."""
    residual = carry.residual
    better = residual < carry.best * 0.5
    carry.best, carry.stalls = (
        where(better, residual, carry.best),
        where(better, 0, carry.stalls + 1),
    )
    converged = (carry.size <= given.settled) * (residual <= given.closed)
    going = (1 - converged) * (carry.stalls < _PATIENCE)
    worse = where(residual < _WORSE * carry.before, 0, carry.before < np.inf)
    carry.retreats = going * worse * where(residual < np.inf, carry.outside, 1)
    carry.accepts = (going - carry.retreats) * (carry.size < np.inf)
    carry.before = where(carry.accepts, residual, carry.before)
    carry.ended = 1 - carry.accepts - carry.retreats
    unsettled = where(residual <= given.rounding, DOUBTFUL, FAILED)
    carry.outcome = where(converged, CONVERGED, unsettled)


def _settle(carry: Fields, stage: Fields, given: Fields) -> None:
    """Act on that decision. To retreat is to go back into the region, or out of NaN halfway.

    A cycle may lie on an edge beyond which the map jumps, or near the end of its domain.
    """
    retreat = []
    for x, good, low, high, far in zip(
        stage.tried, stage.good, *given.edges, given.farthest, strict=True
    ):
        halfway = where(abs(x - good) < far, (x + good) * 0.5, x)  # Unless it went round a seam.
        retreat.append(where(carry.outside, where(x > high, high, maximum(low, x)), halfway))
    doubtful = carry.ended * (carry.outcome >= DOUBTFUL)
    stage.x = _choose(carry.retreats, retreat, _choose(doubtful, stage.tried, stage.x))
    stage.good = _choose(carry.accepts, stage.tried, stage.good)
    carry.inside += _within(stage.x, given.bounds)


@_lazy.cache
def _kernels(d: int) -> tuple[int, ...]:
    carry, stage, segment, given = _layouts(d)
    kernels = (
        Kernel(_begin, carry),
        Kernel(_measure, carry, stage, stage, params=given),
        Kernel(_extend, carry, stage),
        Kernel(_open, carry, params=given),
        Kernel(_eliminate, carry, segment, params=given),
        Kernel(_close, carry, params=given),
        Kernel(_substitute, carry, segment, params=given),
        Kernel(_move, carry, stage, params=given),
        Kernel(_judge, carry, params=given),
        Kernel(_settle, carry, stage, params=given),
    )
    return tuple(kernel.address for kernel in kernels)


def _given(model: Model) -> np.ndarray:
    region, settled = model.region, model.resolution / 16
    edges = region.widened(0.0)
    # Rounding may put a point just past an edge. An edge near 0, but not at it, is meant exactly.
    slack = np.where(edges, np.minimum(region.unit, 1e3 * abs(edges)), region.unit)
    bounds = edges + np.array([[-1], [1]]) * slack * settled
    farthest = np.where(region.periodic, region.width / 2, np.inf)
    limits = (settled, model.resolution * 100, model.noise * 1e3)
    return np.concatenate([region.packed, edges.ravel(), bounds.ravel(), farthest, limits])


def polish(model: Model, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Turn guesses of shape (n, p, N) into orbits, in place.

    Return the outcome for each, how many of its points lie in the region, and the steps of f taken.
    """
    count, period, d = orbits.shape
    layouts, results = _layouts(d), np.zeros((count, 2), dtype=np.int64)
    if not count:
        return results[:, 0], results[:, 1], 0
    carry, stages = block(layouts.carry.size), block(period, layouts.stage.size)
    segments = np.empty((period + 1, layouts.segment.size, LANES))  # Few are ever touched.
    work = (carry, stages, segments, np.zeros(period + 2, dtype=np.int64), np.full(LANES, -1))
    fixed = (model.addresses[1], _kernels(d), model.params, _given(model), model.halted)
    passes = _polish(*fixed, orbits, results, *work)
    model.check()
    return results[:, 0], results[:, 1], passes * period


@loop
def _polish(
    linearise: int, kernels: Any, params: Any, given: Any, halted: Any, orbits: Any, results: Any,
    carry: Any, stages: Any, segments: Any, starts: Any, held: Any,
) -> int:  # fmt: skip
    """``held`` has each lane's orbit by number, or -1, and ``starts`` each segment's first k."""
    begin, measure, extend, open_, eliminate, close, substitute, move, judge, settle = kernels
    count, period, d = orbits.shape
    taken = passes = 0
    while not halted[0]:
        lanes = 0
        for lane in range(LANES):
            if held[lane] < 0 and taken < count:
                for k in range(period):
                    for i in range(d):
                        stages[k, i, lane] = orbits[taken, k, i]
                held[lane], carry[_FRESH, lane] = taken, 1.0
                taken += 1
            if held[lane] >= 0:
                lanes, passes = lane + 1, passes + 1
        if lanes == 0:
            break

        call(begin, lanes, carry, carry, carry, given)
        cuts = 0
        for k in range(period + 1):
            stage, ends = stages[k % period], k == period
            if k < period:
                call(linearise, lanes, stage, stage[d:], carry, params)
                call(measure, lanes, carry, stage, stages[(k + 1) % period], given)
                for lane in range(lanes):  # A segment ends for all lanes if it must for one.
                    ends |= carry[_GROWTH, lane] > _MOST_GROWTH
            if ends:
                call(eliminate if cuts else open_, lanes, carry, segments[cuts], carry, given)
                cuts += 1
                starts[cuts] = k
            if k < period:
                call(extend, lanes, carry, stage, carry, given)
        for n in range(cuts, 0, -1):  # The first segment, and then backward from the last.
            segment = n % cuts
            call(substitute if segment else close, lanes, carry, segments[segment], carry, given)
            for k in range(starts[segment], starts[segment + 1]):
                call(move, lanes, carry, stages[k], carry, given)
        call(judge, lanes, carry, carry, carry, given)
        for k in range(period):
            call(settle, lanes, carry, stages[k], carry, given)

        for lane in range(lanes):
            n = held[lane]
            if n >= 0 and carry[_ENDED, lane]:
                held[lane], closes = -1, carry[_OUTCOME, lane] != FAILED
                results[n, 0], results[n, 1] = carry[_OUTCOME, lane], closes * carry[_INSIDE, lane]
                for k in range(period):
                    for i in range(d * closes):
                        orbits[n, k, i] = stages[k, i, lane]
                    stages[k, 0, lane] = np.nan  # A slow model skips a lane of NaN.
    return passes
