"""Finding all branches: search at a value, follow what is new, and repeat until nothing is."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from upo._attractors.attractor import NoAttractor
from upo._curves.hopf import Centre
from upo._follow.checks import Check, against_search, search_at, slices
from upo._follow.equilibria import Equilibria
from upo._follow.family import Family
from upo._follow.flows import FlowFamily
from upo._follow.points import STALLED, Branch
from upo._follow.web import Web
from upo._maps.region import Region
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._run.workers import Workers

_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, and avoid round values.
_MOST_CHECKS = 8  # Times the number that must agree in a row.
_ATTRACTORS = 3  # At so many values, the orbit of `start` is followed.
_MOST_UNSURE = 3  # A period is given up after so many searches that could not judge it.
# A flow's full search takes seconds. Here it has the paper's stopping rule alone, from so many
# seeds on, since a branch that spans several of the values has a chance at each.
_BRIEF = {"checks": False, "n_seeds": 64}

_RISING = "New branches of period {} were still turning up. Follow a narrower interval."


def equilibria(web: Web, workers: Workers) -> Web | None:
    """Return the branches of equilibria in the region, if the system is a flow without forcing."""
    family = web.family
    if not isinstance(family, FlowFamily) or family.flow.forced:
        return None
    rests = Web(Equilibria(family.parameter, family.motion, web.region), ())
    rests.endless |= not rests.comb(1, workers, random_seed=0)
    return rests


def centres(rests: Web) -> list[tuple[int, float, Centre | None]]:
    """Return where cycles are born: the branch's number, the value, and the point if known."""
    family = rests.family
    assert isinstance(family, Equilibria)
    found = [
        (n, x.value if x else near, x)
        for n, branch in enumerate(rests)
        for near, x in family.centres(branch)
    ]
    return [row for row in found if family.low < row[1] < family.high]


def _values(family: Family) -> Iterator[float]:
    """Yield the ends of the interval, and then values that fill it ever more finely."""
    yield from (family.high, family.low)
    for n in itertools.count(1):
        yield family.low + (family.high - family.low) * (n * _GOLDEN % 1)


class _Comparison(NamedTuple):
    """A search, and for each period its check and the orbits that are on no branch."""

    found: Catalogue | None
    checks: tuple[Check, ...]
    new: tuple[np.ndarray, ...]

    @property
    def overlooked(self) -> int:
        """How many cycles of the branches the search did not find."""
        return sum(x.on_branches - x.searched + x.missing for x in self.checks)


