"""Bifurcations: locating the crossings that `watch` has noticed, and confirming what they are.

Each is the zero of a smooth function of the multipliers m (Kuznetsov, 2004): the product of all
1 - m, that of all 1 + m, or, where several cross, the logarithm of one modulus.
Newton's method is singular at a branch point. So the zero is read off polynomials through points
on both sides of it, none of which need be very near.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from upo._follow import watch
from upo._follow.family import Care, Family, nearer
from upo._follow.points import BRANCH, DOUBLING, FOLD, INTERVAL, TORUS, Branch, Event, Points
from upo._newton.arclength import dot, length

_NODES = chebyshev.chebpts1(12)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_GRID = np.linspace(-1, 1, 65)
_ON_GRID = chebyshev.chebvander(_GRID, len(_NODES) - 1)
_DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(len(_NODES))), np.zeros(len(_NODES))])
# About a branch point the nodes are spread over this length, unless the tangent turns by more.
_WIDE, _STRAIGHT = 2.0**-11, 0.2
_BEYOND = 1.1  # A zero may lie so far out, where an end's multiplier is within its error.
_MOST_LEVELS = 10  # So often a poor fit is tried on a part of its step.
_AIM, _ROUNDING = 1e-3, 1e-12  # A fit is good within this share of the accuracy, or this error.
_STATE = 1e-3  # The error of an event's state counts so much, beside that of its value.
_CONFIRMED = 1e-2  # At an event, its condition fails by less than this share of the step's ends.
_LEAVING = 0.25 ** np.arange(1, 6)  # Another branch is sought at these shares of an event's step.
_ONE_POINT = 1e3  # Branch points within so many times the family's `tiny` are the same.

Test = Callable[[Points], np.ndarray]  # It returns the factors of a product.


def _one(points: Points) -> np.ndarray:
    return 1 - points.multipliers


def _minus_one(points: Points) -> np.ndarray:
    return 1 + points.multipliers


def _turn(points: Points) -> np.ndarray:
    return points.tangents[:, -1:]


def _modulus(rank: int, points: Points) -> np.ndarray:
    return np.log(abs(points.multipliers[:, [rank]]))


def _sign(factors: np.ndarray) -> np.ndarray:
    """Complex factors come in conjugate pairs, whose real parts have one sign."""
    return np.where(factors.real < 0, -1, 1).prod(axis=1)


class _Case(NamedTuple):
    """A step in which something happens. With a ``rank``, that multiplier decides the kind."""

    first: int
    last: int
    kind: str
    test: Test
    step: tuple[int, int]  # The rows next to it. The first and the last may lie further out.
    rank: int | None = None


def _widened(
    family: Family, points: Points, first: int, last: int, calm: set[int]
) -> tuple[int, int]:
    """Add ``calm`` steps on both sides of a short one, to keep the nodes off a branch point."""
    while first - 1 in calm or last in calm:
        wider = first - (first - 1 in calm), last + (last in calm)
        turn = length(points.tangents[wider[1]] - points.tangents[wider[0]])
        if (
            turn > _STRAIGHT
            or length(family.chords(points.take([first]), points.take([last]))) > _WIDE
        ):
            break
        first, last = wider
    return first, last


def _cases(family: Family, points: Points, owners: np.ndarray) -> Iterator[_Case]:
    seen = watch.steps(family, points, owners)
    single, busy = ~seen.several, seen.one | seen.minus_one | seen.crossed | seen.several
    calm = {*seen.first[~busy & (seen.last == seen.first + 1)].tolist()}
    for where, kind, test in [
        (seen.one & ~seen.crossed, FOLD, _one),
        (seen.one & seen.crossed, BRANCH, _one),
        (seen.crossed & ~seen.one, BRANCH, _turn),  # The prongs of a pitchfork.
        (seen.minus_one, DOUBLING, _minus_one),
    ]:
        for n in np.flatnonzero(where & single):
            step = seen.first[n], seen.last[n]
            first, last = _widened(family, points, *step, calm) if kind == BRANCH else step
            yield _Case(first, last, kind, test, step)
    for n in np.flatnonzero(seen.several):
        step = seen.first[n], seen.last[n]
        moduli = abs(points.multipliers[list(step)])
        least, most = sorted(seen.outside[:, n])
        for rank in range(least, most):  # Conjugates, and the twins of a symmetry, cross as one.
            if rank == least or (moduli[:, rank - 1] - moduli[:, rank]).max() > 100 * family.noise:
                yield _Case(*step, TORUS, functools.partial(_modulus, rank), step, rank)


def _terms(place: float) -> np.ndarray:
    """Return Chebyshev's polynomials at one place."""
    return np.cos(np.arange(len(_NODES)) * np.arccos(place + 0j)).real


def _fit(heights: np.ndarray, kind: str) -> np.ndarray:
    """Return the matrix that takes values at the nodes to a series.

    The node nearest to a branch point is the least accurate, or has failed, and is left out.
    """
    if kind != BRANCH:
        return _FIT
    worst = np.nan_to_num(abs(heights)).argmin()
    return _FIT - np.outer(_FIT[:, worst], _FIT[-1] / _FIT[-1, worst])


