"""The course of a run: search at a value, follow what is new, and repeat until nothing is."""

from __future__ import annotations

import collections
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from upo import _api, _clock
from upo._errors import IncompleteWarning, Interrupted, SlowWarning, unknown, warn, whole
from upo._flows.returns import NoCrossing
from upo._follow.diagram import Check, Diagram, against_search, cut, search_at
from upo._follow.family import Family
from upo._follow.flows import FlowFamily
from upo._follow.points import correct, scout
from upo._follow.walk import DEGENERATE, STALLED
from upo._follow.web import Web
from upo._formula.paths import Untraceable
from upo._newton.arclength import length
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._run.workers import Workers
from upo._system.flow import Flow
from upo._system.system import System, checked

_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, and avoid round values.
_MOST_CHECKS = 8  # Times the number that must agree in a row.
_MOST_UNSURE = 3  # A period is given up after so many searches that could not judge it.
_MOST_COMBS = 16
_FEW = 16  # Random guesses are walked so many at a time, since most share their branch.
_CLEAR = 1e-3  # Their multipliers must be so far from 1.
_DOUBLINGS = 2
_CONFIRMED = 8  # At so many points of each branch, the formula is compared with the function.

_RISING = "New branches of period {} were still turning up. Follow a narrower interval."
_GIVEN = (
    "Only the given cycles, and the branches that they lead to, were followed. Pass periods= for "
    "all."
)


def _interval(interval: Any, name: str) -> tuple[float, float]:
    ends = list(interval) if isinstance(interval, Iterable) else []
    finite = all(isinstance(x, numbers.Real) and math.isfinite(x) for x in ends)
    if not (len(ends) == 2 and finite and ends[0] != ends[1]):
        raise ValueError(
            f"The interval must be two different finite values of {name}, such as (0.6, 0.9), "
            f"not {interval!r}."
        )
    return float(min(ends)), float(max(ends))


def _family(system: System, name: str, interval: Any) -> Family:
    if not isinstance(name, str) or name not in system.params:
        raise unknown("parameter", name, system._function.numbers())
    if name not in system._function.numbers():
        raise ValueError(
            f"The parameter {name!r} is {system.params[name]!r}. Choose one that is a real number."
        )
    low, high = _interval(interval, name)
    try:
        return (FlowFamily if isinstance(system, Flow) else Family)(system, name, low, high)
    except TypeError as error:
        raise ValueError(
            f"{system.name} cannot be evaluated for {name} between {low:g} and {high:g} ({error}). "
            "Only a parameter that may be any real number can be followed."
        ) from error


def _given(family: Family, cycles: Any) -> list[np.ndarray]:
    """Return the states of the user's cycles, which must be the system's own."""
    groups = list(cycles.values()) if isinstance(cycles, Catalogue) else cycles
    groups = list(groups) if isinstance(groups, list | tuple) else [groups]
    if not all(isinstance(group, Cycles) for group in groups):
        raise TypeError(
            "cycles must be what upo.find_cycles or upo.refine returns, or a selection from it. "
            "upo.refine turns a point into a cycle."
        )
    if not (groups := [group for group in groups if len(group)]):
        raise ValueError("There are no cycles to follow. Pass some, or periods= for all.")
    name, value = family.name, float(family.system.params[family.name])
    if not family.low <= value <= family.high:
        raise ValueError(
            f"The system has {name} = {value:g}, where the cycles start from. Widen the interval "
            "so that it holds this value."
        )
    seeds = []
    for group in groups:
        states = family.states(group._orbits("Following"), value)
        own = group.points.shape[2] == family.dimension
        if own:
            moved = length((correct(family, states).states - states) / family.unit(states))
            own = bool((moved <= family.model.resolution**0.6).all()) or _clock.expired()
        if not own:
            raise ValueError(
                f"The cycles of period {group.period} are not cycles of this system, which has "
                f"{name} = {value:g}. Pass the system that they were found in, or upo.refine them."
            )
        if not family.inside(states).all():
            raise ValueError("Some of the cycles lie outside the system's region. Widen region=.")
        seeds.append(states)
    return seeds


