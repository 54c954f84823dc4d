"""What workers do: turn guesses into distinct closed orbits, and describe the new ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from upo._orbits import facts, jumps
from upo._orbits.shooting import DOUBTFUL, FAILED, polish
from upo._orbits.store import OrbitStore, prime_periods
from upo._search.strategies import Job, Setting
from upo._search.table import Table
from upo._system.model import Model

NONE = -1  # The place of a guess that led to no orbit.


@dataclass(frozen=True)
class Findings:
    """The distinct closed orbits of one job that lie in the region."""

    orbits: np.ndarray
    hits: np.ndarray  # For each of the job's strategies, how many of its guesses led to each orbit.
    closed: np.ndarray  # For each strategy, the guesses that closed, also on their own parents,
    steps: np.ndarray  # and the evaluations of the map that it cost.
    doubtful: np.ndarray
    straddling: bool  # Did a cycle lie partly inside the region and partly outside?


@dataclass(frozen=True)
class Closing:
    """What became of some guesses."""

    store: OrbitStore
    places: np.ndarray  # Each guess's orbit in the store, or NONE.
    doubtful: np.ndarray  # For each orbit: did no guess converge to it?
    straddling: bool
    steps: int


def close(model: Model, guesses: np.ndarray, known: np.ndarray | None = None) -> Closing:
    """Finish guesses, in place. With the ``known`` orbits, the model's draft may go first."""
    period, draft = guesses.shape[1], model if known is None else model.draft()
    outcomes, inside, steps = polish(draft, guesses)
    if known is not None and draft is not model:
        seen = OrbitStore(model.region, period, model.resolution)
        seen.add(known)
        rows = np.flatnonzero(inside)
        places = seen.add(guesses[rows])
        fresh = seen.orbits[len(known) :].copy()
        *results, more = polish(model, fresh)
        new, steps = places >= len(known), steps + more
        guesses[rows] = np.concatenate([known, fresh])[places]
        outcomes[rows[new]], inside[rows[new]] = (x[places[new] - len(known)] for x in results)
    kept = (outcomes != FAILED) & (inside == period)
    store, places = OrbitStore(model.region, period, model.resolution), np.full(len(kept), NONE)
    places[kept] = store.add(guesses[kept])
    doubtful = np.bincount(places[kept], outcomes[kept] != DOUBTFUL, store.count) == 0
    straddling = bool(((outcomes != FAILED) & ~kept & (inside > 0)).any())
    return Closing(store, places, doubtful, straddling, steps)


def search(setting: Setting, job: Job) -> Findings:
    """Make a job's guesses, on its table if it has one, and close them."""
    rng = np.random.default_rng(job.key)
    model = job.table.askew(rng) if job.table else setting.model
    rough = replace(setting, model=model if job.known is None else model.draft())
    parts = [strategy(rough, job, count, rng) for strategy, count in job.counts]
    closing = close(model, np.concatenate([part.orbits for part in parts]), job.known)
    count, sizes = closing.store.count, np.array([len(part.orbits) for part in parts])
    orbits, hits, closed = closing.store.orbits.copy(), [], []
    for part, places in zip(parts, np.split(closing.places, sizes.cumsum()[:-1]), strict=True):
        led = places != NONE
        closed.append(led.sum())
        if part.parents is not None:  # A cycle that comes back from itself has not been found.
            led &= places != closing.store.add(job.parents)[part.parents]
        hits.append(np.bincount(places[led], minlength=count))
    steps = [part.steps for part in parts] + closing.steps * sizes // max(1, sizes.sum())
    return Findings(
        orbits, np.array(hits), np.array(closed), steps, closing.doubtful, closing.straddling
    )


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
    closing = close(model, sketches.copy())
    orbits, nothing = closing.store.orbits.copy(), np.zeros(1, dtype=int)
    wrong, surprises = table.judge(orbits)
    lessons = table.entries(model, np.concatenate([wrong, *sketches[closing.places == NONE]]))
    steps = np.array([closing.steps + len(lessons)])
    hits = np.zeros((1, len(orbits)), dtype=int)
    findings = Findings(orbits, hits, nothing, steps, closing.doubtful, closing.straddling)
    return Finished(findings, closing.places, lessons, (surprises, orbits[..., 0].size))


def record(model: Model) -> np.dtype:
    """Return the fields that are kept of each orbit.

    A ``prime`` period of 0 marks one that is no cycle. A ``stray`` one lies where Newton's method
    seldom lands, on an edge or a jump.
    """
    fields = [("hits", np.int64), ("prime", np.int64), ("doubtful", bool), ("stray", bool)]
    return np.dtype([*facts.record(model).descr, *fields])


def describe(setting: Setting, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return closed orbits, with those on a jump put exactly there, and their records."""
    model, orbits = setting.model, orbits.copy()
    rows, ruling = np.zeros(len(orbits), dtype=record(model)), jumps.rule(model, orbits)
    measured = facts.measure(model, orbits)
    rows[list(measured.dtype.names or ())] = measured
    rows["prime"] = prime_periods(orbits, model.region, model.resolution) * ~ruling.false
    if not model.continuous:
        on_edge = ~model.region.contains(orbits, -model.resolution / 16).all(axis=1)
        rows["stray"] = ruling.touches | on_edge
    rows["doubtful"] = (
        facts.degenerate(model, rows["multipliers"])
        | facts.adrift(model, orbits, rows["multipliers"])
        | ruling.unclear
    )
    return orbits, rows
