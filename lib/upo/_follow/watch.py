"""Watching the multipliers along branches: in which steps some cross the unit circle, or might.

A multiplier counts as outside only beyond its error, and a point at which one cannot be told from
1 or -1 is passed over. So noise is never a crossing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from upo._follow.family import Family, nearer
from upo._follow.points import CLOSED, INTERVAL, JUMP, REGION, Branch, Points
from upo._newton.arclength import length

_MOST_HALVINGS = 14
_CAUTION = 1.5  # A multiplier may near the circle so much faster in a step than in the next.
_NEAR = 0.5  # A step over the tip of a pitchfork has an end with a multiplier so near to 1.
_UNLUCKY = 300.0  # Times the usual noise.
_OPEN = (INTERVAL, CLOSED, REGION, JUMP)  # At other ends, a multiplier is expected to reach 1.


class Steps(NamedTuple):
    """Pairs of rows of a table of points, and how the multipliers differ between them."""

    first: np.ndarray
    last: np.ndarray
    one: np.ndarray  # An odd number of multipliers passes 1,
    minus_one: np.ndarray  # or -1.
    crossed: np.ndarray  # Another branch crosses.
    outside: np.ndarray  # How many are outside the circle, at the first point and at the last.
    pairs: np.ndarray  # The number of complex ones outside changes.

    @property
    def several(self) -> np.ndarray:
        """More multipliers cross than ``one`` and ``minus_one`` account for."""
        return abs(self.outside[1] - self.outside[0]) > 1 * self.one + self.minus_one


def _outside(family: Family, m: np.ndarray, errors: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Tell which multipliers are outside the circle, on a stretch where they get clear of it.

    In a conservative flow they stay on it, and in the course of a branch some errors are large.
    A passage through 1 needs no such caution, since the equations' determinant vouches for it.
    """
    outside = abs(m) > 1 + errors
    sure = (abs(m) > 1 + family.errors(m, _UNLUCKY)) | (outside & (m.imag == 0) & (m.real > 0))
    for column, clear in zip(outside.T, sure.T, strict=True):
        stretches = (np.diff(column, prepend=False) | (np.diff(owners, prepend=-1) != 0)).cumsum()
        column &= np.bincount(stretches, clear)[stretches] > 0
    return outside


def steps(family: Family, points: Points, owners: np.ndarray) -> Steps:
    """Return the steps between the clear points of branches that lie end to end in one table."""
    m, errors = points.multipliers, family.errors(points.multipliers)
    on_circle, outside = (
        (abs(abs(m) - 1) <= errors).sum(axis=1),
        _outside(family, m, errors, owners),
    )
    doubtful = (np.minimum(abs(m - 1), abs(m + 1)) <= errors).sum(axis=1)
    usual = np.minimum.reduceat(doubtful, np.flatnonzero(np.diff(owners, prepend=-1)))
    joined = np.diff(owners) == 0
    before = np.append(0, np.where(joined, on_circle[:-1], 0))
    after = np.append(np.where(joined, on_circle[1:], 0), 0)
    rows = np.flatnonzero((doubtful == usual[owners]) & (on_circle <= np.maximum(before, after)))
    same = np.diff(owners[rows]) == 0
    both = np.array([rows[:-1][same], rows[1:][same]])

    def change(counts: np.ndarray) -> np.ndarray:
        return np.asarray(counts[both[1]] - counts[both[0]])

    real = abs(m.imag) <= errors
    one, minus_one = (
        change((outside & real & (m.real * sign > 0)).sum(axis=1)) for sign in (1, -1)
    )
    pairs = change((outside & ~real).sum(axis=1)) != 0
    # Near a homoclinic orbit the equations are all but singular, with no multiplier near 1.
    crossed = (change(points.sides) != 0) & (
        (one % 2 == 1) | (points.from_one[both].min(axis=0) < _NEAR)
    )
    counts = outside.sum(axis=1)[both]
    return Steps(both[0], both[1], one % 2 == 1, minus_one % 2 == 1, crossed, counts, pairs)


