"""The course of a proof: a queue of boxes for each period, and the cycles that come out of it."""

from __future__ import annotations

import collections
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from upo._maps.model import Model
from upo._orbits.cycles import Cycles, Evidence
from upo._progress import Report as Progress
from upo._proof import cover
from upo._proof.enclosures import Enclosures
from upo._proof.job import WIDTH, Problem, Report, work
from upo._proof.register import Register
from upo._run.checkpoint import Checkpoint, State
from upo._run.memory import fits, refuse_if_hopeless
from upo._run.workers import Workers

_JOBS = 8  # The cover is dealt out to this many jobs. One that runs out of steps makes two more.
_GIVE_UP = 2**16  # With this many undecided boxes, there is a continuum or a singular curve.
_SHOWN = 2**10  # More undecided boxes than this are merged for the result.


class _Ledger:
    """One period's state. Each cycle's leftmost point is accounted for by an orbit or by a box."""

    def __init__(self, register: Register, boxes: Callable[[slice], np.ndarray]) -> None:
        self.register, self.period = register, register.period
        self.final: tuple[np.ndarray, np.ndarray] | None = None  # Points and rows, once closed.
        self.undecided = [boxes(slice(0))]
        self.boxes = self.steps = self.jobs = self.lost = 0
        self.queue: collections.deque[tuple[int, np.ndarray]] = collections.deque()
        for part in (boxes(slice(n, None, _JOBS)) for n in range(_JOBS)):
            self.deal(np.column_stack([part, np.full(len(part), WIDTH)]), 1)

    @property
    def count(self) -> int:
        """The number of cycles so far."""
        return len(self.register if self.final is None else self.final[0])

    def deal(self, boxes: np.ndarray, jobs: int) -> None:
        self.queue.extend((self.period, boxes[n::jobs]) for n in range(min(jobs, len(boxes))))

    def add(self, report: Report) -> None:
        """Take in the report on the first job of the queue."""
        assert self.final is None
        self.register.add(report.orbits, report.rows, report.alone)
        self.undecided.append(report.undecided)
        self.deal(report.unfinished, 2)
        self.queue.popleft()
        self.boxes, self.steps = self.boxes + report.boxes, self.steps + report.steps
        self.jobs, self.lost = self.jobs + 1, self.lost + len(report.undecided)

    def close(self) -> tuple[np.ndarray, np.ndarray]:
        """Put the cycles in their final order, and let go of what is not to be kept."""
        if self.final is None:
            self.final = self.register.close()
        return self.final

    def state(self) -> State:
        queued, closed = [boxes for _, boxes in self.queue], self.final is not None
        cycles = (
            self.register.state()
            if self.final is None
            else {"points": self.final[0], "rows": self.final[1]}
        )
        return cycles | {
            "undecided": np.concatenate(self.undecided),
            "queue": np.concatenate(queued) if queued else np.zeros(0),
            "lengths": np.array([len(boxes) for boxes in queued], dtype=np.int64),
            "counters": np.array([self.boxes, self.steps, self.jobs, self.lost, closed]),
        }

    def restore(self, state: State) -> None:
        self.boxes, self.steps, self.jobs, self.lost, closed = state["counters"].tolist()
        self.undecided = [state["undecided"]]
        parts = np.split(state["queue"], state["lengths"].cumsum())[:-1]
        self.queue = collections.deque((self.period, boxes) for boxes in parts)
        if closed:
            self.final = state["points"], state["rows"]
        else:
            self.register.restore(state)


