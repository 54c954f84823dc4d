"""Everything that the search has seen at one period, and what that says about the unseen."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._core.doubles import NONE, OrbitStore
from upo._maps.doubts import Doubt, Notes
from upo._maps.model import Model
from upo._orbits import facts
from upo._search.claim import Claim
from upo._search.describing import Described, row_type
from upo._search.jobs import Findings
from upo._search.strategy import Job, Strategy
from upo._search.verdict import Counts


def _index_sum(rows: np.ndarray) -> int:
    return int((rows["prime"] * ~rows["doubtful"]) @ facts.index(rows["multipliers"]))


class Tally:
    """The closed orbits of ``period`` steps. They include repeats of shorter cycles."""

    def __init__(
        self, model: Model, period: int, strategies: tuple[Strategy, ...], on_table: bool
    ) -> None:
        self.model, self.period, d = model, period, model.dimension
        self.store = OrbitStore(model.region, period, model.resolution)
        self.rows = self._room = np.zeros(0, dtype=row_type(model))
        self.history = np.zeros((0, 2), dtype=np.int64)  # Seeds and cycles after each round.
        self.strategies = strategies
        self.yields = np.zeros((len(strategies), 3))  # Their recent rare finds, steps and seeds.
        self.seeds = self.steps = 0
        self.straddling = False  # See `Findings`.
        self.index_sum = 0  # That of sign det(I - Df^p) over the fixed points of f^p.
        self.notes = Notes()
        self.primed = False  # Has it been given the orbits that are known beforehand?

        self.fair = self.independent = 0  # See `Counts`.
        self.restarted = 0  # The paper's rule counts from here, as if a cycle had then turned up.
        self._waiting = 0  # The last so many orbits have not been described.
        self._sound: dict[int, np.ndarray] = {}

        self.on_table = on_table  # The phase. Once the table is left, it is not taken up again.
        self.sketched = 0  # The seeds on the table.
        # The orbits that closed on a table, the row that each stands for, and what it learnt.
        self.sketches = np.empty((0, period, d))
        self.aliases = np.empty(0, dtype=np.int64)
        self.lessons = np.empty((0, 2 * d + d * d))
        self.surprises = np.zeros(2, dtype=np.int64)  # See `Finished`.

    def add(self, findings: Findings) -> np.ndarray:
        """Take in a job's orbits and hits. Return their rows."""
        self.steps += int(findings.steps.sum())
        self.straddling |= findings.straddling
        self.notes.add(findings.notes)
        known, places = len(self.rows), self.store.add(findings.orbits)
        if self.store.count > known:
            fresh, first = np.unique(places, return_index=True)
            first = first[fresh >= known]
            rows = self._more_rows(len(first))
            rows["doubtful"], rows["arrival"] = findings.doubtful[first], self.fair
            self._waiting += len(rows)
        familiar, hits = findings.familiar, findings.hits.sum(axis=0)
        self.rows["hits"][familiar] += hits[: len(familiar)]
        np.add.at(self.rows["hits"], places, hits[len(familiar) :])
        return np.concatenate([familiar, places])

    def _more_rows(self, count: int) -> np.ndarray:
        """Append blank rows, and return them."""
        known = len(self.rows)
        if known + count > len(self._room):
            self._room = np.zeros(3 * (known + count) // 2, self.rows.dtype)
            # As bytes, since NumPy is slow to copy records.
            self._room[:known].view(np.uint8)[:] = self.rows.view(np.uint8)
        self.rows = self._room[: known + count]
        return self.rows[known:]

    def count(self, job: Job, findings: Findings, thin: bool, claim: Claim) -> None:
        """Take in a job of guesses on the map itself: its seeds, its orbits, and its scores."""
        strategies, seeds = [x for x, _ in job.counts], np.array([n for _, n in job.counts])
        # On a thin set most guesses leave the domain at once, and could have found nothing.
        counted = [x.made_for_thin_sets or not thin for x in strategies]
        fair = np.where(counted, seeds, findings.closed)
        self.seeds, self.fair = self.seeds + int(seeds.sum()), self.fair + int(fair.sum())
        self.independent += int(fair[[x.independent for x in strategies]].sum())

        places = self.add(findings)
        earlier = self.rows["hits"][places] - findings.hits.sum(axis=0)
        wanted = ~self.rows["doubtful"][places]
        wanted &= claim == Claim() or claim.covers(self.rows[places])
        rarity = wanted / (1.0 + earlier) ** 2
        scores = np.einsum("sn,n->s", findings.hits > 0, rarity)
        listed = [self.strategies.index(x) for x in strategies]
        self.yields[listed] += np.column_stack([scores, findings.steps, seeds])

    @property
    def described(self) -> int:
        """The number of orbits that have been described. The others come after them."""
        return len(self.rows) - self._waiting

    def describe(self, described: Described) -> None:
        """Take the description of the first orbits that lack one."""
        (orbits, rows, notes), first = described, self.described
        self.notes.add(notes)
        part = slice(first, first + len(rows))
        rows[["hits", "arrival"]] = self.rows[["hits", "arrival"]][part]
        rows["doubtful"] = (rows["doubtful"] | self.rows["doubtful"][part]) & (rows["prime"] > 0)
        self.store.orbits[part], self.rows[part] = orbits, rows
        self._waiting, self._sound = self._waiting - len(rows), {}
        self.index_sum += _index_sum(rows)

    def surprise(self, wrong: int, points: int) -> None:
        """Note at how many of so many points of cycles a table was far off."""
        if self.period > 1:  # A lone fixed point off the attractor is common, and harmless.
            self.surprises += wrong, points

    def leave_table(self) -> None:
        """Go on with the map itself, whose seeds alone will count from now on."""
        self.on_table, self.fair, self.restarted = False, self.independent, self.independent
        self.rows[["hits", "arrival", "tried"]] = 0

    @property
    def seeds_in_phase(self) -> int:
        """The seeds, without those on a table that has been left."""
        return self.seeds if self.on_table else self.seeds - self.sketched

    def credit(self, sketches: np.ndarray, hits: np.ndarray) -> None:
        """Count hits on sketches for the orbits that they stand for."""
        rows = self.aliases[sketches]
        np.add.at(self.rows["hits"], rows[rows != NONE], hits[rows != NONE])

    def sound(self, prime: int | None = None) -> np.ndarray:
        """Return the positions of the trusted orbits of this prime period, by default p."""
        if (prime := prime or self.period) not in self._sound:
            trusted = ~self.rows["doubtful"] & (self.rows["prime"] == prime)
            self._sound[prime] = np.flatnonzero(trusted)
        return self._sound[prime]

    def orbits(self, prime: int | None = None) -> np.ndarray:
        """Return those orbits, each once round."""
        return self.store.orbits[self.sound(prime), : prime or self.period]

    def claimed(self, claim: Claim, first: int = 0) -> np.ndarray:
        """Return the positions of the prime cycles that a claim covers, from ``first`` on."""
        rows = self.sound()[self.sound().searchsorted(first) :]
        return rows if claim == Claim() else rows[claim.covers(self.rows)[rows]]

    def undecided(self, claim: Claim) -> np.ndarray:
        """Return the positions of the doubtful orbits that it may cover."""
        rows = np.flatnonzero(self.rows["doubtful"])
        return rows[claim.covers(self.rows[rows])]

    def unseen(self, claim: Claim) -> float:
        """Return the number of cycles never hit, as estimated from those hit once and twice.

        This is the estimate of Chao (1984).
        """
        hits = self.rows["hits"][self.claimed(claim)]
        once, twice = int((hits <= 1).sum()), int((hits == 2).sum())
        return once**2 / (2 * max(twice, 1))

    @property
    def most_unstable_directions(self) -> int:
        """The largest number of multipliers outside the unit circle that any cycle has."""
        return int((abs(self.rows["multipliers"]) > 1).any(axis=0).sum())  # They are sorted.

    def counts(self, claim: Claim) -> Counts:
        """Return what the verdict rests on. Seeds cannot be expected to hit a stray cycle."""
        rows = self.claimed(claim)
        last_new = int(self.rows["arrival"][rows].max(initial=self.restarted))
        least_hits = int(self.rows["hits"][rows][~self.rows["stray"][rows]].min(initial=2**62))
        return Counts(
            len(self.history), self.seeds, self.fair, last_new, self.independent, least_hits,
            self.index_sum, self._waiting,
        )  # fmt: skip

    def end_round(self) -> None:
        """Note the progress, and let what the strategies did before count for less."""
        self.history = np.vstack([self.history, [self.seeds, len(self.sound())]])
        self.yields /= 2

    _SAVED = (
        "rows", "history", "yields", "seeds", "steps", "straddling", "fair", "restarted",
        "independent", "sketched", "on_table", "sketches", "aliases", "lessons", "surprises",
        "primed",
    )  # fmt: skip

    def state(self) -> dict[str, Any]:
        """Return a snapshot for a checkpoint."""
        return {name: np.array(getattr(self, name)) for name in self._SAVED} | {
            "orbits": self.store.orbits,
            "doubts": np.array(self.notes.doubts.value),
            "unresolved": np.array(self.notes.unresolved),
            "strategies": np.array([x.name for x in self.strategies]),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a snapshot. Fields and strategies that it lacks start afresh."""
        self.store.add(state["orbits"])
        has_table = self.on_table
        for name in set(self._SAVED) & set(state):
            setattr(self, name, state[name].copy() if state[name].ndim else state[name].item())
        self.rows, self._sound = np.zeros(len(state["rows"]), row_type(self.model)), {}
        self.rows[list(state["rows"].dtype.names)] = state["rows"]
        self.index_sum = _index_sum(self.rows)
        yields = dict(zip(state["strategies"].tolist(), state["yields"], strict=True))
        self.yields = np.array([yields.get(x.name, np.zeros(3)) for x in self.strategies])
        self.notes = Notes(Doubt(int(state.get("doubts", 0))), float(state["unresolved"]))
        if self.on_table and not has_table:  # As on a machine whose rounding decides otherwise.
            self.leave_table()