class Survey:
    """The course of a run with ``periods``. It keeps a ``log`` of checks, and any equilibria."""

    def __init__(self, web: Web, periods: Sequence[int], options: dict[str, Any]) -> None:
        self.web, self.periods, self.options = web, periods, options
        self.log: list[Check] = []
        self.rests: Web | None = None
        self._doubts: dict[Any, str] = {}
        self._combed: dict[int, Region] = {}  # The region in which each period was.
        self._tried_full = False
        self._unsure, self._brief = collections.Counter[int](), isinstance(web.family, FlowFamily)

    def _is_wanted(self, branch: Branch) -> bool:
        counts = np.maximum(self.web.family.periods(branch.points), 1)
        return bool(np.isin(counts, self.periods).any())

    def _from_centres(self, workers: Workers) -> None:
        """Follow the cycles that are born at equilibria, anew whenever the region has grown."""
        web, family = self.web, self.web.family
        while not (
            workers.out_of_time or (self.rests is not None and self.rests.region is web.region)
        ):
            self.rests = equilibria(web, workers)
            if self.rests is None or not isinstance(family, FlowFamily):
                return
            lost = [
                x.points.values[end]
                for x in self.rests
                for end in (0, -1)
                if x.ends[end] == STALLED
            ]
            for _, value, centre in centres(self.rests):
                if centre and (seed := family.born_at(centre)).reached[0]:
                    web.grow([seed], workers, keep=self._is_wanted)
                else:
                    lost.append(value)
            self._doubts.pop("centres", None)
            if lost or self.rests.endless:
                near = f" near {family.parameter.name} = {lost[0]:.10g}" if lost else ""
                self._doubts["centres"] = (
                    f"The equilibria, or the cycles that are born at them, could not be followed"
                    f"{near}. A smaller region or interval may avoid that."
                )

    def _hold_attractors(self) -> None:
        """A region that was made for the attractor of ``start`` holds it at other values too."""
        web, family = self.web, self.web.family
        for value in np.linspace(family.low, family.high, _ATTRACTORS) if family.grows else ():
            with contextlib.suppress(NoAttractor):
                box = np.array(family.parameter.system_at(value, web.region)._about_attractor())
                if family.bounds.contains(box.T).all():
                    web.enclose(*box.T)

    def _comb(self, periods: list[int], workers: Workers) -> None:
        """A short closed branch, or one that only dips into the region, may lie between values."""
        self._from_centres(workers)
        for period in (p for p in periods if self._combed.get(p) is not self.web.region):
            if not self.web.comb(period, workers, self.options["random_seed"]):
                self._doubts[period] = _RISING.format(period)
            self._combed[period] = self.web.region

    def _compare(self, periods: list[int], value: float) -> _Comparison:
        """Search at a value. If full searches find what a brief one missed, they take its place."""
        ours = slices(self.web, periods, value).values()

        def search(brief: bool) -> _Comparison:
            options = self.options | (_BRIEF if brief else {})
            found = search_at(self.web, value, periods, **options)
            pairs = [against_search(self.web, x, found, value) for x in ours]
            return _Comparison(found, *zip(*pairs, strict=True))

        result = search(self._brief)
        if self._brief and result.overlooked and not self._tried_full:
            full, self._tried_full = search(brief=False), True
            if full.overlooked < result.overlooked:
                result, self._brief = full, False
        return result

    def _judge(self, check: Check, cycles: Cycles | None) -> None:
        """Note a check that still disagrees when the search's cycles have been followed."""
        period, where = check.period, f"{self.web.family.parameter.name} = {check.value:.6g}"
        self._unsure[period] += 1
        if check.missing or check.faulty:
            self._doubts[period] = (
                f"At {where}, {check.missing + check.faulty:,} cycles of period {period} are on "
                "no branch, or on two. Follow a narrower interval about that value."
            )
        elif self._unsure[period] == _MOST_UNSURE:
            reason = (cycles is not None and cycles.reason) or "They missed cycles of the branches."
            self._doubts.setdefault(
                period, f"The searches could not confirm period {period}, as at {where}. {reason}"
            )

    def run(self, needed: int, workers: Workers) -> list[str]:
        """Search at value after value, until ``needed`` in a row agree. Return the doubts."""
        web, family, streak = self.web, self.web.family, dict.fromkeys(self.periods, 0)
        self._hold_attractors()
        for count, value in enumerate(itertools.islice(_values(family), _MOST_CHECKS * needed)):
            active = [
                p for p in self.periods if streak[p] < needed and self._unsure[p] < _MOST_UNSURE
            ]
            if not active or workers.out_of_time:
                break
            done, region = min(streak[p] for p in active), web.region
            agreed = functools.partial(web.report, f", {done} of {needed} checks agree")
            workers.show(f"checking at {family.parameter.name} = {value:.6g}", agreed)
            found, checks, new = self._compare(active, value)
            if found is not None:
                model = found[active[0]]._origin.model()
                web.grow([family.seeds(x, value, model) for x in new if len(x)], workers)
            if count:
                self._comb(active, workers)
            if workers.out_of_time:
                break
            self.log += checks
            again = slices(web, [x.period for x in checks if x.missing], value)
            for check in checks:
                period, cycles = check.period, found[check.period] if found else None
                streak[period] = (
                    0 if check.missing else streak[period] + (check.agrees and count > 1)
                )
                after = (
                    against_search(web, again[period], found, value)[0] if check.missing else check
                )
                if web.region is not region:  # The search did not cover what the region has gained.
                    after = after._replace(on_branches=after.searched)
                # An interval may well end at a bifurcation.
                if not (
                    after.agrees or (count < 2 and cycles is not None and len(cycles.undecided))
                ):
                    self._judge(after, cycles)
            if web.region is not region:
                streak = dict.fromkeys(self.periods, 0)
        for period in self.periods if not workers.out_of_time else ():
            if streak[period] < needed:
                self._doubts.setdefault(period, _RISING.format(period))
        return list(self._doubts.values())
