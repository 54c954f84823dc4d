"""Newton's method on a whole orbit (multiple shooting), for a block of orbits at a time.

The corrections d_k of the points x_k solve Df(x_k) d_k - d_(k+1) = x_(k+1) - f(x_k), cyclically.
Steps are multiplied into segments only while they stretch little. Rotations then eliminate the
segments one by one, so the accuracy does not depend on how unstable the cycle is (Wright, 1992).
The cost is p N^3.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from upo import _lazy
from upo._formula.graph import Node, if_finite, maximum, select, where
from upo._kernels.matrix import back_substitute, largest, product, triangularise
from upo._kernels.steer import Script, Turn
from upo._kernels.vector import Fields, Kernel, Layout
from upo._maps.model import CallbackModel, Model
from upo._maps.region import Region, geometry, shortest, wrap
from upo._newton.outcome import Closure

_REACH = 0.25  # No point moves further in one step, in the region's units.
_PATIENCE = 4  # Give up after this many steps that do not halve the residual.
_WORSE = 100  # A step that multiplies the residual by this much may be taken back.
# The most that a segment of several steps may stretch. At worst a correction is then wrong by this
# number's square times the rounding, or 1e-5 of itself, which the next one mends.
_MOST_GROWTH = 2.0**18
_DAMPING = (1e-12, 1e-6)  # Of the last equations: a constant, and a multiple of the residual.

_RESULTS = ("outcome", "inside", "size")  # What is read off a lane, before its points.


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
        **numbers("ended fresh outcome inside growth opened unopened several"),
        **numbers("stretch residual size stalls best before worse outside retreats settles"),
        product=(d, d), offset=d,  # The present segment: product d_start - d_end = offset.
        a=(d, d), b=(d, d), c=d,  # Those before it, in the region's units: a d_0 + b d_start = c.
        first=d, latest=d, correction=d,
    )  # fmt: skip
    # ``good`` is the last x from which a step was taken.
    stage = Layout(
        x=d, y=d, jacobian=(d, d), gap=d, good=d,
        **numbers("cut opens eliminates"), start=d,  # Whether a segment begins here, and its d_k.
    )  # fmt: skip
    given = Layout(
        **geometry(d).shapes, edges=(2, d), bounds=(2, d), farthest=d,
        **numbers("settled closed rounding final"),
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
    carry.opened, carry.unopened, carry.several = 0, 1, 0


def _measure(wraps: bool, carry: Fields, stage: Fields, following: Fields, given: Fields) -> None:
    """Find a step's gap, and a bound on how much any part of the segment would stretch with it."""
    stage.gap = shortest(following.x - stage.y, given) if wraps else following.x - stage.y
    carry.residual = largest(np.append(stage.gap * given.per_unit, carry.residual))
    carry.stretch = maximum(*(abs(stage.jacobian) @ given.unit * given.per_unit), 1)
    carry.growth *= carry.stretch
    stage.cut = carry.growth > _MOST_GROWTH
    stage.opens, stage.eliminates = stage.cut & carry.unopened, stage.cut & carry.opened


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
    carry.b, carry.opened, carry.unopened = -np.eye(len(carry.c)), 1, 0


def _eliminate(carry: Fields, segment: Fields, given: Fields) -> None:
    """From a d_0 + b d_start = c and the segment's equation, get a d_0 + b d_end = c."""
    d = len(carry.c)
    (jacobian, gap), zero, one = _cut(carry, given), np.zeros((d, d)), np.eye(d)
    rows = np.block(
        [[jacobian, -one, zero, gap[:, None]], [carry.b, zero, carry.a, carry.c[:, None]]]
    )
    segment.rows, rest = np.split(triangularise(rows, d), 2)
    carry.b, carry.a, carry.c = rest[:, d : 2 * d], rest[:, 2 * d : -1], rest[:, -1]
    carry.several = 1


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

    residual = carry.residual
    better = residual < carry.best * 0.5
    carry.best = where(better, residual, carry.best)
    carry.stalls = where(better, 0, carry.stalls + 1)
    worse = where(residual < _WORSE * carry.before, 0, carry.before < np.inf)
    carry.worse = worse & (carry.stalls < _PATIENCE)
    carry.retreats = where(residual < np.inf, 0, carry.worse)


