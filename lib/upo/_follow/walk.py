"""Walking along branches, many at a time, until each ends."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._follow.family import Family
from upo._follow.points import Points, correct
from upo._maps.region import shortest
from upo._newton.arclength import dot, length
from upo._orbits import facts

# Why a branch ends. Users' programs compare with these words.
INTERVAL, CLOSED, REGION, JUMP, UNDEFINED = "interval", "closed", "region", "jump", "undefined"
DOUBLING, RESONANCE = "doubling", "resonance"
DEGENERATE, STALLED, STOPPED = "degenerate", "stalled", "stopped"

# Lengths are in the units of the region and the interval.
_FIRST, _LONGEST = 2.0**-8, 2.0**-4
_LEAST_STEPS = 32  # Across the whole interval.
_MOST_TRIES = 5000
_TURN = 0.2  # The most that the tangent may turn in a step, in radians.
_DRIFT = 2.0  # The most that `_marks` may change: a multiplier by 0.25 near 1, or else e-fold.
_SHARPNESS = 8.0  # Within 1 / _SHARPNESS of 1 and -1, multipliers are watched on a linear scale.
_TARGET = 0.7  # The share of these limits that the next step aims at.
_KINK = 1e-3  # A smooth map's Jacobian changes far less, relatively, over a step of no length.
_NEAR_PARENT, _NEAR_ONE = 0.02, 1e-4  # So near a shorter cycle, and the multiplier 1, they merge.


class Event(NamedTuple):
    """A bifurcation on a branch."""

    kind: str
    point: Points
    step: float  # The length of the step that passed it, which is a scale for its surroundings.
    error: float  # An estimate of the value's, in the parameter's unit.


@dataclass(eq=False)
class Branch:
    """A curve of cycles of one period, and why it stops at its first and its last point."""

    period: int
    points: Points
    ends: list[str]
    events: list[Event] = field(default_factory=list)
    unplaced: list[float] = field(default_factory=list)  # Values near which an event was lost.
    parents: dict[int, Event] = field(default_factory=dict)  # The doubling at end 0 or -1.


def _marks(multipliers: np.ndarray) -> np.ndarray:
    """Return the multipliers on a scale that is finest where they cause bifurcations."""
    x = np.hstack([np.sort(multipliers.real), abs(multipliers)])
    return np.arcsinh(_SHARPNESS * (x - 1)) + np.arcsinh(_SHARPNESS * (x + 1))


def from_shorter(family: Family, states: np.ndarray) -> dict[int, np.ndarray]:
    """Return, for each proper divisor of the period, how far the orbits are from having it."""
    x, region = family.orbits(states), family.region
    divisors = (q for q in range(1, x.shape[1]) if x.shape[1] % q == 0)
    steps = np.arange(x.shape[1])
    gaps = {q: shortest(x - x[:, steps - q], region) / region.unit for q in divisors}
    return {q: np.sqrt((gap**2).sum(axis=(1, 2))) / 2 for q, gap in gaps.items()}


def clearance(family: Family, states: np.ndarray) -> np.ndarray:
    """Return the distance from the nearest orbit that repeats a shorter one."""
    return np.min([np.full(len(states), np.inf), *from_shorter(family, states).values()], axis=0)


def _kinked(family: Family, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Tell between which neighbouring states the map or its slope jumps."""
    here, there = family.linearise(a), family.linearise(b)
    rows = [np.concatenate([x.reshape(len(a), -1) for x in side], axis=1) for side in (here, there)]
    return (abs(rows[1] - rows[0]) > _KINK * (1 + abs(rows[0]))).any(axis=1)


def _obstacle(family: Family, point: Points) -> str:
    """Say what lies just ahead of one point, from which no step succeeds."""
    state, reach = point.states, 64 * family.model.resolution * family.unit(point.states)
    ahead, behind = state + reach * point.tangents, state - reach * point.tangents
    if not family.low < ahead[0, -1] < family.high:
        return INTERVAL
    if not family.inside(ahead)[0]:
        return REGION
    if special := family.ending(family.behind(state, point.tangents)):
        return special
    if not np.isfinite(family.linearise(ahead).gaps).all():
        return UNDEFINED
    return JUMP if _kinked(family, behind, ahead)[0] else STALLED


def _merger(family: Family, state: np.ndarray) -> str:
    gaps = {q: gap[0] for q, gap in from_shorter(family, state).items()}
    period = min(q for q, gap in gaps.items() if gap <= 10 * min(gaps.values()))
    return DOUBLING if 2 * period == family.orbits(state).shape[1] else RESONANCE


class _Step(NamedTuple):
    """One try for each of some walkers."""

    there: Points
    size: np.ndarray
    strain: np.ndarray  # The step is good if this is at most 1.
    home: np.ndarray  # It has come back to its seed.


