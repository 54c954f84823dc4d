"""Following a flow before it has a region or a section, in order to choose them."""

from __future__ import annotations

import contextlib
import itertools
from typing import NamedTuple

import numpy as np

from upo._attractors.attractor import NoAttractor, box_about
from upo._flows.equations import Equations
from upo._formula.function import Function
from upo._integrators import choice
from upo._integrators.integrator import Accuracy, Flights, Landing, Task
from upo._integrators.runge_kutta import EXPLICIT
from upo._maps.doubts import SLIDES
from upo._maps.region import Region

# By whether the scheme is implicit. A stiff field's steps are costly, and many even so.
_ACCURACY = {False: Accuracy(1e-9, 1e-6), True: Accuracy(1e-6, 1e-6)}
_MARGIN = 0.2  # The room that a region leaves about the orbits, as a fraction of their width.
_SWOLLEN = 4.0  # In eight times the steps, an orbit that runs away widens its range by more.
_AT_REST = 1e-8  # At its present speed, such an orbit would have come no further than this.
_MOST_SUBSPACES = 256  # That is all of them, up to nine coordinates.
_ALIKE = 1.15  # Of coordinates whose merits differ by less than this factor, the first is taken.


class Extent(NamedTuple):
    """How many orbits are followed, for how many steps to settle, and for how many on record."""

    orbits: int
    settling: int
    recorded: int


def extent(equations: Equations) -> Extent:
    """Return what these equations can afford."""
    if equations.refusal:
        return Extent(4, 2**10, 2**9)
    return Extent(32 if equations.rates.dimension <= 8 else 8, 2**13, 2**10)


class Tour(NamedTuple):
    """Orbits after each step, of shape (steps, orbits, N), and their ranges on the way there."""

    x: np.ndarray
    velocity: np.ndarray
    reach: np.ndarray
    early: np.ndarray  # The range that each had covered after a small part of the way.
    outcome: np.ndarray  # UNFINISHED for those that went on to the end.


def tour(
    equations: Equations, starts: np.ndarray, unit: np.ndarray, pace: float, size: Extent
) -> Tour:
    """Follow orbits. The units, and whether the field is stiff, are found out on the way."""
    count, d = starts.shape
    zero, scheme = np.zeros(count), EXPLICIT
    now = Flights(np.full(count, Landing.UNFINISHED), starts, zero, starts, zero, zero)
    low, high, field, early = starts, starts, equations.field(unit), np.zeros(starts.shape)

    def onward(steps: float) -> Flights:
        going = now.outcome == Landing.UNFINISHED
        x = np.where(going[:, None], now.x, np.nan)
        end = follower.fly(Task(x, now.time, most_steps=steps, step=now.step))
        # At an equilibrium, implicit steps grow until they are taken for a blow-up.
        still = abs(end.velocity / unit).max(axis=1) * now.time < _AT_REST
        resting = (end.outcome == Landing.LOST) & still & (now.time > 0)
        outcome = np.where(resting, Landing.RESTING, end.outcome)
        return end._replace(outcome=np.where(going, outcome, now.outcome))

    work, leg = 0.0, 4
    while work < size.settling and (going := now.outcome == Landing.UNFINISHED).any():
        follower = choice.integrator(field, scheme, _ACCURACY[scheme.implicit], unit, pace)
        now = onward(leg)
        work, leg = work + leg * scheme.cost / EXPLICIT.cost, min(2 * leg, 64)
        if not (going := now.outcome == Landing.UNFINISHED).any():
            break
        x = np.where(going[:, None], now.x, np.nan)
        low, high = np.fmin(low, x), np.fmax(high, x)
        early = high - low if work <= size.settling / 8 else early
        # Some orbits may run away. They must not coarsen the units of the others.
        reach = np.maximum(high - low, np.maximum(abs(low), abs(high)) / 64)[going]
        reach = np.quantile(reach, 0.25, axis=0, method="lower")
        unit = np.where(reach > 0, reach, unit)
        field = field if field.differentiable else equations.field(unit)
        if scheme is EXPLICIT and work > 2**8 and np.log2(work) % 1 > np.log2(work + leg) % 1:
            # Each time that the work has doubled: would implicit steps go much further?
            trial = Task(now.x[going], now.time[going], step=now.step[going])
            scheme = choice.faster_scheme(field, unit, pace, trial, _ACCURACY[True])
    follower = choice.integrator(field, scheme, _ACCURACY[scheme.implicit], unit, pace)
    x, velocity = np.full((2, size.recorded, count, d), np.nan)
    for n in range(size.recorded):
        now = onward(1)
        if not (going := now.outcome == Landing.UNFINISHED).any():
            break
        x[n, going], velocity[n, going] = now.x[going], now.velocity[going]
    return Tour(x, velocity, high - low, early, now.outcome)


