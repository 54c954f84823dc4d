"""Bifurcations: noticing them on a branch, locating them, and leaving them along another branch.

Each is the zero of a smooth function of the multipliers m (Kuznetsov, 2004):
the product of all 1 - m, of all 1 + m, or of all 1 - m_i m_j.
Newton's method is singular at a branch point. So the zero is read off polynomials through points
on both sides of it, none of which need be very near.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from upo._follow.family import Family
from upo._follow.points import Points, correct, interpolate, spectrum
from upo._follow.walk import DOUBLING, INTERVAL, Branch, Event
from upo._newton.arclength import Linear, dot, length, solve

FOLD, TORUS, BRANCH = "fold", "torus", "branch"

_NODES = chebyshev.chebpts1(12)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_NEUTRAL = 1e-6  # A multiplier's modulus counts as 1 within this.
_AT_THE_END = 1e-10  # A factor this small, at an end of the interval, is a bifurcation there.
_AIM = 1e3  # A value's error, in the parameter's unit, should be so many times the Jacobian's.
_ACCURACY = 1e-10  # This much is always accepted.
_LEAVING = 0.25  # Another branch is sought this far off, as a share of the step that passed it.

Test = Callable[[Points], np.ndarray]  # It returns the factors of a product.


def _one(points: Points) -> np.ndarray:
    return 1 - points.multipliers


def _minus_one(points: Points) -> np.ndarray:
    return 1 + points.multipliers


def _pair(points: Points) -> np.ndarray:
    i, j = np.triu_indices(points.multipliers.shape[1], 1)
    return 1 - points.multipliers[:, i] * points.multipliers[:, j]


def _turn(points: Points) -> np.ndarray:
    return points.tangents[:, -1:]


def _sign(factors: np.ndarray) -> np.ndarray:
    """Complex factors come in conjugate pairs, whose real parts have one sign."""
    return np.where(factors.real < 0, -1, 1).prod(axis=1)


def unstable(multipliers: np.ndarray) -> np.ndarray:
    """Count the multipliers outside the unit circle."""
    return (abs(multipliers) > 1 + _NEUTRAL).sum(axis=1)


def _suspects(branch: Branch) -> list[tuple[int, str, Test]]:
    """Return the steps in which something happens, each with the kind and its test."""
    points = branch.points
    if len(points.states) < 2:
        return []

    def flips(test: Test) -> np.ndarray:
        signs = _sign(factors := test(points))
        for end, inner in ((0, 1), (-1, -2)) if test is not _turn else ():
            if branch.ends[end] == INTERVAL and abs(factors[end]).min() < _AT_THE_END:
                signs[end] = -signs[inner]
        return signs[:-1] != signs[1:]

    one, minus_one, turn = flips(_one), flips(_minus_one), flips(_turn)
    explained = 1 * one + minus_one
    cases: list[tuple[np.ndarray, str, Test]] = [
        (one & turn, FOLD, _one),
        (one & ~turn, BRANCH, _one),
        (turn & ~one, BRANCH, _turn),  # The prongs of a pitchfork.
        (minus_one, DOUBLING, _minus_one),
        (abs(np.diff(unstable(points.multipliers))) > np.maximum(explained, 1), TORUS, _pair),
    ]
    return [(int(k), kind, test) for where, kind, test in cases for k in np.flatnonzero(where)]


def _zero(nodes: Points, test: Test, unit: float) -> tuple[float, float]:
    """Return where in (-1, 1) the test vanishes, and an estimate of the value's error in units."""
    factors = test(nodes)
    logs = np.log(abs(factors)).sum(axis=1)
    series = _FIT @ (_sign(factors) * np.exp(logs - logs.max()))
    if not np.isfinite(series).all():
        return 0.0, np.inf
    grid, slope = np.linspace(-1, 1, 65), chebyshev.chebder(series)
    place = grid[abs(chebyshev.chebval(grid, series)).argmin()]
    for _ in range(6):
        rate = chebyshev.chebval(place, slope)
        place = np.clip(place - chebyshev.chebval(place, series) / rate, -1, 1)
    doubt = (abs(series[-2:]).sum() + abs(chebyshev.chebval(place, series))) / abs(rate)
    values = _FIT @ (nodes.states[:, -1] - nodes.states[0, -1]) / unit
    error = min(doubt, 1) * abs(values[1:]).sum() + abs(values[-2:]).sum()
    return (place, error) if error < np.inf else (0.0, np.inf)


def _sampled(family: Family, a: Points, b: Points) -> Points:
    """Return the branch's points at the nodes of each step from a to b."""
    rows = np.repeat(np.arange(len(a.states)), len(_NODES))
    chords = (b.states - a.states) / family.unit(a.states)
    guesses = interpolate(
        family, a.take(rows), b.take(rows), np.resize((_NODES + 1) / 2, len(rows))
    )
    return correct(family, guesses, (chords / length(chords)[:, None])[rows])


