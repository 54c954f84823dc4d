"""What workers do: turn guesses into distinct closed orbits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from upo._core.doubles import NONE, OrbitStore
from upo._flows.poincare import PoincareMap
from upo._maps.doubts import Notes, noting
from upo._maps.model import Model, Prepared
from upo._newton.outcome import Closure
from upo._newton.shooting import approach, polish
from upo._search import retry
from upo._search.claim import Claim
from upo._search.strategy import Guesses, Job, Setting
from upo._search.table import Table

# A guess is heading for a known orbit if, after one of Newton's steps that was so short, it is
# within this part of that step. Between two near cycles it would converge more slowly.
_SHORT, _NEARER = 2e-3, 0.03
_CLEARLY = 5 * _SHORT  # One that is then so far outside the region will stay outside.
_NOISES = 30  # A draft places a cycle to within so many times its noise.


@dataclass(frozen=True)
class Findings:
    """The distinct closed orbits of one job that lie in the region."""

    familiar: np.ndarray  # The positions of those that were known. They come first in ``hits``.
    orbits: np.ndarray  # The others.
    hits: np.ndarray  # For each of the job's strategies, how many of its guesses led to each orbit.
    closed: np.ndarray  # For each strategy, the guesses that closed, also on their own parents,
    steps: np.ndarray  # and the evaluations of the map that it cost.
    doubtful: np.ndarray
    straddling: bool  # Did a cycle lie partly inside the region and partly outside?
    notes: Notes
    strays: tuple[np.ndarray, ...] = ()  # See `Prepared`.


@dataclass(frozen=True)
class Closing:
    """What became of some guesses."""

    store: OrbitStore  # The orbits that were not known.
    places: np.ndarray  # Each guess's orbit among the known ones and then the others, or NONE.
    doubtful: np.ndarray  # For each orbit in the store: did no guess converge to it?
    straddling: bool
    steps: int


def settle(
    model: Model, guesses: np.ndarray, known: OrbitStore | None, rough: Model,
    claim: Claim, instability: np.ndarray | float = np.nan,
) -> Closing:  # fmt: skip
    """Finish guesses, but for those that the ``rough`` model shows to head for a known orbit.

    Those with an ``instability`` are cycles, and better placed than the rough model could do.
    """
    period, places, rows = guesses.shape[1], np.full(len(guesses), NONE), np.arange(len(guesses))
    steps, first, straddling = 0, known.count if known else 0, False
    instability = np.broadcast_to(instability, len(guesses))
    certain = ~np.isnan(instability)
    if first or rough is not model:
        moved, sizes, steps = approach(rough, guesses, _SHORT)
        moved[certain], sizes[certain] = guesses[certain], 0.0
        rows = np.flatnonzero(~np.isnan(sizes))
        if known:
            within = _NEARER * np.minimum(sizes[rows], _SHORT) + _NOISES * rough.noise
            places[rows] = known.find(moved[rows], within)
        rows = rows[places[rows] == NONE]
        if rough is not model:  # What is clearly outside is not worth the finishing.
            near = model.region.contains(moved[rows], margin=_CLEARLY)
            straddling = bool((near.any(axis=1) > near.all(axis=1)).any())
            rows = rows[near.all(axis=1)]
        # Where a step has just crossed a jump, only an unbroken run knows how to go back.
        guesses = (moved if model.continuous or rough is not model else guesses)[rows]
    outcomes, inside, more = polish(model, guesses)
    if isinstance(model, PoincareMap) and len(failed := np.flatnonzero(outcomes == Closure.FAILED)):
        guesses[failed] = retry.as_curves(model, guesses[failed], instability[rows[failed]], claim)
        inside[failed] = model.region.contains(guesses[failed]).sum(axis=1)
        outcomes[failed[inside[failed] > 0]] = Closure.CONVERGED
    kept = (outcomes != Closure.FAILED) & (inside == period)
    store = OrbitStore(model.region, period, model.resolution)
    own = store.add(guesses[kept])
    places[rows[kept]] = first + own
    doubtful = np.bincount(own, outcomes[kept] != Closure.DOUBTFUL, store.count) == 0
    straddling = bool(straddling or ((outcomes != Closure.FAILED) & ~kept & (inside > 0)).any())
    return Closing(store, places, doubtful, straddling, steps + more)


def _hits(part: Guesses, ends: np.ndarray, parents: np.ndarray, orbits: int) -> np.ndarray:
    """Count the guesses that led to each of so many orbits, among which ``parents`` are places."""
    led = (ends != NONE) & part.telling
    if part.parents is not None:  # A cycle that comes back from itself has not been found.
        led &= ends != parents[part.parents]
    return np.bincount(ends[led], minlength=orbits)


def guess_and_close(shared: tuple[Setting, OrbitStore | None], job: Job) -> Findings:
    """Make a job's guesses, on its table if it has one, and close them beside the known orbits."""
    (setting, known), rng = shared, np.random.default_rng(job.key)
    model = job.table.askew(rng) if job.table else setting.model
    rough = replace(setting, model=model.draft())
    with noting() as notes:
        parts = [strategy.guess(rough, job, count, rng) for strategy, count in job.counts]
        guesses = np.concatenate([part.orbits for part in parts])
        prepared = model.prepare(guesses, rng) if job.seeds is None else Prepared()
        closing = settle(model, guesses, known, rough.model, setting.claim, prepared.instability)

    first, sizes = known.count if known else 0, np.array([len(part.orbits) for part in parts])
    places = np.split(closing.places, sizes.cumsum()[:-1])
    own = job.parent_rows if known else closing.store.find(job.parents, np.zeros(len(job.parents)))
    total = first + closing.store.count
    hits = np.array([_hits(*pair, own, total) for pair in zip(parts, places, strict=True)])
    familiar = np.flatnonzero(hits[:, :first].any(axis=0))
    shared_steps = (prepared.steps + closing.steps) * sizes // max(1, sizes.sum())
    return Findings(
        familiar=familiar,
        orbits=closing.store.orbits.copy(),
        hits=np.hstack([hits[:, familiar], hits[:, first:]]),
        closed=np.array([(ends != NONE).sum() for ends in places]),
        steps=shared_steps + [part.steps for part in parts],
        doubtful=closing.doubtful,
        straddling=closing.straddling,
        notes=notes,
        strays=prepared.strays,
    )