def _values(family: Family) -> Iterator[float]:
    """Yield the ends of the interval, and then values that fill it ever more finely."""
    yield from (family.high, family.low)
    for n in itertools.count(1):
        yield family.low + (family.high - family.low) * (n * _GOLDEN % 1)


def _comb(web: Web, period: int, workers: Workers, random_seed: int) -> bool:
    """Add branches that random guesses lead to, until they lead to none. Tell whether they did."""
    family, rng = web.family, np.random.default_rng([random_seed, period])
    for _ in range(_MOST_COMBS):
        known = len(web.branches[period])
        workers.show(f"period {period}", 0.0, f"{known:,} branches")
        states = scout(family, period, rng)
        # A guess may close on a point of a bifurcation, or beside a shorter cycle's.
        states = states[abs(correct(family, states).multipliers - 1).min(axis=1) > _CLEAR]
        web.grow([states], workers, batch=_FEW)
        if len(web.branches[period]) == known or workers.out_of_time:
            return True
    return False


def _survey(
    web: Web, periods: Sequence[int], needed: int, log: list[Check], workers: Workers,
    options: dict[str, Any],
) -> list[str]:  # fmt: skip
    """Search at value after value, until ``needed`` in a row agree. Return the doubts."""
    family, streak = web.family, dict.fromkeys(periods, 0)
    unsure, doubts = collections.Counter[int](), dict[int, str]()
    combed: set[int] = set()
    for count, value in enumerate(itertools.islice(_values(family), _MOST_CHECKS * needed)):
        active = [p for p in periods if streak[p] < needed and unsure[p] < _MOST_UNSURE]
        if not active or workers.out_of_time:
            break
        where = f"{family.name} = {value:.6g}"
        workers.show("checking", min(streak[p] for p in active) / needed, where)
        try:
            found = search_at(family, value, active, **options | {"progress": False})
        except NoCrossing:  # Nothing can be compared at this value.
            continue
        before = [against_search(family, *cut(web, p, value), found[p], value) for p in active]
        web.grow(
            [family.states(found[x.period].points, value) for x in before if x.missing], workers
        )
        # A short closed branch, or one that only dips into the region, may lie between the values.
        for period in sorted(set(active) - combed) if count else ():
            combed.add(period)
            if not _comb(web, period, workers, options["random_seed"]):
                doubts[period] = _RISING.format(period)
        if workers.out_of_time:
            break
        log += before
        for check in before:
            period, cycles = check.period, found[check.period]
            streak[period] = 0 if check.missing else streak[period] + (check.agrees and count > 1)
            after = check
            if check.missing:
                after = against_search(family, *cut(web, period, value), cycles, value)
            if after.agrees or (count < 2 and len(cycles.undecided)):
                continue  # An interval may well end at a bifurcation.
            unsure[period] += 1
            if after.missing or after.faulty:
                doubts[period] = (
                    f"At {where}, {after.missing + after.faulty:,} cycles of period {period} are "
                    "on no branch, or on two. Follow a narrower interval about that value."
                )
            elif unsure[period] == _MOST_UNSURE:
                doubts.setdefault(
                    period,
                    f"The searches could not confirm period {period}, as at {where}. "
                    + (cycles.reason or "They missed cycles of the branches."),
                )
    for period in periods if not workers.out_of_time else ():
        if streak[period] < needed:
            doubts.setdefault(period, _RISING.format(period))
    return list(doubts.values())


def _faults(web: Web) -> list[str]:
    """Return what went wrong along the branches, with one example of each kind."""
    ends = [(x, x.ends[end], x.points.states[end, -1]) for x in web for end in (0, -1)]
    owners = {id(event): branch for branch in web for event in branch.events}
    cases = {
        "A branch could not be followed further": [(x, v) for x, end, v in ends if end == STALLED],
        "A multiplier stays at 1, as in a continuum of cycles,": [
            (x, value) for x, end, value in ends if end == DEGENERATE
        ],
        "Stability changes, at no bifurcation that could be located,": [
            (x, value) for x in web for value in x.unplaced
        ],
        "The branch that begins at a bifurcation was not found": [
            (owners[id(event)], event.point.states[0, -1]) for event in web.lost
        ],
        "A branch was followed twice": web.repeated(),
        "The doubling from which a branch comes was not found": [
            (x, x.points.states[end, -1]) for x, end in web.orphans()
        ],
    }
    faults = [
        f"{what} near {web.family.name} = {places[0][1]:.10g} (period {places[0][0].period})"
        + (f", and in {len(places) - 1:,} more places." if places[1:] else ".")
        for what, places in cases.items()
        if places
    ]
    if web.endless:
        faults.append("Branches kept leading to further branches.")
    return [*faults, "An interval without these values avoids that."] if faults else []


