"""The result of following cycles: branches, bifurcations, and the cycles at any value."""

from __future__ import annotations

import html
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from upo import _api, _clock
from upo._errors import AttractorWarning, IncompleteWarning, SlowWarning, diverted, warn
from upo._follow import events
from upo._follow.family import Family
from upo._follow.walk import Event
from upo._follow.web import Web, labels, states_at
from upo._maps.region import wrap
from upo._newton.arclength import length
from upo._orbits import facts
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._orbits.origin import Origin
from upo._orbits.single import as_cycles, least_first

if TYPE_CHECKING:
    import pandas as pd

_ONE_POINT = 1e3  # Bifurcations of one kind within so many times the resolution are the same.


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


def search_at(family: Family, value: float, periods: Sequence[int], **options: Any) -> Catalogue:
    """Search at one value, in the time that is left, and leave the warnings to the caller."""
    left = _clock.deadline().left
    with diverted(AttractorWarning, IncompleteWarning, SlowWarning):
        limit = max(left, 1e-3) if left < np.inf else None
        return _api.find_cycles(family.system_at(value), periods, time_limit=limit, **options)


def cut(web: Web, period: int, value: float) -> tuple[np.ndarray, int]:
    """Return the distinct states of a period at a value, and how many crossings were faulty."""
    if not (branches := web.branches.get(period)):
        return np.empty((0, period * web.family.dimension + 1)), 0
    states = states_at(web.family, branches, value)
    numbers, firsts = np.unique(labels(web.family, states)[0], return_index=True)
    return states[firsts[numbers >= 0]], len(states) - int((numbers >= 0).sum())


def against_search(
    family: Family, states: np.ndarray, faulty: int, found: Cycles, value: float
) -> Check:
    """Compare the states on the branches with the cycles of a search."""
    ours, theirs = labels(family, states, family.states(found.points, value))
    missing = len(np.setdiff1d(theirs, ours))
    return Check(value, found.period, len(states), len(found), missing, faulty, found.status)