def _zero(family: Family, nodes: Points, case: _Case) -> tuple[float, np.ndarray, float]:
    """Return where a test vanishes among the nodes, their weights there, and the error."""
    factors = case.test(nodes)
    logs = np.log(abs(factors)).sum(axis=1)
    heights = _sign(factors) * np.exp(logs - np.fmax.reduce(logs))
    fit = _fit(heights, case.kind)
    used, tail = abs(fit).max(axis=0) > 1e-9, slice(-2 - (case.kind == BRANCH), None)
    series, states = fit[:, used] @ heights[used], nodes.states[used]
    if not np.isfinite(series).all():
        return 0.0, np.full(len(_NODES), np.nan), np.inf
    heights, slope = _ON_GRID @ series, _DERIVATIVE @ series
    changes = np.flatnonzero(heights[:-1] * heights[1:] <= 0)
    place = _GRID[changes[0] if len(changes) else abs(heights).argmin()]
    for _ in range(6):
        rate = (terms := _terms(place)) @ slope
        place = min(max(place - terms @ series / rate, -_BEYOND), _BEYOND)
    doubt = min((abs(series[tail]).sum() + abs(_terms(place) @ series)) / abs(rate), 1)
    path = abs(fit[:, used] @ ((states - states[0]) / family.unit(states[:1])))
    errors = doubt * path[1:].sum(axis=0) + path[tail].sum(axis=0)
    error = max(errors[-1], _STATE * errors.max())
    return place, used * (_terms(place) @ fit), error if error < np.inf else np.inf


def _sampled(family: Family, a: Points, b: Points) -> Points:
    """Return the branch's points at the nodes of each step from a to b."""
    rows = np.repeat(np.arange(a.count), len(_NODES))
    a, b, shares = a.take(rows), b.take(rows), np.resize((_NODES + 1) / 2, len(rows))
    chords, guesses = family.chords(a, b), family.between(a, b, shares)
    sizes = length(chords)
    nodes = family.correct(guesses, chords / sizes[:, None], nearer(a, b, shares), Care.REPORT)
    astray = length(nodes.tangents - chords / sizes[:, None]) > 0.5  # It is on the other branch.
    nodes.states[astray], nodes.multipliers[astray], nodes.tangents[astray] = np.nan, np.nan, np.nan
    return nodes


def _bracket(family: Family, row: Points, case: _Case) -> tuple[Points, Points] | None:
    """Return the neighbours in a row of points between which a case's crossing lies."""
    row = row.take(row.reached)
    sides = _sign(case.test(row))
    if case.rank is not None:
        sides = (abs(row.multipliers) > 1 + family.errors(row.multipliers))[:, case.rank]
    changes = np.flatnonzero(sides[:-1] != sides[1:])[:1]
    return (row.take(changes), row.take(changes + 1)) if len(changes) and row.count > 2 else None


def _locate(
    family: Family, a: Points, b: Points, cases: list[_Case], before: np.ndarray, levels: int
) -> tuple[Points, np.ndarray]:
    """Return the zero of each test between a and b, and its error. A poor fit is tried on less.

    That goes on while the errors are below those of the level ``before``.
    """
    # A fold and a doubling often share their step.
    _, firsts, copies = np.unique(np.hstack([a.states, b.states]), True, True, axis=0)
    nodes, size = _sampled(family, a.take(firsts), b.take(firsts)), len(_NODES)
    nodes = nodes.take((size * copies.reshape(-1, 1) + np.arange(size)).ravel())
    states, tangents, errors = np.empty(a.states.shape), np.empty(a.states.shape), before.copy()
    nearest, again = np.empty(a.count, dtype=int), {}
    for n, case in enumerate(cases):
        own = nodes.take(slice(n * size, (n + 1) * size))
        place, weights, errors[n] = _zero(family, own, case)
        states[n] = a.states[n] + weights @ np.nan_to_num(own.states - a.states[n])
        tangents[n] = weights @ np.nan_to_num(own.tangents)
        nearest[n] = (
            n * size + np.where(own.reached & (weights != 0), abs(_NODES - place), np.inf).argmin()
        )
        if levels > 1 and max(_AIM * family.accuracy, _ROUNDING) < errors[n] <= before[n] / 2:
            again[n] = _bracket(family, Points.join([a.take([n]), own, b.take([n])]), case)
    states[:, -1] = np.clip(states[:, -1], family.low, family.high)
    singular = np.array([case.kind == BRANCH for case in cases])
    found = family.measure(states, tangents, nodes.take(nearest), singular)
    if sides := {n: pair for n, pair in again.items() if pair}:
        rows = np.array(list(sides))
        a, b = (Points.join(list(side)) for side in zip(*sides.values(), strict=True))
        closer, smaller = _locate(family, a, b, [cases[n] for n in rows], errors[rows], levels - 1)
        better = smaller < errors[rows]
        found.put(rows[better], closer.take(better))
        errors[rows[better]] = smaller[better]
    return found, errors


