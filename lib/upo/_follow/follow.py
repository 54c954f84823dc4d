"""`follow`: its arguments, the course of a run, and what may have gone wrong in it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from upo import _api, _clock, _progress
from upo._errors import IncompleteWarning, Interrupted, SlowWarning, diverted, positive, warn, whole
from upo._follow.diagram import Diagram
from upo._follow.family import Family
from upo._follow.flows import FlowFamily
from upo._follow.maps import MapFamily, of_map
from upo._follow.opened_flow import OpenedFlow
from upo._follow.parameter import Parameter
from upo._follow.points import DEGENERATE, STALLED, Points
from upo._follow.survey import Survey
from upo._follow.web import Web
from upo._formula.paths import Untraceable
from upo._newton.arclength import length
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._run.workers import Workers
from upo._system.flow import Flow
from upo._system.system import System, checked

_DOUBLINGS = 2
_CONFIRMED = 8  # At so many points of each branch, the formula is compared with the function.

_GIVEN = (
    "Only the given cycles, and the branches that they lead to, were followed. Pass periods= for "
    "all."
)


def _family(parameter: Parameter, refusal: Untraceable | None = None) -> Family:
    try:
        if isinstance(parameter.system, Flow):
            return FlowFamily(OpenedFlow(parameter, refusal))
        return of_map(parameter, refusal)
    except TypeError as error:
        raise ValueError(
            f"{parameter.system.name} cannot be evaluated for {parameter.name} between "
            f"{parameter.low:g} and {parameter.high:g} ({error}). Only a parameter that may be any "
            "real number can be followed."
        ) from error


def _own_points(family: Family, cycles: Cycles) -> Points | None:
    """Return the points of some cycles, if they are the system's own."""
    parameter, orbits = family.parameter, cycles._orbits("Following")
    if orbits.shape[2] != family.dimension:
        return None
    if isinstance(family, MapFamily):
        before = family.states(orbits, parameter.own)
        points = family.correct(before)
    else:
        assert isinstance(family, FlowFamily)
        with diverted(SlowWarning):
            curves = cycles._curves(parameter.system._model)
        before, points = family.given(curves, parameter.own, cycles.period)
    moved = length((points.states - before) / family.unit(before))
    return points if (moved <= family.tiny**0.6).all() or _clock.expired() else None


def _groups(cycles: Any, parameter: Parameter) -> list[Cycles]:
    groups = list(cycles.values()) if isinstance(cycles, Catalogue) else cycles
    groups = list(groups) if isinstance(groups, list | tuple) else [groups]
    if not all(isinstance(group, Cycles) for group in groups):
        raise TypeError(
            "cycles must be what upo.find_cycles or upo.refine returns, or a selection from it. "
            "upo.refine turns a point into a cycle."
        )
    if not (groups := [group for group in groups if len(group)]):
        raise ValueError("There are no cycles to follow. Pass some, or periods= for all.")
    if not parameter.low <= parameter.own <= parameter.high:
        raise ValueError(
            f"The system has {parameter.name} = {parameter.own:g}, where the cycles start from. "
            "Widen the interval so that it holds this value."
        )
    return groups


def _given(family: Family, cycles: Cycles) -> Points:
    """Return the points of the user's cycles."""
    if (points := _own_points(family, cycles)) is None:
        raise ValueError(
            f"The cycles of period {cycles.period} are not cycles of this system, which has "
            f"{family.parameter.name} = {family.parameter.own:g}, or they lie in a continuum. Pass "
            "the system that they were found in, or upo.refine them."
        )
    if not (family.inside(points).all() or _clock.expired()):
        raise ValueError("Some of the cycles lie outside the system's region. Widen region=.")
    return points


