"""Krawczyk's test on the crossings of a flow's cycle. docs/existence.md has the argument."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from upo._exist.balls import Balls
from upo._exist.problem import TURN_ERROR, Problem
from upo._exist.steps import Returns, Steps, enclosed
from upo._maps.region import Region
from upo._proof.affine import U, up

# The exponent of the boxes' half-width, in the region's units, is sought by halving this range.
_BOXES, _TRIES = (-41.0, -13.0), 5

NO_RETURN = "its points do not return to the section, or do not cross it"
NO_STEPS = "a return is too stiff, grazes the section, or meets a pole or a 0 / 0 of a formula"
NOT_ALONE = "it is not shown to be isolated: a multiplier is too near 1, or too large"
TOO_FAR = "no closed orbit is shown to be near its points: they are off it, or it is too unstable"
CROSSINGS = "its orbit does not cross the section just at its points"
REPEATS = "it may be a shorter cycle, run more than once"


class Bounds(NamedTuple):
    """For each cycle its radii, or else NaN and the reason."""

    radii: np.ndarray
    time_radii: np.ndarray
    reasons: np.ndarray

    @classmethod
    def none(cls, count: int, reason: str) -> Bounds:
        radii = np.full(count, np.nan)
        return cls(radii, radii.copy(), np.full(count, reason, dtype=object))


def may_repeat(orbit: Balls, region: Region) -> bool:
    """Tell whether a cycle in these balls, of shape (period, N), may have a shorter period."""
    period = len(orbit.mid)
    for shift in (q for q in range(1, period) if period % q == 0):
        gaps = _without_turns(orbit - orbit[np.roll(np.arange(period), shift)], region)
        if not (gaps.sign != 0).any():
            return True
    return False


def _without_turns(x: Balls, region: Region) -> Balls:
    if not region.wraps:
        return x
    return x - type(x)(region.turn, TURN_ERROR * region.turn) * np.rint(x.mid * region.per_turn)


def _composed(problem: Problem, steps: Steps, following: np.ndarray) -> Balls:
    """Return for each step the affine map from its return's first offset to the one at its end.

    Products are taken in a tree. One by one, every turn of the frame would widen them.
    """
    balls, pieces, (count, d) = problem.arithmetic.balls, steps.pieces, steps.pieces.x.shape
    last = pieces.began + pieces.share == 1
    ends = np.where(last[:, None], following[pieces.owner], np.roll(pieces.x, -1, axis=0))
    maps = balls(np.tile(np.eye(d + 1), (count, 1, 1)))
    maps[:, :d, :d] = steps.jacobian
    maps[:, :d, d] = _without_turns(balls(pieces.x) - ends + steps.move, problem.flyer.region)
    place, shift = np.arange(count) - pieces.owner.searchsorted(pieces.owner), 1
    while len(rows := np.flatnonzero(place >= shift)):
        maps[rows], shift = maps[rows] @ maps[rows - shift], 2 * shift
    return maps[:, :d]


def _crosses_once(side: np.ndarray, rise: float, direction: int | None) -> bool:
    """Tell whether a return's start counts as a crossing, and no point on its way does."""
    changes = np.diff(side[side != 0])
    if not direction:
        return not changes.any()
    return rise == direction and not (changes * direction > 0).any()


def _closing(
    problem: Problem, x: np.ndarray, returns: Balls, velocity: Balls, reach: np.ndarray
) -> tuple[Balls, Balls] | None:
    """Enclose the closing equations at the centre, and their Jacobian on the boxes.

    The unknowns are the points, then any changes of the returns' times, and then for a conserved
    quantity a push across its level sets. The result is None unless a closed orbit has no push.
    """
    balls, unit, (period, d) = problem.arithmetic.balls, problem.flyer.region.unit, x.shape
    size = period * (d + bool(problem.section)) + bool(problem.conserved)
    gaps, slopes = balls(np.zeros((size, 1))), balls(np.zeros((size, size)))
    rows, times = np.arange(period * d).reshape(period, d), period * d + np.arange(period)
    gaps[rows, 0], slopes[rows[:, :, None], rows[:, None]] = returns[:, :, d], returns[:, :, :d]
    following = rows, np.roll(rows, -1, axis=0)
    slopes[following] = slopes[following] - 1.0
    if problem.section:
        gaps[times, 0] = problem.values(problem.section, balls(x))[:, 0]
        slopes[times[:, None], rows] = problem.values(problem.section, balls(x, reach))[:, 1:-1]
        slopes[rows, times[:, None]] = velocity
    if problem.conserved:
        energy = problem.values(problem.conserved, balls(x[:1]))[0, 0]
        gaps[-1, 0] = energy - balls(problem.level, 2 * U * abs(problem.level))
        gradient = problem.values(problem.conserved, balls(x[:1], reach))[:, 1:-1]
        push = gradient.mid[0] * unit / abs(gradient.mid[0] * unit).max() * unit
        slopes[-1, :d], slopes[rows[-1], -1] = gradient[0], push
        if not (gradient @ push[:, None]).sign.all():
            return None
    return gaps, slopes


