"""Everything that the search has seen at one period, and what that says about the unseen."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo._core.doubles import NONE, OrbitStore, standard_form
from upo._maps.model import Model
from upo._orbits import facts
from upo._orbits.cycles import Cycles, Evidence
from upo._search.jobs import Findings, record

_MOST_UNDECIDED = 100  # Of a continuum of cycles, this many points are reported.


class Tally:
    """The closed orbits of ``period`` steps. They include repeats of shorter cycles."""

    def __init__(self, model: Model, period: int, strategies: int) -> None:
        self.model, self.period, d = model, period, model.dimension
        self.store = OrbitStore(model.region, period, model.resolution)
        self.rows = np.zeros(0, dtype=record(model))
        self.history = np.zeros((0, 2), dtype=np.int64)  # Seeds and cycles after each round.
        self.yields = np.zeros((strategies, 3))  # Each one's recent rare finds, steps and seeds.
        self.seeds = self.steps = 0
        self.straddling = self.unresolved = False  # See `Findings`.
        self.primed = False  # Has it been given the orbits that are known beforehand?

        # The seeds that count as evidence, and how many had when the latest cycle turned up.
        self.fair = self.last_new = 0
        self.independent = 0  # Those on the map itself, and made from no cycle of the period.
        self._waiting = 0  # The last so many orbits have not been described.
        self._sound: dict[int, np.ndarray] = {}

        self.sketched = 0  # The seeds on a table,
        self.off_table = False  # and whether it has been given up.
        # The orbits that closed on a table, the row that each stands for, and what it learnt.
        self.sketches = np.empty((0, period, d))
        self.aliases = np.empty(0, dtype=np.int64)
        self.lessons = np.empty((0, 2 * d + d * d))
        self.surprises = np.zeros(2, dtype=np.int64)  # See `Finished`.

    def add(self, findings: Findings, counted: np.ndarray) -> np.ndarray:
        """Take in a job's orbits, and the hits of its ``counted`` strategies. Return their rows."""
        self.steps += int(findings.steps.sum())
        self.straddling |= findings.straddling
        self.unresolved |= findings.unresolved
        known, places = len(self.rows), self.store.add(findings.orbits)
        if self.store.count > known:
            fresh, first = np.unique(places, return_index=True)
            first = first[fresh >= known]
            rows: np.ndarray = np.zeros(len(first), dtype=self.rows.dtype)
            rows["doubtful"], rows["arrival"] = findings.doubtful[first], self.fair
            # As bytes, since NumPy is slow to join records.
            self.rows = np.append(self.rows.view(np.uint8), rows.view(np.uint8)).view(rows.dtype)
            self._waiting += len(rows)
        familiar, hits = findings.familiar, findings.hits[counted].sum(axis=0)
        self.rows["hits"][familiar] += hits[: len(familiar)]
        np.add.at(self.rows["hits"], places, hits[len(familiar) :])
        return np.concatenate([familiar, places])

    @property
    def waiting(self) -> np.ndarray:
        """The orbits that have yet to be described."""
        return self.store.orbits[len(self.rows) - self._waiting :]

    def describe(self, orbits: np.ndarray, rows: np.ndarray) -> None:
        """Take the description of the first waiting orbits."""
        first = len(self.rows) - self._waiting
        part = slice(first, first + len(rows))
        rows[["hits", "arrival"]] = self.rows[["hits", "arrival"]][part]
        rows["doubtful"] = (rows["doubtful"] | self.rows["doubtful"][part]) & (rows["prime"] > 0)
        self.store.orbits[part], self.rows[part] = orbits, rows
        self._waiting, self._sound = self._waiting - len(rows), {}
        news = rows["arrival"][~rows["doubtful"] & (rows["prime"] == self.period)]
        self.last_new = int(news.max(initial=self.last_new))

    def surprise(self, wrong: int, points: int) -> None:
        """Note at how many of so many points of cycles a table was far off."""
        if self.period > 1:  # A lone fixed point off the attractor is common, and harmless.
            self.surprises += wrong, points

    def leave_table(self) -> None:
        """Go on with the map itself, whose seeds alone will count from now on."""
        self.off_table, self.fair, self.last_new = True, self.independent, self.independent
        self.rows[["hits", "arrival", "tried"]] = 0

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

    @property
    def hits(self) -> np.ndarray:
        """How many seeds led to each prime cycle."""
        return self.rows["hits"][self.sound()]

    @property
    def least_hits(self) -> int:
        """The hits of the most rarely seen prime cycle that seeds can be expected to reach."""
        return int(self.hits[~self.rows["stray"][self.sound()]].min(initial=2**62))

    @property
    def unseen(self) -> float:
        """The number of cycles never hit, as estimated from those hit once and twice.

        A. Chao, Scandinavian Journal of Statistics 11 (1984), 265-270.
        """
        hits = self.hits
        once, twice = int((hits <= 1).sum()), int((hits == 2).sum())
        return once**2 / (2 * max(twice, 1))

    @property
    def index_sum(self) -> int:
        """The sum of sign det(I - Df^p) over the fixed points of f^p."""
        points = self.rows["prime"] * ~self.rows["doubtful"]
        return int(points @ facts.index(self.rows["multipliers"]))

    def end_round(self) -> None:
        """Note the progress, and let what the strategies did before count for less."""
        self.history = np.vstack([self.history, [self.seeds, len(self.sound())]])
        self.yields /= 2

    _SAVED = (
        "rows", "history", "yields", "seeds", "steps", "straddling", "fair", "last_new",
        "independent", "sketched", "off_table", "sketches", "aliases", "lessons", "surprises",
        "primed", "unresolved",
    )  # fmt: skip

    def state(self) -> dict[str, Any]:
        """Return a snapshot for a checkpoint."""
        return {"orbits": self.store.orbits} | {k: np.array(getattr(self, k)) for k in self._SAVED}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a snapshot. One of the first release has fewer fields and strategies."""
        self.store.add(state["orbits"])
        rows, yields = np.zeros(len(state["rows"]), self.rows.dtype), self.yields
        rows[list(state["rows"].dtype.names)] = state["rows"]
        yields[: len(state["yields"])] = state["yields"]
        state = dict.fromkeys(("fair", "independent"), state["seeds"]) | state
        self.primed = True
        for name in set(self._SAVED) & set(state):
            setattr(self, name, state[name].copy() if state[name].ndim else state[name].item())
        self.rows, self.yields, self._sound = rows, yields, {}

    def result(self, reason: str, expected: int | None, most: int | None) -> Cycles:
        """Return the cycles, or the first ``most``. A ``reason`` makes them "incomplete"."""
        region, resolution = self.model.region, self.model.resolution
        kept = self.sound()[:most]
        orbits = self.store.orbits.take(kept, axis=0)
        order = standard_form(orbits, region, resolution)
        kept = kept[order]
        doubtful = np.flatnonzero(self.rows["doubtful"])
        doubtful = doubtful[np.argsort(self.rows["residual"][doubtful], kind="stable")]
        centres = np.empty((0, region.dimension))
        reach = resolution**0.4 * region.unit  # A triple root is placed no better than this.
        for orbit in self.store.orbits[doubtful[: 20 * _MOST_UNDECIDED]]:
            near = (abs(centres[:, None] - orbit) <= reach).all(axis=2).any()
            if not near and len(centres) < _MOST_UNDECIDED:
                centres = np.vstack([centres, orbit[0]])
        history = tuple((seeds, cycles) for seeds, cycles in self.history.tolist())
        return Cycles(
            period=self.period,
            status="incomplete" if reason else "empirical",
            reason=reason,
            points=orbits.take(order, axis=0),
            multipliers=self.rows["multipliers"][kept],
            residuals=self.rows["residual"][kept],
            times=self.rows["time"][kept],
            undecided=np.stack([centres - reach, centres + reach], axis=2),
            evidence=Evidence(
                steps=self.steps,
                seeds=self.seeds,
                unseen=self.unseen,
                index_sum=self.index_sum,
                index_expected=expected,
                history=history,
            ),
        )
