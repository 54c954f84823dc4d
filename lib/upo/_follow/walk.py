"""Walking along branches, many at a time, until each ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._follow.family import Care, Family
from upo._follow.points import (
    CLOSED,
    DEGENERATE,
    INTERVAL,
    STALLED,
    STOPPED,
    UNBOUNDED,
    Branch,
    Points,
)
from upo._newton.arclength import dot, length

# Lengths are in units.
_FIRST, _LONGEST = 2.0**-7, 2.0**-4
_MOST_TRIES, _MOST_CROSSINGS = 5000, 20  # So many, and enough to cross the interval so often.
_TURN = 0.2  # The most that the tangent may turn in a step, in radians.
_DRIFT = 2.0  # The most that `_marks` may change: a multiplier by 0.25 near 1, or else e-fold.
_SHARPNESS = 8.0  # Within 1 / _SHARPNESS of 1 and -1, multipliers are watched on a linear scale.
_CROWDED, _SURPRISE = 0.02, 0.3  # Below that regularity, its forecast may fail by this share.
_TARGET = 0.7  # The share of these limits that the next step aims at,
_FULL = 0.98  # and of the parameter's resolution.
_NEAR_PARENT, _NEAR_ONE = 0.02, 1e-4  # So near a singular state, and the multiplier 1, they merge,
_LAST = 1 / 64  # if what remains of the branch covers less than this share of the resolution.


def _marks(multipliers: np.ndarray) -> np.ndarray:
    """Return the multipliers on a scale that is finest where they cause bifurcations."""
    x = np.concatenate([np.sort(multipliers.real), abs(multipliers)], axis=-1)
    return np.arcsinh(_SHARPNESS * (x - 1)) + np.arcsinh(_SHARPNESS * (x + 1))


def _drift(family: Family, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return how far the multipliers move in each step, leaving out those that stay huge."""
    both = np.array([before, after])
    both[:, abs(both).min(axis=0) > family.largest] = family.largest
    marks = _marks(both)
    return np.asarray(abs(marks[1] - marks[0]).max(axis=1, initial=0) / _DRIFT)