def _without_hits(closing: Closing, steps: int, notes: Notes) -> Findings:
    orbits, none = closing.store.orbits.copy(), np.zeros(0, dtype=int)
    hits, flags = np.zeros((0, len(orbits)), dtype=int), (closing.doubtful, closing.straddling)
    return Findings(none, orbits, hits, none, np.array([steps]), *flags, notes)


def close_given(
    shared: tuple[Setting, OrbitStore | None], job: tuple[np.ndarray, bool]
) -> Findings:
    """Close orbits that are known or suspected. They give hits only if they are guesses."""
    (setting, known), (orbits, guessed) = shared, job
    with noting() as notes:
        closing = settle(setting.model, orbits.copy(), known, setting.model.draft(), setting.claim)
    findings, first = _without_hits(closing, closing.steps, notes), known.count if known else 0
    if not guessed:
        return findings
    hits = np.bincount(
        closing.places[closing.places != NONE], minlength=first + closing.store.count
    )
    familiar = np.flatnonzero(hits[:first])
    return replace(findings, familiar=familiar, hits=np.append(hits[familiar], hits[first:])[None])


@dataclass(frozen=True)
class Finished:
    """What the map itself makes of orbits that close on a table, and what that teaches."""

    findings: Findings
    places: np.ndarray
    lessons: np.ndarray
    surprises: tuple[int, int]  # Points of the orbits at which the table was far off, and all.


def finish(setting: Setting, job: tuple[Table, np.ndarray]) -> Finished:
    """Close sketches on the map itself."""
    (table, sketches), model = job, setting.model
    with noting() as notes:
        closing = settle(model, sketches.copy(), None, model.draft(), setting.claim)
        wrong, surprises = table.lessons_from(orbits := closing.store.orbits)
        lessons = table.entries(model, np.concatenate([wrong, *sketches[closing.places == NONE]]))
    findings = _without_hits(closing, closing.steps + len(lessons), notes)
    return Finished(findings, closing.places, lessons, (surprises, orbits[..., 0].size))
