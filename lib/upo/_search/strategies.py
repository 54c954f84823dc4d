"""The ways to guess orbits.

A method is a set of strategies. To add one, write a function like `joined` and list it in METHODS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from upo._attractors.attractor import scatter
from upo._core.stabilised import Scheme, follow
from upo._kernels.vector import LANES
from upo._maps.model import Model
from upo._maps.region import shortest, wrap
from upo._maps.trajectories import MARGIN, iterate
from upo._newton.shooting import approach
from upo._search.splice import Pieces, mutate, splice
from upo._search.survey import Survey, closed_walks
from upo._search.table import Table
from upo.method import C1, C2, C3, C4, C5, signed_permutations

# A close return is the best of so many starts, and a trajectory gives at most so many.
_STRETCH, _STRETCHES = 16, 16
_HALVINGS = (3, 25)  # The fewest, and one more than the most, on the way to a steep place.
_AIMING, _BESIDE = 2, 2e-3  # So many steps from so far off find the way to a twin,
_SHAKES = (-1.8, -0.5)  # which is sought at these powers of ten, in the region's units.


@dataclass(frozen=True)
class Setting:
    """What all the jobs of one period share."""

    model: Model
    period: int
    scheme: Scheme
    matrices: np.ndarray | None
    starts: np.ndarray  # Points on the attractors, or the user's seeds. There may be none.
    cycles: Pieces  # Shorter cycles.
    survey: Survey | None = None  # Of a map that may live on a thin set.


@dataclass(frozen=True)
class Job:
    """So many guesses by each of some strategies. ``key`` seeds their random numbers."""

    counts: tuple[tuple[Strategy, int], ...]
    key: tuple[int, ...]
    given: np.ndarray | None = None  # The user's seeds, or orbits to take as they are.
    parents: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))  # Mostly rare cycles.
    attested: np.ndarray = field(default_factory=lambda: np.empty(0, bool))  # Those hit often.
    table: Table | None = None  # It works on this in place of the model.
    slight: bool = False  # It will be over in some milliseconds.


class Guesses(NamedTuple):
    """Orbits of shape (n, p, N), the steps of f that they cost, and which parent each is from."""

    orbits: np.ndarray
    steps: int = 0
    parents: np.ndarray | None = None


Strategy = Callable[[Setting, Job, int, np.random.Generator], Guesses]


def _trajectories(setting: Setting, count: int, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Return new orbits: three in four on the attractors, if any, the rest from anywhere."""
    model = setting.model
    settled = 3 * count // 4 if len(setting.starts) else 0
    loose = iterate(model, model.region.sample(count - settled, rng), steps)
    if not settled:
        return loose
    starts = scatter(model, setting.starts, settled, rng)
    return np.concatenate([iterate(model, starts, steps, skip=model.effort.settling), loose])