def _step(family: Family, here: Points, size: np.ndarray, seeds: np.ndarray) -> _Step:
    unit, tiny = family.unit(here.states), family.model.resolution
    value, rate = here.states[:, -1], here.tangents[:, -1] * unit[-1]
    # A branch meets the repeat of a shorter cycle in a singular point, so it never steps onto it.
    size = np.minimum(size, clearance(family, here.states) / 2)
    size = np.minimum(size, (family.high - family.low) / _LEAST_STEPS / abs(rate))

    near = np.flatnonzero(abs(seeds[:, -1] - value) <= size * unit[-1])
    way = family.offset(here.states[near], seeds[near])
    along = dot(way, here.tangents[near])[:, 0]
    ahead = (along > 16 * tiny) & (along <= 1.1 * size[near]) & (length(way) < 1.05 * along)
    size[near[ahead]] = along[ahead]

    edge = np.where(rate > 0, family.high, family.low)
    lands = abs(edge - value) <= size * abs(rate)
    size = np.where(lands, abs((edge - value) / rate), size)
    guesses, normals = here.states + size[:, None] * here.tangents * unit, here.tangents.copy()
    guesses[lands, -1], normals[lands] = edge[lands], np.eye(1, len(unit), len(unit) - 1)
    there = correct(family, guesses, normals)
    there.tangents[:] *= np.where(dot(there.tangents, here.tangents) < 0, -1, 1)

    drift = abs(_marks(there.multipliers) - _marks(here.multipliers)).max(axis=1) / _DRIFT
    # At the fold of a long cycle, a multiplier crosses from huge to huge within rounding.
    if len(rows := np.flatnonzero((size <= 16 * tiny) & (drift > _TARGET))):
        drift[rows[~_kinked(family, here.states[rows], there.states[rows])]] = _TARGET / 2
    miss = length((there.states - guesses) / unit) / (size + tiny)
    strain = np.max([drift, length(there.tangents - here.tangents) / _TURN, miss / _TURN], axis=0)
    within = (family.low <= there.states[:, -1]) & (there.states[:, -1] <= family.high)
    strain[~(within & family.inside(there.states) & (strain < np.inf))] = np.inf
    home = np.zeros(len(size), dtype=bool)
    rows = near[ahead]
    if len(rows):
        home[rows] = length(family.offset(there.states[rows], seeds[rows])) <= 16 * tiny
    there.states[home, -1] = seeds[home, -1]
    return _Step(there, size, strain, home & (strain <= 1))


def _arrivals(family: Family, here: Points, step: _Step) -> np.ndarray:
    """Return, for steps that were good, why each walker stops there, or nothing."""
    model, there = family.model, step.there
    before, now = clearance(family, here.states), clearance(family, there.states)
    from_one = np.maximum(*(abs(x.multipliers - 1).min(axis=1) for x in (here, there)))
    neutral = from_one < max(_NEAR_ONE, 300 * model.jacobian_noise**0.5)
    merges = (now < before) & (now < np.where(neutral, _NEAR_PARENT, 64 * model.resolution))
    flat = np.all([facts.degenerate(model, x.multipliers) for x in (here, there)], axis=0)
    ends = np.where(step.home, CLOSED, "").astype(object)
    for n in np.flatnonzero(flat & (step.size > _NEAR_ONE)):
        ends[n] = family.ending(there.states[n : n + 1]) or DEGENERATE
    for n in np.flatnonzero(merges):
        ends[n] = _merger(family, there.states[n : n + 1])
    return ends


@np.errstate(all="ignore")
def walk(family: Family, seeds: Points) -> list[Branch]:
    """Return the branch through each seed. Two walkers leave it, one each way."""
    count, model = len(seeds.states), family.model
    now = Points.join([seeds, seeds._replace(tangents=-seeds.tangents)])
    homes, sizes = now.states.copy(), np.full(2 * count, _FIRST)
    ends, wary = np.full(2 * count, "", dtype=object), np.zeros(2 * count, dtype=bool)
    owners, trail = [np.arange(2 * count)], [now.take(np.arange(2 * count))]
    for _ in range(_MOST_TRIES):
        edge = np.where(now.tangents[:, -1] > 0, family.high, family.low)
        ends[(ends == "") & (now.states[:, -1] == edge)] = INTERVAL
        if not len(rows := np.flatnonzero(ends == "")):
            break
        here = now.take(rows)
        step = _step(family, here, sizes[rows], homes[rows])
        if _clock.deadline().left < 0:
            ends[rows] = STOPPED
            break
        good = step.strain <= 1
        # Just after a failure the obstacle is still near, so the step does not grow.
        factor = np.clip(_TARGET / step.strain, 0.25, np.where(wary[rows], 1, 2))
        sizes[rows], wary[rows] = np.minimum(step.size * factor, _LONGEST), ~good
        ends[rows[good]] = _arrivals(family, here, step)[good] if good.any() else ""
        for old, new in zip(now, step.there, strict=True):
            old[rows[good]] = new[good]
        owners.append(rows[good])
        trail.append(step.there.take(good))
        for n in rows[~good & (step.size < model.resolution / 16)]:
            ends[n] = _obstacle(family, now.take(slice(n, n + 1)))
    ends[ends == ""] = STALLED

    owner = np.concatenate(owners)
    order, points = np.argsort(owner, kind="stable"), Points.join(trail)
    paths = [points.take(rows) for rows in np.split(order, np.bincount(owner).cumsum()[:-1])]
    period, branches = family.orbits(seeds.states).shape[1], []
    for n in range(count):
        if loops := [paths[m] for m in (n, count + n) if ends[m] == CLOSED]:
            branches.append(Branch(period, loops[0], [CLOSED, CLOSED]))
        else:
            back = paths[count + n].take(slice(None, 0, -1))
            whole = Points.join([back._replace(tangents=-back.tangents), paths[n]])
            branches.append(Branch(period, whole, [ends[count + n], ends[n]]))
    return branches