def _failure(kind: str, case: _Case, points: Points) -> np.ndarray:
    """Return how far points are from meeting the condition that defines a kind of event."""
    if kind == TORUS:
        return abs(case.test(points))[:, 0]
    gaps = abs(points.multipliers - (-1 if kind == DOUBLING else 1))
    # The multiplier that crosses is the nearest, unless it goes from huge to huge.
    return gaps.min(axis=1) if case.rank is not None else gaps.prod(axis=1)


def _slack(family: Family, case: _Case) -> float:
    """Return the failure that is allowed however nearly the step's ends meet the condition."""
    if case.test is _turn:  # A prong's multiplier only touches 1, at a tip that is singular.
        return 10 * family.noise**0.5
    # A hop between two branches that lie side by side also takes a multiplier across 1.
    return family.noise if case.kind == BRANCH else family.noise**0.5 / 10


def _kind(family: Family, case: _Case, point: Points) -> str:
    """Of multipliers that cross together, a complex pair makes a torus, and real twins do not."""
    if case.rank is None:
        return case.kind
    near = point.multipliers[
        0, abs(abs(point.multipliers[0]) - abs(point.multipliers[0, case.rank])) < family.noise**0.5
    ]
    if abs(near.imag).max(initial=0) > 10 * family.noise**0.5:
        return TORUS
    return BRANCH if point.multipliers[0, case.rank].real > 0 else DOUBLING


def _at_ends(family: Family, branch: Branch) -> Iterator[Event]:
    """Yield the bifurcations that lie just on an end of the interval."""
    points = branch.points
    for end in (0, -1) if points.count > 1 else ():
        for target in (1, -1) if branch.ends[end] == INTERVAL else ():
            met = (abs(points.multipliers - target) <= family.accuracy / 10).any(axis=1)
            if met[end] and not met.all():
                point, rate = points.take([end]), abs(points.tangents[end, -1])
                kind = DOUBLING if target < 0 else FOLD if rate < family.noise**0.5 else BRANCH
                step = length(family.chords(point, points.take([1 + 3 * end])))[0]
                yield Event(kind, point, float(step), family.accuracy)


@np.errstate(all="ignore")
def offshoots(family: Family, event: Event) -> Points:
    """Return points on the other branch through a doubling or a branch point, or NaN."""
    close, sides = family.fork(event), np.array([1.0, -1.0][: 1 + (event.kind == BRANCH)])
    for size in event.step * _LEAVING:
        found = close(0 * sides, size * sides)
        if found.reached.all():
            return found
    if event.kind == BRANCH:  # The other branch may cross at a narrow angle, and so lie alongside.
        asides = np.append(0, np.outer(_LEAVING**1.5, sides))
        beside = close(np.full(len(asides), event.step), event.step * asides)
        own = beside.take(np.zeros(len(asides), dtype=int))
        apart = length(family.offset(own.states, beside.states)) > 16 * family.tiny
        return beside.take(np.flatnonzero(apart)[:1]) if apart.any() else found
    return found


def coincide(family: Family, a: Event, b: Event) -> bool:
    """Tell whether two branches' events are one branch point."""
    x, y = a.point.states, b.point.states
    alike = a is not b and a.kind == b.kind == BRANCH and x.shape == y.shape
    return alike and bool(family.same(a.point, b.point, _ONE_POINT * family.tiny)[0])


@np.errstate(all="ignore")
def mark(family: Family, branches: list[Branch]) -> None:
    """Give the branches their events, and those as further points.

    The value is then monotonic from each point to the next.
    """
    watch.clarify(family, branches)
    for branch in branches:
        branch.events += _at_ends(family, branch)
    points, owners = watch.table(branches)
    if not (cases := list(_cases(family, points, owners))):
        return
    first, last = np.array([case[:2] for case in cases]).T
    a, b = points.take(first), points.take(last)
    found, errors = _locate(family, a, b, cases, np.full(len(cases), np.inf), _MOST_LEVELS)
    chords = family.chords(a, b)
    sizes, kept = length(chords), np.zeros(len(cases), dtype=bool)
    for n, case in enumerate(cases):
        branch, point = branches[owners[case.first]], found.take([n])
        kind = _kind(family, case, point)
        *ends, failure = _failure(kind, case, Points.join([a.take([n]), b.take([n]), point]))
        # In a step of no length, rounding alone may move the multipliers of a long cycle.
        allowed = max(_CONFIRMED * max(ends), _slack(family, case))
        confirmed = failure <= allowed or sizes[n] <= 16 * family.tiny
        if errors[n] <= family.accuracy and point.reached[0] and confirmed:
            branch.events.append(Event(kind, point, float(sizes[n]), errors[n]))
            kept[n] = True
        else:
            branch.unplaced.append(Event(case.kind, a.take([n]), float(sizes[n]), np.inf))
    first, last = np.array([case.step for case in cases]).T
    chords = family.chords(a := points.take(first), points.take(last))
    shares = (dot(family.chords(a, found), chords) / dot(chords, chords))[:, 0]
    kept &= (last == first + 1) & (abs(shares - 0.5) < 0.5 - 1e-9)
    watch.insert(branches, (first + shares)[kept], found.take(kept))
