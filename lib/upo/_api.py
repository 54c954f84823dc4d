"""The entry points: checking what the user asks for, running it, and reporting."""

from __future__ import annotations

import contextlib
import importlib.metadata
import json
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from upo import _clock, _progress, _releases
from upo._attractors.attractor import overhang
from upo._errors import (
    AttractorWarning,
    IncompleteWarning,
    Interrupted,
    positive,
    unknown,
    warn,
    whole,
)
from upo._formula.paths import Untraceable
from upo._maps.model import Model, digest
from upo._orbits import facts
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._orbits.origin import Origin
from upo._orbits.provenance import Provenance
from upo._run.checkpoint import Checkpoint, State
from upo._run.workers import Workers
from upo._search.duration import LONGEST
from upo._search.options import Options
from upo._search.rounds import FIRST_ROUND
from upo._search.search import Search
from upo._search.strategies import METHODS
from upo._system.flow import Flow
from upo._system.system import System, checked

VERSION = importlib.metadata.version("upo")
Path = str | os.PathLike[str]

_NO_MEMORY = "Memory ran short. Ask for a shorter period."

_SAFE = 12  # Up to this period, the work itself finds out soon enough whether it fits.
_FAR = 24  # A search that skips more periods than this sees too little to forecast by itself.
_CONFIRMED = 2**9  # At so many points of each period, the formula is compared with the function.


def _periods(periods: int | Iterable[int]) -> list[int]:
    single = isinstance(periods, str) or not isinstance(periods, Iterable)
    chosen: set[int] = set()
    for period in [periods] if single else periods:  # type: ignore[union-attr]
        if whole(period, "A period") > LONGEST:
            raise ValueError(f"Period {period} is beyond the limit of {LONGEST:,}. Ask for less.")
        chosen.add(int(period))  # type: ignore[arg-type]
    if not chosen:
        raise ValueError("No periods were given. Pass a number, or a range such as range(1, 11).")
    return sorted(chosen)