def _radii(gaps: Balls, slopes: Balls, units: np.ndarray, points: int) -> tuple[float, float]:
    """Return radii of a box that x - Y G(x) contracts into itself, in these units, or NaN.

    One is for the first unknowns, which are the ``points``, and a larger one for the others.
    """
    if not np.isfinite(slopes.mid / (ratios := units[:, None] / units)).all():
        return np.nan, np.nan
    balls, others = type(gaps), np.arange(len(units)) >= points
    inverse = balls(np.linalg.pinv(slopes.mid / ratios, rcond=0) * ratios)
    step = (inverse @ gaps).size[:, 0]
    factor = 2.0 ** np.floor(np.log2((step / units).max() / (step / units)[:points].max()))
    weights = np.where(others, factor, 1) * units
    defect = balls((inverse @ slopes - np.eye(len(units))).size) @ weights[:, None]
    kappa, most = (up((x / weights).max()) for x in (defect.size[:, 0], step))
    radius = 2 * most / (1 - kappa) if kappa < 1 else np.nan  # Twice what is needed.
    return radius, radius * factor


def _attempt(
    problem: Problem, orbits: np.ndarray, times: np.ndarray, spans: np.ndarray, box: float
) -> Bounds:
    balls, flyer, (count, period, d) = problem.arithmetic.balls, problem.flyer, orbits.shape
    unit, x, found = flyer.region.unit, orbits.reshape(-1, d), Bounds.none(count, NO_STEPS)
    time, paces = balls(spans.ravel(), TURN_ERROR * spans.ravel()), np.zeros(len(x))
    if problem.section:  # A pace is the time in which a point would cross the region.
        time, speeds = balls(time.mid), abs(problem.values(problem.rates, balls(x)).mid[:, :d])
        paces = np.fmin(1 / (speeds / unit).max(axis=1), time.mid)
    steps = enclosed(problem, Returns(x, time, box * unit, box * paces))
    maps = _composed(problem, steps, np.roll(orbits, -1, axis=1).reshape(-1, d))
    edges = steps.pieces.owner.searchsorted(np.arange(len(x) + 1))
    for n, orbit in enumerate(orbits):
        own, marks = slice(n * period, (n + 1) * period), edges[n * period : (n + 1) * period + 1]
        if not (marks[1:] > marks[:-1]).all():
            continue
        last = marks[1:] - 1
        equations = _closing(problem, orbit, maps[last], steps.velocity[last], box * unit)
        if equations is None:
            found.reasons[n] = NOT_ALONE
            continue
        units = np.concatenate([np.tile(unit, period), paces[own], [1.0]])
        radius, wider = _radii(*equations, units[: len(equations[0].mid)], period * d)
        offsets = balls(np.append(0 * unit, 1), np.append(up(radius * unit), 0))[:, None]
        on_the_way = (maps[np.setdiff1d(np.arange(marks[0], marks[-1]), last)] @ offsets)[..., 0]
        if np.isnan(radius):
            found.reasons[n] = NOT_ALONE
        elif not (3 * wider < box and (on_the_way.size < box * unit).all()):
            found.reasons[n] = TOO_FAR
        elif problem.section and not all(
            _crosses_once(steps.side[first:end], steps.rise[first], flyer.direction)
            for first, end in itertools.pairwise(marks)
        ):
            found.reasons[n] = CROSSINGS
        elif may_repeat(balls(orbit, up(radius * unit)), flyer.region):
            found.reasons[n] = REPEATS
        else:
            total = (time[own] + balls(0.0, up(wider * paces[own]))).sum()
            found.radii[n], found.time_radii[n] = up(radius * unit.max()), (total - times[n]).size
            found.reasons[n] = ""
    return found


@np.errstate(all="ignore")
def bounds(problem: Problem, orbits: np.ndarray, times: np.ndarray) -> Bounds:
    """Prove what can be proven of these orbits, which are said to last so long."""
    count, period, d = orbits.shape
    spans = np.full((count, period), problem.flyer.duration)
    if problem.section:
        end = problem.flyer.returns(orbits.reshape(-1, d), variational=False)
        spans = np.where(np.isfinite(end.x[:, 0]), end.time, np.nan).reshape(count, period)
    found, rows = Bounds.none(count, NO_RETURN), np.flatnonzero((spans > 0).all(axis=1))
    waiting = [(rows, *_BOXES, 1)] if len(rows) else []
    while waiting:
        rows, low, high, tries = waiting.pop()
        new = _attempt(
            problem, orbits[rows], times[rows], spans[rows], 2 ** (box := (low + high) / 2)
        )
        kept = np.isfinite(new.radii) | (tries == 1)
        for old, values in zip(found, new, strict=True):
            old[rows[kept]] = values[kept]
        for reason, narrowed in ((NOT_ALONE, (low, box)), (TOO_FAR, (box, high))):
            if tries < _TRIES and len(some := rows[new.reasons == reason]):
                waiting.append((some, *narrowed, tries + 1))
    return found
