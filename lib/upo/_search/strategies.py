"""The ways to guess orbits, and the job that turns one block of guesses into closed orbits.

A method is a set of strategies. To add one, write a function like `joined` and list it in METHODS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from upo._orbits.shooting import DOUBTFUL, FAILED, polish
from upo._orbits.store import OrbitStore
from upo._search.splice import Pieces, splice
from upo._search.stabilised import Scheme, follow
from upo._search.survey import Survey, closed_walks
from upo._system.attractor import iterate, scatter
from upo._system.model import Model
from upo._system.region import wrap
from upo.method import C1, C2, C3, C4, C5, signed_permutations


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
    """A block of seeds. ``key`` seeds its random numbers; ``given`` are points or orbits.

    With the period's ``known`` orbits, it may work on the model's draft.
    """

    strategy: Strategy
    count: int
    key: tuple[int, ...]
    given: np.ndarray | None = None
    known: np.ndarray | None = None


@dataclass(frozen=True)
class Catch:
    """The distinct closed orbits of one job that lie in the region."""

    orbits: np.ndarray
    hits: np.ndarray  # How many seeds led to each.
    doubtful: np.ndarray
    straddling: bool  # Did a cycle lie partly inside the region and partly outside?
    steps: int  # Evaluations of the map, in following seeds and in finishing orbits.


Guesses = tuple[np.ndarray, int]  # Orbits of shape (n, p, N), and the steps of f that they cost.
Strategy = Callable[[Setting, Job, np.random.Generator], Guesses]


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


def stabilised(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """The paper's way: follow eq. (2) or (6) from points of a trajectory."""
    model, period, seeds = setting.model, setting.period, job.given
    if seeds is None:
        seeds = _trajectories(setting, job.count, 1, rng)[:, 0]
        lost = np.isnan(seeds[:, 0])
        seeds[lost] = model.region.sample(int(lost.sum()), rng)
    matrices = _matrices(setting, len(seeds), rng)
    ends, converged, steps = follow(model, period, seeds, matrices, setting.scheme)
    return iterate(model, ends[converged], period), steps


def joined(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """Join two pieces of shorter cycles."""
    cycles = setting.cycles
    return splice(cycles, cycles, setting.model.region, setting.period, job.count, rng), 0


def recurrent(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """Join a piece of a new trajectory to another, or to a piece of a shorter cycle."""
    model, period = setting.model, setting.period
    orbits = _trajectories(setting, max(4, job.count // 4), 2 * period + 2, rng)
    fresh = Pieces.of([orbits], model.dimension)
    other = setting.cycles if len(setting.cycles) and job.key[-1] % 2 else fresh
    if not len(fresh):  # Time ran out.
        return orbits[:0, :period], 0
    return splice(fresh, other, model.region, period, job.count, rng), len(fresh)


def scattered(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """Start anywhere in the region, and jump to another random point now and then."""
    model, period = setting.model, setting.period
    guesses = model.region.sample(job.count * period, rng).reshape(job.count, period, -1)
    follows = rng.random((job.count, period)) < 2 * rng.random((job.count, 1))
    for k in range(1, period):
        images = model.step(guesses[:, k - 1])
        keep = follows[:, k] & model.region.contains(images)
        guesses[keep, k] = images[keep]
    return guesses, job.count * period


def chained(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """Chain single steps that are known to exist."""
    assert setting.survey is not None
    return closed_walks(setting.survey, setting.period, job.count, rng), 0


def shaken(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """Disturb cycles that were hard to find. Such cycles are born in pairs, and stay close."""
    assert job.given is not None
    region = setting.model.region
    guesses = job.given[rng.integers(len(job.given), size=job.count)]
    size = 10 ** rng.uniform(-2.5, -0.5, (job.count, 1, 1))
    return wrap(guesses + size * region.unit * rng.standard_normal(guesses.shape), region), 0


def repeated(setting: Setting, job: Job, rng: np.random.Generator) -> Guesses:
    """Take the given orbits as they are."""
    assert job.given is not None
    return job.given.copy(), 0


@dataclass(frozen=True)
class Method:
    """Strategies, and how those that follow the stabilised system do so."""

    strategies: tuple[Strategy, ...]
    scheme: Scheme


_FLOW = Scheme(implicit=True)
METHODS = {
    "auto": Method(
        (joined, recurrent, scattered, shaken, stabilised, chained),
        replace(_FLOW, tolerance=0.01, patience=np.inf, steps=40, accuracy=0.1, longest=100),
    ),
    "sd": Method((stabilised,), Scheme(implicit=False)),
    "sd-flow": Method((stabilised,), _FLOW),
}


def _propose(setting: Setting, job: Job) -> tuple[np.ndarray, np.ndarray, int]:
    """Return a job's guesses, the known orbits that a draft led to, and the steps taken."""
    model, rng = setting.model, np.random.default_rng(job.key)
    if job.known is None or (draft := model.draft()) is model:
        guesses, steps = job.strategy(setting, job, rng)
        return guesses, guesses[:0], steps
    guesses, steps = job.strategy(replace(setting, model=draft), job, rng)
    _, inside, more = polish(draft, guesses)
    guesses, store = guesses[inside > 0], OrbitStore(model.region, setting.period, model.resolution)
    store.add(job.known)
    positions = store.add(guesses)
    new = positions >= len(job.known)
    return guesses[new], store.orbits[positions[~new]], steps + more


def fish(setting: Setting, job: Job) -> Catch:
    """Run one job."""
    model, region = setting.model, setting.model.region
    orbits, again, steps = _propose(setting, job)
    outcomes, inside, more = polish(model, orbits)
    kept = (outcomes != FAILED) & (inside == setting.period)
    straddling = bool(((outcomes != FAILED) & ~kept & (inside > 0)).any())
    store = OrbitStore(region, setting.period, model.resolution)
    positions = store.add(orbits[kept])
    hits = np.bincount(np.append(positions, store.add(again)))
    doubtful = np.bincount(positions, outcomes[kept] == DOUBTFUL, store.count) == hits
    return Catch(store.orbits.copy(), hits, doubtful, straddling, steps + more)