def _plain(value: Any) -> Any:
    """Return a parameter's value as data that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return getattr(value, "__name__", None) or (
        str(value) if isinstance(value, complex) else type(value).__name__
    )


def _provenance(system: System, model: Model, method: str, random_seed: int | None) -> Provenance:
    return Provenance(
        name=system.name,
        kind="flow" if isinstance(system, Flow) else "map",
        params=json.loads(json.dumps(system.params, default=_plain, skipkeys=True)),
        region=system.region,
        periodic=system.periodic,
        fingerprint=model.fingerprint,
        method=method,
        random_seed=random_seed,
        version=VERSION,
        names=list(system.names),
        **system._choices(),
    )


def _checkpoint(path: Path | None, about: Provenance, model: Model, **settings: Any) -> Checkpoint:
    def belongs(states: dict[int, State]) -> bool:
        name = "points" if about.method == "proof" else "orbits"
        return facts.belong(model, {period: state[name] for period, state in states.items()})

    def upgrade(state: State, version: int) -> State:
        if about.method == "proof":
            return state
        flags = {"continuous": model.continuous, "flow": about.kind == "flow"}
        return _releases.search_state(state, version, **flags)

    names = ("method", "params", "region", "fingerprint", "random_seed")
    if not about.fingerprint:  # The time ran out before the system was known. Leave the file alone.
        path = None
    identity = {name: getattr(about, name) for name in names} | settings
    return Checkpoint(path, identity, belongs, upgrade)


def _deadline(time_limit: float | None) -> _clock.Deadline:
    return _clock.Deadline(np.inf if time_limit is None else positive(time_limit, "time_limit"))


def _some_points(found: Catalogue, most: int) -> np.ndarray:
    """Return the points of each period's cycles, or of as many as fit, evenly spread."""
    parts = [x[:: 1 + x[..., 0].size // most] for x in (cycles.points for cycles in found.values())]
    return np.concatenate([x.reshape(-1, x.shape[2])[:most] for x in parts])


class _Work(Protocol):
    workers: Workers
    checkpoint: Checkpoint

    def result(self, period: int, cut_short: str) -> Cycles: ...
    def forget(self, period: int) -> None: ...


def _result(work: _Work, period: int, cut_short: str) -> Cycles:
    """Return a period's cycles. If there is no room to sort them, give them up for the others."""
    with contextlib.suppress(MemoryError):
        return work.result(period, cut_short)
    work.forget(period)
    return work.result(period, _NO_MEMORY)


def _carry_out(
    work: _Work, run: Callable[[], None], periods: list[int], origin: Origin, system: System,
    enough: int | None = None,
) -> Catalogue:  # fmt: skip
    """Run the work, and collect its results however it ends.

    Raise `Untraceable` if the cycles show that the formula is not the user's function.
    """

    about = origin.about
    assert about is not None

    def collect(cut_short: str) -> Catalogue:
        _progress.tell("sorting the cycles")
        return Catalogue(
            (replace(_result(work, p, cut_short), _origin=origin) for p in periods), about
        )

    cut_short = "The time limit was reached. Raise time_limit."
    try:
        try:
            with work.workers:
                try:
                    run()
                finally:
                    work.checkpoint.write()
        except MemoryError:
            cut_short = _NO_MEMORY
        found = collect(cut_short)
        system._confirm(origin.model(), _some_points(found, _CONFIRMED))
        origin.hints = _some_points(found, 64)
        box = system._has_attractors and overhang(origin.model(), origin.start)
    except KeyboardInterrupt:
        raise Interrupted(collect("The run was interrupted. Run it again.")) from None
    if box:
        warn(
            f"The attractor of {about.name} sticks out of the region: orbits keep leaving it and "
            f"coming back. Cycles that do so are left out. region={box} would hold them.",
            AttractorWarning,
        )
    for reason in dict.fromkeys(
        x.reason for x in found.values() if x.status == "incomplete" and len(x) != enough
    ):
        which = [str(period) for period, cycles in found.items() if cycles.reason == reason]
        subject = (
            f"Periods {', '.join(which)} of {about.name} are"
            if which[1:]
            else f"Period {which[0]} of {about.name} is"
        )
        warn(f"{subject} incomplete. {reason}", IncompleteWarning)
    return found


def _forecast(model: Model, periods: list[int], seen: int, workers: Workers) -> None:
    """Glance at short periods, to refuse at once a long one that cannot fit.

    Work that leaves out no more than ``seen`` periods sees enough of them for itself.
    """
    if periods[-1] > _SAFE and periods[-1] - len(periods) > seen:
        options = Options(METHODS["auto"], n_seeds=FIRST_ROUND[model.cost])
        Search(model, options, workers, Checkpoint(None, {})).glance(periods[-1])


def _seeds(seeds: ArrayLike | Path | None, system: System) -> np.ndarray | None:
    if seeds is None:
        return None
    from upo._seed_files.seeds import as_points

    points = as_points(seeds, system.dimension)
    if not len(points := points[system._region.contains(points)]):
        raise ValueError(
            "None of the seeds lies in the region. Check their columns, or widen region=."
        )
    return points


def _matrices(matrices: ArrayLike | None, d: int) -> np.ndarray | None:
    if matrices is None:
        return None
    chosen = np.array(matrices, dtype=float, ndmin=3)
    if chosen.shape[1:] != (d, d) or not (len(chosen) and (abs(np.linalg.det(chosen)) > 0).all()):
        raise ValueError(f"matrices must be invertible {d} x {d} matrices, such as upo.method has.")
    return chosen


def find_cycles(
    system: System,
    periods: int | Iterable[int] | None = None,
    *,
    max_time: float | None = None,
    max_instability: float | None = None,
    method: str = "auto",
    seeds: ArrayLike | Path | None = None,
    n_seeds: int | None = None,
    max_seeds: int | None = None,
    max_cycles: int | None = None,
    matrices: ArrayLike | None = None,
    lam: float | None = None,
    tolerance: float | None = None,
    checks: bool = True,
    random_seed: int = 0,
    time_limit: float | None = None,
    checkpoint: Path | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Catalogue:
    """Find every prime cycle of these periods whose points all lie in the system's region.

    Each period comes back as "empirical", or as "incomplete" with a warning. Nothing needs tuning.
    For a flow or a black box, that speaks of the cycles below `Cycles.complete_below`.

    Parameters
    ----------
    periods
        One period, or several.
    max_time
        Just the cycles that last at most so long. Without ``periods``, all of them.
    max_instability
        Just the cycles whose instability is below this. By default a search also returns those
        that it finds above its bound.
    method
        "auto", or the paper's "sd" (eq. 2) or "sd-flow" (eq. 6).
    seeds
        A trajectory to start from, as an array or a file. It also picks the attractor.
    n_seeds, max_seeds
        The number of seeds in a period's first round, and the most that a period may use.
    max_cycles
        Stop each period at so many cycles, however long it is. It is then "incomplete", with no
        warning.
    matrices
        The matrices C_k, which the seeds take in turn.
    lam
        One lambda for all seeds of "sd". By default each seed finds its own.
    tolerance
        The |f^p(x) - x|, as a fraction of the region, at which a seed has converged. Its cycle
        is then finished to rounding in any case.
    checks
        False leaves only the paper's rule: stop when twice the seeds bring nothing new.
    random_seed
        The same value gives the same result, bit for bit, on any number of threads.
    time_limit
        Seconds, after which the search returns what it has.
    checkpoint
        A file that keeps the state. The same call resumes from it.
    threads, client
        The number of threads, by default one for each core; or a Dask client.
    progress
        Whether to show a line of progress. By default it shows in a terminal and in a notebook.
    """
    if periods is None and max_time is None:
        raise TypeError("Give the periods, such as range(1, 11), or max_time=.")
    system, chosen = checked(system), _periods(1 if periods is None else periods)
    if max_instability is not None and not positive(max_instability, "max_instability") > 1:
        raise ValueError("max_instability must be above 1, which is the instability of a sink.")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if lam is not None and method != "sd":
        raise ValueError(f'lam belongs to method="sd". The method "{method}" has no lambda.')
    given = {"lam": lam, "tolerance": tolerance}
    given = {name: positive(value, name) for name, value in given.items() if value is not None}
    options = Options(
        method=replace(METHODS[method], pursuit=replace(METHODS[method].pursuit, **given)),  # type: ignore[arg-type]
        matrices=_matrices(matrices, system.dimension),
        seeds=_seeds(seeds, system),
        start=system._start,
        n_seeds=None if n_seeds is None else whole(n_seeds, "n_seeds"),
        max_seeds=None if max_seeds is None else whole(max_seeds, "max_seeds"),
        max_cycles=None if max_cycles is None else whole(max_cycles, "max_cycles"),
        max_instability=None if max_instability is None else float(max_instability),
        max_time=np.inf if max_time is None else positive(max_time, "max_time"),
        checks=bool(checks),
        random_seed=whole(random_seed, "random_seed", least=0),
    )
    arrays = [None if x is None else digest(x.tobytes()) for x in (options.seeds, options.matrices)]
    settings = {"lam": lam, "tolerance": tolerance, "seeds": arrays[0], "matrices": arrays[1]}
    bounded = any(limit is not None for limit in (time_limit, max_seeds, max_cycles))

    def attempt(checkpoint: Path | None) -> Catalogue:
        model = system._model()
        limits = zip(("max_instability", "max_time"), options.asked, strict=True)
        about = _provenance(system, model, method, options.random_seed)
        about = replace(about, **{name: x for name, x in limits if x < np.inf})  # type: ignore[arg-type]
        workers = Workers(model, threads=threads, client=client)
        search = Search(model, options, workers, _checkpoint(checkpoint, about, model, **settings))

        def run() -> None:
            if not bounded:
                _forecast(model, chosen, _FAR, workers)
            (search.run_within if periods is None else search.run)(chosen, forecast=not bounded)

        origin = Origin(model, system._start if options.seeds is None else options.seeds[-1], about)
        return _carry_out(search, run, chosen, origin, system, options.max_cycles)

    with (
        _progress.shown(f"Searching {system.name}", progress, keeps=True),
        _clock.until(_deadline(time_limit)),
    ):
        try:
            return attempt(checkpoint)
        except Untraceable:  # It is a black box from now on, which the checkpoint is not about.
            return attempt(None)


def prove_cycles(
    system: System,
    periods: int | Iterable[int],
    *,
    keep: str = "all",
    time_limit: float | None = None,
    checkpoint: Path | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Catalogue:
    """Find every prime cycle of these periods in a map's region, and prove that they are all.

    A period is "proven" if each cycle exists within its radius, has that prime period and differs
    from the others, and the region holds no other, with all rounding errors bounded. Otherwise it
    is "incomplete", with a warning, the cycles that were verified and the undecided boxes.

    Parameters
    ----------
    keep
        "all" keeps whole orbits, and "first" one point of each cycle, to save memory.
    periods, time_limit, checkpoint, threads, client, progress
        As for `find_cycles`.
    """
    from upo._proof.prepare import enclose, no_formula, prepare
    from upo._proof.proof import Proof

    system, chosen = checked(system), _periods(periods)
    if keep not in ("all", "first"):
        raise unknown("choice of keep", keep, ("all", "first"))
    with contextlib.ExitStack() as stack:
        stack.enter_context(_progress.shown(f"Proving {system.name}", progress, keeps=True))
        model, inverse = prepare(system)
        proven, enclosures = enclose(model, inverse)
        about = _provenance(system, model, "proof", None)
        stack.enter_context(_clock.until(_deadline(time_limit)))
        workers = Workers(proven, threads=threads, client=client)
        state = _checkpoint(checkpoint, about, model, keep=keep)
        proof = Proof(proven, enclosures, keep, workers, state)

        def run() -> None:
            if time_limit is None:
                _forecast(proven, chosen, 0, workers)
            proof.run(chosen, forecast=time_limit is None)

        try:
            return _carry_out(proof, run, chosen, Origin(model, system._start, about), system)
        except Untraceable as reason:
            raise no_formula(system, reason) from None