def _locate(carry: Fields, stage: Fields, given: Fields) -> None:
    """A step that made things much worse is taken back if it has left the region."""
    carry.outside = where(_within(stage.x, given.edges), carry.outside, 1)
    carry.retreats = where(carry.outside, carry.worse, carry.retreats)


def _mark(carry: Fields, stage: Fields, given: Fields) -> None:
    """Leave a segment's d_start at its first point."""
    stage.cut, stage.start = 1, carry.latest * given.unit


def _substitute(carry: Fields, segment: Fields) -> None:
    """Get a segment's d_start from its d_end and d_0."""
    d = len(carry.c)
    known = segment.rows[:, d:-1] @ np.concatenate([carry.latest, carry.first])
    carry.latest = back_substitute(segment.rows[:, :d], segment.rows[:, -1] - known)


def _move(wraps: bool, carry: Fields, stage: Fields, given: Fields) -> None:
    """Move x_k unless its lane retreats, and get d_(k+1) from d_k."""
    carry.correction = select(stage.cut, stage.start, carry.correction)
    size = largest(carry.correction * given.per_unit)
    carry.size = if_finite(size, maximum(size, carry.size))
    moved = stage.x + carry.correction * (_REACH / maximum(size, _REACH))
    stage.good = select(carry.retreats, stage.good, stage.x)
    stage.x = select(carry.retreats, stage.x, wrap(moved, given) if wraps else moved)
    carry.correction = stage.jacobian @ carry.correction - stage.gap


def _judge(carry: Fields, given: Fields) -> None:
    """Decide whether the step was the last."""
    residual, moved = carry.residual, ~carry.retreats
    converged = moved & (carry.size <= given.settled) & (residual <= given.closed)
    goes_on = moved & ~converged & (carry.stalls < _PATIENCE) & (carry.size < np.inf)
    carry.before, carry.ended = where(goes_on, residual, carry.before), moved & ~goes_on
    doubtful = residual <= given.rounding
    carry.outcome = where(
        converged, Closure.CONVERGED, where(doubtful, Closure.DOUBTFUL, Closure.FAILED)
    )
    carry.settles = carry.retreats | (carry.ended & where(converged, given.final, doubtful))


def _settle(carry: Fields, stage: Fields, given: Fields) -> None:
    """Retreat: back into the region, or out of NaN halfway. Or place an orbit that has ended.

    A cycle may lie on an edge beyond which the map jumps, or near the end of its domain.
    """
    retreat = []
    for x, good, low, high, far in zip(
        stage.x, stage.good, *given.edges, given.farthest, strict=True
    ):
        halfway = where(abs(x - good) < far, (x + good) * 0.5, x)  # Unless it went round a seam.
        retreat.append(where(carry.outside, where(x > high, high, maximum(low, x)), halfway))
    doubtful = carry.ended & (carry.outcome >= Closure.DOUBTFUL)
    stage.x = select(carry.retreats, retreat, select(doubtful, stage.good, stage.x))
    carry.inside += _within(stage.x, given.bounds)


@_lazy.cache
def _kernels(d: int, wraps: bool) -> dict[Any, int]:
    carry, stage, segment, given = _layouts(d)
    plain: dict[Any, list[Layout]] = {_begin: [], _extend: [stage], _substitute: [segment]}
    measuring: dict[Any, list[Layout]] = {
        _measure: [stage, stage], _open: [], _eliminate: [segment], _close: [], _locate: [stage],
        _mark: [stage], _move: [stage], _judge: [], _settle: [stage],
    }  # fmt: skip
    bound = {function: functools.partial(function, wraps) for function in (_measure, _move)}
    return {
        function: Kernel(bound.get(function, function), carry, *blocks, params=params).address
        for kernels, params in ((plain, None), (measuring, given))
        for function, blocks in kernels.items()
    }


