"""All branches of a diagram: each once, linked at doublings, and cut at any value."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from upo import _clock
from upo._follow import events, watch
from upo._follow.family import Care, Family, nearer
from upo._follow.points import (
    BRANCH,
    CLOSED,
    DOUBLING,
    EQUILIBRIUM,
    JUMP,
    REGION,
    RESONANCE,
    STALLED,
    Branch,
    Event,
    Points,
)
from upo._follow.walk import walk
from upo._maps.region import Region
from upo._newton.arclength import dot, length
from upo._progress import Report
from upo._run.workers import Workers

_JOB = 2**11  # The most points in the seeds of one job.
SAME = 16  # States within so many times the family's `tiny` are one.
_HOP = 2**10  # A branch is sought so many of those beyond a kink.
_MOST_WAVES = 200  # Branches that lead to branches that lead to branches, and so on.
_MOST_HALVINGS = 30  # Of a step on which no cycle closes at a given value.
_MARGIN = 0.05  # A region that has grown leaves this share of its width beyond the branches.
_CLEAR = 1e-3  # The multipliers of a random guess must be so far from 1.
_TOUCHING = 0.01  # At a resonance, two of its multipliers are so near to 1.
_MOST_COMBS = 16
_FEW = 16  # Random guesses are walked so many at a time, since most share their branch.


class _Table(NamedTuple):
    """The points of some branches of one group, end to end."""

    points: Points
    owners: np.ndarray
    following: np.ndarray  # The row that a step leads to, or at a branch's end the row itself.
    repeats: np.ndarray  # It is the end of a closed branch, and so its first point again.

    @classmethod
    def of(cls, branches: Sequence[Branch]) -> _Table:
        points, owners = watch.table(branches)
        onward = np.append(owners[:-1] == owners[1:], False)
        closed = np.array([x.ends[0] == CLOSED for x in branches])[owners]
        return cls(points, owners, np.arange(len(owners)) + onward, closed & ~onward)


def _at_value(family: Family, a: Points, b: Points, value: float, halvings: int) -> Points:
    """Return the points at which the steps from a to b pass a value."""
    share = np.full(a.count, 0.5)
    for halving in range(2, 40):
        short = (family.between(a, b, share)[:, -1] - value) * (a.values - value) > 0
        share += np.where(short, 1, -1) * 0.5**halving
    guesses, chords = family.between(a, b, share), family.chords(a, b)
    guesses[:, -1] = value
    found = family.correct(guesses, None, nearer(a, b, share), Care.REPORT)
    astray = ~(length(family.offset(guesses, found.states)) <= length(chords) / 4 + family.tiny)
    found.states[astray] = np.nan
    if halvings and len(rows := np.flatnonzero(astray)):  # The branch is too steep for that guess.
        a, b, chords, half = a.take(rows), b.take(rows), chords[rows], np.full(len(rows), 0.5)
        middle = family.correct(
            family.between(a, b, half), chords / length(chords)[:, None], a, Care.REPORT
        )
        beyond = (middle.values - value) * (a.values - value) > 0
        a, b = nearer(a, middle, 1.0 * beyond), nearer(middle, b, 1.0 * beyond)
        there = abs(middle.values - value) <= family.tiny**2 * family.parameter.unit
        found.put(rows[there], middle.take(there))
        if (again := middle.reached & ~there).any():
            found.put(
                rows[again], _at_value(family, a.take(again), b.take(again), value, halvings - 1)
            )
    return found


@np.errstate(all="ignore")
def cut(family: Family, branches: Sequence[Branch], value: float) -> tuple[Points, Points]:
    """Return the points at which branches have a value, and points near which that failed."""
    points, _, following, repeats = _Table.of(branches)
    side = np.sign(points.values - value)
    rows = np.flatnonzero(side * side[following] < 0)
    found = _at_value(family, points.take(rows), points.take(rows + 1), value, _MOST_HALVINGS)
    exact = points.take((side == 0) & ~repeats)
    return Points.join([exact, found.take(found.reached)]), points.take(rows[~found.reached])


@np.errstate(all="ignore")
def _holders(family: Family, branches: Sequence[Branch], seeds: Points) -> list[set[int]]:
    """Return, for each seed, the branches that pass through it."""
    result: list[set[int]] = [set() for _ in range(seeds.count)]
    if not (branches and seeds.count):
        return result
    (points, owners, following, _), same = _Table.of(branches), SAME * family.tiny
    reach = 1.5 * length(family.chords(points, points.take(following))) + same
    ends, slack = (
        np.sort([points.values, points.values[following]], axis=0),
        same * family.parameter.unit,
    )
    ours, theirs, pairs = family.keys(seeds.states), family.keys(points.states), []
    for value in np.unique(seeds.values):
        which = np.flatnonzero(seeds.values == value)
        rows = np.flatnonzero((ends[0] - slack <= value) & (value <= ends[1] + slack))
        i, j = np.nonzero(abs(ours[which, None] - theirs[rows]).max(axis=2) <= reach[rows])
        pairs.append((which[i], rows[j]))
    which, rows = np.hstack(pairs)
    a, b, targets = points.take(rows), points.take(following[rows]), seeds.states[which]
    ways, chords = family.offset(a.states, targets), family.chords(a, b)
    equal, sizes = family.same(a, seeds.take(which), same), length(chords)[:, None]
    # A seed is compared with the branch's point in the plane through it, across the step.
    shares, normals = (dot(ways, chords) / sizes**2)[:, 0], chords / sizes
    guesses = family.between(a, b, shares)
    misses = family.offset(guesses, targets)
    guesses += normals * dot(misses, normals) * family.unit(guesses)
    near = np.flatnonzero(
        ~equal & (abs(shares - 0.5) < 0.51) & (length(misses) < sizes[:, 0] / 8 + same)
    )
    found = family.correct(guesses[near], normals[near], nearer(a, b, shares).take(near))
    equal[near] = family.same(found, seeds.take(which[near]), same)
    for seed, owner in zip(which[equal], owners[rows[equal]].tolist(), strict=True):
        result[seed].add(owner)
    return result


def _trace(report: Callable[[int, float], None], family: Family, seeds: Points) -> list[Branch]:
    """Return the distinct branches through the seeds."""
    branches, kept = walk(family, seeds, report), set[int]()
    events.mark(family, branches)
    for n, holders in enumerate(_holders(family, branches, seeds) if seeds.count > 1 else [set()]):
        if not holders & kept:
            kept.add(n)
    for branch, end in [(branches[n], end) for n in kept for end in (0, -1)]:
        if branch.ends[end] == EQUILIBRIUM:
            if (last := family.rest(branch.outward(end))) is None:
                branch.ends[end] = STALLED
            else:
                branch.extend(end, last)
    return [branches[n] for n in sorted(kept)]


class Lead(NamedTuple):
    """Points from which to follow branches, and their `Branch.generation`."""

    points: Points
    generation: int = 0


class Web:
    """The branches, by `Family.group`, and the region that holds them.

    A doubling's child is followed if its period is ``wanted``, or within so many ``generations``.
    """

    def __init__(
        self, family: Family, wanted: Collection[int], generations: int | None = None
    ) -> None:
        self.family, self.wanted, self._generations = family, wanted, generations
        self.branches: dict[int, list[Branch]] = collections.defaultdict(list)
        self._lost: list[Event] = []
        self.endless, self.region = False, family.region
        self._explored: set[Branch] = set()

    def __iter__(self) -> Iterator[Branch]:
        return (branch for group in sorted(self.branches) for branch in self.branches[group])

    def __len__(self) -> int:
        return sum(map(len, self.branches.values()))

    def grow(
        self, seeds: Sequence[Points], workers: Workers, batch: int = _JOB,
        keep: Callable[[Branch], bool] | None = None,
    ) -> None:  # fmt: skip
        """Add the branches through these groups of points, and all that they lead to.

        At most ``batch`` are walked at a time, which saves work if many lie on one branch. Of those
        through the seeds, ``keep`` may choose some.
        """
        leads = [Lead(points) for points in seeds]
        for _ in range(_MOST_WAVES):
            alike = collections.defaultdict(list)
            for points, generation in leads:
                alike[self.family.group(points), generation].append(points)
            for key in sorted(alike):
                self._add(Lead(Points.join(alike[key]), key[1]), workers, batch, keep)
            if workers.out_of_time:
                return
            if not (leads := list(self._leads())):
                return self._name_resonances()
            keep = None
        self.endless = True

    def comb(self, period: int, workers: Workers, random_seed: int) -> bool:
        """Add the branches that random guesses lead to. Tell whether new ones have ceased."""
        rng = np.random.default_rng([random_seed, period])
        for _ in range(_MOST_COMBS):
            workers.show(f"period {period}", self.report)
            known = len(self)
            seeds = self.family.scout(period, self.region, rng)
            # A guess may close on a point of a bifurcation, or beside a shorter cycle's.
            clear = abs(seeds.multipliers - 1).min(axis=1, initial=np.inf) > _CLEAR
            self.grow([seeds.take(clear)], workers, batch=_FEW)
            if len(self) == known or workers.out_of_time:
                return True
        return False

    def _usable(self, seeds: Points) -> np.ndarray:
        return seeds.reached & (self.family.clearance(seeds.states) > SAME * self.family.tiny)

    def _add(
        self, lead: Lead, workers: Workers, batch: int, keep: Callable[[Branch], bool] | None
    ) -> None:
        family, seeds = self.family, lead.points
        group, within = (
            family.group(seeds),
            (family.low <= seeds.values) & (seeds.values <= family.high),
        )
        seeds = seeds.take(self._usable(seeds) & within)
        seeds, known = seeds.take(family.inside(seeds)), self.branches[group]
        # Curves are closed one by one, so nothing is gained by walking several at a time.
        size = max(1, min(batch, _JOB // group)) if group else 1
        fresh = known
        # The seeds of one job do not know of another's branches, so jobs run one after another.
        while not workers.out_of_time:
            new = np.array([not holders for holders in _holders(family, fresh, seeds)], dtype=bool)
            if not (seeds := seeds.take(new)).count:
                return
            trace = functools.partial(_trace, self._reporter(workers, group))
            jobs = collections.deque([seeds.take(slice(size))])
            found = next(workers.run(trace, family, jobs, slight=not group), None)
            fresh = next(iter(workers.salvage()), []) if found is None else found
            if not _clock.expired():
                with workers.uninterrupted():
                    for branch in filter(keep, fresh):
                        branch.generation = lead.generation
                        known.append(branch)
                        if family.grows and REGION not in branch.ends:  # Or it runs off.
                            self.enclose(*family.extent(branch.points))
                    self._link(group)
                    self._link(2 * group)
            seeds = seeds.take(slice(size, None))

    def report(self, more: str = "") -> Report:
        """Return the progress of the diagram. Nothing says how many branches are to come."""
        return Report(f"{len(self):,} branch{'es' * (len(self) != 1)} so far{more}")

    def _reporter(self, workers: Workers, group: int) -> Callable[[int, float], None]:
        def report(steps: int, value: float) -> None:
            where = f"{steps:,} steps to {self.family.parameter.name} = {value:.6g}"
            workers.show(label, lambda: Report(f"{where}, {known.words}"))

        label, known = f"period {group}" if group else "on a branch", self.report()
        return report

    def enclose(self, low: np.ndarray, high: np.ndarray) -> None:
        """Let the region grow to hold a box."""
        region = self.region
        if (low < region.low).any() or (high > region.high).any():
            margin = _MARGIN * (np.maximum(high, region.high) - np.minimum(low, region.low))
            low = np.where(low < region.low, low - margin, region.low)
            high = np.where(high > region.high, high + margin, region.high)
            self.region = Region(np.column_stack([low, high]))

    def _link(self, group: int) -> None:
        """Lead each branch that ends near a doubling on to that very point."""
        family, halves, loose = self.family, self.branches.get(group // 2, []), self._loose(group)
        doublings = [x for branch in halves for x in branch.events if x.kind == DOUBLING]
        if not (loose and doublings):
            return
        targets = family.doubled(Points.join([x.point for x in doublings]))
        for branch, end in loose:
            point = branch.outward(end)
            ways = length(family.offset(np.repeat(point.states, len(targets), axis=0), targets))
            parent = doublings[int(ways.argmin())]
            if ways.min() <= 3 * family.clearance(point.states)[0] + 0.1 * parent.step:
                branch.extend(end, family.joined(point, parent.point))
                branch.parents[end] = parent

    def _loose(self, group: int) -> list[tuple[Branch, int]]:
        """Return the ends at doublings that are not yet linked."""
        ends = ((branch, end) for branch in self.branches.get(group, []) for end in (0, -1))
        return [(x, end) for x, end in ends if x.ends[end] == DOUBLING and end not in x.parents]

    def _name_resonances(self) -> None:
        """Where a pair of multipliers only touches -1, children begin though nothing crosses."""
        for branch, end in [pair for group in self.branches for pair in self._loose(group)]:
            if (abs(branch.points.multipliers[end] - 1) < _TOUCHING).sum() > 1:
                halves = self.branches[self.family.group(branch.points) // 2]
                if _holders(self.family, halves, self.family.halved(branch.outward(end)))[0]:
                    branch.ends[end] = RESONANCE

    def lost(self) -> list[Points]:
        """Return the events at which another branch must begin, and none was found."""
        linked = {id(event) for branch in self for event in branch.parents.values()}
        forks = [event for branch in self for event in branch.events if event.kind == BRANCH]
        return [
            event.point
            for event in self._lost
            if id(event) not in linked
            and not any(events.coincide(self.family, event, x) for x in forks)
        ]

    def orphans(self) -> list[Points]:
        """Return the ends at doublings whose parent is not known."""
        return [x.outward(end) for group in self.branches for x, end in self._loose(group)]

    def repeated(self) -> list[Points]:
        """Return the least degenerate point of each branch that shares it with another."""
        found = []
        for branches in (x for x in self.branches.values() if len(x) > 1):
            gaps = (abs(x.points.multipliers - 1).min(axis=1, initial=1e3) for x in branches)
            rows = (np.argsort(gap)[-1 - (gap == gap.max()).sum() // 2] for gap in gaps)
            probes = Points.join([x.points.take([n]) for x, n in zip(branches, rows, strict=True)])
            holders = _holders(self.family, branches, probes)
            found += [probes.take([n]) for n, x in enumerate(holders) if len(x) > 1]
        return found

    def _wants_child(self, branch: Branch, event: Event) -> bool:
        if self._generations is not None and branch.generation < self._generations:
            return True
        return 2 * max(1, self.family.periods(event.point)[0]) in self.wanted

    def _leads(self) -> Iterator[Lead]:
        """Yield points on the branches that meet those not yet explored."""
        family = self.family
        linked = {id(event) for branch in self for event in branch.parents.values()}
        for branch in [branch for branch in self if branch not in self._explored]:
            self._explored.add(branch)
            for event in branch.events:
                childless = event.kind == DOUBLING and id(event) not in linked
                if event.kind == BRANCH or (childless and self._wants_child(branch, event)):
                    seeds = events.offshoots(family, event)
                    yield Lead(seeds, branch.generation + childless)
                    if not self._usable(seeds).all():
                        self._lost.append(event)
            for end in (0, -1):
                point = branch.outward(end)
                if branch.ends[end] == DOUBLING and end not in branch.parents:
                    yield Lead(family.halved(point), branch.generation - 1)
                elif branch.ends[end] == JUMP:  # Beyond a kink it may go on, or turn back.
                    point = point.take([0, 0])
                    hops = _HOP * family.tiny * point.tangents * family.unit(point.states)
                    hops[1, -1] *= -1
                    seeds = family.correct(point.states + hops, None, point)
                    near = length(family.chords(point, seeds)) < _HOP**2 * family.tiny
                    yield Lead(seeds.take(near), branch.generation)
