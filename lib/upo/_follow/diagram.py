"""The result of following cycles: branches, bifurcations, and the cycles at any value."""

from __future__ import annotations

import functools
import numbers
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from upo import _api, _display, _progress
from upo._errors import IncompleteWarning, SlowWarning, diverted, warn
from upo._flows.returns import NoCrossing
from upo._follow import survey as course
from upo._follow.checks import Check, Slice, against_search, search_at, slices
from upo._follow.equilibria import Equilibria
from upo._follow.events import coincide
from upo._follow.points import BRANCH, NEUTRAL, REGION, Branch, Event, Facts
from upo._follow.web import Web
from upo._maps.model import Model
from upo._orbits import facts, shown
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._orbits.origin import Origin
from upo._orbits.single import as_cycles, least_first
from upo._run.workers import Workers
from upo._system.system import System

if TYPE_CHECKING:
    import pandas as pd


def _columns(name: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name.format(i): x for i, x in enumerate(rows.T, 1)}


def _beside_change(counts: np.ndarray) -> np.ndarray:
    changes = np.diff(counts) != 0
    return np.append(changes, False) | np.append(False, changes)


class Diagram:
    """The branches of cycles over an interval of one parameter, as `upo.follow` returns them.

    Attributes
    ----------
    parameter, interval, region
        What was varied, how far, and the box that holds the cycles at every value.
    resolution
        The longest step of the parameter. What is narrower than this may have been missed.
    status, reason
        "empirical": independent searches found the cycles of the branches and no others.
        "incomplete": as ``reason`` says.
    """

    def __init__(self, web: Web, survey: course.Survey | None, reason: str) -> None:
        self._web, self._family, self._survey, self._branches = web, web.family, survey, list(web)
        followed = web.family.parameter
        self.parameter, self.interval = followed.name, (followed.low, followed.high)
        self.region, self.resolution = web.region.bounds, followed.resolution
        self.status, self.reason = "incomplete" if reason else "empirical", reason
        self._known: dict[Branch, Facts] = {}

    def _facts(self, branch: Branch) -> Facts:
        if branch not in self._known:
            self._known[branch] = self._family.facts(branch.points)
        return self._known[branch]

    @functools.cached_property
    def _counts(self) -> list[np.ndarray]:
        """The period of each point of each branch."""
        every = [self._family.periods(branch.points) for branch in self._branches]
        for branch, counts in zip(self._branches, every, strict=True):
            # On the mesh of a walk, a curve that runs along the section may seem to cross it.
            rough = np.ones(len(counts), dtype=bool)
            while len(rows := np.flatnonzero(rough & _beside_change(counts))):
                orbits = self._family.facts(branch.points.take(rows)).orbits
                counts[rows], rough[rows] = [len(orbit) for orbit in orbits], False
        return every

    @functools.cached_property
    def periods(self) -> list[int]:
        """The periods that `at` returns."""
        met = {count for counts in self._counts for count in counts.tolist()} - {0}
        return sorted(self._web.wanted if self._survey else met or self._web.wanted)

    def _first_points(self, orbits: list[np.ndarray] | np.ndarray) -> dict[str, np.ndarray]:
        """Return the least point of each cycle, or NaN for one that has none."""
        counts = np.array([len(orbit) for orbit in orbits])
        firsts = np.full((len(counts), self._family.dimension), np.nan)
        for count in np.unique(counts[counts > 0]):
            alike = np.array([orbits[n] for n in np.flatnonzero(counts == count)])
            least_first(alike, self._web.region, self._family.tiny)
            firsts[counts == count] = alike[:, 0]
        return _columns("x{}", firsts)

    @functools.cached_property
    def _events(self) -> list[dict[str, Any]]:
        numbered = list(enumerate(self._branches))[::-1]
        children = {id(x): n for n, branch in numbered for x in branch.parents.values()}
        rows: list[dict[str, Any]] = []
        forks: list[tuple[Event, dict[str, Any]]] = []
        for n, branch in numbered[::-1]:
            for event in branch.events:
                known = self._family.facts(event.point)
                place = {name: x[0] for name, x in self._first_points(known.orbits).items()}
                place |= {"value": event.point.values[0], "period": len(known.orbits[0])}
                place |= {"time": known.times[0]}
                if twins := [pair for pair in forks if coincide(self._family, event, pair[0])]:
                    other, row = twins[0]
                    row |= {"child": n} | (place if event.error < other.error else {})
                    continue
                links = {"branch": n, "child": children.get(id(event))}
                rows.append({"kind": event.kind, **place, **links, "event": event})
                if event.kind == BRANCH:
                    forks.append((event, rows[-1]))
        return rows

    @property
    def bifurcations(self) -> pd.DataFrame:
        """A row for each bifurcation: kind, period, value, the cycle's least point, and branch.

        The kind is "fold", "doubling", "torus" or "branch". ``child`` is the branch that begins at
        a doubling, or the second branch through a branch point, if that was followed.
        """
        import pandas as pd

        names = [f"x{i + 1}" for i in range(self._family.dimension)]
        types = {"kind": "str", "period": "int64", **dict.fromkeys(["value", *names], "float64")}
        types |= {"branch": "int64", "child": "Int64", "time": "float64"}
        table = pd.DataFrame(self._events, columns=list(types)).astype(types)
        return table.sort_values(["period", "value"], kind="stable", ignore_index=True)

    @property
    def branches(self) -> pd.DataFrame:
        """A row for each branch: its period, its range, and where and why it stops at each end.

        ``parent`` is the branch from whose doubling it comes. A flow's cycle may gain crossings on
        the way: ``period`` is the least number but 0 that it has, ``longest_period`` the greatest.
        """
        import pandas as pd

        owners = {id(x): n for n, branch in enumerate(self._branches) for x in branch.events}
        rows = []
        for branch, counts in zip(self._branches, self._counts, strict=True):
            values, period = branch.points.values, counts[counts > 0].min(initial=counts.max())
            parent = next((owners[id(event)] for event in branch.parents.values()), None)
            ends = (values[0], branch.ends[0], values[-1], branch.ends[-1])
            rows.append((period, values.min(), values.max(), *ends, parent, counts.max()))
        names = ["period", "low", "high", "first_value", "first_end", "last_value", "last_end"]
        table = pd.DataFrame(rows, columns=[*names, "parent", "longest_period"])
        return table.astype({"parent": "Int64"}).rename_axis("branch")

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each value and period at which the branches were compared with a search.

        The counts are from before the ``missing`` cycles started new branches.
        """
        import pandas as pd

        return pd.DataFrame(self._survey.log if self._survey else [], columns=Check._fields)

    @functools.cached_property
    def _rests(self) -> Web | None:
        known = self._survey.rests if self._survey else None
        if known is not None and known.region is self._web.region:
            return known
        with _progress.shown("Following the equilibria"), Workers(None, threads=1) as workers:
            return course.equilibria(self._web, workers)

    @property
    def equilibria(self) -> pd.DataFrame:
        """A row for each step along the equilibria in the region. Only an unforced flow has any.

        ``branch`` numbers their own branches. ``unstable`` counts the eigenvalues that grow.
        """
        import pandas as pd

        tables = []
        for n, branch in enumerate(self._rests or ()):
            assert self._rests is not None and isinstance(self._rests.family, Equilibria)
            states = branch.points.states
            rates = self._rests.family.rates(states)
            unstable = (rates.real > NEUTRAL * abs(rates)).sum(axis=1)
            columns = _columns("x{}", states[:, :-1]) | _columns("eigenvalue{}", rates)
            tables.append(
                pd.DataFrame({"branch": n, "value": states[:, -1], **columns, "unstable": unstable})
            )
        empty = pd.DataFrame(columns=["branch", "value", "unstable"])
        return pd.concat(tables or [empty], ignore_index=True)

    @property
    def hopf_points(self) -> pd.DataFrame:
        """A row for each point of the `equilibria` at which cycles are born, with their time."""
        import pandas as pd

        found = course.centres(self._rests) if self._rests else []
        rows = [(x.value, *x.x, 2 * np.pi / x.frequency, n) for n, _, x in found if x]
        names = ["value", *(f"x{i + 1}" for i in range(self._family.dimension)), "time", "branch"]
        return pd.DataFrame(rows, columns=names).sort_values("value", ignore_index=True)

    def path(self, branch: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return along one branch the values, the orbits (steps, period, N) and the multipliers.

        Where a flow's cycle has fewer crossings than elsewhere on the branch, the rest are NaN.
        """
        if not (isinstance(branch, numbers.Integral) and 0 <= branch < len(self._branches)):
            raise IndexError(
                f"There is no branch {branch!r} among these {len(self._branches):,}. They count "
                "from 0, as in .branches."
            )
        values, known = self._branches[branch].points.values, self._facts(self._branches[branch])
        orbits = np.full((len(values), max(map(len, known.orbits)), self._family.dimension), np.nan)
        for row, orbit in zip(orbits, known.orbits, strict=True):
            row[: len(orbit)] = orbit
        return values.copy(), orbits, known.multipliers.copy()

    @_progress.shown("Measuring the branches")
    def to_frame(self, *, names: bool = False) -> pd.DataFrame:
        """Return a table with one row for each step of each branch, and of its points the least.

        ``unstable`` counts the multipliers outside the unit circle, and ``instability`` is the
        product of their moduli. ``log_multiplier1`` and so on are the logarithms of the moduli, and
        ``x1_min`` and ``x1_max`` the extremes along the whole cycle. ``names`` is as for `Cycles`.
        """
        import pandas as pd

        tables = []
        for n, branch in enumerate(self._branches):
            known, sizes = self._facts(branch), self._facts(branch).logs.real
            columns = {
                "branch": n,
                "period": [len(x) for x in known.orbits],
                "value": branch.points.values,
            }
            columns |= self._first_points(known.orbits) | _columns(
                "multiplier{}", known.multipliers
            )
            columns |= {"unstable": (sizes > NEUTRAL).sum(axis=1), "time": known.times}
            columns |= {"instability": known.instability}
            for i, (least, most) in enumerate(known.extremes.T, 1):
                columns |= {f"x{i}_min": least, f"x{i}_max": most}
            tables.append(pd.DataFrame(columns | _columns("log_multiplier{}", sizes)))
        empty = pd.DataFrame(
            columns=["branch", "period", "value", "unstable", "time", "instability"]
        )
        table = pd.concat(tables or [empty], ignore_index=True)
        return shown.with_names(table, self._names) if names else table

    @property
    def _names(self) -> tuple[str, ...]:
        return self._family.parameter.system.names

    def _model_at(self, value: float, cuts: dict[int, Slice]) -> tuple[System, Model]:
        system = self._family.parameter.system_at(value, self._web.region)
        with diverted(SlowWarning):
            try:
                return system, system._model()
            except NoCrossing:  # Most orbits may come to rest, though there is a cycle.
                hint = next((x.orbits[0, 0] for x in cuts.values() if len(x.orbits)), None)
                return system, system._return_map(hint, lenient=True)  # type: ignore[attr-defined]

    @_progress.shown("Cutting the diagram")
    def at(self, value: float, *, check: bool = True) -> Catalogue:
        """Return the cycles that the branches have at one value.

        A period is "empirical" if a search at this value finds the same cycles. With
        ``check=False``, or in a diagram of given cycles, there is no search and it is "incomplete".
        """
        family, web, survey = self._family, self._web, self._survey if check else None
        if not (isinstance(value, numbers.Real) and family.low <= float(value) <= family.high):
            raise ValueError(
                f"The diagram has {self.parameter} from {family.low} to {family.high}, and not "
                f"{value!r}. Give one number in that interval."
            )
        cuts = slices(web, self.periods, value := float(value))
        system, model = self._model_at(value, cuts)
        found = survey and search_at(web, value, self.periods, **survey.options)
        origin, periods = Origin(model, system._start), []
        for period, ours in cuts.items():
            cycles = as_cycles(model, ours.orbits, origin, _UNCHECKED, ours.shapes)
            if survey:
                cycles = cycles[~facts.degenerate(model, cycles.multipliers)]
                other = found[period] if found else replace(cycles[:0], reason="")
                compared = against_search(
                    web, Slice(cycles.points, cycles._shapes, ours.faulty), found, value
                )[0]
                reason = _verdict(compared, other)
                cycles = replace(
                    cycles, status="incomplete" if reason else "empirical", reason=reason,
                    undecided=other.undecided, evidence=other.evidence, _selected=None,
                    complete_below=other.complete_below,
                )  # fmt: skip
                if reason:
                    warn(
                        f"Period {period} of {system.name} is incomplete. {reason}",
                        IncompleteWarning,
                    )
            periods.append(cycles)
        seed = found.provenance.random_seed if found else None
        about = _api._provenance(system, model, "follow", seed)
        if family.parameter.is_key:  # With it left open, the formula is not quite the user's.
            typed = {name: x for name, x in about.params.items() if name != self.parameter}
            about = replace(about, params=typed, fingerprint="")
        origin.about = about
        return Catalogue(periods, about)

    def _title(self) -> str:
        count, (low, high) = len(self._branches), self.interval
        title = (
            f"{count:,} branch{'es' * (count != 1)} of {self._family.parameter.system.name} for "
            f"{self.parameter} from {low:g} to {high:g}, {self.status}, at a resolution of "
            f"{self.resolution:.2g}"
        )
        if leaving := sum(REGION in branch.ends for branch in self._branches):
            title += (
                f". {leaving:,} leave{'s' * (leaving == 1)} the region, and may go on beyond it"
            )
        return title

    def __repr__(self) -> str:
        return f"<Diagram: {self._title()}>"

    def _repr_html_(self) -> str:
        counts = self.branches.groupby("period").size().to_frame("branches")
        kinds = self.bifurcations.groupby(["period", "kind"]).size().unstack()
        table = counts.join(kinds, how="outer").fillna(0).astype(int) if len(kinds) else counts
        system = self._family.parameter.system
        others = {name: x for name, x in system.params.items() if name != self.parameter}
        varying = {"forcing_period", *(["level"] * self._family.parameter.is_level)}
        choices = {name: x for name, x in system._choices().items() if name not in varying}
        about = {"system": _display.call(system.name, others)}
        about |= _display.setting(self.region, system.periodic, self._names, choices)
        return _display.page(self._title(), about, table.to_html(), [self.reason])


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