def from_start(equations: Equations, start: np.ndarray, pace: float) -> Tour:
    """Return the tour of orbits from very near a point, without those that end on the way."""
    unit, size = np.where(start, abs(start), abs(start).max() or 1.0), extent(equations)
    nudges = np.random.default_rng(0).uniform(-1e-6, 1e-6, (size.orbits, len(start)))
    seen = tour(equations, start + nudges * unit, unit, pace, size)
    kept = (seen.outcome == Landing.UNFINISHED) & (abs(seen.x) < 1e150).all(axis=(0, 2))
    kept &= ~_swells(seen)
    x = seen.x[:, kept]
    still = kept.any() and (np.ptp(x[len(x) // 2 :], axis=0) <= 1e-6 * seen.reach[kept]).all()
    fate = "run away, or reach a point where the flow is undefined."
    if kept.any() and not _drifts(x) and (pace or not still):
        return Tour(
            x, seen.velocity[:, kept], seen.reach[kept], seen.early[kept], seen.outcome[kept]
        )
    if (seen.outcome == Landing.SLIDING).any():
        raise NoAttractor(f"Orbits from start={start.tolist()} {SLIDES}")
    if still or (seen.outcome == Landing.RESTING).any():
        fate = "come to rest at an equilibrium."
    raise NoAttractor(
        f"Orbits from start={start.tolist()} {fate} Start nearer to the attractor, or give region= "
        "(with periodic= for an angle)."
    )


def _swells(seen: Tour) -> np.ndarray:
    """Tell which orbits have left their early range far behind, and still swing ever wider."""
    quarters = abs(np.array(np.split(seen.x, 4))).max(axis=1)
    growing = (np.diff(quarters, axis=0) > 0).all(axis=0)
    return (growing & (seen.reach > _SWOLLEN * seen.early) & (2 * quarters[-1] > seen.reach)).any(
        axis=1
    )


def _drifts(x: np.ndarray) -> bool:
    """Tell whether a coordinate of most orbits keeps moving one way, without slowing down."""
    quarters = np.array(np.split(x, 4))
    moves = np.diff(quarters.mean(axis=1), axis=0)
    one_way = abs(moves.sum(axis=0)) > 2 * np.ptp(quarters[0], axis=0) + 1e-6 * abs(x[-1])
    steady = (moves * moves[0] > 0.9 * moves[0] ** 2).all(axis=0)
    return bool(((one_way & steady).mean(axis=0) > 0.5).any())


def box(seen: Tour) -> list[tuple[float, float]]:
    """Return a region that holds these orbits."""
    x = seen.x.reshape(-1, seen.x.shape[2])
    return box_about(x[np.isfinite(x).all(axis=1)], seen.reach.max(axis=0), _MARGIN)


def ranking(seen: Tour) -> list[int]:
    """Return the coordinates, those first whose maxima are fewest and sharpest.

    Every cycle passes through a maximum of each coordinate that varies on it. A shallow maximum is
    about to vanish, and there the return map jumps.
    """
    d = seen.x.shape[2]
    merits = np.full(d, np.inf)
    for i in range(d):
        swings = []
        for x, rate in zip(seen.x[..., i].T, seen.velocity[..., i].T, strict=True):
            turns = np.flatnonzero(rate[:-1] * rate[1:] < 0)
            swings.append(abs(np.diff(x[turns] + x[turns + 1])) / 2)
        if len(sizes := np.concatenate(swings)) and sizes.max() > 1e-6 * seen.reach[:, i].max():
            sharpness = max(np.quantile(sizes, 0.05) / sizes.max(), 1e-4)
            merits[i] = len(sizes) / sharpness**0.25
    return np.argsort(np.maximum(merits, _ALIKE * merits.min()), kind="stable").tolist()


@np.errstate(all="ignore")
def held_at_zero(flow: Function, region: Region, i: int) -> list[int]:
    """Return the fewest coordinates, ``i`` among them, that stay at 0 once they all are, or none.

    A reflection symmetry makes such a subspace. It counts if it passes through the region, and has
    room for a cycle.
    """
    d, x = region.dimension, flow.samples[-3:]
    possible = [j for j, (low, high) in enumerate(region.bounds) if low <= 0 <= high]
    others = [j for j in possible if j != i]
    sets = (more for n in range(d - 2) for more in itertools.combinations(others, n))
    for more in itertools.islice(sets, _MOST_SUBSPACES if i in possible else 0):
        points, held = x.copy(), sorted([i, *more])
        points[:, held] = 0
        with contextlib.suppress(Exception):  # The user's function may have no value there.
            if not any(np.asarray(flow(point))[held].any() for point in points.tolist()):
                return held
    return []