def _locate(
    family: Family, a: Points, b: Points, tests: list[Test], tries: int = 3
) -> tuple[Points, np.ndarray]:
    """Return the zero of each test between a and b, and its error. A poor fit is tried on less."""
    nodes, size, unit = _sampled(family, a, b), len(_NODES), family.unit(a.states)
    found, errors = Points(*(np.full_like(x, np.nan) for x in a)), np.full(len(tests), np.inf)
    again, sides = [], []
    for n, test in enumerate(tests):
        own = nodes.take(slice(n * size, (n + 1) * size))
        place, errors[n] = _zero(own, test, unit[-1])
        weights = (chebyshev.chebvander(place, size - 1) @ _FIT)[0]
        found.states[n] = own.states[0] + weights @ (own.states - own.states[0])
        found.tangents[n] = weights @ own.tangents
        if tries > 1 and errors[n] > _AIM * family.model.jacobian_noise:
            row = Points.join([a.take(slice(n, n + 1)), own, b.take(slice(n, n + 1))])
            row = row.take(np.isfinite(row.states[:, 0]))
            for k in np.flatnonzero(np.diff(_sign(test(row))))[:1]:
                again.append(n)
                sides.append((row.take(slice(k, k + 1)), row.take(slice(k + 1, k + 2))))
    found.states[:, -1] = np.clip(found.states[:, -1], family.low, family.high)
    found.multipliers[:] = spectrum(family, family.linearise(found.states).jacobians)
    if again:
        a, b = (Points.join(list(side)) for side in zip(*sides, strict=True))
        closer, smaller = _locate(family, a, b, [tests[n] for n in again], tries - 1)
        better = smaller < errors[again]
        for old, new in zip((*found, errors), (*closer, smaller), strict=True):
            old[np.array(again)[better]] = new[better]
    return found, errors


def _kind_of_pair(multipliers: np.ndarray) -> str:
    """In a symmetric system, two real multipliers may cross together."""
    nearest = multipliers[abs(abs(multipliers) - 1).argmin()]
    if abs(nearest.imag) > _NEUTRAL**0.5:
        return TORUS
    return BRANCH if nearest.real > 0 else DOUBLING


@np.errstate(all="ignore")
def mark(family: Family, branches: list[Branch]) -> None:
    """Give the branches their events, and those as further points.

    The value is then monotonic from each point to the next.
    """
    cases = [(branch, *case) for branch in branches for case in _suspects(branch)]
    if not cases:
        return
    a, b = (
        Points.join([branch.points.take(slice(k + i, k + i + 1)) for branch, k, *_ in cases])
        for i in (0, 1)
    )
    found, errors = _locate(family, a, b, [case[-1] for case in cases])
    unit, accuracy = family.unit(a.states), max(_ACCURACY, _AIM * family.model.jacobian_noise)
    chords = (b.states - a.states) / unit
    shares = (dot((found.states - a.states) / unit, chords) / dot(chords, chords))[:, 0]
    extra: dict[Branch, list[tuple[float, Points]]] = {}
    for n, (branch, k, kind, test) in enumerate(cases):
        point = found.take(slice(n, n + 1))
        if not (errors[n] <= accuracy and np.isfinite(point.multipliers).all()):
            branch.unplaced.append(float(a.states[n, -1]))
            continue
        kind = _kind_of_pair(point.multipliers[0]) if test is _pair else kind
        branch.events.append(Event(kind, point, float(length(chords[n])), errors[n]))
        if 1e-9 < shares[n] < 1 - 1e-9:
            extra.setdefault(branch, []).append((k + shares[n], point))
    for branch, added in extra.items():
        places = [*range(len(branch.points.states)), *(place for place, _ in added)]
        branch.points = Points.join([branch.points, *(x for _, x in added)]).take(
            np.argsort(places)
        )


def doubled(family: Family, states: np.ndarray) -> np.ndarray:
    """Return the states that go round twice."""
    return family.states(np.tile(family.orbits(states), (1, 2, 1)), states[:, -1])


@np.errstate(all="ignore")
def offshoots(family: Family, event: Event) -> np.ndarray:
    """Return states on the other branch through a doubling or a branch point, or NaN."""
    state, tangent = event.point.states, event.point.tangents
    if event.kind == DOUBLING:
        state, tangent = doubled(family, state), doubled(family, tangent)
    # Here the free directions fill a plane. With an arbitrary vector in the place of the slopes,
    # the equations are regular again, and their two solutions span that plane.
    _, jacobians, slopes = family.linearise(state)
    arbitrary = np.random.default_rng(0).normal(size=slopes.shape)
    moving, resting = solve(Linear(-slopes, jacobians, arbitrary))
    moving[:, -1], resting[:, -1] = 1, 0
    moving -= resting * dot(moving, resting)
    across = resting * dot(moving, tangent) - moving * dot(resting, tangent)
    across = np.array([[1], [-1]])[: 1 + (event.kind == BRANCH)] * across / length(across)
    for size in event.step * _LEAVING ** np.arange(1, 6):
        guesses = state + size * across * family.unit(state)
        states = correct(family, guesses, across).states
        if np.isfinite(states).all():
            break
    return states