@functools.lru_cache(maxsize=64)
def _newton_step(linearise: int, at_once: bool, d: int, wraps: bool, period: int) -> Script:
    """The block holds the carry, the stages, and the segment that may end at each of them.

    A segment ends for all lanes if it must for one. With ``at_once``, the model's turns all come
    first, so that one call can serve them.
    """
    (carry, stage, segment, _), kernels = _layouts(d), _kernels(d, wraps)
    stages = [carry.size + k * stage.size for k in range(period)]
    *segments, last = (stages[-1] + stage.size + k * segment.size for k in range(period + 1))

    def turn(function: Any, second: int = 0, third: int = 0, guard: int = -1) -> Turn:
        return Turn(kernels[function], 0, second, third, guard=guard)

    cut, opens, eliminates = stage.rows("cut", "opens", "eliminates")
    opened, unopened, several = carry.rows("opened", "unopened", "several")
    worse, settles = carry.rows("worse", "settles")
    steps = {x: Turn(linearise, x, x + stage.start["y"], of_model=True) for x in stages}
    turns = [*steps.values(), turn(_begin)] if at_once else [turn(_begin)]
    for here, following, ending in zip(stages, stages[1:] + stages[:1], segments, strict=True):
        turns += [] if at_once else [steps[here]]
        turns += [
            turn(_measure, here, following),
            turn(_eliminate, ending, guard=here + eliminates),
            turn(_open, guard=here + opens),
            turn(_extend, here),
        ]
    turns += [turn(_eliminate, last, guard=opened), turn(_open, guard=unopened)]
    turns += [turn(_close), turn(_substitute, last, guard=several)]
    for here, ending in zip(stages[::-1], segments[::-1], strict=True):
        turns.append(turn(_mark, here, guard=here + cut))
        turns.append(turn(_substitute, ending, guard=here + eliminates))
    turns += [turn(_locate, x, guard=worse) for x in stages]
    turns += [*(turn(_move, x) for x in stages), turn(_judge)]
    turns += [turn(_settle, x, guard=settles) for x in stages]
    points = [here + row for here in stages for row in stage.rows("x")]
    return Script(turns, last + segment.size, points, carry.rows(*_RESULTS) + points)


@functools.lru_cache(maxsize=16)
def _given(region: Region, resolution: float, noise: float, loose: float) -> np.ndarray:
    settled = resolution / 16
    edges = region.widened(0.0)
    # Rounding may put a point just past an edge. An edge near 0, but not at it, is meant exactly.
    slack = np.where(edges, np.minimum(region.unit, 1e3 * abs(edges)), region.unit)
    bounds = edges + np.array([[-1], [1]]) * slack * settled
    farthest = np.where(region.periodic, region.width / 2, np.inf)
    limits = (max(settled, loose), np.inf if loose else resolution * 100, noise * 1e3, not loose)
    return np.concatenate([region.packed, edges.ravel(), bounds.ravel(), farthest, limits])


def _newton(model: Model, orbits: np.ndarray, loose: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the orbits' last points, their `_RESULTS` as rows, and the steps of f."""
    count, period, d = orbits.shape
    if not count:
        return orbits, np.zeros((len(_RESULTS), 0)), 0
    region, at_once = model.region, isinstance(model, CallbackModel)
    script = _newton_step(model.addresses[1], at_once, d, region.wraps, period)
    given = _given(region, model.resolution, model.noise, loose)
    rows, passes = model.run(script, orbits.reshape(count, period * d), given)
    first = len(_RESULTS)
    return rows[:, first:].reshape(orbits.shape), rows[:, :first].T, passes * period


class Polished(NamedTuple):
    """For each guess its `Closure` and how many of its points lie in the region; and the steps."""

    outcomes: np.ndarray
    inside: np.ndarray
    steps: int

    @property
    def closed(self) -> np.ndarray:
        """Which guesses became orbits."""
        return self.outcomes != Closure.FAILED


def polish(model: Model, orbits: np.ndarray) -> Polished:
    """Turn guesses of shape (n, p, N) into orbits, in place."""
    points, results, steps = _newton(model, orbits, 0.0)
    outcomes, inside = results[:2].astype(np.int64)
    np.copyto(orbits, points, where=(outcomes != Closure.FAILED)[:, None, None])
    return Polished(outcomes, inside * (outcomes != Closure.FAILED), steps)


def approach(model: Model, orbits: np.ndarray, short: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Go the way of `polish`, but only until a step is as ``short`` as that in the region's units.

    Return the orbits there, the length of each one's last step or NaN if it failed, and the steps.
    """
    points, (outcomes, _, sizes), steps = _newton(model, orbits, short)
    return points, np.where(outcomes == Closure.FAILED, np.nan, sizes), steps