class Diagram:
    """The branches of cycles over an interval of one parameter, as `upo.follow` returns them.

    Attributes
    ----------
    parameter, interval, region
        What was varied, how far, and the box that holds the cycles at every value.
    periods
        Those that `at` returns.
    status, reason
        "empirical": independent searches found the cycles of the branches and no others.
        "incomplete": as ``reason`` says.
    """

    def __init__(
        self, web: Web, periods: Sequence[int] | None, checks: Sequence[Check], reason: str,
        options: dict[str, Any],
    ) -> None:  # fmt: skip
        self._web, self._family, self._checks, self._options = web, web.family, checks, options
        self._branches, self._searched = list(web), periods is not None
        self.parameter, self.interval = web.family.name, (web.family.low, web.family.high)
        self.region = web.family.system.region
        self.periods = sorted(periods or {branch.period for branch in web} or web.wanted)
        self.status, self.reason = "incomplete" if reason else "empirical", reason

    def _first_points(self, states: np.ndarray) -> dict[str, np.ndarray]:
        orbits = self._family.orbits(states).copy()
        least_first(orbits, self._family.region, self._family.model.resolution)
        return {f"x{i}": x for i, x in enumerate(orbits[:, 0].T, 1)}

    def _is_same(self, a: Event, b: Event) -> bool:
        family, x, y = self._family, a.point.states, b.point.states
        reach = _ONE_POINT * family.model.resolution
        alike = a.kind == b.kind == events.BRANCH and x.shape == y.shape
        return alike and bool(length(family.offset(x, y))[0] <= reach)

    @property
    def bifurcations(self) -> pd.DataFrame:
        """A row for each bifurcation: kind, period, value, the cycle's least point, and branch.

        The kind is "fold", "doubling", "torus" or "branch". ``child`` is the branch that begins at
        a doubling, or the second branch through a branch point, if that was followed.
        """
        import pandas as pd

        numbered = list(enumerate(self._branches))[::-1]
        children = {id(x): n for n, branch in numbered for x in branch.parents.values()}
        rows: list[dict[str, Any]] = []
        forks: list[tuple[Event, dict[str, Any]]] = []
        for n, branch in numbered[::-1]:
            for event in branch.events:
                place = {name: x[0] for name, x in self._first_points(event.point.states).items()}
                place["value"] = event.point.states[0, -1]
                if twins := [pair for pair in forks if self._is_same(event, pair[0])]:
                    other, row = twins[0]
                    row |= {"child": n} | (place if event.error < other.error else {})
                    continue
                links = {"branch": n, "child": children.get(id(event))}
                rows.append({"kind": event.kind, "period": branch.period, **place, **links})
                if event.kind == events.BRANCH:
                    forks.append((event, rows[-1]))
        names = [f"x{i + 1}" for i in range(self._family.dimension)]
        types = {"kind": "str", "period": "int64", **dict.fromkeys(["value", *names], "float64")}
        types |= {"branch": "int64", "child": "Int64"}
        table = pd.DataFrame(rows, columns=list(types)).astype(types)
        return table.sort_values(["period", "value"], kind="stable", ignore_index=True)

    @property
    def branches(self) -> pd.DataFrame:
        """A row for each branch: its period, its range, and where and why it stops at each end.

        ``parent`` is the branch from whose doubling it comes.
        """
        import pandas as pd

        owners = {id(x): n for n, branch in enumerate(self._branches) for x in branch.events}
        rows = []
        for branch in self._branches:
            values = branch.points.states[:, -1]
            parent = next((owners[id(event)] for event in branch.parents.values()), None)
            ends = (values[0], branch.ends[0], values[-1], branch.ends[-1])
            rows.append((branch.period, values.min(), values.max(), *ends, parent))
        names = ["period", "low", "high", "first_value", "first_end", "last_value", "last_end"]
        table = pd.DataFrame(rows, columns=[*names, "parent"]).astype({"parent": "Int64"})
        return table.rename_axis("branch")

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each value and period at which the branches were compared with a search.

        The counts are from before the ``missing`` cycles started new branches.
        """
        import pandas as pd

        return pd.DataFrame(self._checks, columns=Check._fields)

    def path(self, branch: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return along one branch the values, the orbits (steps, period, N) and the multipliers."""
        if not (isinstance(branch, numbers.Integral) and 0 <= branch < len(self._branches)):
            raise IndexError(
                f"There is no branch {branch!r} among these {len(self._branches):,}. They count "
                "from 0, as in .branches."
            )
        states, _, multipliers = self._branches[branch].points
        orbits = wrap(self._family.orbits(states), self._family.region)
        return states[:, -1].copy(), orbits, multipliers.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return a table with one row for each step of each branch, and of its points the least.

        ``unstable`` counts the multipliers outside the unit circle.
        """
        import pandas as pd

        tables = [
            pd.DataFrame(
                {"branch": n, "period": branch.period, "value": branch.points.states[:, -1]}
                | self._first_points(branch.points.states)
                | {f"multiplier{i}": x for i, x in enumerate(branch.points.multipliers.T, 1)}
                | {"unstable": events.unstable(branch.points.multipliers)}
            )
            for n, branch in enumerate(self._branches)
        ]
        empty = pd.DataFrame(columns=["branch", "period", "value", "unstable"])
        return pd.concat(tables or [empty], ignore_index=True)

    def at(self, value: float, *, check: bool = True) -> Catalogue:
        """Return the cycles that the branches have at one value.

        A period is "empirical" if a search at this value finds the same cycles. With
        ``check=False``, or in a diagram of given cycles, there is no search and it is "incomplete".
        """
        family = self._family
        if not (isinstance(value, numbers.Real) and family.low <= float(value) <= family.high):
            raise ValueError(
                f"The diagram has {self.parameter} from {family.low} to {family.high}, and not "
                f"{value!r}. Give one number in that interval."
            )
        value = float(value)
        with diverted(SlowWarning):
            model = (system := family.system_at(value))._model()
        found = None
        if check and self._searched:
            found = search_at(family, value, self.periods, **self._options)
        origin, periods = Origin(model, system._start), []
        for period in self.periods:
            states, faulty = cut(self._web, period, value)
            cycles = as_cycles(model, family.orbits(states), origin, _UNCHECKED)
            if found is not None:
                cycles = cycles[~facts.degenerate(model, cycles.multipliers)]
                states, other = family.states(cycles.points, value), found[period]
                reason = _verdict(against_search(family, states, faulty, other, value), other)
                cycles = replace(
                    cycles, status="incomplete" if reason else "empirical", reason=reason,
                    undecided=other.undecided, evidence=other.evidence, _selected=None,
                )  # fmt: skip
                if reason:
                    warn(
                        f"Period {period} of {system.name} is incomplete. {reason}",
                        IncompleteWarning,
                    )
            periods.append(cycles)
        seed = None if found is None else found.provenance.random_seed
        return Catalogue(periods, _api._provenance(system, model, "follow", seed))

    def _title(self) -> str:
        return (
            f"{len(self._branches):,} branches of {self._family.system.name} for {self.parameter} "
            f"from {self.interval[0]:g} to {self.interval[1]:g}, {self.status}"
        )

    def __repr__(self) -> str:
        return f"<Diagram: {self._title()}>"

    def _repr_html_(self) -> str:
        counts = self.branches.groupby("period").size().to_frame("branches")
        kinds = self.bifurcations.groupby(["period", "kind"]).size().unstack()
        table = counts.join(kinds).fillna(0).astype(int) if len(kinds) else counts
        return f"<p>{html.escape(f'{self._title()}. {self.reason}')}</p>{table.to_html()}"


_UNCHECKED = (
    "These are the cycles on a diagram's branches, and no search has looked for others at this "
    "value. upo.find_cycles does."
)


def _verdict(check: Check, found: Cycles) -> str:
    """Return why the branches' cycles at one value may not be all, or nothing."""
    if check.missing:
        return (
            f"A search finds {check.missing:,} more at this value, on no branch of the diagram. "
            "Follow a narrower interval, or raise checks."
        )
    if found.reason or check.agrees:
        return found.reason
    return (
        f"The branches give {check.on_branches + check.faulty:,} cycles here, and a search "
        f"{check.searched:,}. Try a value further from a bifurcation, or upo.prove_cycles."
    )
