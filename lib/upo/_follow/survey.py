"""Finding all branches: search at a value, follow what is new, and repeat until nothing is."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from upo._curves.hopf import Centre
from upo._follow.checks import Check, against_search, search_at, slices
from upo._follow.equilibria import Equilibria
from upo._follow.family import Family
from upo._follow.flows import FlowFamily
from upo._follow.points import Branch
from upo._follow.web import Web
from upo._maps.region import Region
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._run.workers import Workers

_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, and avoid round values.
_MOST_CHECKS = 8  # Times the number that must agree in a row.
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
    rests.comb(1, workers, random_seed=0)
    return rests


def centres(rests: Web) -> list[tuple[int, Centre]]:
    """Return the points at which cycles are born, each with the number of its branch."""
    family = rests.family
    assert isinstance(family, Equilibria)
    found = [(n, centre) for n, branch in enumerate(rests) for centre in family.centres(branch)]
    return [(n, centre) for n, centre in found if family.low < centre.value < family.high]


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


class Survey:
    """The course of a run with ``periods``. It keeps a ``log`` of checks, and any equilibria."""

    def __init__(self, web: Web, periods: Sequence[int], options: dict[str, Any]) -> None:
        self.web, self.periods, self.options = web, periods, options
        self.log: list[Check] = []
        self.rests: Web | None = None
        self._doubts: dict[Any, str] = {}
        self._combed: dict[int, Region] = {}  # The region in which each period was.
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
            for _, centre in centres(self.rests):
                seed = family.born_at(centre)
                web.grow([seed], workers, keep=self._is_wanted)
                if not seed.reached[0]:
                    self._doubts["centre"] = (
                        f"The cycles that are born at an equilibrium, at {family.parameter.name} = "
                        f"{centre.value:.10g}, were not found. An interval without it avoids that."
                    )

    def _comb(self, periods: list[int], workers: Workers) -> None:
        """A short closed branch, or one that only dips into the region, may lie between values."""
        self._from_centres(workers)
        for period in (p for p in periods if self._combed.get(p) is not self.web.region):
            if not self.web.comb(period, workers, self.options["random_seed"]):
                self._doubts[period] = _RISING.format(period)
            self._combed[period] = self.web.region

    def _compare(self, periods: list[int], value: float) -> _Comparison:
        """Search at a value. Once a brief search has missed a known cycle, all are full ones."""
        ours = slices(self.web, periods, value).values()
        while True:
            options = self.options | {"progress": False} | (_BRIEF if self._brief else {})
            found = search_at(self.web, value, periods, **options)
            checks, new = zip(
                *(against_search(self.web, x, found, value) for x in ours), strict=True
            )
            if not (self._brief and any(x.searched - x.missing < x.on_branches for x in checks)):
                return _Comparison(found, checks, new)
            self._brief = False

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
        for count, value in enumerate(itertools.islice(_values(family), _MOST_CHECKS * needed)):
            active = [
                p for p in self.periods if streak[p] < needed and self._unsure[p] < _MOST_UNSURE
            ]
            if not active or workers.out_of_time:
                break
            done, region = min(streak[p] for p in active) / needed, web.region
            workers.show("checking", done, f"{family.parameter.name} = {value:.6g}")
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