def _matrices(setting: Setting, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a matrix for each seed. Above the plane a random few serve for the N! 2^N."""
    d, chosen = setting.model.dimension, setting.matrices
    if chosen is None and d <= 2:  # In the plane C1 to C3 do nearly all; a repeller needs -C1.
        chosen = np.array([C1, C2, C3] * 3 + [-C1, C4, C5]) if d == 2 else signed_permutations(1)
    if chosen is not None:
        return chosen[np.arange(count) % len(chosen)]
    rows = rng.permuted(np.tile(np.arange(d), (count, 1)), axis=1)
    rows[::2] = np.arange(d)
    signs = np.where(rng.random((count, d, 1)) < rng.random((count, 1, 1)), -1.0, 1.0)
    return np.eye(d)[rows] * signs


def stabilised(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """The paper's way: follow eq. (2) or (6) from points of a trajectory."""
    model, period, seeds = setting.model, setting.period, job.given
    if seeds is None:
        seeds = _trajectories(setting, count, 1, rng)[:, 0]
        lost = np.isnan(seeds[:, 0])
        seeds[lost] = model.region.sample(int(lost.sum()), rng)
    matrices = _matrices(setting, len(seeds), rng)
    ends, converged, steps = follow(model, period, seeds, matrices, setting.scheme)
    return Guesses(iterate(model, ends[converged], period), steps)


def joined(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Join two pieces of shorter cycles."""
    cycles = setting.cycles
    return Guesses(splice(cycles, cycles, setting.model.region, setting.period, count, rng))


def mutated(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Replace a stretch of a cycle of this period by a piece of another, or of a shorter one.

    This reaches all cycles about equally often, and a rare one mostly from another rare one.
    """
    own = Pieces.of([job.parents])
    pools = (
        (setting.cycles if len(setting.cycles) else own, count - count // 3),
        (own, count // 3),
    )
    parts = [mutate(own, pool, setting.model.region, n, rng) for pool, n in pools]
    orbits, parents = map(np.concatenate, zip(*parts, strict=True))
    return Guesses(orbits, 0, parents)


def recurrent(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Join a piece of a new trajectory to another, or to a piece of a shorter cycle."""
    model, period = setting.model, setting.period
    orbits = _trajectories(setting, max(4, count // 4), 2 * period + 2, rng)
    if not len(fresh := Pieces.of([orbits])):  # None of them has a value.
        return Guesses(orbits[:0, :period])
    others = (fresh, setting.cycles if len(setting.cycles) else fresh)
    halves = zip(others, (count - count // 2, count // 2), strict=True)
    guesses = [splice(fresh, other, model.region, period, n, rng) for other, n in halves]
    return Guesses(np.concatenate(guesses), len(fresh))


def returning(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Take the closest return in each stretch of a trajectory on the attractors.

    This favours the least unstable cycles. They lie near folds, where other guesses seldom land.
    """
    model, period = setting.model, setting.period
    stretch, each = min(_STRETCH, 4 * period), int(np.clip(count // LANES, 1, _STRETCHES))
    starts = scatter(model, setting.starts, -(-count // each), rng)
    x = iterate(model, starts, each * stretch + period, skip=model.effort.settling)
    gaps = shortest(x[:, period:] - x[:, :-period], model.region).reshape(-1, model.dimension)
    sizes = sum((gap / unit) ** 2 for gap, unit in zip(gaps.T, model.region.unit, strict=True))
    sizes = np.fmin(sizes, np.inf).reshape(-1, stretch)[:count]
    orbit, first = np.divmod(np.arange(count) * stretch + sizes.argmin(axis=1), each * stretch)
    pieces = np.lib.stride_tricks.sliding_window_view(x, x[0, :period].shape, axis=(1, 2))[:, :, 0]
    kept = sizes.min(axis=1) < np.inf
    return Guesses(pieces[orbit[kept], first[kept]], x[..., 0].size)


def steep(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Start trajectories where the map stretches much or jumps, which others seldom visit.

    An interval between two points is halved a few times, keeping the half whose image is longer.
    Whatever escapes counts as just outside the region, so the edges of basins are found too.
    """
    model, region, depths = setting.model, setting.model.region, rng.integers(*_HALVINGS, count)

    def image(x: np.ndarray) -> np.ndarray:
        y = np.clip(model.step(x), *region.widened(MARGIN))
        return np.where(np.isnan(y), region.high + MARGIN * region.unit, y)

    ends = rng.permutation(_trajectories(setting, 2 * count, 1, rng)).reshape(2, count, -1)
    images = image(ends)
    for depth in range(depths.max(initial=0)):
        rows = np.flatnonzero(depth < depths)
        between = image(middle := ends[:, rows].mean(axis=0))
        spans = abs(shortest(images[:, rows] - between, region) / region.unit).max(axis=2)
        nearer = (spans[0] > spans[1]).astype(int)
        ends[nearer, rows], images[nearer, rows] = middle, between
    starts = np.where(region.contains(images[0])[:, None], *ends)
    return Guesses(iterate(model, starts, setting.period), depths.sum() + count * setting.period)


def scattered(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Start anywhere in the region, and jump to another random point now and then."""
    model, period = setting.model, setting.period
    points = model.region.sample(period * count, rng).reshape(period, count, model.dimension)
    follows = rng.random((period, count)) < 2 * rng.random(count)
    for k in range(1, period):
        images = model.step(points[k - 1])
        np.copyto(points[k], images, where=(follows[k] & model.region.contains(images))[:, None])
    return Guesses(points.swapaxes(0, 1), count * period)


def chained(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Chain single steps that are known to exist."""
    assert setting.survey is not None
    return Guesses(closed_walks(setting.survey, setting.period, count, rng))


def shot(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Let the model guess, as a flow does that must be cut into short flights."""
    return Guesses(*setting.model.own_guesses(setting.period, count, rng))


def shaken(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Move cycles both ways in the direction in which they close most nearly.

    Cycles are born in pairs, and there lies the twin. One of Newton's steps from beside a cycle
    errs mostly in that direction, so a few of them find it, as in inverse iteration.
    """
    model, region, pairs = setting.model, setting.model.region, -(-count // 2)
    parents = rng.permutation(max(pairs, len(job.parents)))[:pairs] % len(job.parents)
    cycles, steps = job.parents[parents], 0
    unit = np.tile(region.unit, (setting.period, 1))  # NumPy is slow along a short last axis.
    way = rng.random(cycles.shape) - 0.5
    for _ in range(_AIMING):
        near, _, cost = approach(model, cycles + _BESIDE * unit * way, np.inf)
        error, steps = shortest(near - cycles, region) / unit, steps + cost
        size = abs(error).reshape(pairs, -1).max(axis=1)[:, None, None]
        way = np.where(size > 0, error / (size + 1e-300), way)
    sizes = np.array([1, -1])[:, None, None, None] * 10 ** rng.uniform(*_SHAKES, (2, pairs, 1, 1))
    guesses = (cycles + sizes * (unit * way)).reshape(-1, *unit.shape)[:count]
    return Guesses(wrap(guesses, region), steps, np.tile(parents, 2)[:count])


def repeated(setting: Setting, job: Job, count: int, rng: np.random.Generator) -> Guesses:
    """Take the given orbits as they are."""
    assert job.given is not None
    return Guesses(job.given)


@dataclass(frozen=True)
class Method:
    """Strategies, and how those that follow the stabilised system do so."""

    strategies: tuple[Strategy, ...]
    scheme: Scheme


_FLOW = Scheme(implicit=True)
METHODS = {
    "auto": Method(
        (
            joined,
            recurrent,
            scattered,
            shaken,
            stabilised,
            chained,
            mutated,
            shot,
            returning,
            steep,
        ),
        replace(_FLOW, tolerance=0.01, patience=np.inf, steps=40, accuracy=0.1, longest=100),
    ),
    "sd": Method((stabilised,), Scheme(implicit=False)),
    "sd-flow": Method((stabilised,), _FLOW),
}