def _faults(web: Web) -> list[str]:
    """Return what went wrong along the branches, with one example of each kind."""

    def ends(reason: str) -> list[Points]:
        return [x.outward(end) for x in web for end in (0, -1) if x.ends[end] == reason]

    cases = {
        "A branch could not be followed further": ends(STALLED),
        "A multiplier stays at 1, as in a continuum of cycles,": ends(DEGENERATE),
        "Stability changes, at no bifurcation that could be located,": [
            event.point for x in web for event in x.unplaced
        ],
        "The branch that begins at a bifurcation was not found": web.lost(),
        "A branch was followed twice": web.repeated(),
        "The doubling from which a branch comes was not found": web.orphans(),
    }
    faults = [
        f"{what} near {web.family.parameter.name} = {places[0].values[0]:.10g} "
        f"(period {web.family.periods(places[0])[0]})"
        + (f", and at {len(places) - 1:,} more." if places[1:] else ".")
        for what, places in cases.items()
        if places
    ]
    if web.endless:
        faults.append("Branches kept leading to further branches.")
    return (
        [*faults, "A smaller max_step may help, or an interval without these values."]
        if faults
        else []
    )


def _run(
    family: Family, periods: list[int] | None, groups: list[Cycles], doublings: int, checks: int,
    options: dict[str, Any],
) -> Diagram:  # fmt: skip
    system = family.parameter.system
    if family.refusal and not _clock.expired():
        warn(
            f"{system.name} cannot be traced with {family.parameter.name} left open "
            f"({family.refusal}), so its derivatives are differences. That is slower, and places "
            "bifurcations less accurately.",
            SlowWarning,
        )
    seeds = [_given(family, cycles) for cycles in groups]
    descendants = {x.period * 2**n for x in groups for n in range(doublings + 1)}
    web = Web(family, periods) if periods else Web(family, descendants, doublings)
    survey = Survey(web, periods, options) if periods else None
    workers = Workers(None, threads=1)

    def result(doubts: list[str]) -> Diagram:
        return Diagram(web, survey, " ".join(doubts if periods else [*doubts, _GIVEN]))

    try:
        with workers:
            web.grow(seeds, workers)
            doubts = survey.run(checks, workers) if survey else []
    except KeyboardInterrupt:
        raise Interrupted(result(["The run was interrupted. Run it again."])) from None
    if workers.out_of_time:
        doubts = ["The time limit was reached. Raise time_limit."]
    else:
        doubts += _faults(web)
    for branches in filter(None, web.branches.values()):
        some = [x.points for x in branches[:: 1 + len(branches) // 32]]
        family.confirm(
            Points.join([x.take(slice(0, None, 1 + x.count // _CONFIRMED)) for x in some])
        )
    if doubts:
        warn(f"The diagram of {system.name} is incomplete. {' '.join(doubts)}", IncompleteWarning)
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
    max_step: float | None = None,
    random_seed: int = 0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Diagram:
    """Follow cycles through an interval of one parameter, and locate their bifurcations.

    A region that upo chose from ``start`` grows with the branches. Any other, a built-in's too,
    stays as it is at every value, and a branch that leaves it ends.

    Parameters
    ----------
    parameter, interval
        The parameter's name, and its two extreme values. It may also be a key of a dict among the
        parameters, or "level", the value of a flow's conserved quantity.
    periods
        All cycles of these periods are followed. They come from searches at several values.
    cycles
        In place of ``periods``: cycles of the system as it is, from which to start.
    doublings
        With ``cycles``: how many generations of children to follow from doublings. By default 2.
    checks
        With ``periods``: at so many values in a row, a search must find just the branches' cycles.
    max_step
        The most that the parameter may change in a step, if that is less than a 50th of the
        interval. Bifurcations that lie further apart are not missed.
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
    options = {"threads": None if threads is None else whole(threads, "threads")}
    options |= {"random_seed": whole(random_seed, "random_seed", least=0)}
    checks = whole(checks, "checks")
    step = None if max_step is None else positive(max_step, "max_step")
    followed = Parameter(system, parameter, interval, step)
    groups = [] if chosen else _groups(cycles, followed)
    line = _progress.shown(f"Following {system.name}", progress, keeps=True)
    with line, _clock.until(_api._deadline(time_limit)):
        family = _family(followed)
        try:
            return _run(family, chosen, groups, depth, checks, options)
        except Untraceable as reason:  # The cycles show that the formula is not the function.
            return _run(_family(followed, reason), chosen, groups, depth, checks, options)