def _margins(family: Family, m: np.ndarray) -> np.ndarray:
    """Return numbers that change sign, or vanish, when stability changes. NaN stands for none.

    One is each multiplier's distance from the circle. Those that stay on it, as in a conservative
    system, can leave only where two of them meet, so the last is the least squared gap of those.
    """
    sizes, errors = abs(m), family.errors(m)
    on_circle = abs(sizes - 1) <= errors
    gaps = abs(m[:, :, None] - m[:, None]) ** 2
    gaps[~(on_circle[:, :, None] & on_circle[:, None]) | (gaps < 100 * family.noise)] = np.nan
    distances = np.where(on_circle, np.nan, np.where(sizes > 1, np.log(sizes), sizes - 1))
    return np.column_stack([distances, np.fmin.reduce(gaps, axis=(1, 2), initial=np.nan)])


def _unclear(
    family: Family, points: Points, owners: np.ndarray, open_ends: np.ndarray
) -> np.ndarray:
    """Return the rows whose step may hide a crossing and a return, or holds different crossings."""
    seen = steps(family, points, owners)
    sizes = length(family.chords(points.take(seen.first), points.take(seen.last)))
    margins = _margins(family, points.multipliers)
    here, there = margins[seen.first], margins[seen.last]
    slopes = (there - here) / sizes[:, None]
    # A convex margin stays above the lines that continue its neighbouring steps. So it can vanish
    # only if the ways along which those two lines reach zero fit into the step together.
    ways = []
    for end, (margin, sign) in enumerate([(here, 1), (there, -1)]):
        way = -sign * margin / np.roll(slopes, sign, axis=0)
        alone = np.roll(owners[seen.first], sign) != owners[seen.first]
        alone[[-end]] = True
        outer = np.where(open_ends[owners[seen.first], end], 0, np.inf)[:, None]
        ways.append(np.where(alone[:, None], outer, np.where(way > 0, way, np.inf)))
    dips = ((ways[0] + ways[1] < _CAUTION * sizes[:, None]) & (here * there > 0)).any(axis=1)

    ranks = np.arange(here.shape[1] - 1)
    crossing = (seen.outside.min(axis=0)[:, None] <= ranks) & (
        ranks < seen.outside.max(axis=0)[:, None]
    )
    moduli = np.where(crossing, abs(points.multipliers)[[seen.first, seen.last]], np.nan)
    spread = np.fmax.reduce(moduli, 2, initial=0) - np.fmin.reduce(moduli, 2, initial=np.inf)
    mixed = (seen.several & (spread > 100 * family.noise).any(axis=0)) | (
        seen.pairs & (seen.one | seen.minus_one)
    )
    wanted = (mixed | (dips & ~seen.crossed)) & (sizes > 64 * family.tiny)
    return seen.first[wanted & (seen.last == seen.first + 1)]


def _owners(branches: Sequence[Branch]) -> np.ndarray:
    return np.repeat(np.arange(len(branches)), [x.points.count for x in branches])


def table(branches: Sequence[Branch]) -> tuple[Points, np.ndarray]:
    """Return the points of branches end to end, and the number of the branch that each is on."""
    return Points.join([x.points for x in branches]), _owners(branches)


def insert(branches: Sequence[Branch], places: np.ndarray, added: Points) -> None:
    """Add points to branches. Their places lie between the rows of the `table`."""
    owners = _owners(branches)
    homes = owners[places.astype(int)]
    for n in np.unique(homes):
        order = np.argsort(np.append(np.flatnonzero(owners == n), places[homes == n]))
        branches[n].points = Points.join([branches[n].points, added.take(homes == n)]).take(order)


def clarify(family: Family, branches: Sequence[Branch]) -> None:
    """Halve the steps in which a multiplier nears the unit circle, until what it does is plain."""
    for _ in range(_MOST_HALVINGS):
        if not (branches := [x for x in branches if x.points.count > 1]):
            return
        points, owners = table(branches)
        open_ends = np.array([[end in _OPEN for end in x.ends] for x in branches])
        if not len(rows := _unclear(family, points, owners, open_ends)):
            return
        a, b, half = points.take(rows), points.take(rows + 1), np.full(len(rows), 0.5)
        guesses, chords = family.between(a, b, half), family.chords(a, b)
        found = family.correct(guesses, chords / length(chords)[:, None], nearer(a, b, half))
        good = found.reached & (length(family.offset(guesses, found.states)) < length(chords) / 16)
        good &= (found.sides == a.sides) | (found.sides == b.sides)  # Or it is on another branch.
        insert(branches, rows[good] + 0.5, found.take(good))
        branches = [branches[n] for n in np.unique(owners[rows[good]])]
