"""Giving listed cycles their proven radii."""

from __future__ import annotations

import collections
import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from upo import _clock, _progress
from upo._api import _deadline
from upo._errors import Interrupted, whole
from upo._exist import shooting
from upo._exist.balls import Balls
from upo._exist.problem import Unprovable, prepared
from upo._exist.shooting import Bounds
from upo._flows.poincare import PoincareMap
from upo._maps.model import Model, TracedModel
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._proof import border
from upo._proof.affine import up
from upo._proof.certify import certify as krawczyk
from upo._proof.enclosures import Enclosures
from upo._proof.prepare import enclose
from upo._run.limits import cores
from upo._run.threads import Pool

_Found = TypeVar("_Found", Catalogue, Cycles)
_Prover = Callable[[np.ndarray, np.ndarray], Bounds]

_POINTS = {True: 32, False: 4096}  # In one job, for a flow and for a map.
_NOT_TRIED = "the work was stopped, or reached time_limit, before it was done"


def _of_map(enclosures: Enclosures, timed: bool, orbits: np.ndarray, _: np.ndarray) -> Bounds:
    region, (exists, alone) = enclosures.region, krawczyk(enclosures, orbits)
    for n in np.flatnonzero(np.isnan(alone)) if enclosures.choices else ():
        if finding := border.examine(enclosures, orbits[n]):
            exists[n] = finding.exists
    found = Bounds.none(len(orbits), "Krawczyk's test fails on its points")
    for n in np.flatnonzero(np.isfinite(exists)):
        if shooting.may_repeat(Balls(orbits[n], up(exists[n] * region.unit)), region):
            found.reasons[n] = shooting.REPEATS
        else:
            found.radii[n], found.reasons[n] = up(exists[n] * region.unit.max()), ""
            found.time_radii[n] = np.nan if timed else 0.0
    return found


def _prover(model: Model) -> _Prover:
    try:
        if isinstance(model, PoincareMap):
            return functools.partial(shooting.bounds, prepared(model))
        if not isinstance(model, TracedModel):
            raise Unprovable("the map is a black box, and the proof needs a formula")
        if missing := model.formula.program.lacks("enclosure"):
            raise Unprovable(f"the map uses {', '.join(missing)}, for which there is no enclosure")
    except Unprovable as error:
        reason = str(error)
        return lambda orbits, _: Bounds.none(len(orbits), reason)
    return functools.partial(_of_map, enclose(model, everywhere=True)[1], bool(model.time))


def _work(lists: list[Cycles], results: list[Bounds], threads: int) -> None:
    """Fill in the results, as far as time allows."""
    prover, total, done = functools.cache(_prover), sum(map(len, lists)), 0
    with contextlib.closing(Pool(threads)) as pool, contextlib.suppress(TimeoutError):
        jobs: collections.deque = collections.deque()

        def collect(left: int) -> None:
            nonlocal done
            while len(jobs) > left:
                period, result, rows, job = jobs.popleft()
                for old, new in zip(result, job.result(), strict=True):
                    old[rows] = new
                done += len(result.radii[rows])
                _progress.tell(f"period {period}, {done:,} of {total:,} cycles", done, total)

        for cycles, result in zip(lists, results, strict=True):
            model, orbits = cycles._origin.model(), cycles._orbits("certify")
            size = max(1, _POINTS[isinstance(model, PoincareMap)] // cycles.period)
            for rows in (slice(n, n + size) for n in range(0, len(cycles), size)):
                if _clock.deadline().left > 0:
                    job = pool.submit(prover(model), orbits[rows], cycles.times[rows])
                    jobs.append((cycles.period, result, rows, job))
                    collect(threads if done else 0)  # The first job compiles.
        collect(0)


def certify(
    found: _Found,
    *,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> _Found:
    """Prove that the listed cycles exist, with all rounding errors bounded.

    The result is like ``found``, with `Cycles.radii`, `Cycles.time_radii` and `Cycles.unproven`.
    A true cycle of that prime period lies within these radii of the points and the duration. One
    that cannot be proven gets NaN and a reason. The statuses stay as they are, since this does not
    show that there are no other cycles. A flow must be a smooth formula. The results of
    `prove_cycles` are returned as they are.

    ``time_limit``, ``threads`` and ``progress`` are as for `find_cycles`.
    """
    if not isinstance(found, Catalogue | Cycles):
        raise TypeError("Give cycles, as in upo.certify(upo.find_cycles(system, periods)).")
    count = cores() if threads is None else whole(threads, "threads")
    given = [found] if isinstance(found, Cycles) else list(found.values())
    lists = [x for x in given if x.radii is None or x.unproven is not None]
    results = [Bounds.none(len(x), _NOT_TRIED) for x in lists]

    def result() -> _Found:
        new = {x.period: _with_bounds(x, bounds) for x, bounds in zip(lists, results, strict=True)}
        periods = [new.get(x.period, x) for x in given]
        return periods[0] if isinstance(found, Cycles) else Catalogue(periods, found.provenance)

    with (
        _progress.shown("Certifying", progress, keeps=True),
        _clock.until(_deadline(time_limit)),
    ):
        try:
            _work(lists, results, count)
        except KeyboardInterrupt:
            raise Interrupted(result()) from None
    return result()


def _with_bounds(cycles: Cycles, bounds: Bounds) -> Cycles:
    radii, time_radii, reasons = bounds
    if cycles._selected is None:
        return replace(cycles, radii=radii, time_radii=time_radii, unproven=reasons)
    source, rows = cycles._selected  # A selection from a selection reads its source.
    spread = Bounds.none(len(source), "it was not among those given to certify")
    for old, new in zip(spread, bounds, strict=True):
        old[rows] = new
    return _with_bounds(source, spread)[rows]
