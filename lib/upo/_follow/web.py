"""All branches of a diagram: each once, linked at doublings, and cut at any value."""

from __future__ import annotations

import collections
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._core.doubles import OrbitStore
from upo._follow import events
from upo._follow.family import SECTION, Family
from upo._follow.points import Points, correct, interpolate
from upo._follow.walk import CLOSED, DOUBLING, JUMP, Branch, Event, clearance, walk
from upo._maps.region import shortest, wrap
from upo._newton.arclength import length
from upo._run.workers import Workers

_JOB = 2**11  # The most points in the seeds of one job.
_SAME = 16  # States within so many times the model's resolution are one.
_HOP = 2**10  # A branch is sought so many resolutions beyond a kink.
_MOST_WAVES = 200  # Branches that lead to branches that lead to branches, and so on.


class _Steps(NamedTuple):
    """The points of some branches of one period, in one table."""

    points: Points
    owners: np.ndarray
    onward: np.ndarray  # A step leads from this point to the next.
    repeats: np.ndarray  # It is the end of a closed branch, and so its first point again.

    @classmethod
    def of(cls, branches: Sequence[Branch]) -> _Steps:
        owners = np.repeat(np.arange(len(branches)), [len(x.points.states) for x in branches])
        onward = np.append(owners[:-1] == owners[1:], False)
        closed = np.array([x.ends[0] == CLOSED for x in branches])[owners]
        return cls(Points.join([x.points for x in branches]), owners, onward, closed & ~onward)

    def reaching(self, value: float) -> np.ndarray:
        """Return the points that have this value, or from which a step passes it."""
        side = np.sign(self.points.states[:, -1] - value)
        passes = self.onward & (side * np.roll(side, -1) < 0)
        return np.flatnonzero(passes | ((side == 0) & ~self.repeats))

    def states(self, family: Family, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the states at which the steps from those points have those values."""
        states = self.points.states[rows]
        if (inner := states[:, -1] != values).any():
            a, b = self.points.take(rows[inner]), self.points.take(rows[inner] + 1)
            share, side = np.full(inner.sum(), 0.5), a.states[:, -1] - values[inner]
            for halving in range(2, 40):
                short = (interpolate(family, a, b, share)[:, -1] - values[inner]) * side > 0
                share += np.where(short, 1, -1) * 0.5**halving
            guesses = interpolate(family, a, b, share)
            guesses[:, -1] = values[inner]
            states[inner] = correct(family, guesses).states
        return states


def states_at(family: Family, branches: Sequence[Branch], value: float) -> np.ndarray:
    """Return the states at which branches have this value, with NaN for one that did not close."""
    steps = _Steps.of(branches)
    rows = steps.reaching(value)
    return steps.states(family, rows, np.full(len(rows), value))


def labels(family: Family, *groups: np.ndarray) -> list[np.ndarray]:
    """Number the states of one period so that equal orbits get equal numbers, and NaN gets -1."""
    states = np.vstack(groups)
    orbits, known = wrap(family.orbits(states), family.region), np.isfinite(states).all(axis=1)
    store = OrbitStore(family.region, orbits.shape[1], _SAME * family.model.resolution)
    numbers = np.full(len(states), -1)
    if known.any():
        numbers[known] = store.add(orbits[known])
    return np.split(numbers, np.cumsum([len(group) for group in groups])[:-1])


def _keys(family: Family, states: np.ndarray) -> np.ndarray:
    """Return numbers that do not depend on an orbit's first point, and move no further than it."""
    region = family.region
    scale = np.where(region.periodic, region.width / (2 * np.pi), region.unit / 8)
    waves = np.exp(1j * family.orbits(states) / scale) * scale / region.unit
    return waves.sum(axis=1) / np.sqrt(waves.shape[1])


def _holders(family: Family, branches: Sequence[Branch], seeds: np.ndarray) -> list[set[int]]:
    """Return, for each seed, the branches that pass through it."""
    result: list[set[int]] = [set() for _ in seeds]
    if not (branches and len(seeds)):
        return result
    steps, same = _Steps.of(branches), _SAME * family.model.resolution
    states = steps.points.states
    reach = 1.5 * steps.onward * length((np.roll(states, -1, axis=0) - states) / family.unit(seeds))
    ours, theirs, pairs = _keys(family, seeds), _keys(family, states), []
    for value in np.unique(seeds[:, -1]):
        which, rows = np.flatnonzero(seeds[:, -1] == value), steps.reaching(value)
        i, j = np.nonzero(abs(ours[which, None] - theirs[rows]).max(axis=2) <= reach[rows] + same)
        pairs.append((which[i], rows[j]))
    which, rows = np.hstack(pairs)
    found = steps.states(family, rows, seeds[which, -1])
    equal = (abs(family.offset(seeds[which], found)) <= same).all(axis=1)
    for seed, owner in zip(which[equal], steps.owners[rows[equal]].tolist(), strict=True):
        result[seed].add(owner)
    return result


def _trace(family: Family, seeds: Points) -> list[Branch]:
    """Return the distinct branches through the seeds."""
    branches, kept = walk(family, seeds), set[int]()
    events.mark(family, branches)
    for n, holders in enumerate(_holders(family, branches, seeds.states)):
        if not holders & kept:
            kept.add(n)
    return [branches[n] for n in sorted(kept)]


class Web:
    """The branches, by period. A doubling's child is followed if its period is ``wanted``."""

    def __init__(self, family: Family, wanted: Collection[int]) -> None:
        self.family, self.wanted = family, wanted
        self.branches: dict[int, list[Branch]] = collections.defaultdict(list)
        self.lost: list[Event] = []  # Where another branch must begin, and was not found.
        self.endless = False
        self._explored: set[Branch] = set()

    def __iter__(self) -> Iterator[Branch]:
        return (branch for period in sorted(self.branches) for branch in self.branches[period])

    def grow(self, seeds: Sequence[np.ndarray], workers: Workers, batch: int = _JOB) -> None:
        """Add the branches through these groups of states, and all that they lead to.

        At most ``batch`` are walked at a time, which saves work if many lie on one branch.
        """
        for _ in range(_MOST_WAVES):
            by_size = collections.defaultdict(list)
            for group in seeds:
                by_size[group.shape[1]].append(group)
            for size in sorted(by_size):
                self._add(np.vstack(by_size[size]), workers, batch)
            if workers.out_of_time or not (seeds := list(self._leads())):
                return
        self.endless = True

    def _add(self, states: np.ndarray, workers: Workers, batch: int) -> None:
        family = self.family
        period = family.orbits(states).shape[1]
        known, value = self.branches[period], states[:, -1]
        states = states[(family.low <= value) & (value <= family.high) & family.inside(states)]
        states = states[clearance(family, states) > _SAME * family.model.resolution]
        seeds = correct(family, states)
        seeds = seeds.take(np.isfinite(seeds.multipliers).all(axis=1))
        size, total = max(1, min(batch, _JOB // period)), len(seeds.states)
        # The seeds of one job do not know of another's branches, so jobs run one after another.
        while not workers.out_of_time:
            new = [not holders for holders in _holders(family, known, seeds.states)]
            if not any(new):
                return
            seeds = seeds.take(np.array(new))
            workers.show(f"period {period}", 1 - sum(new) / total, f"{len(known):,} branches")
            jobs = collections.deque([seeds.take(slice(size))])
            found = next(workers.run(_trace, family, jobs), None)
            if found is None:
                found = next(iter(workers.salvage()), [])
            if not _clock.expired():
                with workers.uninterrupted():
                    known += found
                    self._link(period)
                    self._link(2 * period)
            seeds = seeds.take(slice(size, None))

    def _link(self, period: int) -> None:
        """Lead each branch that ends near a doubling on to that very point."""
        family, halves = self.family, self.branches.get(period // 2, [])
        doublings = [x for branch in halves for x in branch.events if x.kind == DOUBLING]
        for branch, end in self._loose(period) if doublings else ():
            targets = events.doubled(family, np.vstack([x.point.states for x in doublings]))
            state = branch.points.states[[end]]
            ways = family.offset(np.repeat(state, len(targets), axis=0), targets)
            n = int(length(ways).argmin())
            if length(ways[n]) > 3 * clearance(family, state)[0] + 0.1 * doublings[n].step:
                continue
            x = family.orbits(state)
            across = family.states(shortest(x - np.roll(x, period // 2, 1), family.region), 0.0)
            across /= family.unit(state) * (1 if end == 0 else -1)
            last = Points(
                state + ways[n] * family.unit(state),
                across / length(across),
                doublings[n].point.multipliers ** 2,
            )
            last.states[0, -1] = targets[n, -1]
            branch.points = Points.join([branch.points, last][:: 1 if end else -1])
            branch.parents[end] = doublings[n]

    def _loose(self, period: int) -> list[tuple[Branch, int]]:
        """Return the ends at doublings that are not yet linked."""
        ends = ((branch, end) for branch in self.branches.get(period, []) for end in (0, -1))
        return [(x, end) for x, end in ends if x.ends[end] == DOUBLING and end not in x.parents]

    def orphans(self) -> list[tuple[Branch, int]]:
        """Return the ends at doublings whose parent is not known."""
        return [pair for period in self.branches for pair in self._loose(period)]

    def repeated(self) -> list[tuple[Branch, float]]:
        """Return the branches that share their least degenerate point with another, and where."""
        found = []
        for branches in filter(None, self.branches.values()):
            rows = [abs(x.points.multipliers - 1).min(axis=1).argmax() for x in branches]
            probes = np.array([x.points.states[n] for x, n in zip(branches, rows, strict=True)])
            holders = _holders(self.family, branches, probes)
            found += [(branches[n], probes[n, -1]) for n, x in enumerate(holders) if len(x) > 1]
        return found

    def _leads(self) -> Iterator[np.ndarray]:
        """Yield states on the branches that meet those not yet explored."""
        family = self.family
        linked = {id(event) for branch in self for event in branch.parents.values()}
        for branch in [branch for branch in self if branch not in self._explored]:
            self._explored.add(branch)
            for event in branch.events:
                childless = event.kind == DOUBLING and id(event) not in linked
                if event.kind == events.BRANCH or (childless and 2 * branch.period in self.wanted):
                    yield (states := events.offshoots(family, event))
                    if not (clearance(family, states) > _SAME * family.model.resolution).all() or (
                        np.isnan(states).any()
                    ):
                        self.lost.append(event)
            for end, outward in ((0, -1), (-1, 1)):
                state, tangent, _ = branch.points.take(np.array([end]))
                if branch.ends[end] == DOUBLING and end not in branch.parents:
                    half = family.orbits(state)[:, : branch.period // 2]
                    yield family.states(half, state[:, -1])
                elif branch.ends[end] == SECTION:
                    for guesses in family.beyond(family.behind(state, outward * tangent)):
                        if family.orbits(guesses).shape[1] <= 2 * max(self.wanted):
                            yield guesses
                elif branch.ends[end] == JUMP:  # Beyond a kink it may go on, or turn back.
                    hop = outward * _HOP * family.model.resolution * tangent * family.unit(state)
                    both = np.repeat(state + hop, 2, axis=0)
                    both[1, -1] -= 2 * hop[0, -1]
                    states = correct(family, both).states
                    moved = length((states - state) / family.unit(state))
                    yield states[moved < _HOP**2 * family.model.resolution]
