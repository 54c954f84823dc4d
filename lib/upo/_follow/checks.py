"""Comparing the branches at one value with an independent search."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from upo import _api, _clock
from upo._core.doubles import OrbitStore
from upo._errors import AttractorWarning, IncompleteWarning, SlowWarning, diverted
from upo._flows.returns import NoCrossing
from upo._follow.web import SAME, Web, cut
from upo._maps.region import Region, wrap
from upo._orbits.catalogue import Catalogue


class Check(NamedTuple):
    """The cycles of one period at one value, on the branches and in an independent search."""

    value: float
    period: int
    on_branches: int
    searched: int
    missing: int  # The search's cycles that are on no branch.
    faulty: int  # Crossings that repeat another, or whose orbit did not close.
    search_status: str

    @property
    def agrees(self) -> bool:
        """Whether the search is complete, and has the same cycles."""
        same = self.on_branches == self.searched and not (self.missing or self.faulty)
        return same and self.search_status != "incomplete"


class Slice(NamedTuple):
    """The distinct cycles of one period that the branches have at one value."""

    orbits: np.ndarray
    shapes: np.ndarray | None  # Of a flow.
    faulty: int


def search_at(web: Web, value: float, periods: Sequence[int], **options: Any) -> Catalogue | None:
    """Search at one value, in the time that is left, and leave the warnings to the caller.

    Return None if no orbit crosses the section there.
    """
    left, system = _clock.deadline().left, web.family.parameter.system_at(value, web.region)
    with diverted(AttractorWarning, IncompleteWarning, SlowWarning):
        limit = max(left, 1e-3) if left < np.inf else None
        try:
            return _api.find_cycles(system, periods, time_limit=limit, **options)
        except NoCrossing:
            return None


def _labels(web: Web, *groups: np.ndarray) -> list[np.ndarray]:
    """Number the orbits of one period, so that equal ones get equal numbers."""
    orbits, region = wrap(np.vstack(groups), web.region), web.region
    if web.family.grows and len(orbits):  # A branch that runs off to infinity lies outside.
        low, high = orbits.min(axis=(0, 1)), orbits.max(axis=(0, 1))
        region = Region(
            np.column_stack([np.minimum(low, region.low), np.maximum(high, region.high)])
        )
    store = OrbitStore(region, orbits.shape[1], SAME * web.family.tiny)
    numbers = store.add(orbits) if len(orbits) else np.empty(0, dtype=int)
    return np.split(numbers, np.cumsum([len(group) for group in groups])[:-1])


def slices(web: Web, periods: Sequence[int], value: float) -> dict[int, Slice]:
    """Return the branches' cycles at a value, by period."""
    family, faulty = web.family, collections.Counter[int]()
    found: dict[int, list[Any]] = {period: [] for period in periods}
    for group, branches in web.branches.items():
        if (
            branches and found and (group in found or not group)
        ):  # A flow's branch may have any period.
            points, failed = cut(family, branches, value)
            # At its singular end a branch has an equilibrium, or a shorter cycle.
            facts = family.facts(points.take(family.clearance(points.states) > family.tiny))
            for n, orbit in enumerate(facts.orbits):
                shape = None if facts.shapes is None else facts.shapes[n]
                found.get(len(orbit), []).append((orbit, shape))
            faulty.update(family.periods(failed).tolist())
    result = {}
    for period, cycles in found.items():
        orbits = np.array([orbit for orbit, _ in cycles]).reshape(-1, period, family.dimension)
        firsts = np.unique(_labels(web, orbits)[0], return_index=True)[1]
        shapes = np.fromiter((shape for _, shape in cycles), object, len(cycles))[firsts]
        doubles = len(orbits) - len(firsts)
        result[period] = Slice(
            orbits[firsts], shapes if 0 in web.branches else None, faulty[period] + doubles
        )
    return result


def against_search(
    web: Web, ours: Slice, found: Catalogue | None, value: float
) -> tuple[Check, np.ndarray]:
    """Compare the branches' cycles in the region with a search's. Return the new ones too.

    The search may lack those that are more unstable than it claims.
    """
    period, slack = ours.orbits.shape[1], SAME * web.family.tiny
    orbits = ours.orbits[inside := web.region.contains(ours.orbits, slack).all(axis=1)]
    theirs = orbits[:0] if found is None else found[period].points
    status = "empirical" if found is None else found[period].status
    known, seen = _labels(web, orbits, theirs)
    new = theirs[~np.isin(seen, known)]
    due = np.ones(len(orbits), dtype=bool)
    if found is not None and ours.shapes is not None and status != "incomplete":
        logs = np.array([np.maximum(x.logs.real, 0).sum() for x in ours.shapes[inside]])
        due = np.isin(known, seen) | ~(logs >= np.log(found[period].complete_below))
    return Check(value, period, int(due.sum()), len(theirs), len(new), ours.faulty, status), new