def _surprise(
    family: Family, here: Points, there: Points, size: np.ndarray, trend: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far the regularity is from keeping the last step's ``trend``, and the new trend.

    Where it is small another branch may lie close by, and a step onto that one gives it the wrong
    sign. A smooth passage through zero is a true crossing.
    """
    before, after = here.regularity, there.regularity
    least, slope = np.minimum(abs(before), abs(after)), (after - before) / size
    if not (crowded := least < _CROWDED).any():
        return np.zeros(len(least)), slope
    crowded &= np.maximum(here.from_one, there.from_one) > family.noise  # Or it is a continuum.
    surprise = abs(slope - trend) * size / (_SURPRISE * least + 100 * family.noise)
    return np.where(crowded & (surprise > 0), np.sqrt(surprise), 0), slope


def _obstacle(family: Family, point: Points) -> str:
    """Say what lies just ahead of one point, from which no step succeeds."""
    reach = 64 * family.tiny
    ahead = point.values[0] + reach * point.tangents[0, -1] * family.parameter.unit
    return family.obstacle(point, reach) if family.low < ahead < family.high else INTERVAL


class _Step(NamedTuple):
    """One try for each of some walkers."""

    there: Points
    size: np.ndarray
    strain: np.ndarray  # The step is good if this is at most 1.
    trend: np.ndarray  # The slope of the regularity.
    home: np.ndarray  # It has come back to its seed.


def _step(
    family: Family, here: Points, size: np.ndarray, trend: np.ndarray, seeds: Points
) -> _Step:
    unit, tiny, widest = family.unit(here.states), family.tiny, family.parameter.resolution
    value, rate = here.values, here.tangents[:, -1] * family.parameter.unit
    size = np.fmin(np.fmin(size, family.room(here)), _FULL * widest / abs(rate))

    homing = np.flatnonzero(abs(seeds.values - value) <= size * family.parameter.unit)
    if len(homing):
        way = family.offset(here.states[homing], seeds.states[homing])
        along = dot(way, here.tangents[homing])[:, 0]
        ahead = (along > 16 * tiny) & (along <= size[homing]) & (length(way) < 1.05 * along)
        homing = homing[ahead]
        size[homing] = along[ahead]

    edge = np.where(rate > 0, family.high, family.low)
    lands = abs(edge - value) <= size * abs(rate)
    size = np.where(lands, abs((edge - value) / rate), size)
    guesses, normals = here.states + size[:, None] * here.tangents * unit, here.tangents.copy()
    if lands.any():
        guesses[lands, -1], normals[lands] = edge[lands], np.eye(normals.shape[1])[-1]
    there = family.correct(guesses, normals, here, Care.PLACE if len(homing) else Care.STEP)
    there = there.turned(dot(there.tangents, here.tangents)[:, 0] < 0)

    surprise, trend = _surprise(family, here, there, size, trend)
    drift = np.maximum(_drift(family, here.multipliers, there.multipliers), surprise)
    # At the fold of a long cycle, a multiplier crosses from huge to huge within rounding.
    if len(rows := np.flatnonzero((size <= 16 * tiny) & (drift > _TARGET))):
        drift[rows[~family.kinked(here.take(rows), there.take(rows))]] = _TARGET / 2
    miss = length((there.states - guesses) / unit) / (size + tiny)
    strain = np.maximum(drift, np.maximum(length(there.tangents - here.tangents), miss) / _TURN)
    strain = np.where(abs(there.values - value) > widest, np.maximum(strain, 1.01), strain)
    within = (family.low <= there.values) & (there.values <= family.high)
    strain[~(within & family.inside(there) & (strain < np.inf))] = np.inf
    home = np.zeros(len(size), dtype=bool)
    if len(homing):
        home[homing] = family.same(there.take(homing), seeds.take(homing), 16 * tiny)
        there.states[home, -1] = seeds.values[home]
    return _Step(there, size, strain, trend, home)


def _arrivals(family: Family, here: Points, step: _Step) -> np.ndarray:
    """Return, for steps that were good, why each walker stops there, or nothing."""
    there, parameter = step.there, family.parameter
    ends = np.where(step.home, CLOSED, "").astype(object)
    ends[family.escapes(here, there)] = UNBOUNDED
    gaps = [abs(x.multipliers - 1) for x in (here, there)]
    from_one = np.maximum(*(gap.min(axis=1, initial=np.inf) for gap in gaps))
    neutral, now = from_one < max(_NEAR_ONE, 30 * family.noise**0.5), family.clearance(there.states)
    if (flat := neutral & (step.size > _NEAR_ONE) & (now > _NEAR_PARENT)).any():
        for gap, points in zip(gaps, (here, there), strict=True):
            flat &= (gap <= family.errors(points.multipliers)).any(axis=1)
        ends[flat] = DEGENERATE
    last = now * abs(there.tangents[:, -1]) * parameter.unit < _LAST * parameter.resolution
    if (near := (now < _NEAR_PARENT) & last).any():
        for n in np.flatnonzero(near & (now < family.clearance(here.states))):
            agree = neutral[n] or now[n] < 64 * family.tiny
            ends[n] = family.merger(there.take([int(n)]), agree) or ends[n]
    return ends


@np.errstate(all="ignore")
def walk(family: Family, seeds: Points, report: Callable[[int, float], None]) -> list[Branch]:
    """Return the branch through each seed. Two walkers leave it, one each way.

    ``report`` is told the steps so far, and the value that one walker has reached.
    """
    count, now = seeds.count, Points.join([seeds, seeds.turned()])
    sizes, trends = np.full(2 * count, _FIRST), np.zeros(2 * count)
    ends, wary = np.full(2 * count, "", dtype=object), np.zeros(2 * count, dtype=bool)
    owners, trail = [np.arange(2 * count)], [now.take(np.arange(2 * count))]
    tried, crossing = 0, (family.high - family.low) / family.parameter.resolution
    for _ in range(_MOST_TRIES + round(_MOST_CROSSINGS * crossing)):
        edge = np.where(now.tangents[:, -1] > 0, family.high, family.low)
        ends[(ends == "") & (now.values == edge)] = INTERVAL
        if not len(rows := np.flatnonzero(ends == "")):
            break
        here, tried = now.take(rows), tried + len(rows)
        report(tried, here.values[0])
        step = _step(family, here, sizes[rows], trends[rows], seeds.take(rows % count))
        if _clock.deadline().left < 0:
            ends[rows] = STOPPED
            break
        good = step.strain <= 1
        # Just after a failure the obstacle is still near, so the step does not grow.
        factor = np.clip(_TARGET / step.strain, 0.25, np.where(wary[rows], 1, 2))
        sizes[rows], wary[rows] = np.minimum(step.size * factor, _LONGEST), ~good
        if not good.all():
            for n in rows[~good & (step.size < family.tiny / 16)]:
                ends[n] = _obstacle(family, now.take([n]))
            rows, here = rows[good], here.take(good)
            step = _Step(step.there.take(good), *(x[good] for x in step[1:]))
        ends[rows] = _arrivals(family, here, step)
        # The partner of one that has come home need not go round too.
        ends[(rows[step.home] + count) % (2 * count)] = STOPPED
        ends[rows[step.home]] = CLOSED
        trends[rows] = step.trend
        now.put(rows, step.there)
        owners.append(rows)
        trail.append(step.there)
    ends[ends == ""] = STALLED

    owner = np.concatenate(owners)
    order, table = np.argsort(owner, kind="stable"), Points.join(trail)
    paths = [table.take(rows) for rows in np.split(order, np.bincount(owner).cumsum()[:-1])]
    branches = []
    for n in range(count):
        if loops := [paths[m] for m in (n, count + n) if ends[m] == CLOSED]:
            branches.append(Branch(loops[0], [CLOSED, CLOSED]))
        else:
            back = paths[count + n].take(slice(None, 0, -1)).turned()
            branches.append(Branch(Points.join([back, paths[n]]), [ends[count + n], ends[n]]))
    return branches