def _run(
    family: Family, periods: list[int] | None, cycles: Any, doublings: int, checks: int,
    options: dict[str, Any],
) -> Diagram:  # fmt: skip
    if family.refusal and not _clock.expired():
        warn(
            f"{family.system.name} cannot be traced with {family.name} left open "
            f"({family.refusal}), so its derivatives are differences. That is slower, and places "
            "bifurcations less accurately.",
            SlowWarning,
        )
    seeds = [] if periods else _given(family, cycles)
    given = {family.orbits(states).shape[1] for states in seeds}
    web = Web(family, periods or {p * 2**n for p in given for n in range(doublings + 1)})
    log: list[Check] = []
    workers = Workers(family.model, threads=options["threads"], progress=options["progress"])

    def result(doubts: list[str]) -> Diagram:
        reason = " ".join(doubts if periods else [*doubts, _GIVEN])
        return Diagram(web, periods, log, reason, options)

    try:
        with workers:
            web.grow(seeds, workers)
            doubts = _survey(web, periods, checks, log, workers, options) if periods else []
    except KeyboardInterrupt:
        raise Interrupted(result(["The run was interrupted. Run it again."])) from None
    if workers.out_of_time:
        doubts = ["The time limit was reached. Raise time_limit."]
    else:
        doubts += _faults(web)
    for branches in filter(None, web.branches.values()):
        states = [x.points.states for x in branches[:: 1 + len(branches) // 32]]
        family.confirm(np.vstack([x[:: 1 + len(x) // _CONFIRMED] for x in states]))
    if doubts:
        warn(
            f"The diagram of {family.system.name} is incomplete. {' '.join(doubts)}",
            IncompleteWarning,
        )
    return result(doubts)


def follow(
    system: System,
    parameter: str,
    interval: Sequence[float],
    *,
    periods: int | Iterable[int] | None = None,
    cycles: Cycles | Catalogue | Sequence[Cycles] | None = None,
    doublings: int | None = None,
    checks: int = 6,
    random_seed: int = 0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Diagram:
    """Follow cycles through an interval of one parameter, and locate their bifurcations.

    The diagram is about the system's region as it is, at every value. A built-in's default region
    does not move with the parameter here, and a branch that leaves it ends.

    Parameters
    ----------
    parameter, interval
        The parameter's name, and its two extreme values.
    periods
        All cycles of these periods are followed. They come from searches at several values.
    cycles
        In place of ``periods``: cycles of the system as it is, from which to start.
    doublings
        With ``cycles``: how many generations of children to follow from doublings. By default 2.
    checks
        With ``periods``: at so many values in a row, a search must find just the branches' cycles.
    random_seed, time_limit, threads, progress
        As for `find_cycles`.
    """
    system = checked(system)
    if (periods is None) == (cycles is None):
        raise TypeError(
            "Give either periods=, to follow all their cycles, or cycles= to start from."
        )
    if periods is not None and doublings is not None:
        raise TypeError("doublings= belongs to cycles=. Put the doubled periods among periods=.")
    chosen = None if periods is None else _api._periods(periods)
    depth = _DOUBLINGS if doublings is None else whole(doublings, "doublings", least=0)
    options = {"threads": threads, "progress": progress}
    options |= {"random_seed": whole(random_seed, "random_seed", least=0)}
    checks = whole(checks, "checks")
    with _clock.until(_api._deadline(time_limit)):
        family = _family(system, parameter, interval)
        try:
            return _run(family, chosen, cycles, depth, checks, options)
        except Untraceable as reason:  # The cycles show that the formula is not the function.
            family.refusal = reason
            family.freeze()
            return _run(family, chosen, cycles, depth, checks, options)
