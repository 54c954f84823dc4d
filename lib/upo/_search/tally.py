"""Everything that the search has seen at one period, and what that says about the unseen."""

from __future__ import annotations

from typing import Any

import numpy as np

from upo import _clock
from upo._orbits import facts, jumps
from upo._orbits.cycles import Cycles, Evidence
from upo._orbits.shooting import CONVERGED, polish
from upo._orbits.store import OrbitStore, prime_periods, standard_form
from upo._search.strategies import Catch
from upo._system.model import Model

_MOST_UNDECIDED = 100  # Of a continuum of cycles, this many points are reported.


class Tally:
    """The closed orbits of ``period`` steps. They include repeats of shorter cycles."""

    def __init__(self, model: Model, period: int, strategies: int) -> None:
        self.model, self.period = model, period
        self.store = OrbitStore(model.region, period, model.resolution)
        # A prime period of 0 marks an orbit that is no cycle. A stray one lies where Newton's
        # method seldom lands, on an edge or a jump.
        fields = [("hits", np.int64), ("prime", np.int64), ("doubtful", bool), ("stray", bool)]
        self.rows = np.zeros(0, dtype=[*facts.record(model).descr, *fields])
        self.history = np.zeros((0, 2), dtype=np.int64)  # Seeds and cycles after each round.
        self.yields = np.zeros((strategies, 3))  # Each one's recent rare finds, steps and seeds.
        self.seeds = self.steps = 0
        self.fair = 0  # The seeds that count as evidence.
        self.last_new = 0  # The fair seeds that had been used when the latest cycle turned up.
        self.straddling = False

    def add(self, catch: Catch, seeds: int, fair: int, counted: bool = True) -> float:
        """Take in a job's result. Return a score for how rare its cycles were."""
        self.seeds, self.steps = self.seeds + seeds, self.steps + catch.steps
        self.fair += fair
        self.straddling |= catch.straddling
        known = len(self.rows)
        positions = self.store.add(catch.orbits)
        if len(new := self.store.orbits[known:]):
            rows = self._describe(new)
            arrived = positions >= known
            rows["doubtful"][positions[arrived] - known] |= catch.doubtful[arrived]
            if late := _clock.expired():  # They could not all be measured.
                rows["prime"] = 0
            rows["doubtful"] &= rows["prime"] > 0
            self.rows = np.concatenate([self.rows, rows])
            if late or (~rows["doubtful"] & (rows["prime"] == self.period)).any():
                self.last_new = self.fair
        seen = self.rows[["hits", "doubtful"]][positions]
        if counted:
            np.add.at(self.rows["hits"], positions, catch.hits)
        else:
            seen = seen[positions >= known]
        return float((~seen["doubtful"] / (1.0 + seen["hits"]) ** 2).sum())

    def _describe(self, orbits: np.ndarray) -> np.ndarray:
        model, rows = self.model, np.zeros(len(orbits), dtype=self.rows.dtype)
        ruling = jumps.rule(model, orbits)
        measured = facts.measure(model, orbits)
        rows[list(measured.dtype.names or ())] = measured
        rows["prime"] = prime_periods(orbits, model.region, model.resolution) * ~ruling.false
        on_edge = ~model.region.contains(orbits, -model.resolution / 16).all(axis=1)
        rows["stray"] = ruling.touches | (on_edge & (not model.continuous))
        rows["doubtful"] = (
            facts.degenerate(model, rows["multipliers"])
            | facts.adrift(model, orbits, rows["multipliers"])
            | ruling.unclear
        ) & ~ruling.false
        return rows

    def sound(self, prime: int | None = None) -> np.ndarray:
        """Return the positions of the trusted orbits of this prime period, by default p."""
        return np.flatnonzero(
            ~self.rows["doubtful"] & (self.rows["prime"] == (prime or self.period))
        )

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
        rows = self.rows[["hits", "stray"]][self.sound()]
        return int(rows["hits"][~rows["stray"]].min(initial=2**62))

    @property
    def unseen(self) -> float:
        """Chao's estimate of the number of cycles never hit, from those hit once and twice."""
        hits = self.hits
        once, twice = int((hits <= 1).sum()), int((hits == 2).sum())
        return once**2 / (2 * max(twice, 1))

    @property
    def index_sum(self) -> int:
        """The sum of sign det(I - Df^p) over the fixed points of f^p."""
        rows = self.rows[~self.rows["doubtful"]]
        return int((rows["prime"] * facts.index(rows["multipliers"])).sum())

    def end_round(self) -> None:
        """Note the progress, and let what the strategies did before count for less."""
        self.history = np.vstack([self.history, [self.seeds, len(self.sound())]])
        self.yields /= 2

    _SAVED = ("rows", "history", "yields", "seeds", "fair", "steps", "last_new", "straddling")

    def state(self) -> dict[str, Any]:
        """Return a snapshot for a checkpoint."""
        return {"orbits": self.store.orbits} | {k: np.array(getattr(self, k)) for k in self._SAVED}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        if "foreign" in state or ("fair" not in state and not self.model.continuous):
            # Another formula's, or judged by the first release: keep the orbits that still close.
            sound = state["orbits"][~state["rows"]["doubtful"]][: 2**16]
            closes = polish(self.model, sound)[0] == CONVERGED
            hits, doubtful = np.zeros((2, closes.sum()), dtype=int)
            self.add(Catch(sound[closes], hits, doubtful > 0, False, 0), 0, 0)
            return
        self.store.add(state["orbits"])
        state = {"fair": state["seeds"]} | state  # The first release counted every seed,
        rows, yields = np.zeros(len(state["rows"]), self.rows.dtype), self.yields
        rows[list(state["rows"].dtype.names)] = state[
            "rows"
        ]  # and had fewer fields and strategies.
        yields[: len(state["yields"])] = state["yields"]
        for name in self._SAVED:
            setattr(self, name, state[name].copy() if state[name].ndim else state[name].item())
        self.rows, self.yields = rows, yields

    def result(self, reason: str, expected: int | None) -> Cycles:
        """Return the cycles. They are "incomplete" if there is a ``reason``."""
        region, resolution = self.model.region, self.model.resolution
        orbits, rows = self.orbits(), self.rows[self.sound()]
        order = standard_form(orbits, region, resolution)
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
            points=orbits[order],
            multipliers=rows["multipliers"][order],
            residuals=rows["residual"][order],
            times=rows["time"][order],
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