class Proof:
    """The ledgers of one map, and the work on them."""

    def __init__(
        self,
        model: Model,
        enclosures: Enclosures,
        keep: str,
        workers: Workers,
        checkpoint: Checkpoint,
    ) -> None:
        self.model, self.enclosures, self.keep = model, enclosures, keep
        self.workers, self.checkpoint = workers, checkpoint
        self.ledgers: dict[int, _Ledger] = {}
        whole = np.hstack([model.region.low, model.region.high])[None]
        self._boxes: Callable[[slice], np.ndarray] = whole.__getitem__  # Until there is a cover.

    def _ledger(self, period: int) -> _Ledger:
        if period not in self.ledgers:
            self.ledgers[period] = _Ledger(Register(self.model, period, self.keep), self._boxes)
            # Boxes that were excluded for another formula prove nothing about this one.
            if "foreign" not in (state := self.checkpoint.states.get(period, {"foreign": True})):
                self.ledgers[period].restore(state)
        return self.ledgers[period]

    def run(self, periods: Sequence[int], forecast: bool) -> None:
        """Prove these periods, each by itself."""
        problem = Problem(self.model, self.enclosures, cover.build(self.enclosures))
        self._boxes, shared = problem.cover.boxes, self.workers.share(problem)
        for done, period in enumerate(periods):
            try:
                self._prove(self._ledger(period), shared, done, len(periods))
            except MemoryError:  # The ledger may be half updated.
                self.forget(period)
                raise
            if forecast:
                counts = {p: ledger.count for p, ledger in self.ledgers.items()}
                refuse_if_hopeless(counts, periods[-1], self.model.dimension)

    def _may_go_on(self, ledger: _Ledger) -> bool:
        held = -(-ledger.period // 4) if self.keep == "first" else ledger.period  # As doubles.
        return ledger.lost < _GIVE_UP and fits(ledger.count, held, self.model.dimension)

    def _prove(self, ledger: _Ledger, shared: Any, done: int, total: int) -> None:
        def progress() -> Progress:
            return Progress.of_periods(done, total, sum(x.count for x in self.ledgers.values()))

        for report in (
            self.workers.run(work, shared, ledger.queue) if self._may_go_on(ledger) else ()
        ):
            with self.workers.uninterrupted():
                ledger.add(report)
                self.checkpoint.keep(ledger.period, ledger.state)
            self.workers.show(f"period {ledger.period}", progress)
            if not self._may_go_on(ledger):
                break
        if not ledger.queue:
            with self.workers.uninterrupted():
                ledger.close()
                self.checkpoint.keep(ledger.period, ledger.state)

    def forget(self, period: int) -> None:
        """Let go of a period's cycles, to free memory."""
        self.ledgers.pop(period, None)
        self.checkpoint.forget(period)

    def result(self, period: int, cut_short: str) -> Cycles:
        """Return a period's cycles. They are "proven" if no box is left."""
        ledger, reasons = self._ledger(period), []
        points, rows = ledger.close()
        if ledger.queue and ledger.lost < _GIVE_UP:
            short = not self._may_go_on(ledger)
            reasons.append("Memory ran short. Ask for a shorter period." if short else cut_short)
        if ledger.lost:
            reasons.append(
                "Some boxes are left in .undecided. They may hold a parabolic cycle, cycles too "
                "close to tell apart, a point where the map is singular, or a cycle on an edge or "
                "a jump that exact arithmetic cannot place. Move the edge or a parameter slightly."
            )
        boxes = np.concatenate([*ledger.undecided, *(boxes[:, :-1] for _, boxes in ledger.queue)])
        return Cycles(
            period=period,
            status="incomplete" if len(boxes) else "proven",
            reason=" ".join(reasons),
            points=points,
            multipliers=rows["multipliers"].copy(),
            residuals=rows["residual"].copy(),
            times=rows["time"].copy(),
            radii=rows["radius"].copy(),
            undecided=np.stack(np.split(_merged(boxes), 2, axis=1), axis=2),
            evidence=Evidence(steps=ledger.steps, boxes=ledger.boxes),
        )


def _merged(boxes: np.ndarray) -> np.ndarray:
    """Return few enough boxes to look at, which hold the given ones."""
    if len(boxes) <= _SHOWN:
        return boxes
    low, high = np.split(boxes, 2, axis=1)
    sides = max(2, int(_SHOWN ** (1 / low.shape[1])))
    cells = ((low - low.min(axis=0)) / (high.max(axis=0) - low.min(axis=0)) * sides).astype(int)
    keys = np.minimum(cells, sides - 1) @ sides ** np.arange(low.shape[1])
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1]
    return np.hstack(
        [np.minimum.reduceat(low[order], starts), np.maximum.reduceat(high[order], starts)]
    )
